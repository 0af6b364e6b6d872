// The emulator's options and configuration files.

import { readFileSync, truncateSync } from 'node:fs';
import test from 'ava';
import { Operation, Platform } from 'dml-node/lowlevel';
import { MiB } from '../../support/data.js';
import { scratchFile, scratchFolder } from '../../support/files.js';

const TEXT = readFileSync(new URL('../../fixtures/small-queues.conf', import.meta.url), 'utf8');
const load = (t, content, more) =>
  Platform.emulate({ config: scratchFile(t, 'dsa.conf', content), ...more });

/** The sample file, with keys changed on its device and on its second queue. */
function changed(deviceKeys, queueKeys) {
  const [device] = JSON.parse(TEXT);
  Object.assign(device.groups[0].grouped_workqueues[1], queueKeys);
  return JSON.stringify([{ ...device, ...deviceKeys }]);
}

test('the default emulator is one shared queue that offers all but DIX', (t) => {
  const queue = {
    name: 'wq0.0',
    device: 'dsa0',
    numaId: 0,
    socket: 0,
    mode: 'shared',
    size: 128,
    maxTransferSize: 2 * MiB,
    maxBatchSize: 32,
  };
  t.deepEqual(Platform.emulate().queues, [
    {
      ...queue,
      blockOnFault: true,
      operations: Object.values(Operation).filter((each) => each !== Operation.DixGenerate),
      usable: true,
      reason: null,
    },
  ]);
});

test('bad options name the key and the rule', (t) => {
  const wrongRanges = [
    { sockets: 0 },
    { queueSize: 1.5 },
    { faultRate: 2 },
    { faultRate: NaN },
    { seed: -1 },
    { operations: [99] },
    { callerNode: 1 },
  ];
  const wrongTypes = [
    { sockets: '2' },
    { socket: 2 },
    { mode: 'mine' },
    { blockOnFault: 1 },
    { operations: 3 },
    { config: 'x', sockets: 2 },
    { seed: 1n },
  ];
  for (const [instanceOf, cases] of [
    [RangeError, wrongRanges],
    [TypeError, wrongTypes],
  ]) {
    for (const options of cases)
      t.throws(() => Platform.emulate(options), {
        instanceOf,
        message: new RegExp(Object.keys(options)[0]),
      });
  }
  t.throws(() => Platform.emulate({ sockets: 16, devicesPerNode: 17 }), {
    instanceOf: RangeError,
    message: /256 devices.*272/,
  });
  t.is(Platform.emulate({ sockets: 16, devicesPerNode: 16 }).queues.length, 256);
  t.throws(() => Platform.emulate({ sysfsRoot: scratchFolder(t) }), { message: /copy of \/sys/ });
  t.throws(() => Platform.open({ devRoot: 1 }), {
    instanceOf: TypeError,
    message: /devRoot must be a path/,
  });
  t.throws(() => new Platform(), { instanceOf: TypeError });
});

const utf16 = (text) => Buffer.from(text, 'utf16le');
const FORMS = {
  'a byte-order mark': `\uFEFF${TEXT}`,
  CRLF: TEXT.replaceAll('\n', '\r\n'),
  'UTF-16': utf16(`\uFEFF${TEXT}`),
  'big-endian UTF-16': utf16(`\uFEFF${TEXT}`).swap16(),
  'UTF-16 without a mark': utf16(TEXT),
  'trailing commas': TEXT.replace(/(?<=\S)(?=\s*[\]}])/g, ','),
  comments: `// mine\n${TEXT.replace('"dev"', '/* , ] */ "dev"')}`,
  'commas and slashes inside strings': TEXT.replace('"small"', String.raw`"a\",] // b"`),
  'a lone device': JSON.stringify(JSON.parse(TEXT)[0]),
};

for (const [form, content] of Object.entries(FORMS)) {
  test(`a file with ${form} is ordinary`, (t) => {
    const { queues } = load(t, content);
    t.deepEqual(
      queues.map((queue) => [
        queue.name,
        queue.mode,
        queue.size,
        queue.maxTransferSize,
        queue.blockOnFault,
        queue.usable,
      ]),
      [
        ['wq0.0', 'dedicated', 4, 16_384, true, true],
        ['wq0.1', 'shared', 8, 2 * MiB, false, true],
      ],
    );
  });
}

