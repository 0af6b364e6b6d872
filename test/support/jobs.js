// One job of each kind over an arena, and a way to see all that running one did.

import { Batch, Flag, Job, Operation, Path, alloc } from 'dml-node/lowlevel';
import { PATTERN, fillWithNoise } from './data.js';

export const PAGE = 4096;
const PART = 6 * PAGE;
const SIZE = 4 * PAGE + 1000;

/** Three parts that start a little way into a page. The first two are equal. */
export function makeArena() {
  const whole = fillWithNoise(alloc(3 * PART), 5);
  const [a, b, c] = [0, 1, 2].map((part) => whole.subarray(part * PART + 24, (part + 1) * PART));
  a.copy(b);
  return { whole, a, b, c };
}

export function run(path, platform, { tasks, ...fields }) {
  const job = Object.assign(new Job(path, platform), fields);
  if (tasks) job.batch = new Batch(tasks.length);
  const verdicts = tasks?.map((task, index) => job.batch.set(index, task));
  const status = job.execute();
  const { result, offset, crc, crc64, destinationLength, bytesCompleted } = job;
  const outcomes = tasks?.map((_, index) => job.batch.outcome(index));
  return {
    job,
    seen: {
      status,
      result,
      offset,
      crc,
      crc64,
      destinationLength,
      bytesCompleted,
      verdicts,
      outcomes,
    },
  };
}

const from = (sourceFirst, sourceLength = SIZE) => ({ sourceFirst, sourceLength });
const into = (destinationFirst, destinationLength = 0) => ({ destinationFirst, destinationLength });
const difConfig = { sourceReferenceTagSeed: 9, destinationReferenceTagSeed: 9 };

function delta({ a, b, c }, capacity) {
  for (let at = 0; at < SIZE; at += 16) b[at] ^= 1;
  return { operation: Operation.DeltaCreate, ...from(a), sourceSecond: b, ...into(c, capacity) };
}

function protectedBlocks({ a, b, c }, operation, damage) {
  run(Path.Software, undefined, {
    operation: Operation.DifInsert,
    ...from(a, 33 * 512),
    ...into(b),
    difConfig,
  });
  if (damage) b[damage] ^= 1;
  return { operation, ...from(b, 33 * 520), ...into(c), difConfig };
}

const { MemMove, Fill, Compare, ComparePattern, Crc, CopyCrc } = Operation;

/** Each prepares an arena and gives a job's fields. */
export const JOBS = {
  move: ({ a, c }) => ({ operation: MemMove, ...from(a), ...into(c.subarray(5)) }),
  'move upward': ({ a }) => ({ operation: MemMove, ...from(a), ...into(a.subarray(777)) }),
  'move far upward': ({ a }) => ({ operation: MemMove, ...from(a), ...into(a.subarray(5000)) }),
  'move downward': ({ a }) => ({ operation: MemMove, ...from(a.subarray(777)), ...into(a) }),
  fill: ({ c }) => ({ operation: Fill, pattern: PATTERN, ...into(c.subarray(3), SIZE) }),
  'compare equal': ({ a, b }) => ({
    operation: Compare,
    ...from(a),
    sourceSecond: b,
    flags: Flag.CheckResult,
  }),
  'compare different': ({ a, b }) => ({
    operation: Compare,
    ...from(a),
    sourceSecond: b.fill(0, SIZE - 99),
    flags: Flag.CheckResult,
  }),
  'compare pattern': ({ c }) => ({
    operation: ComparePattern,
    pattern: PATTERN,
    ...from(c.subarray(3).fill('0102030405060708', 0, SIZE - 99, 'hex')),
  }),
  'create delta': (arena) => delta(arena, 12_000),
  'create delta with overflow': (arena) => delta(arena, 9000),
  'apply delta'(arena) {
    const { destinationLength } = run(Path.Software, undefined, delta(arena, 12_000)).seen;
    return {
      operation: Operation.DeltaApply,
      ...from(arena.c, destinationLength),
      ...into(arena.a, SIZE),
    };
  },
  dualcast: ({ a, b, c }) => ({
    operation: Operation.Dualcast,
    ...from(a.subarray(9)),
    ...into(b),
    destinationSecond: c,
  }),
  crc: ({ a }) => ({
    operation: Crc,
    ...from(a.subarray(1)),
    crc: 77,
    flags: Flag.CrcReadSeed | Flag.CrcBypassReflection,
  }),
  'copy with crc': ({ a, c }) => ({
    operation: CopyCrc,
    ...from(a),
    ...into(c.subarray(7)),
    crc: 77,
    flags: Flag.CrcReadSeed,
  }),
  'DIF insert': ({ a, c }) => ({
    operation: Operation.DifInsert,
    ...from(a, 33 * 512),
    ...into(c),
    difConfig,
  }),
  'DIF check': (arena) => protectedBlocks(arena, Operation.DifCheck),
  'DIF strip': (arena) => protectedBlocks(arena, Operation.DifStrip),
  'DIF update': (arena) => protectedBlocks(arena, Operation.DifUpdate),
  'DIF update with a bad block': (arena) => protectedBlocks(arena, Operation.DifUpdate, 32 * 520),
  'cache flush': ({ c }) => ({ operation: Operation.CacheFlush, ...into(c, SIZE) }),
};

/** The same for the jobs that only a later device takes. */
export const LATER_JOBS = {
  'CRC-64': ({ a }) => ({ ...JOBS.crc({ a }), crc64: 77n, flags: Flag.Crc64 | Flag.CrcReadSeed }),
  'copy with CRC-64': (arena) => ({ ...JOBS['copy with crc'](arena), flags: Flag.Crc64 }),
  // The fields cross from one page into the next.
  'DIX generate': ({ a, c }) => ({
    operation: Operation.DixGenerate,
    ...from(a, 33 * 512),
    ...into(c.subarray(PAGE - 128)),
    difConfig,
  }),
};
