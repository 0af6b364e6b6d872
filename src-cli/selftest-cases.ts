// The jobs that `dml selftest` runs on a queue and on the CPU. Each is built in a fresh arena.

import {
  Batch,
  DifFlag,
  ExpectedResult,
  Flag,
  Job,
  Operation,
  Path,
  type QueueInfo,
  type TaskFields,
  alloc,
} from '../src-lowlevel/index.js';

const PART_BYTES = 128 * 1024;
const PATTERN = 0x0807_0605_0403_0201n;

/** Three page-aligned parts of one buffer, with every page present. The first two are equal. */
export interface Arena {
  whole: Buffer;
  a: Buffer;
  b: Buffer;
  c: Buffer;
}

export function makeArena(): Arena {
  const whole = alloc(3 * PART_BYTES);
  for (let at = 0; at < whole.length; at++)
    whole[at] = Math.imul(at % (2 * PART_BYTES), 0x9e37_79b9) >>> 24;
  const [a, b, c] = [0, 1, 2].map((part) =>
    whole.subarray(part * PART_BYTES, (part + 1) * PART_BYTES),
  ) as [Buffer, Buffer, Buffer];
  a.copy(b);
  return { whole, a, b, c: c.fill(0x5a) };
}

export type JobFields = TaskFields & { batch?: Batch };

export interface Case {
  name: string;
  operation: Operation;
  /** Prepares the arena, and gives the job's other fields. */
  build(arena: Arena, queue: QueueInfo): JobFields;
  /** Whether the queue can run it. Without this, the queue must offer its operation. */
  applies?(queue: QueueInfo): boolean;
}

const from = (src: Buffer, sourceLength = src.length): TaskFields => ({
  sourceFirst: src,
  sourceLength,
});
const into = (dst: Buffer, destinationLength = dst.length): TaskFields => ({
  destinationFirst: dst,
  destinationLength,
});

export function onCpu(fields: TaskFields): Job {
  const job = Object.assign(new Job(Path.Software), fields);
  job.execute();
  return job;
}

/** Makes `b` differ from `a` in one word of every `step`. */
export function deltaFields({ a, b, c }: Arena, step: number, capacity: number): TaskFields {
  for (let at = 3; at < 8192; at += 8 * step) b[at]! ^= 1;
  return { ...from(a, 8192), sourceSecond: b, ...into(c, capacity) };
}

const DIF_CONFIG = {
  flags: DifFlag.SrcIncAppTag | DifFlag.DstIncAppTag,
  sourceReferenceTagSeed: 0xffff_fffe,
  sourceApplicationTagSeed: 0x1234,
  sourceApplicationTagMask: 0x0f00,
  destinationReferenceTagSeed: 0xffff_fffe,
  destinationApplicationTagSeed: 0x1234,
  destinationApplicationTagMask: 0x0f00,
};

/** Eight protected blocks in `b`, and `c` as the destination. */
function difFields({ a, b, c }: Arena, blockSize: number, badBlock?: number): TaskFields {
  const difConfig = { ...DIF_CONFIG, blockSize };
  onCpu({ operation: Operation.DifInsert, ...from(a, 8 * blockSize), ...into(b), difConfig });
  if (badBlock !== undefined) b[badBlock * (blockSize + 8) + 7]! ^= 1;
  return { ...from(b, 8 * (blockSize + 8)), ...into(c), difConfig };
}

export function batchOf(...tasks: TaskFields[]): JobFields {
  const batch = new Batch(tasks.length);
  tasks.forEach((task, index) => batch.set(index, task));
  return { batch };
}

function dependentTasks({ a, b, c }: Arena, expectedResult: number): JobFields {
  return batchOf(
    { operation: Operation.Fill, ...into(b, 4000), pattern: PATTERN },
    {
      operation: Operation.Compare,
      ...from(a, 64),
      sourceSecond: a,
      flags: Flag.CheckResult,
      expectedResult,
    },
    { operation: Operation.MemMove, ...from(b, 4000), ...into(c), flags: Flag.Fence },
  );
}

const offersTasks = (queue: QueueInfo): boolean =>
  [Operation.Fill, Operation.Compare, Operation.MemMove].every((operation) =>
    queue.operations.includes(operation),
  );

function test(
  operation: keyof typeof Operation,
  detail: string,
  build: Case['build'],
  applies?: Case['applies'],
): Case {
  return {
    name: detail ? `${operation}, ${detail}` : operation,
    operation: Operation[operation],
    build,
    applies,
  };
}

const CRC_VARIANTS = {
  standard: 0,
  'no reflection': Flag.CrcBypassReflection,
  'no data reflection': Flag.CrcBypassDataReflection,
  'neither reflection': Flag.CrcBypassReflection | Flag.CrcBypassDataReflection,
};

const BLOCK_SIZES = [512, 520, 4096, 4104];
const CHECKING = ['DifCheck', 'DifStrip', 'DifUpdate'] as const;

