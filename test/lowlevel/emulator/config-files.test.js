// What accel-config's releases print and other projects ship, and what an odd value costs.

import test from 'ava';
import { Platform } from 'dml-node/lowlevel';
import * as fc from 'fast-check';
import { evaluate } from '../../support/child.js';
import { scratchFile } from '../../support/files.js';

const QUEUE = { mode: 'shared', size: 32, group_id: 0, priority: 5, type: 'user', threshold: 32 };
const LISTED = { state: 'enabled' };

/** A device with one group, and a queue for each set of keys. */
function device(dev, deviceKeys, ...queues) {
  const number = dev.slice('dsa'.length);
  const group = {
    dev: `group${number}.0`,
    grouped_workqueues: queues.map((keys, at) => ({ dev: `wq${number}.${at}`, ...QUEUE, ...keys })),
    grouped_engines: [{ dev: `engine${number}.0`, group_id: 0 }],
  };
  return { dev, groups: [group], ...deviceKeys };
}

const pretty = (value) => JSON.stringify(value, null, 2);
const loadText = (t, text) => Platform.emulate({ config: scratchFile(t, 'dsa.conf', text) }).queues;
const load = (t, ...devices) => loadText(t, pretty(devices));
const usable = (queues) => queues.filter((queue) => queue.usable).map((queue) => queue.name);

test('a negated error stands for a file that the kernel lacks', (t) => {
  const queues = load(t, device('dsa0', {}, {}), device('iax1', {}, { max_batch_size: -2 }));
  t.deepEqual(usable(queues), ['wq0.0']);
  t.regex(queues[1].reason, /analytics accelerator/);

  const keys = ['max_batch_size', 'max_transfer_size', 'block_on_fault', 'threshold', 'priority'];
  const lacking = Object.fromEntries(keys.map((key) => [key, -2]));
  t.like(load(t, device('dsa0', { numa_node: -2, max_batch_size: -2 }, lacking)), [
    { usable: true, numaId: -1, maxBatchSize: 32, maxTransferSize: 2 ** 21, blockOnFault: false },
  ]);
  const unsigned = pretty(device('dsa0', {}, { max_transfer_size: 7777 }));
  t.true(loadText(t, unsigned.replace('7777', '18446744073709551614'))[0].usable);
});

test('numbers load in each form that has been printed', (t) => {
  const limits = { max_batch_size: 0, max_transfer_size: -(2 ** 31) };
  t.like(load(t, device('dsa0', { version: 256, gen_cap: 0x40915f010f, op_cap: 9 }, limits)), [
    { usable: true, maxBatchSize: 32, maxTransferSize: 2 ** 31, operations: { length: 2 } },
  ]);
});

test('a name that is not text is left out', (t) => {
  t.deepEqual(load(t, device('dsa0', {}, { name: null })), load(t, device('dsa0', {}, {})));
});

test('a template with X for its number is device 0, or the next that is free', (t) => {
  t.deepEqual(load(t, device('dsaX', {}, {}, {})), load(t, device('dsa0', {}, {}, {})));
  const both = load(t, device('iaxX', {}, {}), device('dsaX', {}, {}), device('dsa1', {}, {}));
  t.like(both, [{ device: 'dsa0' }, { device: 'dsa1' }, { device: 'iax2', name: 'wq2.0' }]);
});

test('what `list` prints under headings loads', (t) => {
  const [first, second] = [device('dsa0', {}, {}, {}), device('iax1', {}, {})];
  const queuesOf = (entry) => entry.groups[0].grouped_workqueues;
  const section = (entry, body) => `device ${entry.dev}:\n${body(entry)}\n`;
  const sections = (body) => section(first, body) + section(second, body);
  const separately = (entry) => queuesOf(entry).map((queue) => pretty([queue]));
  for (const text of [
    `devices:\n${pretty([first, second])}\n`,
    `groups:\n${sections((entry) => pretty(entry.groups))}`,
    `workqueues:\n${sections((entry) => `grouped workqueues:\ngroup id 0:\n${pretty(queuesOf(entry))}`)}`,
    `workqueues:\n${sections((entry) => separately(entry).join('\n'))}`.replaceAll('\n', '\r\n'),
  ])
    t.deepEqual(loadText(t, text), load(t, first, second));
});

