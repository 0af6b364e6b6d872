// CRC-64, DIX and per-block scans, on every path.

import test from 'ava';
import * as dml from 'dml-node';
import {
  Batch,
  Flag,
  Job,
  Operation,
  Path,
  Status,
  decodeCompletion,
  decodeDescriptor,
} from 'dml-node/lowlevel';
import * as fc from 'fast-check';
import { node } from '../../support/child.js';
import { KiB, MiB, PATTERN, noise, slowCrc, slowCrc64, total } from '../../support/data.js';

const { Platform, alloc, assertOk, automatic, compare, comparePattern, crc, crc64 } = dml;
const { difCheck, difInsert, dixCheck, dixGenerate, execute, hardware, software, submit } = dml;

const device = (options) =>
  Platform.emulate({ model: 'dsa-2.0', pageFaults: 'injected', offloadThreshold: 0, ...options });
const PATHS = {
  software,
  hardware: hardware.on(device()),
  'small queues': hardware.on(
    device({ maxTransferSize: 8 * KiB, maxBatchSize: 3, queueSize: 2, mode: 'dedicated' }),
  ),
  'faulting pages': automatic.on(device({ faultRate: 0.2 })),
  'a device of the first generation': automatic.on(device({ model: 'dsa-1.0' })),
};

const blocksOf = (data, size) =>
  Array.from({ length: Math.ceil(data.length / size) }, (_, index) =>
    data.subarray(index * size, (index + 1) * size),
  );

/** Data, its fields, and the two interleaved. */
function protectedData(count, options) {
  const size = options.blockSize ?? 512;
  const [data, blocks] = [noise(count * size), alloc(count * (size + 8))];
  assertOk(execute(software, difInsert, data, blocks, options));
  const fields = alloc(8 * count).fill(
    Buffer.concat(blocksOf(blocks, size + 8).map((block) => block.subarray(size))),
  );
  return { data, fields, blocks };
}

test("CRC-64 gives the check value and the NVMe specification's examples", (t) => {
  const pages = [() => 0, () => 0xff, (at) => at, (at) => 0xff - at].map((byte) =>
    Uint8Array.from({ length: 4096 }, (_, at) => byte(at)),
  );
  for (const path of Object.values(PATHS)) {
    t.deepEqual(
      [Buffer.from('123456789'), ...pages].map((data) => execute(path, crc64, data).crcValue),
      [
        0xae8b14860a799888n,
        0x6482d367eb22b64en,
        0xc0ddba7302eca3acn,
        0x3e729f5f6750449cn,
        0x9a2df64b8e9e517en,
      ],
    );
  }
});

