// Random jobs and batches, valid or not, give the same answer on every back end.

import test from 'ava';
import { DifFlag, Flag, Operation, Path, Platform, Status, alloc } from 'dml-node/lowlevel';
import * as fc from 'fast-check';
import { KiB, VIEW_NAMES, noise } from '../../support/data.js';
import { run } from '../../support/jobs.js';

const PART = 20 * KiB;
const PATTERN = 0x0101_0101_0101_0101n;
const mostly = (usual, odd, weight = 12) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: odd, weight: 1 });
const bitsOf = (...flags) =>
  fc.subarray(flags).map((chosen) => chosen.reduce((bits, flag) => bits | flag, 0));
const multiple = (unit, min, max) => fc.integer({ min, max }).map((count) => count * unit);

/** Parts that operations get some way into: protected blocks, a near copy, a pattern and a delta. */
const TEMPLATE = alloc(5 * PART);
const part = (index) => TEMPLATE.subarray(index * PART, (index + 1) * PART);
run(Path.Software, undefined, {
  operation: Operation.DifInsert,
  sourceFirst: noise(PART),
  sourceLength: 39 * 512,
  destinationFirst: part(0),
});
part(0).copy(part(1));
for (let at = 9000; at < PART; at += 56) part(1)[at] ^= 1;
part(2).fill(1, 0, 12_345);
run(Path.Software, undefined, {
  operation: Operation.DeltaCreate,
  sourceFirst: part(0),
  sourceSecond: part(1),
  sourceLength: PART,
  destinationFirst: part(3),
  destinationLength: 4000,
});

const anyLength = fc.integer({ min: 1, max: 16 * KiB });
const words = multiple(8, 1, 2 * KiB);
const at = (index) => mostly(fc.constant(index * PART), fc.option(fc.nat(5 * PART)));
const near = (index) => fc.nat(2000).map((offset) => index * PART + offset);
const checked = bitsOf(Flag.CheckResult, Flag.Fence);
const summing = bitsOf(Flag.CrcReadSeed, Flag.CrcBypassReflection, Flag.CrcBypassDataReflection);
const difConfig = fc.record({
  flags: mostly(bitsOf(DifFlag.DstPassGuard, DifFlag.DstIncAppTag), fc.nat(0xfffff)),
  destinationReferenceTagSeed: fc.nat(),
});
const blocks = {
  sourceFirst: mostly(at(0), at(1), 1),
  sourceLength: multiple(520, 1, 39),
  destinationFirst: at(4),
  difConfig,
};

const SPECIFIC = {
  Nop: {},
  MemMove: {
    sourceFirst: near(0),
    destinationFirst: fc.oneof(near(0), near(4)),
    flags: mostly(fc.constant(0), fc.constant(Flag.CopyOnly)),
  },
  Fill: {
    destinationFirst: near(4),
    destinationLength: anyLength,
    pattern: fc.bigInt(0n, 2n ** 64n - 1n),
  },
  Compare: { sourceFirst: at(0), sourceSecond: at(1), flags: checked },
  ComparePattern: { sourceFirst: near(2), pattern: fc.constant(PATTERN), flags: checked },
  DeltaCreate: {
    sourceFirst: at(0),
    sourceSecond: at(1),
    sourceLength: words,
    destinationFirst: at(4),
    destinationLength: multiple(10, 7, 150),
    flags: checked,
  },
  DeltaApply: {
    sourceFirst: at(3),
    sourceLength: multiple(10, 1, 220),
    destinationFirst: at(4),
    destinationLength: multiple(8, KiB, 2560),
  },
  Dualcast: { sourceFirst: near(0), destinationFirst: at(2), destinationSecond: at(4) },
  Crc: { sourceFirst: near(0), crc: fc.nat(), flags: summing },
  CopyCrc: { sourceFirst: near(0), destinationFirst: near(4), crc: fc.nat(), flags: summing },
  DifCheck: blocks,
  DifInsert: { ...blocks, sourceLength: multiple(512, 1, 39) },
  DifStrip: blocks,
  DifUpdate: blocks,
  DixGenerate: { ...blocks, sourceLength: multiple(512, 1, 39), destinationFirst: near(4) },
  CacheFlush: { destinationFirst: near(1), destinationLength: anyLength },
};

