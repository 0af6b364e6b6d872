// What is raced against what.

import assert from 'node:assert/strict';
import { randomFill, randomFillSync, randomInt } from 'node:crypto';
import * as dml from '../dist/index.js';
import { compareWithFastest, inFlight, median, race } from './measure.js';
import { awsCrc, native, nodeRsCrc, sse4Crc } from './peers.js';

const { alloc, assertOk, execute, software, submit } = dml;
const { compare, comparePattern, copyCrc, crc, crc32c, createDelta, dualcast, fill, memMove } = dml;
const { difCheck, difInsert, difStrip, difUpdate } = dml;

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const SIZES = [64, 4 * KiB, 64 * KiB, MiB, 256 * MiB];
const PAGE = 4 * KiB;
export const PATTERN = 0x0807_0605_0403_0201n;
const PATTERN_BYTES = Buffer.from('0102030405060708', 'hex');

export const random = (size) => randomFillSync(alloc(size));
export const touched = (size) => alloc(size).fill(1);

export function twins(size) {
  const first = random(size);
  return [first, alloc(size).fill(first)];
}

/** Runs every operation first, so that no case gains from a program that uses only one. */
export function mixAllOperations() {
  const [data, copy, other, record, blocks] = [
    random(512),
    alloc(512),
    alloc(512),
    alloc(640),
    alloc(520),
  ];
  const sequence = new dml.Sequence(1);
  sequence.add(dml.nop);
  for (let round = 0; round < 20_000; round++) {
    const path = round % 2 ? software : dml.automatic;
    execute(path, fill, PATTERN, other);
    const previous = execute(path, createDelta, other, data, record);
    const calls = [
      [dml.applyDelta, record, other, previous],
      [memMove, data, copy],
      [dml.memCopy, new Uint32Array(4), new Uint8Array(16)],
      [dualcast, data, copy, other],
      [compare, data, copy],
      [comparePattern, PATTERN, data],
      [crc, data, round],
      [copyCrc, data, copy],
      [difInsert, data, blocks],
      [difCheck, blocks],
      [dml.cacheFlush, record],
      [dml.batch, sequence],
    ];
    for (const call of calls) assertOk(execute(path, ...call));
  }
}

/** For each operation, the contenders at a size. */
export const BY_SIZE = {
  crc(size) {
    const data = random(size);
    const contenders = {
      ours: () => execute(software, crc, data).crcValue,
      'aws-crt': () => awsCrc(data),
      '@node-rs/crc32': () => nodeRsCrc(data),
      sse4_crc32: () => sse4Crc(data),
      ...(size >= 64 * KiB && { 'ISA-L': () => native.isalCrc(data) }),
    };
    assert.equal(new Set(Object.values(contenders).map((contender) => contender())).size, 1);
    return contenders;
  },
  copyCrc(size) {
    const [src, dst] = [random(size), touched(size)];
    return {
      ours: () => execute(software, copyCrc, src, dst).crcValue,
      'Buffer.copy, aws-crt': () => awsCrc((src.copy(dst), dst)),
    };
  },
  memMove(size) {
    const [src, dst] = twins(size);
    return { ours: () => execute(software, memMove, src, dst), 'Buffer.copy': () => src.copy(dst) };
  },
  fill(size) {
    const dst = touched(size);
    return {
      ours: () => execute(software, fill, PATTERN, dst),
      'Buffer.fill': () => dst.fill(PATTERN_BYTES),
    };
  },
  compare(size) {
    const [first, second] = twins(size);
    return {
      ours: () => execute(software, compare, first, second).result,
      'Buffer.equals': () => first.equals(second),
    };
  },
  dualcast(size) {
    const [src, first, second] = [random(size), touched(size), touched(size)];
    return {
      ours: () => execute(software, dualcast, src, first, second),
      'Buffer.copy twice': () => src.copy(first) + src.copy(second),
    };
  },
};

export const versus = (contenders) => async () => compareWithFastest(await race(contenders()));

function difCase(op) {
  return versus(() => {
    const [data, blocks, output] = [random(128 * 512), alloc(128 * 520), alloc(2 * 128 * 520)];
    assertOk(execute(software, difInsert, data, blocks));
    const check = () => execute(software, difCheck, blocks);
    assert.equal(native.isalGuards(blocks), 0);
    if (op === difCheck) return { ours: check, 'ISA-L': () => native.isalGuards(blocks) };
    const ours =
      op === difInsert
        ? () => execute(software, op, data, output)
        : () => execute(software, op, blocks, output);
    assertOk(ours());
    return { ours, 'our difCheck': check };
  });
}

function crcVariant(variant) {
  return versus(() => {
    const data = random(64 * KiB);
    return {
      ours: () => execute(software, variant, data),
      'our crc': () => execute(software, crc, data),
    };
  });
}

/** Surveys every distance, then races our worst ones against `Buffer.copy` at its best. */
async function worstDistance() {
  const size = 64 * KiB;
  const [src, room] = [random(size), touched(size + 4096)];
  const views = Array.from({ length: 4096 }, (_, distance) =>
    room.subarray(distance, distance + size),
  );
  const slowestFirst = (copy) => {
    const best = views.map(() => Infinity);
    for (let pass = 0; pass < 15; pass++) {
      views.forEach((dst, distance) => {
        const start = performance.now();
        for (let repeat = 0; repeat < 4; repeat++) copy(dst);
        best[distance] = Math.min(best[distance], performance.now() - start);
      });
    }
    return [...views.keys()].toSorted((a, b) => best[b] - best[a]);
  };
  const theirBest = views[slowestFirst((dst) => src.copy(dst)).at(-1)];
  const outcomes = [];
  for (const distance of slowestFirst((dst) => execute(software, memMove, src, dst)).slice(0, 8)) {
    const ours = () => execute(software, memMove, src, views[distance]);
    outcomes.push(
      compareWithFastest(
        await race({ ours, 'Buffer.copy, best distance': () => src.copy(theirBest) }),
      ),
    );
  }
  return outcomes.reduce((a, b) => (a.ratio <= b.ratio ? a : b));
}