for (const [name, path] of Object.entries(PATHS)) {
  test(`CRC-64 continues, copies and combines on ${name}`, async (t) => {
    const [data, copy, seed] = [
      noise(300 * KiB + 3).subarray(1),
      alloc(300 * KiB + 2),
      2n ** 64n - 5n,
    ];
    const summed = { status: 'ok', crcValue: slowCrc64(data, seed) };
    t.deepEqual(
      [execute(path, crc64, data, seed), await submit(path, dml.copyCrc64, data, copy, seed)],
      [summed, summed],
    );
    t.true(copy.equals(data));
    const [head, tail] = [data.subarray(0, 77), data.subarray(77)].map(
      (part) => execute(path, crc64, part).crcValue,
    );
    t.is(dml.crc64nvmeCombine(head, tail, data.length - 77), slowCrc64(data));
    const variant = crc64.bypassReflection().bypassDataReflection();
    t.deepEqual(execute(path, variant, data, seed), execute(software, variant, data, seed));
  });

  test(`DIX fields are those of DIF, and their checks agree, on ${name}`, async (t) => {
    const tags = fc.record({
      blockSize: fc.constantFrom(512, 520, 4096, 4104),
      referenceTag: fc.nat(),
      applicationTag: fc.nat(0xffff),
      applicationTagMask: fc.constantFrom(0, 0xf0),
      ...Object.fromEntries(
        ['invertGuard', 'invertGuardSeed', 'fixedReferenceTag', 'incrementApplicationTag'].map(
          (key) => [key, fc.boolean()],
        ),
      ),
    });
    const checks = fc.record({
      checkGuard: fc.boolean(),
      checkReferenceTag: fc.boolean(),
      skipIfTagsAllOnes: fc.boolean(),
      allOnes: fc.constantFrom('check', 'skip', 'error'),
    });
    const damage = fc.array(fc.tuple(fc.nat(), fc.integer({ min: -2, max: 7 })), { maxLength: 5 });
    const property = async (format, checking, count, faults) => {
      const { data, fields, blocks } = protectedData(count, format);
      const [generated, size] = [alloc(8 * count + 1).subarray(count % 2), format.blockSize];
      t.deepEqual(await submit(path, dixGenerate, data, generated, format), { status: 'ok' });
      t.deepEqual(generated.subarray(0, 8 * count), fields);
      for (const [index, at] of faults.map(([block, byte]) => [block % count, byte])) {
        const field = fields.subarray(8 * index, 8 * index + 8);
        if (at === -2) field.fill(0xff);
        else if (at === -1) data[index * size] ^= 1;
        else field[at] ^= 0x11;
        blocks.set([data[index * size]], index * (size + 8));
        blocks.set(field, index * (size + 8) + size);
      }
      const options = { ...format, ...checking };
      const each = blocksOf(blocks, size + 8).map((block, index) => {
        const referenceTag = format.referenceTag + (format.fixedReferenceTag ? 0 : index);
        const applicationTag =
          (format.applicationTag + (format.incrementApplicationTag ? index : 0)) & 0xffff;
        return execute(software, difCheck, block, { ...options, referenceTag, applicationTag })
          .result;
      });
      const scanned = { status: 'ok', blocks: Uint8Array.from(each) };
      t.deepEqual(execute(path, difCheck.perBlock(), blocks, options), scanned);
      t.deepEqual(await submit(path, dixCheck.perBlock(), data, fields, options), scanned);
      const { status, result, mismatch, bytesCompleted } = execute(
        software,
        difCheck,
        blocks,
        options,
      );
      const found = execute(path, dixCheck, data, fields, options);
      t.like(found, {
        status,
        result,
        mismatch,
        bytesCompleted: (bytesCompleted / (size + 8)) * size,
      });
      if (result)
        t.regex(found.message, new RegExp(`^dixCheck found .* block ${each.findIndex(Boolean)},`));
    };
    await fc.assert(
      fc.asyncProperty(tags, checks, fc.integer({ min: 1, max: 300 }), damage, property),
      { seed: 1, numRuns: 25 },
    );
  });

  test(`perBlock gives what a call on each block would, on ${name}`, async (t) => {
    const data = noise(40 * KiB + 5).fill('0102030405060708', 8 * KiB, 24 * KiB, 'hex');
    const other = Buffer.from(data);
    for (const at of [0, 9000, data.length - 1]) other[at] ^= 1;
    for (const size of [100, 4 * KiB, 9 * KiB, 2 ** 53 - 1]) {
      const [blocks, twins] = [data, other].map((bytes) => blocksOf(bytes, size));
      for (const [call, expected] of [
        [[crc.perBlock(size), data, 7], Uint32Array.from(blocks, (block) => slowCrc(block, 7))],
        [
          [crc64.perBlock(size).blockOnFault(), data],
          BigUint64Array.from(blocks, (block) => slowCrc64(block)),
        ],
        [
          [compare.perBlock(size), data, other],
          Uint8Array.from(blocks, (block, index) => !block.equals(twins[index])),
        ],
        [
          [comparePattern.perBlock(size), PATTERN, data],
          Uint8Array.from(
            blocks,
            (block) => execute(software, comparePattern, PATTERN, block).result,
          ),
        ],
      ]) {
        t.deepEqual(
          [execute(path, ...call), await submit(path, ...call)],
          Array(2).fill({ status: 'ok', blocks: expected }),
        );
      }
    }
  });
}

