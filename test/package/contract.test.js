// The public surface and the layers.

import { cpSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, sep } from 'node:path';
import test from 'ava';
import * as highLevel from 'dml-node';
import * as lowLevel from 'dml-node/lowlevel';
import { ROOT, node } from '../support/child.js';
import { scratchFolder } from '../support/files.js';

const read = (...path) => readFileSync(join(ROOT, ...path), 'utf8');
const filesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => name.replaceAll(sep, '/'))
    .toSorted();

const LAYERS = { 'src-highlevel': highLevel, 'src-lowlevel': lowLevel };
const withoutComments = (text) => text.replace(/^\s*\/\*\*[^]*?\*\/\n/gm, '');
const exportedFrom = (layer) =>
  [...read('dist/types', layer, 'index.d.ts').matchAll(/\{([^}]*)\}/g)].flatMap(([, list]) =>
    list.match(/\b(?!type\b)\w+/g),
  );

/** Every top-level declaration of both layers, with its doc comment. */
const declarations = Object.keys(LAYERS)
  .flatMap((layer) => filesIn(`dist/types/${layer}`).map((name) => read('dist/types', layer, name)))
  .flatMap((text) => text.split(/^(?=\/\*\*)|(?<!\*\/\n)^(?=export|declare|type|interface)/m))
  .map((text) => ({
    text,
    name: text.match(
      /^(?:export )?(?:declare )?(?:const|function|class|interface|type) (\w+)/m,
    )?.[1],
  }));

/** The declarations of these names, and of all the types that they mention. */
function declarationsOf(names) {
  const reached = new Set(names);
  for (const name of reached) {
    const own = declarations
      .filter((each) => each.name === name)
      .map((each) => withoutComments(each.text));
    for (const mentioned of own.join('').match(/\b[A-Z][a-z]\w*/g) ?? []) reached.add(mentioned);
  }
  return declarations
    .filter(({ name }) => reached.has(name))
    .toSorted((a, b) => (a.name > b.name) - (a.name < b.name));
}

test('the exported names and types are as released', (t) => {
  const lists = Object.entries(LAYERS).map(
    ([layer, values]) =>
      `// ${layer}\n// Values: ${Object.keys(values).join(' ')}\n// Names: ${exportedFrom(layer).toSorted().join(' ')}\n\n`,
  );
  const types = declarationsOf(Object.keys(LAYERS).flatMap(exportedFrom)).map(({ text }) =>
    withoutComments(text),
  );
  const surface = [...lists, ...types].join('');
  // After adding to the API, and never after changing it, run this test with UPDATE_API=1.
  if (process.env.UPDATE_API) writeFileSync(join(ROOT, 'test/fixtures/api.txt'), surface);
  t.is(surface, read('test/fixtures/api.txt'));
});

test('every export has a doc comment', (t) => {
  const names = Object.keys(LAYERS).flatMap(exportedFrom);
  t.true(names.length > 90);
  t.deepEqual(
    names.filter(
      (name) => !declarations.some((each) => each.name === name && each.text.startsWith('/**')),
    ),
    [],
  );
});

test('right calls compile and wrong ones do not', async (t) => {
  const options =
    '--ignoreConfig --noEmit --strict --module nodenext --target es2023 --types node'.split(' ');
  t.deepEqual(
    await node(['node_modules/typescript/bin/tsc', ...options, 'test/fixtures/usage.ts']),
    { code: 0, stdout: '', stderr: '' },
  );
});

test('each layer reaches those below only through their indexes, and only one file loads the addon', (t) => {
  const allowed = {
    'src-lowlevel': [],
    'src-highlevel': ['../src-lowlevel/index.js'],
    'src-cli': ['../src-highlevel/index.js', '../src-lowlevel/index.js'],
  };
  for (const [layer, below] of Object.entries(allowed)) {
    const sources = filesIn(layer).map((name) => [name, read(layer, name)]);
    const reached = sources.flatMap(([, text]) =>
      [...text.matchAll(/'([./]*(?:src-|dist|crates)[^']*)'/g)].map(([, target]) =>
        target.replace(/^(\.\.\/)+/, '../'),
      ),
    );
    t.deepEqual([...new Set(reached)].toSorted(), below);
    t.deepEqual(
      sources.filter(([, text]) => /dlopen|\.node\b['`]/.test(text)).map(([name]) => name),
      layer === 'src-lowlevel' ? ['native/addon.ts'] : [],
    );
  }
});

test('the declarations need no client of cloud storage', (t) => {
  const imported = filesIn('dist/types').flatMap((name) =>
    [...read('dist/types', name).matchAll(/(?:from |import\()['"]([^'"]+)/g)].map(([, id]) => id),
  );
  t.true(imported.includes('./checksums/cloud.js'));
  t.deepEqual(
    imported.filter((id) => /^@(aws-sdk|smithy|google-cloud)\//.test(id)),
    [],
  );
});

test('require() gives the same package as import', (t) => {
  const require = createRequire(import.meta.url);
  t.is(require('dml-node').execute, highLevel.execute);
  t.is(require('dml-node/lowlevel').Platform, highLevel.Platform);
});

test("the high level and the command compile against the low level's published declarations", async (t) => {
  const folder = scratchFolder(t);
  for (const name of ['src-highlevel', 'src-cli', 'tsconfig.json', 'package.json'])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  cpSync(join(ROOT, 'dist/types/src-lowlevel'), join(folder, 'src-lowlevel'), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  t.deepEqual(await node(['node_modules/typescript/bin/tsc', '--project', folder]), {
    code: 0,
    stdout: '',
    stderr: '',
  });
});

test('a public class has no member that its types hide', (t) => {
  const { Batch, DirectCall, Job, Operation, Platform, ThreadPool } = lowLevel;
  const instances = [
    new Job(),
    new Batch(1),
    new DirectCall(Operation.Crc),
    new ThreadPool(),
    Platform.emulate(),
    new highLevel.Sequence(1),
    new highLevel.ExecutionInterface(),
    highLevel.software,
    highLevel.submit(highLevel.software, highLevel.nop),
  ];
  for (const instance of instances) {
    const names = [];
    for (let each = instance; each !== Object.prototype; each = Object.getPrototypeOf(each))
      names.push(...Object.getOwnPropertyNames(each));
    const classes = [instance.constructor.name, Object.getPrototypeOf(instance.constructor).name];
    const declared = declarations
      .filter(({ name }) => classes.includes(name))
      .map(({ text }) => withoutComments(text))
      .join('');
    const isHidden = (name) =>
      name !== 'constructor' && !new RegExp(`^ +(readonly |get )?${name}\\b`, 'm').test(declared);
    t.deepEqual(names.filter(isHidden), [], classes[0]);
  }
});
