// Values that broke similar libraries, through both layers.

import { runInNewContext } from 'node:vm';
import test from 'ava';
import * as dml from 'dml-node';
import { Batch, Job, Operation, Path, Status, byteLength } from 'dml-node/lowlevel';
import { PATTERN, VIEW_NAMES, detach, noise, slowCrc } from '../../support/data.js';

const {
  ExecutionInterface,
  Sequence,
  ThreadPool,
  alloc,
  crc,
  crc32c,
  execute,
  fill,
  memMove,
  software,
  submit,
} = dml;

const fillFields = (view, destinationLength) => ({
  operation: Operation.Fill,
  pattern: PATTERN,
  destinationFirst: view,
  destinationLength,
});
const onCpu = (fields) => Object.assign(new Job(Path.Software), fields);
const emulated = dml.hardware.on(dml.Platform.emulate());

/** Each way to fill a view of `length` bytes. They give true for success. */
const FILLERS = {
  execute: (view) => execute(software, fill, PATTERN, view).status === 'ok',
  'submit to a device': (view) => submit(emulated, fill, PATTERN, view).get().status === 'ok',
  job: (view, length) => onCpu(fillFields(view, length)).execute() === Status.Ok,
  batch(view, length) {
    const batch = new Batch(1);
    return (
      batch.set(0, fillFields(view, length)) === Status.Ok &&
      onCpu({ operation: Operation.Batch, batch }).execute() === Status.Ok
    );
  },
};

const lying = (view) =>
  Object.defineProperties(view, {
    length: { value: 4096 },
    byteLength: { value: 4096 },
    byteOffset: { value: 0 },
    buffer: { value: new ArrayBuffer(4096) },
  });
const ELEMENT_TYPES = [
  'Int8',
  'Uint8',
  'Uint8Clamped',
  'Int16',
  'Uint16',
  'Float16',
  'Int32',
  'Uint32',
  'Float32',
  'Float64',
  'BigInt64',
  'BigUint64',
]
  .map((name) => globalThis[`${name}Array`])
  .filter(Boolean);

/** Each makes a view of bytes 16 to 48 of a buffer. */
const VIEWS = {
  ...Object.fromEntries(
    ELEMENT_TYPES.map((Type) => [
      Type.name,
      (buffer) => new Type(buffer, 16, 32 / Type.BYTES_PER_ELEMENT),
    ]),
  ),
  Buffer: (buffer) => Buffer.from(buffer, 16, 32),
  DataView: (buffer) => new DataView(buffer, 16, 32),
  'a lying typed array': (buffer) => lying(new Uint8Array(buffer, 16, 32)),
  'a lying DataView': (buffer) => lying(new DataView(buffer, 16, 32)),
  'a typed array of another context': (buffer) =>
    runInNewContext('new Uint16Array(buffer, 16, 16)', { buffer }),
  'a DataView of another context': (buffer) =>
    runInNewContext('new DataView(buffer, 16, 32)', { buffer }),
};

const BUFFERS = [
  () => new ArrayBuffer(64),
  () => new SharedArrayBuffer(64),
  () => new ArrayBuffer(64, { maxByteLength: 128 }),
  () => new SharedArrayBuffer(64, { maxByteLength: 128 }),
  () => new WebAssembly.Memory({ initial: 1 }).buffer,
  () => runInNewContext('new ArrayBuffer(64)'),
];

for (const [kind, makeView] of Object.entries(VIEWS)) {
  test(`exactly the bytes of ${kind} are touched`, (t) => {
    const expected = Buffer.alloc(64).fill('0102030405060708', 16, 48, 'hex');
    for (const makeBuffer of BUFFERS) {
      for (const [name, fillWith] of Object.entries(FILLERS)) {
        const buffer = makeBuffer();
        t.true(fillWith(makeView(buffer), 32), name);
        t.deepEqual(Buffer.from(buffer, 0, 64), expected, name);
        t.is(crc32c(makeView(buffer)), slowCrc(expected.subarray(16, 48)));
      }
      t.is(onCpu(fillFields(makeView(makeBuffer()), 33)).execute(), Status.JobLengthError);
    }
  });
}