test('large scans are shared among threads, and large blocks cut up', async (t) => {
  const data = noise(40 * MiB + 1);
  for (const size of [4000, 3 * MiB, 17 * MiB]) {
    const expected = Uint32Array.from(blocksOf(data, size), (block) => dml.crc32c(block));
    t.deepEqual((await submit(software, crc.perBlock(size), data)).blocks, expected);
  }
  const { data: plain, fields, blocks } = protectedData(40_000, { referenceTag: 5 });
  const bad = [0, 12_345, 12_346, 39_999];
  for (const index of bad)
    [blocks[520 * index], plain[512 * index]] = Array(2).fill(~plain[512 * index]);
  for (const path of [software, PATHS.hardware]) {
    for (const call of [
      [difCheck.perBlock(), blocks],
      [dixCheck.perBlock(), plain, fields],
    ]) {
      const entries = execute(path, ...call, { referenceTag: 5 }).blocks;
      t.deepEqual(
        [...entries.keys()].filter((index) => entries[index]),
        bad,
      );
    }
  }
});

test('a device gets a scan as batches, and a DIX check as a generate', (t) => {
  const platform = device();
  const { data, fields } = protectedData(64, {});
  const sent = (...call) => {
    platform.startTrace();
    assertOk(execute(hardware.on(platform), ...call));
    return platform.stopTrace().map(({ descriptor }) => decodeDescriptor(descriptor).operationName);
  };
  t.deepEqual(sent(compare.perBlock(512), data, data), ['Batch', 'Batch']);
  t.deepEqual(sent(dixCheck, data, fields), ['DixGenerate']);
  t.deepEqual([platform.stats().fallbackBytes, total(platform, 'bytes')], [0, 2 * data.length]);
  const first = hardware.on(Platform.emulate());
  for (const call of [
    [crc64, data],
    [dixGenerate, data, fields],
    [dixCheck, data, fields],
    [crc64.perBlock(512), data],
  ])
    t.is(execute(first, ...call).status, 'not_supported_by_wqs');
});

test('a page fault stops a scan or a DIX check at a block', (t) => {
  const [platform, { data, fields }] = [device(), protectedData(32, {})];
  platform.evict(data.subarray(8192));
  const scan = execute(hardware.on(platform), crc.perBlock(3000), data);
  t.like(scan, { status: 'partial_completion', bytesCompleted: 6000 });
  t.is(scan.blocks.length, 2);
  t.is(scan.blocks[1], slowCrc(data.subarray(3000, 6000)));
  t.like(execute(hardware.on(platform), dixCheck, data, fields), {
    status: 'partial_completion',
    bytesCompleted: 8192,
  });
});

test('CRC-64 and DIX go in a sequence, and a call with perBlock does not', (t) => {
  const [{ data, fields }, generated, sequence] = [
    protectedData(4, {}),
    alloc(32),
    new dml.Sequence(4),
  ];
  fields[31] ^= 1;
  const calls = [
    [crc64, data, 3n],
    [dixGenerate, data, generated],
    [dixCheck, data, fields],
  ];
  for (const call of calls) sequence.add(...call);
  t.is(sequence.add(crc.perBlock(512), data), 'unsupported_operation');
  for (const path of Object.values(PATHS)) {
    t.is(execute(path, dml.batch, sequence).operationsCompleted, 3);
    t.deepEqual(
      [0, 1, 2].map((index) => sequence.result(index)),
      calls.map((call) => execute(software, ...call)),
    );
  }
});

test('wrong calls are refused with the cause', (t) => {
  const data = noise(1024);
  t.like(execute(software, crc.perBlock(8), alloc(0)), {
    status: 'bad_size',
    blocks: new Uint32Array(0),
  });
  t.like(execute(software, compare.perBlock(8), data, alloc(1)), {
    status: 'inconsistent_size',
    blocks: new Uint8Array(0),
  });
  t.like(execute(software, crc64, null), { status: 'nullptr_error', crcValue: 0n });
  t.regex(
    execute(software, dixCheck, data, alloc(8)).message,
    /^dixCheck needs 16 bytes in fields, which has 8/,
  );
  t.is(execute(software, dixGenerate, data, data).status, 'buffers_overlapping');
  t.is(execute(software, difCheck.perBlock(), data, { blockSize: 0 }).status, 'bad_size');
  for (const wrong of [
    () => execute(software, crc64, data, 1),
    () => execute(software, dixGenerate, data, alloc(16), { checkGuard: false }),
    () => crc.perBlock(),
    () => difCheck.perBlock(512),
    () => dml.copyCrc.perBlock(512),
    () => compare.expectEqual().perBlock(8),
    () => compare.perBlock(8).expectEqual(),
  ]) {
    t.throws(wrong, { instanceOf: TypeError });
  }
  t.throws(() => crc.perBlock(0), { instanceOf: RangeError });
});