export const CASES: Case[] = [
  test('Nop', '', () => ({})),
  test('Drain', '', () => ({})),
  test('Batch', 'with a fence', (arena) => dependentTasks(arena, 0), offersTasks),
  test('Batch', 'stopped at a fence', (arena) => dependentTasks(arena, 1), offersTasks),
  test('MemMove', 'unaligned', ({ a, c }) => ({
    ...from(a.subarray(1), 70_001),
    ...into(c.subarray(3)),
  })),
  test('MemMove', 'overlapping upward', ({ a }) => ({
    ...from(a, 70_001),
    ...into(a.subarray(100)),
  })),
  test('MemMove', 'overlapping downward', ({ a }) => ({
    ...from(a.subarray(100), 70_001),
    ...into(a),
  })),
  test('MemMove', 'with every hint', ({ a, c }, { blockOnFault }) => ({
    ...from(a, 5000),
    ...into(c),
    flags:
      Flag.PrefetchCache |
      Flag.Address1Tcb |
      Flag.Address2Tcb |
      Flag.Dst1Durable |
      (blockOnFault ? Flag.BlockOnFault : 0),
  })),
  test('Fill', '', ({ c }) => ({ ...into(c.subarray(3), 70_001), pattern: PATTERN })),
  test('Compare', 'equal', ({ a, b }) => ({ ...from(a), sourceSecond: b })),
  test('Compare', 'different', ({ a, b }) => ({
    ...from(a),
    sourceSecond: b.fill(0, 5003),
    flags: Flag.CheckResult,
  })),
  test('ComparePattern', 'equal', ({ c }) => ({
    ...from(c, 70_001),
    pattern: 0x5a5a_5a5a_5a5a_5a5an,
  })),
  test('ComparePattern', 'different', ({ c }) => ({
    ...from(c.fill(0, 5003)),
    pattern: 0x5a5a_5a5a_5a5a_5a5an,
  })),
  test('DeltaCreate', '', (arena) => ({
    ...deltaFields(arena, 50, 1000),
    flags: Flag.CheckResult,
    expectedResult: ExpectedResult.ExpectNotEqual,
  })),
  test('DeltaCreate', 'overflowing', (arena) => deltaFields(arena, 3, 1000)),
  test('DeltaApply', '', (arena) => {
    const { destinationLength } = onCpu({
      operation: Operation.DeltaCreate,
      ...deltaFields(arena, 50, 1000),
    });
    return { ...from(arena.c, destinationLength), ...into(arena.a, 8192) };
  }),
  test('Dualcast', '', ({ a, b, c }) => ({
    ...from(a.subarray(7), 70_001),
    ...into(b),
    destinationSecond: c,
  })),
  ...Object.entries(CRC_VARIANTS).map(([name, flags]) =>
    test('Crc', `odd length, ${name}`, ({ a }) => ({
      ...from(a, 70_001),
      flags: flags | Flag.CrcReadSeed,
      crc: 0x1234_5678,
    })),
  ),
  test('CopyCrc', '', ({ a, c }) => ({ ...from(a.subarray(1), 70_001), ...into(c) })),
  ...BLOCK_SIZES.flatMap((size) => [
    test('DifInsert', `blocks of ${size}`, (arena) => ({
      ...difFields(arena, size),
      ...from(arena.a, 8 * size),
    })),
    ...CHECKING.map((operation) =>
      test(operation, `blocks of ${size}`, (arena) => difFields(arena, size)),
    ),
  ]),
  ...CHECKING.map((operation) =>
    test(operation, 'with a bad block', (arena) => difFields(arena, 512, 5)),
  ),
  test('CacheFlush', '', ({ a }) => into(a.subarray(5), 70_001)),
  test('CacheFlush', 'keeping lines', ({ a }) => ({
    ...into(a, 5000),
    flags: Flag.DontInvalidateCache,
  })),
];

// Only later devices have what follows, so its absence is not counted among the cases not offered.

const WIDE_CRC = { flags: Flag.Crc64 | Flag.CrcReadSeed, crc64: 0x1234_5678_9abc_def0n };

export const CRC64_CASES: Case[] = [
  ...Object.entries(CRC_VARIANTS).map(([name, flags]) =>
    test('Crc', `64 bits, ${name}`, ({ a }) => ({
      ...from(a, 70_001),
      ...WIDE_CRC,
      flags: flags | WIDE_CRC.flags,
    })),
  ),
  test('CopyCrc', '64 bits', ({ a, c }) => ({
    ...from(a.subarray(1), 70_001),
    ...into(c),
    ...WIDE_CRC,
  })),
];

export const DIX_CASES: Case[] = BLOCK_SIZES.map((blockSize) =>
  test('DixGenerate', `blocks of ${blockSize}`, ({ a, c }) => ({
    ...from(a, 8 * blockSize),
    ...into(c),
    difConfig: { ...DIF_CONFIG, blockSize },
  })),
);
