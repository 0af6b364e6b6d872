// Makes the JavaScript and the type declarations of a dist/ folder whose binaries are in place.
//
// Each layer is one CommonJS file, since every tool can load those and Node takes about a
// millisecond for each module. `import` gets a thin module around the same file, so a program
// that uses both forms has one instance.

import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';
import { ROOT, runTool } from './run.js';

const LAYERS = { lowlevel: 'src-lowlevel/index', index: 'src-highlevel/index' };
/** Parts that a layer requires only when it needs them. They share no state with it. */
const PARTS = { options: 'src-lowlevel/emulator/index' };
const BINARIES = 'virtual:binaries';

/**
 * The ES modules reach the layers through this. Were they to import one, Node would first scan all
 * its text for exports, and a failure to load would end the process even if the caller caught it.
 */
const LAYER_LOADERS = Object.keys(LAYERS)
  .map((name) => `exports.${name} = () => require('./${name}.cjs');\n`)
  .join('');

/** Bundlers and file tracers follow only a `require` of a literal path to a file that exists. */
function binariesModule(dist) {
  const entries = readdirSync(dist).flatMap((file) => {
    // On Windows it makes no difference which compiler built the binary.
    const target = file.match(/^dml-node\.(.+?)(-msvc)?\.node$/)?.[1];
    return target ? [`'${target}': () => require('./${file}')`] : [];
  });
  return `export const binaries = { ${entries.join(', ')} };`;
}

/** Bundles one file. It reaches the layers below as any user would, through their entry points. */
async function bundleFile(dist, name, source, format) {
  const ending = format === 'cjs' ? 'cjs' : 'js';
  const others = new Map(
    Object.entries({ ...LAYERS, ...PARTS }).map(([file, path]) => [
      join(ROOT, `${path}.js`),
      `./${file}.${ending}`,
    ]),
  );
  const resolveId = (id, importer) => {
    if (id === BINARIES) {
      if (name !== 'lowlevel') throw new Error(`${source} would get a second copy of the addon`);
      return `\0${id}`;
    }
    const other = importer && others.get(join(importer, '..', id));
    return other ? { id: other, external: true } : null;
  };
  const load = (id) => (id === `\0${BINARIES}` ? binariesModule(dist) : null);
  const { output } = await build({
    cwd: ROOT,
    input: `${source}.ts`,
    platform: 'node',
    external: ['zod', /\.node$/],
    makeAbsoluteExternalsRelative: false,
    plugins: [{ name: 'layers', resolveId, load }],
    optimization: { inlineConst: { mode: 'all' } },
    output: {
      dir: dist,
      format,
      strict: format === 'cjs',
      esModule: false,
      externalLiveBindings: false,
      entryFileNames: `${name}.${ending}`,
      chunkFileNames: `${name}-[name].${ending}`,
      sourcemap: true,
      comments: false,
    },
  });
  return output[0].exports;
}

function declareTypes(dist) {
  runTool('typescript', 'tsc', [
    '--project',
    'tsconfig.build.json',
    '--outDir',
    join(dist, 'types'),
  ]);
  // TypeScript wants the types of a CommonJS file to be CommonJS too.
  writeFileSync(join(dist, 'types/package.json'), '{ "type": "commonjs" }\n');
  // The ES modules share them, so that a class with private fields is one type however it is loaded.
  for (const [name, source] of Object.entries(LAYERS))
    writeFileSync(join(dist, `${name}.d.ts`), `export * from './types/${source}.js';\n`);
}

export async function bundle(dist) {
  for (const stale of readdirSync(dist).filter((file) => !/\.(node|so)$/.test(file)))
    rmSync(join(dist, stale), { recursive: true });
  declareTypes(dist);
  writeFileSync(join(dist, 'layers.cjs'), LAYER_LOADERS);
  for (const [name, source] of Object.entries(LAYERS)) {
    const names = await bundleFile(dist, name, source, 'cjs');
    writeFileSync(
      join(dist, `${name}.js`),
      `import layers from './layers.cjs';\nexport const { ${names.join(', ')} } = layers.${name}();\n`,
    );
  }
  for (const [name, source] of Object.entries(PARTS)) await bundleFile(dist, name, source, 'cjs');
  await bundleFile(dist, 'cli', 'src-cli/index', 'esm');
}
