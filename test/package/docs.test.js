// Every example and every JavaScript snippet in the docs runs as it stands.

import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import * as highLevel from 'dml-node';
import * as lowLevel from 'dml-node/lowlevel';
import { ROOT, evaluate, node } from '../support/child.js';
import { scratchFile } from '../support/files.js';
import { whereHeld } from '../support/where.js';

const inFolder = (folder, ending) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name}`);
const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const PAGES = ['README.md', ...inFolder('docs', '.md'), ...inFolder('spec', '.md')];

for (const example of inFolder('examples', '.js')) {
  test.serial(example, async (t) => {
    const { code, stdout, stderr } = await node([example]);
    t.deepEqual([code, stderr, stdout === ''], [0, '', false]);
  });
}

test.serial(
  'the tour takes a file of any length, and explains one that it cannot take',
  async (t) => {
    t.regex(
      (await node(['examples/tour.js', scratchFile(t, 'digits', '123456789')])).stdout,
      /CRC-32C e3069283[^]*block 0 has a bad guard/,
    );
    t.regex(
      (await node(['examples/tour.js', scratchFile(t, 'empty', '')])).stderr,
      /stopped: "it is empty/,
    );
  },
);

for (const page of PAGES) {
  for (const [index, [, snippet]] of [...read(page).matchAll(/^```js\n([^]*?)^```/gm)].entries()) {
    // A paused device holds a job only while its memory is held.
    const where = snippet.includes('.pause()') ? whereHeld : test;
    where.serial(`${page}, snippet ${index + 1}, prints what its comments say`, async (t) => {
      const stdout = [...snippet.matchAll(/\/\/ → (.*)/g)].map(([, line]) => `${line}\n`).join('');
      t.deepEqual(await evaluate(snippet), { code: 0, stdout, stderr: '' });
    });
  }
}

/** The anchors that GitHub gives a page's headings. */
const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replaceAll(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link between pages leads somewhere', (t) => {
  const links = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)/g)].map(([, path, anchor]) => ({
      page,
      target: path ? join(dirname(page), path) : page,
      anchor,
    })),
  );
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor !== '' && !anchorsOf(target).includes(anchor));
  t.true(links.length > 10);
  t.deepEqual(links.filter(isBroken), []);
});

test('every export is in its reference', (t) => {
  for (const [exports, page] of [
    [highLevel, 'docs/high-level.md'],
    [lowLevel, 'docs/low-level.md'],
  ]) {
    t.deepEqual(
      Object.keys(exports).filter((name) => !new RegExp(`\`(new )?${name}\\b`).test(read(page))),
      [],
    );
  }
});