test('whole buffers, pooled Buffers and small typed arrays work as they are', (t) => {
  for (const fillWith of Object.values(FILLERS)) {
    const neighbours = ['before', 'mine....', 'after'].map((text) => Buffer.from(text));
    for (const data of [...BUFFERS.map((make) => make()), neighbours[1], new Uint8Array(8)]) {
      t.true(fillWith(data, byteLength(data)));
      t.is(dml.makeView(data).at(-1), 8);
    }
    t.deepEqual([String(neighbours[0]), String(neighbours[2])], ['before', 'after']);
  }
});

test('empty, detached and out-of-bounds views are refused with a status', (t) => {
  const [gone, shrunk, memory] = [
    new ArrayBuffer(64),
    new ArrayBuffer(64, { maxByteLength: 64 }),
    new WebAssembly.Memory({ initial: 1 }),
  ];
  const views = [gone, shrunk, memory.buffer].flatMap((buffer) => [
    VIEWS.Uint8Array(buffer),
    VIEWS.Float64Array(buffer),
    VIEWS.DataView(buffer),
  ]);
  const early = views.map((view) => onCpu(fillFields(view, 32)));
  detach(gone);
  shrunk.resize(20);
  memory.grow(1);
  for (const view of [...views, gone, alloc(0)]) {
    t.is(execute(software, fill, PATTERN, view).status, 'bad_size');
    t.is(onCpu(fillFields(view, 32)).execute(), Status.JobLengthError);
  }
  t.deepEqual(new Set(early.map((job) => job.execute())), new Set([Status.JobLengthError]));
});

test('a getter that detaches a buffer during the call is found out', (t) => {
  const [dst, other] = [alloc(512), alloc(512)];
  const options = Object.defineProperty({}, 'blockSize', {
    enumerable: true,
    get: () => detach(dst.buffer) && 512,
  });
  t.is(execute(software, dml.difStrip, alloc(520), dst, options).status, 'bad_size');
  const fields = Object.defineProperty(fillFields(other, 512), 'crc', {
    get: () => detach(other.buffer) && 0,
  });
  t.is(new Batch(1).set(0, fields), Status.JobLengthError);
});

test('calls from inside a getter, an allocator or an executor do not disturb the outer call', async (t) => {
  const [record, dst, other] = [alloc(10).fill(7, 2), alloc(8), noise(64)];
  const interfere = (value) => {
    t.is(
      execute(software, crc, new Uint32Array(other.buffer, other.byteOffset, 16), 1).crcValue,
      slowCrc(other, 1),
    );
    t.is(new Sequence(1).add(fill, 0n, alloc(1)), 'ok');
    t.is(submit(software, dml.cacheFlush, other).get().status, 'ok');
    return value;
  };
  const previous = Object.defineProperty({ result: 1 }, 'deltaRecordSize', {
    get: () => interfere(10),
  });
  const meddling = new ExecutionInterface({
    executor: (task) => interfere(task)(),
    allocator: (size) => interfere(alloc(size)),
  });
  const sequence = new Sequence(1);
  const calls = [
    () => execute(software, dml.applyDelta, record, dst, previous),
    () => submit(software, dml.applyDelta, record, dst, previous),
    () => submit(software, dml.applyDelta, record, dst, previous, meddling),
    () =>
      sequence.add(dml.applyDelta, record, dst, previous) && execute(software, dml.batch, sequence),
  ];
  for (const call of calls) {
    dst.fill(0);
    t.deepEqual([(await call()).status, dst], ['ok', Buffer.alloc(8, 7)]);
  }
});

test('an allocator that throws or returns too little is an error', (t) => {
  const cases = [
    [() => JSON.parse('{'), SyntaxError],
    [(size) => alloc(size - 1), RangeError],
    [() => lying(alloc(1)), RangeError],
    [() => [], TypeError],
    [7, TypeError],
  ];
  for (const [allocator, instanceOf] of cases) {
    t.throws(() => new Job(Path.Software, undefined, allocator), { instanceOf });
    t.throws(() => new Sequence(1, allocator), { instanceOf });
    t.throws(() => submit(software, dml.nop, new ExecutionInterface({ allocator })), {
      instanceOf,
    });
  }
});

