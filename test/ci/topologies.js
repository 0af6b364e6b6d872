// Real accel-config files, which belong to others and so are not in this repository.
// Usage: node test/ci/topologies.js FOLDER

import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Operation, Platform } from 'dml-node/lowlevel';

const on = (node, ...names) => names.map((name) => `wq${name}@${node}`);

/** Each file's usable queues with their nodes, and some facts about the first. */
const EXPECTED = {
  'accel-config-2g2q_user_2.conf': [[]],
  'accel-config-app_profile.conf': [on(0, '0.0', '0.1'), { size: 8, maxTransferSize: 16_384 }],
  'accel-config-net_profile.conf': [
    on(0, '0.0', '0.1', '0.2', '0.3'),
    { mode: 'dedicated', maxBatchSize: 1024 },
  ],
  'accel-config-os_profile.conf': [[]],
  'accel-config-user_default_profile.conf': [on(0, '0.0'), { size: 128, blockOnFault: false }],
  'dml-1n1d1e1w-s-n1.conf': [on(0, '0.0'), { blockOnFault: true }],
  'dml-1n2d4e1w-s-n2.conf': [on(1, '8.0', '10.0'), { socket: 1, maxTransferSize: 2 ** 31 }],
  'dml-2n4d4e1w-s.conf': [
    [...on(0, '0.0', '2.0', '4.0', '6.0'), ...on(1, '8.0', '10.0', '12.0', '14.0')],
  ],
  'dto-4-dsa.conf': [on(0, '0.0', '2.0', '4.0', '6.0'), { blockOnFault: false }],
  'list-emerald-rapids.json': [
    on(0, '0.0'),
    {
      operations: Object.entries(Operation)
        .filter(([name]) => !/Batch|Delta|Dix/.test(name))
        .map(([, opcode]) => opcode),
    },
  ],
  'list-iaa-old-format.json': [[]],
  'list-manual-op-config.json': [on(-1, '0.0', '0.1'), { mode: 'dedicated', size: 16 }],
  'perf-micros-4e4w-d.conf': [
    on(0, '0.0', '0.1', '0.2', '0.3'),
    { maxTransferSize: 2 ** 21, maxBatchSize: 32 },
  ],
};

const folder = process.argv[2];
if (existsSync(folder)) {
  // A file that is expected and missing fails, and so does one that is there and not expected.
  const found = readdirSync(folder).filter((name) => name.endsWith('.conf'));
  for (const file of new Set([...Object.keys(EXPECTED), ...found])) {
    const [names, facts = {}] = EXPECTED[file] ?? assert.fail(`nothing is expected of ${file}`);
    const usable = Platform.emulate({ config: join(folder, file) }).queues.filter(
      (queue) => queue.usable,
    );
    assert.deepEqual(
      usable.map((queue) => `${queue.name}@${queue.numaId}`),
      names,
      file,
    );
    for (const [key, value] of Object.entries(facts))
      assert.deepEqual(usable[0][key], value, `${file}: ${key}`);
    console.log(`${file}: ${names.length} usable`);
  }
} else {
  console.log(`SKIPPED: there are no real configuration files at ${folder}`);
}