/** Each is a name and a function that gives the comparison. */
export const OTHERS = [
  ['memMove, 64 KiB, worst of 4096 distances', worstDistance],
  ['difCheck, 128 blocks of 512 B', difCase(difCheck)],
  ['difInsert', difCase(difInsert)],
  ['difStrip', difCase(difStrip)],
  ['difUpdate', difCase(difUpdate)],
  ['crc, 64 KiB, bypassReflection', crcVariant(crc.bypassReflection())],
  ['crc, 64 KiB, bypassDataReflection', crcVariant(crc.bypassDataReflection())],
  ['crc, 64 KiB, both', crcVariant(crc.bypassReflection().bypassDataReflection())],
  [
    'comparePattern, 64 KiB',
    versus(() => {
      const [first, second] = [0, 1].map(() => alloc(64 * KiB).fill(PATTERN_BYTES));
      return {
        ours: () => execute(software, comparePattern, PATTERN, first),
        'our compare': () => execute(software, compare, first, second),
      };
    }),
  ],
  [
    'createDelta, 64 KiB, 1% of words changed',
    versus(() => {
      const [old, same] = twins(64 * KiB);
      const [changed, record] = [alloc(old.length).fill(old), alloc(820)];
      for (let change = 0; change < 82; change++)
        changed[Math.floor(Math.random() * old.length)] ^= 1;
      const ours = () => execute(software, createDelta, old, changed, record);
      assert.equal(ours().result, 1);
      return { ours, 'our compare': () => execute(software, compare, old, same) };
    }),
  ],
  [
    'crc32c(), 64 B',
    versus(() => {
      const data = random(64);
      return {
        ours: () => crc32c(data),
        'our execute': () => execute(software, crc, data).crcValue,
      };
    }),
  ],
  [
    'prepared sequence of 1,000 moves of 64 B',
    versus(() => {
      const slices = (whole) =>
        Array.from({ length: 1000 }, (_, index) => whole.subarray(64 * index, 64 * index + 64));
      const [sources, destinations, sequence] = [
        slices(random(64_000)),
        slices(alloc(64_000)),
        new dml.Sequence(1000),
      ];
      sources.forEach((src, index) => sequence.add(memMove, src, destinations[index]));
      return {
        ours: () => assertOk(execute(software, dml.batch, sequence)),
        'Buffer.copy loop'() {
          for (let index = 0; index < 1000; index++) sources[index].copy(destinations[index]);
        },
      };
    }),
  ],
  [
    'awaited crc, 4 KiB, 64 in flight',
    versus(() => {
      const [data, small] = [random(4 * KiB), Array.from({ length: 64 }, () => Buffer.alloc(16))];
      return {
        ours: inFlight(64, () => submit(software, crc, data)),
        'crypto.randomFill, 16 B': inFlight(
          64,
          (lane) => new Promise((done) => randomFill(small[lane], done)),
        ),
      };
    }),
  ],
  [
    'createPatch, 64 MiB, 1% of pages changed',
    versus(() => {
      const [before, equal] = twins(64 * MiB);
      const after = alloc(before.length).fill(before);
      const pages = before.length / PAGE;
      const changed = new Set();
      while (changed.size < pages / 100) changed.add(randomInt(pages));
      for (const page of changed) randomFillSync(after, page * PAGE, PAGE);
      return {
        ours: inFlight(1, () => dml.createPatch(before, after)),
        'our compare, equal': () => execute(software, compare, before, equal),
      };
    }),
  ],
  [
    'emulated hardware memMove, 1 MiB, 8 in flight',
    versus(() => {
      const emulated = dml.hardware.on(dml.Platform.emulate());
      const pairs = Array.from({ length: 8 }, () => twins(MiB));
      let turn = 0;
      return {
        ours: inFlight(8, async (lane) =>
          assertOk(await submit(emulated, memMove, ...pairs[lane])),
        ),
        'our software, one thread': () => execute(software, memMove, ...pairs[turn++ % 8]),
      };
    }),
  ],
];

/** The median time of things that nothing here can beat. */
export async function limits() {
  const [first, second, cached, large] = [
    alloc(64),
    alloc(64),
    touched(64 * KiB),
    touched(256 * MiB),
  ];
  const times = await race({
    empty: () => native.nothing(),
    two: () => native.lookUpTwo(first, second),
    cached: () => native.readLines(cached),
    large: () => native.readLines(large),
  });
  return [
    ['A Node-API call that does nothing', `${median(times.empty).toFixed(0)} ns`],
    ['One that looks up two buffers', `${median(times.two).toFixed(0)} ns`],
    ['Reading 64 KiB from cache', `${(cached.length / median(times.cached)).toFixed(0)} GB/s`],
    [
      'Reading 256 MiB from memory, one thread',
      `${(large.length / median(times.large)).toFixed(0)} GB/s`,
    ],
  ];
}