const tasks = fc.oneof(
  ...Object.entries(SPECIFIC).map(([name, fields]) =>
    fc.record({
      operation: mostly(fc.constant(Operation[name]), fc.integer({ min: 2, max: 0x22 }), 30),
      sourceLength: mostly(anyLength, fc.nat(6 * PART)),
      expectedResult: fc.nat(7),
      flags: mostly(
        fc.constant(0),
        fc.nat(0xffff).map((flags) => flags & ~Flag.BlockOnFault),
      ),
      ...fields,
    }),
  ),
);

const WRITERS = [
  'MemMove',
  'Fill',
  'DeltaCreate',
  'DeltaApply',
  'Dualcast',
  'CopyCrc',
  'DifInsert',
  'DifStrip',
  'DifUpdate',
  'DixGenerate',
].map((name) => Operation[name]);

/** A device may reorder tasks between fences, so one that writes has a fence on each side. */
function fenced(list) {
  const writes = (task) => WRITERS.includes(task.operation);
  return list.flatMap((task) =>
    writes(task) ? [{ ...task, flags: task.flags | Flag.Fence }, { flags: Flag.Fence }] : [task],
  );
}

const jobs = fc.oneof(
  tasks,
  fc
    .array(tasks, { maxLength: 8 })
    .map((list) => ({ operation: Operation.Batch, tasks: fenced(list) })),
);

const shapes = fc.record({
  mode: fc.constantFrom('shared', 'dedicated'),
  queueSize: fc.integer({ min: 1, max: 6 }),
  devicesPerNode: fc.integer({ min: 1, max: 3 }),
  queuesPerDevice: fc.integer({ min: 1, max: 2 }),
  enginesPerDevice: fc.integer({ min: 1, max: 2 }),
  maxTransferSize: fc.constantFrom(100, 1000, 4096, 2 ** 21),
  maxBatchSize: fc.integer({ min: 1, max: 9 }),
  operations: fc
    .boolean()
    .map((batches) => Object.keys(Operation).filter((name) => batches || name !== 'Batch')),
  seed: fc.nat(),
});

function outcomeOf(job, path, platform) {
  const arena = alloc(TEMPLATE.length).fill(TEMPLATE);
  const place = (fields) => {
    const views = VIEW_NAMES.filter((name) => typeof fields[name] === 'number').map((name) => [
      name,
      arena.subarray(fields[name]),
    ]);
    return { ...fields, ...Object.fromEntries(views) };
  };
  const { seen } = run(
    path,
    platform,
    job.tasks ? { ...job, tasks: job.tasks.map(place) } : place(job),
  );
  return { seen, arena };
}

const RAN = [
  'Ok',
  'FalsePredicateOk',
  'BatchError',
  'DifCheckError',
  'DeltaAscendtError',
  'DeltaOffsetError',
].map((name) => Status[name]);

test('the CPU, emulators of any shape and faulting emulators agree, and a refused job changes nothing', (t) => {
  const statuses = new Set();
  const property = fc.property(
    fc.array(jobs, { minLength: 12, maxLength: 12 }),
    shapes,
    fc.double({ min: 0.05, max: 1, noNaN: true }),
    (list, shape, faultRate) => {
      const [steady, faulting, retried] = [
        Platform.emulate(shape),
        Platform.emulate({ ...shape, faultRate, offloadThreshold: 0 }),
        Platform.emulate({ ...shape, faultRate: faultRate / 4 }),
      ];
      for (const job of list) {
        const expected = outcomeOf(job, Path.Software);
        statuses.add(expected.seen.status);
        for (const { seen, arena } of [
          outcomeOf({ ...job, retry: true }, Path.Hardware, retried),
          outcomeOf(job, Path.Hardware, steady),
          outcomeOf(job, Path.Auto, faulting),
        ]) {
          t.deepEqual(seen, expected.seen);
          t.true(arena.equals(expected.arena));
        }
        if (!RAN.includes(expected.seen.status)) {
          t.true(expected.arena.equals(TEMPLATE));
          t.like(expected.seen, {
            result: 0,
            offset: 0,
            crc: job.crc ?? 0,
            destinationLength: job.destinationLength ?? 0,
          });
        }
      }
    },
  );
  fc.assert(property, {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.RUNS ?? 250),
  });
  t.deepEqual(
    RAN.filter((status) => !statuses.has(status)),
    [],
  );
  t.true(statuses.size >= 14);
});