const UNUSED = [
  [{ type: 'kernel' }, /its type is kernel/],
  [{ type: 'mdev' }, /its type is mdev/],
  [{ type: ' User. ' }, /its type is User\.;/],
  [{ state: 'disabled' }, /disabled/],
  [{ state: 'locked' }, /disabled/],
  [{ ats_disable: 1 }, /ats_disable/],
];
const QUEUE_KEYS = `dev mode size threshold priority group_id block_on_fault prs_disable name
  max_transfer_size max_batch_size driver_name op_config`.split(/\s+/);
const DEVICE_KEYS = `numa_node version gen_cap op_cap max_groups max_engines max_work_queues
  work_queue_size max_transfer_size max_batch_size groups`.split(/\s+/);
const oddValues = (keys) =>
  fc.dictionary(
    fc.constantFrom(...keys),
    fc.oneof(
      fc.jsonValue(),
      fc.integer({ min: -3, max: 300 }),
      fc.constantFrom(2 ** 40, 'wq0.0', 'wq0.9', 'wq7.0', 'ffffffff,ffffffff', [1, 'x', null]),
    ),
  );

test('no value on a queue that would not be used costs more than that queue', (t) => {
  for (const [keys, reason] of UNUSED) {
    const odd = { ...keys, mode: 'odd', size: 4000, priority: 'high', driver_name: 'dmaengine' };
    const queues = load(t, device('dsa0', {}, {}, odd));
    t.deepEqual(usable(queues), ['wq0.0']);
    t.regex(queues[1].reason, reason);
  }
  const property = fc.property(fc.constantFrom(...UNUSED), oddValues(QUEUE_KEYS), ([keys], odd) => {
    t.deepEqual(usable(load(t, device('dsa0', {}, { ...keys, ...odd }, { dev: 'wq0.0' }))), [
      'wq0.0',
    ]);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('no value on a device that would not be used costs more than that device', (t) => {
  const kinds = [
    ['iax1'],
    ['iax0'],
    ['dsa2', { state: 'disabled' }],
    ['dsa2', { pasid_enabled: 0 }],
  ];
  const property = fc.property(
    fc.constantFrom(...kinds),
    oddValues(DEVICE_KEYS),
    oddValues(QUEUE_KEYS),
    ([dev, keys], onDevice, onQueue) => {
      const other = device(dev, { ...keys, ...onDevice }, onQueue);
      t.deepEqual(usable(load(t, other, device('dsa0', {}, {}))), ['wq0.0']);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('in a listing, an odd value makes its queue unusable and is named as the reason', (t) => {
  const queues = load(
    t,
    device('dsa0', LISTED, {}, { priority: 0 }, { mode: '\u001b[2J' }, { type: 7 }),
    device('dsa2', { ...LISTED, gen_cap: 'plenty' }, {}),
  );
  t.deepEqual(usable(queues), ['wq0.0']);
  t.regex(queues[1].reason, /^wq0.1: priority must be from 1 to 15, but it is 0; correct/);
  t.regex(queues[2].reason, /mode must be "shared" or "dedicated", but it is "\\u001b/);
  t.regex(queues[3].reason, /type must be one word.*but it is 7/);
  t.regex(queues[4].reason, /gen_cap must be a hexadecimal/);

  const property = fc.property(oddValues(DEVICE_KEYS), oddValues(QUEUE_KEYS), (onDevice, odd) => {
    const other = device('dsa2', { ...LISTED, ...onDevice }, odd);
    const [first, ...rest] = load(t, device('dsa0', LISTED, {}), other);
    t.true(first.usable && rest.every((queue) => queue.usable === (queue.reason === null)));
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a file in which no queue is recognised says so', async (t) => {
  const { groups } = device('dsa0', {}, {});
  t.throws(() => load(t, { dev: 'dsa0', Groups: groups }), {
    message: /dsa\.conf: no work queue was recognised in it; list each under "grouped_workqueues"/,
  });
  for (const idle of ['[ ]', pretty([device('dsa0', LISTED)])]) {
    const config = JSON.stringify(scratchFile(t, 'idle.conf', idle));
    const { code, stderr } = await evaluate(
      `import { Platform } from 'dml-node'; Platform.emulate({ config: ${config} });`,
    );
    t.is(code, 0);
    t.regex(stderr, /DML_NO_QUEUE.*idle\.conf: no work queue was recognised in it/);
  }
});
