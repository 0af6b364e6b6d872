// The shapes in which programs really make their calls: strings, other views, options, and sequences
// that are built to run once.

import assert from 'node:assert/strict';
import * as dml from '../dist/index.js';
import { KiB, MiB, PATTERN, random, touched, versus } from './cases.js';
import { awsCrc, awsCrc64, nodeRsCrc, sse4Crc } from './peers.js';
import { sizeName } from './report.js';

const {
  Sequence,
  alloc,
  assertOk,
  batch,
  comparePattern,
  crc,
  crc32c,
  execute,
  memMove,
  software,
} = dml;

const slices = (whole, size) =>
  Array.from({ length: whole.length / size }, (_, index) =>
    whole.subarray(index * size, (index + 1) * size),
  );

/** Contenders that all give one value. */
function agreeing(contenders) {
  assert.equal(new Set(Object.values(contenders).map((contender) => contender())).size, 1);
  return contenders;
}

const ofString = (name, make) => [
  `crc32c() of ${name}`,
  versus(() => {
    const text = make();
    return agreeing({
      ours: () => crc32c(text),
      'aws-crt': () => awsCrc(text),
      '@node-rs/crc32': () => nodeRsCrc(text),
      sse4_crc32: () => sse4Crc(text),
    });
  }),
];

const ofView = (name, make) => [
  `crc32c() of a 256-byte ${name}`,
  versus(() => {
    const view = make(new Uint8Array(random(256)).buffer);
    return agreeing({ ours: () => crc32c(view), 'aws-crt': () => awsCrc(view) });
  }),
];

const perBlock = (name, op, size, makeArguments) => [
  `${name}.perBlock(${size}), 16 MiB`,
  versus(() => {
    const [[first, second], blockwise] = [makeArguments(), op.perBlock(size)];
    return {
      ours: () => assertOk(execute(software, blockwise, first, second)),
      [`our ${name} of the whole`]: () => execute(software, op, first, second),
    };
  }),
];

/** Each is a name and a function that gives the comparison. */
export const SHAPES = [
  ofString('16 characters', () => random(8).toString('hex')),
  ofString('4,000 characters', () => random(2000).toString('hex')),
  ofString('4,000 characters, not all ASCII', () => Buffer.from('Größe € '.repeat(500)).toString()),
  ofView('ArrayBuffer', (buffer) => buffer),
  ofView('DataView', (buffer) => new DataView(buffer)),
  ofView('Float32Array', (buffer) => new Float32Array(buffer)),
  ...[64, 64 * KiB].map((size) => [
    `crc64nvme(), ${sizeName(size)}`,
    versus(() => {
      const data = random(size);
      assert.equal(dml.crc64nvme(data), awsCrc64(data).getBigUint64(0));
      return { ours: () => dml.crc64nvme(data), 'aws-crt': () => awsCrc64(data) };
    }),
  ]),
  [
    'crc64nvme(), 64 KiB',
    versus(() => {
      const data = random(64 * KiB);
      return { ours: () => dml.crc64nvme(data), 'our crc32c()': () => crc32c(data) };
    }),
  ],
  [
    'sequence of 1,000 moves of 64 B, built and run once',
    versus(() => {
      const [sources, destinations] = [slices(random(64_000), 64), slices(alloc(64_000), 64)];
      return {
        ours() {
          const sequence = new Sequence(1000);
          for (let index = 0; index < 1000; index++)
            sequence.add(memMove, sources[index], destinations[index]);
          assert.equal(assertOk(execute(software, batch, sequence)).operationsCompleted, 1000);
        },
        'our execute for each'() {
          for (let index = 0; index < 1000; index++)
            execute(software, memMove, sources[index], destinations[index]);
        },
      };
    }),
  ],
  [
    'sequence of 1,024 moves of 256 KiB',
    versus(() => {
      const [src, dst, sequence] = [touched(256 * MiB), touched(256 * MiB), new Sequence(1024)];
      const destinations = slices(dst, 256 * KiB);
      slices(src, 256 * KiB).forEach((part, index) =>
        sequence.add(memMove, part, destinations[index]),
      );
      return {
        ours: () => assertOk(execute(software, batch, sequence)),
        'our one move of 256 MiB': () => execute(software, memMove, src, dst),
      };
    }),
  ],
  perBlock('crc', crc, 512, () => [random(16 * MiB)]),
  perBlock('comparePattern', comparePattern, 4096, () => {
    const data = alloc(16 * MiB);
    assertOk(execute(software, dml.fill, PATTERN, data));
    return [PATTERN, data];
  }),
  [
    'difCheck of one 4 KiB block, with options',
    versus(() => {
      const block = alloc(4104);
      assertOk(
        execute(software, dml.difInsert, random(4096), block, { blockSize: 4096, referenceTag: 7 }),
      );
      const ours = () =>
        execute(software, dml.difCheck, block, { blockSize: 4096, referenceTag: 7 });
      assertOk(ours());
      return { ours, 'our crc': () => execute(software, crc, block) };
    }),
  ],
];
