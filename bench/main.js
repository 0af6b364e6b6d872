// Usage: npm run bench -- [PATTERN] [--write]
// PATTERN picks cases by name. --write updates docs/performance.md and its chart.

import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { runtimeInfo } from '../dist/index.js';
import { BY_SIZE, OTHERS, SIZES, limits, mixAllOperations } from './cases.js';
import { costs } from './costs.js';
import { HAND_OVERS } from './hand-over.js';
import { SHAPES } from './shapes.js';
import { compareWithFastest, race } from './measure.js';
import { versions } from './peers.js';
import { RATIO_HEAD, chart, figures, ratioRow, sizeName } from './report.js';

const { values, positionals } = parseArgs({
  options: { write: { type: 'boolean' }, json: { type: 'boolean' } },
  allowPositionals: true,
});
const wanted = new RegExp(positionals[0] ?? '');
if (values.write && positionals.length > 0)
  throw new Error('--write needs a whole run, so give no pattern');

const lines = [];
function print(line) {
  lines.push(line);
  if (!values.json) console.log(line);
}

/** The same case in a process that has one thread. */
function onOneThread(name) {
  const env = { ...process.env, DML_THREADS: '1' };
  const [row] = JSON.parse(
    execFileSync(process.execPath, [import.meta.filename, `^${name}$`, '--json'], { env }),
  );
  return { ...row, name: `${name}, one thread` };
}

const { isa, threads } = runtimeInfo();
print(
  `${cpus()[0].model}, ${threads} threads, ${isa} kernels, Node ${process.versions.node}; ${versions.join(', ')}.\n`,
);
// Resident memory is measured before the large buffers of the other cases exist.
const costRows = wanted.test('costs') && (await costs());
mixAllOperations();

const rows = [];
function add(row) {
  rows.push(row);
  print(ratioRow(row));
}

print(RATIO_HEAD);
for (const [operation, contenders] of Object.entries(BY_SIZE)) {
  for (const size of SIZES) {
    const name = `${operation}, ${sizeName(size)}`;
    if (!wanted.test(name)) continue;
    add({
      name,
      size,
      ...compareWithFastest(await race(contenders(size))),
    });
    if (size === SIZES.at(-1) && threads > 1) add(onOneThread(name));
  }
}
if (values.json) {
  console.log(JSON.stringify(rows));
  process.exit();
}

print(`\n${RATIO_HEAD}`);
for (const [name, compare] of [...OTHERS, ...SHAPES, ...HAND_OVERS]) {
  if (wanted.test(name)) print(ratioRow({ name, ...(await compare()) }));
}

if (wanted.test('limits')) print(figures('Limit', await limits()));
if (costRows) print(figures('Cost', costRows));

if (values.write) {
  const page = new URL('../docs/performance.md', import.meta.url);
  const generated = /(?<=<!-- measured -->)[^]*(?=<!-- end -->)/;
  writeFileSync(page, readFileSync(page, 'utf8').replace(generated, `\n\n${lines.join('\n')}\n\n`));
  writeFileSync(new URL('performance.svg', page), chart(rows));
}