test('a file is read as the driver would apply it', (t) => {
  const second = (...changes) => load(t, changed(...changes)).queues[1];
  t.like(
    second({}, { max_transfer_size: 5000, max_batch_size: 3, block_on_fault: 1, prs_disable: 1 }),
    { maxTransferSize: 8192, maxBatchSize: 4, blockOnFault: false },
  );
  t.like(second({}, { size: undefined, threshold: undefined, type: undefined }), {
    size: 124,
    usable: true,
  });
  t.deepEqual(second({ op_cap: ['0x1f', '0'] }, { op_config: '0,19' }).operations, [
    Operation.Nop,
    Operation.MemMove,
    Operation.Fill,
  ]);
  t.like(second({ numa_node: -1 }, { state: 'disabled', priority: 0 }), {
    numaId: -1,
    usable: false,
  });
  t.like(
    load(t, TEXT.replace(/(?<=dsa|wq|group|engine)0/g, '8'), { nodesPerSocket: 2 }).queues[0],
    { name: 'wq8.0', numaId: 2, socket: 1 },
  );
});

const BROKEN = [
  [
    changed({}, { size: '8' }),
    /\[0\].groups\[0\].grouped_workqueues\[1\].size must be a whole number .*, but it is "8"/,
  ],
  [
    changed({ dev: '\u001b[2J' }),
    /\[0\].dev must be a name such as "dsa0", but it is "\\u001b\[2J"/,
  ],
  [changed({ dev: undefined }), /dev must be a name .* missing/],
  [changed({ op_cap: 'all' }), /op_cap must be hexadecimal words/],
  [changed({}, { size: 125 }), /dsa0: size must add up to at most 128 .*, but it is 129/],
  [changed({}, { threshold: 9 }), /wq0.1: threshold must be from 1 to 8, but it is 9/],
  [changed({}, { priority: 16 }), /wq0.1: priority must be from 1 to 15/],
  [changed({}, { group_id: 1 }), /wq0.1: group_id must name a group that has an engine/],
  [changed({}, { group_id: undefined }), /wq0.1: group_id must be from 0 to 3, but it is missing/],
  [changed({}, { dev: 'wq0.0' }), /dev must be unique, but the number of wq0.0 is used twice/],
  [changed({}, { dev: 'wq2.1' }), /dsa0: dev must carry the device's number/],
  [changed({}, { dev: 'wq0.8' }), /dev must end in a number below 8/],
  [
    changed({ max_batch_size: 32 }, { max_batch_size: 33 }),
    /max_batch_size must be from 1 to 32, but it is 33/,
  ],
  [changed({ op_cap: '0x1' }, { op_config: '3' }), /op_config must be a subset/],
  [changed({ gen_cap: '0x2' }), /wq0.0: block_on_fault must be 0/],
  [changed({}, { driver_name: 'dmaengine' }), /driver_name must be "user"/],
  [JSON.stringify(Array(257).fill({})), /number of devices must be at most 256, but it is 257/],
  [TEXT.replace('"size": 4,', '"size": 4'), /not JSON .* on line 12\)/],
  [`"${'\\"'.repeat(MiB)}`, /not JSON/],
  ['', /it is empty/],
  ['null', /the top level must be an object/],
];

test('an error in a file names the file, the key and the rule', (t) => {
  for (const [content, rule] of BROKEN) {
    t.throws(() => load(t, content), { message: new RegExp(`dsa\\.conf: .*${rule.source}`) });
  }
  const config = scratchFile(t, 'huge.conf', '');
  truncateSync(config, 2 ** 33);
  t.throws(() => Platform.emulate({ config }), { message: /huge.conf: it is larger than 16 MiB/ });
});

test('resume can be the callback of a promise of a status', async (t) => {
  const platform = Platform.emulate();
  platform.pause();
  await t.notThrowsAsync(Promise.resolve(0).then(platform.resume.bind(platform)));
});