test('jobs and tasks have crc64 and blockLength', (t) => {
  const [data, entries] = [noise(100), new Uint32Array(4)];
  const summing = { operation: Operation.Crc, sourceFirst: data, sourceLength: 100 };
  const wide = { ...summing, flags: Flag.Crc64 | Flag.CrcReadSeed, crc: 1, crc64: 2n };
  const [job, batch] = [Object.assign(new Job(Path.Software), wide), new Batch(1)];
  t.deepEqual([job.execute(), job.crc, job.crc64], [Status.Ok, 1, slowCrc64(data, 2n)]);
  t.is(decodeDescriptor(job.descriptor()).crc64, 2n);
  t.is(decodeCompletion(job.completionRecord(), job.operation, job.flags).crc64, job.crc64);
  batch.set(0, wide);
  Object.assign(new Job(Path.Software), { operation: Operation.Batch, batch }).execute();
  t.like(batch.outcome(0), { crc: 1, crc64: job.crc64 });

  Object.assign(job, { flags: Flag.PerBlock, blockLength: 30, destinationFirst: entries });
  t.deepEqual([job.execute(), job.crc, entries[3]], [Status.Ok, 1, slowCrc(data.subarray(90))]);
  t.is(decodeDescriptor(job.descriptor()).sourceLength, 30);
  for (const [fields, status] of [
    [{ blockLength: 0 }, Status.JobLengthError],
    [{ blockLength: 24 }, Status.JobLengthError],
    [{ destinationFirst: null }, Status.NullPointerError],
    [{ destinationFirst: data }, Status.OverlappingBufferError],
    [{ operation: Operation.MemMove, destinationFirst: alloc(100) }, Status.JobFlagsError],
  ]) {
    t.is(
      batch.set(0, {
        ...summing,
        flags: Flag.PerBlock,
        blockLength: 30,
        destinationFirst: entries,
        ...fields,
      }),
      status,
    );
  }
});

test('every kernel level gives the same entries', async (t) => {
  const source = `import * as dml from 'dml-node'; import { noise } from './test/support/data.js';
    const [data, fields] = [noise(64 * 512), dml.alloc(64 * 8)];
    dml.execute(dml.software, dml.dixGenerate, data, fields);
    data[5000] ^= 1;
    for (const call of [[dml.crc64.perBlock(777), data], [dml.dixCheck.perBlock(), data, fields]])
      console.log(dml.execute(dml.software, ...call).blocks.join());`;
  const data = noise(64 * 512);
  data[5000] ^= 1;
  const stdout = `${blocksOf(data, 777).map((block) => slowCrc64(block))}\n${Array.from({ length: 64 }, (_, at) => +(at === 9))}\n`;
  for (const DML_ISA of ['portable', 'sse4.2', 'avx2', 'avx2-vpclmulqdq', 'avx512'])
    t.like(await node(['--input-type=module', '--eval', source], { env: { DML_ISA } }), { stdout });
});

test('work that goes by rounds finishes on a platform that is closed meanwhile', async (t) => {
  const [data, fields] = [noise(MiB), alloc(16 * KiB)];
  assertOk(execute(software, dixGenerate, data, fields));
  for (const call of [
    [crc.perBlock(512), data],
    [dixCheck, data, fields],
  ]) {
    const platform = Platform.emulate({ model: 'dsa-2.0', pageFaults: 'injected' });
    platform.pause();
    const handler = submit(hardware.on(platform), ...call);
    platform.close();
    t.deepEqual(await handler, execute(software, ...call));
  }
});