test('what is not a buffer throws TypeError', (t) => {
  const imitation = Object.create(Uint8Array.prototype);
  for (const value of [
    'text',
    [1],
    new Proxy(alloc(8), {}),
    new Proxy(new ArrayBuffer(8), {}),
    imitation,
    { length: 8 },
    8,
    undefined,
  ]) {
    for (const name of VIEW_NAMES)
      t.throws(() => (new Job()[name] = value), {
        instanceOf: TypeError,
        message: new RegExp(name),
      });
    for (const run of [execute, submit])
      t.throws(() => run(software, memMove, alloc(8), value), { instanceOf: TypeError });
    t.throws(() => new Sequence(1).add(crc, value), { instanceOf: TypeError });
    t.throws(() => dml.makeView(value), { instanceOf: TypeError });
  }
});

const NUMBER_TAKERS = [
  ...[
    'operation',
    'flags',
    'sourceLength',
    'destinationLength',
    'crc',
    'expectedResult',
    'numaId',
  ].map((name) => (value) => (new Job()[name] = value)),
  ...Object.keys(new Job().difConfig).map(
    (name) => (value) => (new Job().difConfig = { [name]: value }),
  ),
  (value) => new Job(value),
  (value) => new Job().execute(value),
  (value) => new Job().wait(undefined, value === Infinity ? -1 : value),
  (value) => new Batch(value),
  (value) => new Batch(1).set(value, {}),
  (value) => new Batch(1).outcome(value),
  (value) => new Sequence(value),
  (value) => new ThreadPool({ threads: value }),
  (value) => new ThreadPool({ numaId: value }),
  (value) => alloc(value),
  (value) => software.onNode(value),
  (value) => dml.makeView(alloc(8), value),
  // A CRC-32C may be held as a signed number.
  (value) => crc32c('a', value === -1 ? -(2 ** 31) - 1 : value),
  (value) => dml.crc32cCombine(0, value === -1 ? -(2 ** 31) - 1 : value, 1),
  (value) => execute(software, crc, alloc(8), value),
  (value) => submit(emulated, crc, alloc(8), value),
  (value) => execute(software, dml.difCheck, alloc(520), { referenceTag: value }),
  (value) =>
    execute(software, dml.applyDelta, alloc(10), alloc(8), { result: 1, deltaRecordSize: value }),
];

test('a wrong number throws RangeError, and nothing is coerced into one', (t) => {
  for (const take of NUMBER_TAKERS) {
    for (const value of [-1, 0.5, NaN, Infinity, 2 ** 53])
      t.throws(() => take(value), { instanceOf: RangeError }, `${take} with ${value}`);
    for (const value of ['1', 1n, true, { valueOf: t.fail }])
      t.throws(() => take(value), { instanceOf: TypeError }, String(take));
  }
  for (const make of [
    () => new Batch(2 ** 22 + 1),
    () => new Sequence(2 ** 22 + 1),
    () => new ThreadPool({ threads: 1025 }),
    () => new ThreadPool({ threads: 0 }),
  ]) {
    t.throws(make, { instanceOf: RangeError });
  }
});

test('a pattern is a bigint of 64 bits', (t) => {
  for (const [value, instanceOf] of [
    [2n ** 64n, RangeError],
    [-1n, RangeError],
    [1, TypeError],
    [undefined, TypeError],
  ]) {
    t.throws(() => (new Job().pattern = value), { instanceOf });
    for (const view of [alloc(8), new ArrayBuffer(8)])
      t.throws(() => execute(software, fill, value, view), { instanceOf });
  }
});

test('a delta record with wild, repeated or falling offsets stops where it goes wrong', (t) => {
  for (const [indices, status] of [
    [[1, 0xffff], 'DeltaOffsetError'],
    [[1, 8], 'DeltaOffsetError'],
    [[1, 1], 'DeltaAscendtError'],
    [[1, 0], 'DeltaAscendtError'],
  ]) {
    const [record, arena] = [alloc(20).fill(7), alloc(128)];
    indices.forEach((index, entry) => record.writeUInt16LE(index, 10 * entry));
    const job = onCpu({
      operation: Operation.DeltaApply,
      sourceFirst: record,
      sourceLength: 20,
      destinationFirst: arena,
      destinationLength: 64,
    });
    t.is(job.execute(), Status[status]);
    t.regex(
      execute(emulated, dml.applyDelta, record, arena.subarray(0, 64), {
        result: 1,
        deltaRecordSize: 20,
      }).message,
      /stopped at entry 1/,
    );
    t.deepEqual(arena, Buffer.alloc(128).fill(7, 8, 16));
  }
});
