import test from 'ava';
import * as dml from 'dml-node';
import { DifFlag, Job, Operation, Path } from 'dml-node/lowlevel';
import { PATTERN, noise, slowCrc } from '../../support/data.js';
import { whereHeld } from '../../support/where.js';

const {
  Sequence,
  alloc,
  batch,
  compare,
  crc,
  difCheck,
  difInsert,
  difStrip,
  difUpdate,
  execute,
  fill,
  makeView,
  memMove,
  software,
} = dml;

test('results have just the fields of their operation', (t) => {
  const [a, b] = [noise(64), alloc(64)];
  t.deepEqual(execute(software, compare, a, b), { status: 'ok', result: 1, bytesCompleted: 0 });
  t.deepEqual(execute(software, memMove, a, b), { status: 'ok' });
  t.deepEqual(execute(software, compare, a, b), { status: 'ok', result: 0, bytesCompleted: 0 });
  t.deepEqual(execute(software, crc, a), { status: 'ok', crcValue: slowCrc(a) });
  t.is(dml.statusNames.length, 19);
});

test("messages name the call's own arguments, with the numbers and the remedy", (t) => {
  const [a, b] = [alloc(1024), alloc(1024)];
  const messageOf = (...call) => execute(software, ...call).message;
  t.regex(
    messageOf(memMove, a, b.subarray(1)),
    /^memMove .* src has 1024 bytes and dst has 1023 bytes; cut/,
  );
  t.regex(messageOf(memMove, a, null), /^memMove needs dst, which is null; give/);
  t.regex(messageOf(dml.createDelta, a, b, alloc(85)), /the length of delta is 85; allow 10 bytes/);
  t.regex(
    messageOf(dml.applyDelta, alloc(10), b, { result: 1, deltaRecordSize: 20 }),
    /needs 20 bytes in delta, which has 10/,
  );
  t.regex(messageOf(compare.expectEqual(), a, b.fill(1, 77)), /difference at byte 77/);
  t.throws(() => execute(software, memMove, a, 'text'), {
    instanceOf: TypeError,
    message: /^dst must be a Buffer/,
  });
  t.throws(() => execute(software, crc, a.buffer, -1), {
    instanceOf: RangeError,
    message: /^seed must be .* -1$/,
  });
});

test('modifiers and paths return new values and leave the old ones alone', (t) => {
  const [a, b] = [noise(8), alloc(8)];
  const strict = compare.expectEqual();
  const statuses = [compare, strict, strict.expectNotEqual(), strict.blockOnFault()].map(
    (op) => execute(software, op, a, b).status,
  );
  t.deepEqual(statuses, ['ok', 'false_predicate', 'ok', 'false_predicate']);
  t.throws(() => dml.nop.blockOnFault(), { instanceOf: TypeError, message: /nop has no modifier/ });
  t.not(software.onNode(1), software);
  t.true(Object.isFrozen(software) && Object.isFrozen(compare));
  for (const wrong of [
    () => execute(crc, a),
    () => execute(software, 'crc', a),
    () => software.on({}),
    () => execute(software, batch, []),
  ]) {
    t.throws(wrong, { instanceOf: TypeError });
  }
});

test('makeView shares memory and stays inside its data', (t) => {
  const words = new Uint32Array([1, 2, 3, 4]);
  makeView(words.subarray(1), 4, 4).fill(0xff);
  t.deepEqual([...words], [1, 2, 0xffff_ffff, 4]);
  t.deepEqual(
    [
      makeView(words.buffer).length,
      makeView(new DataView(words.buffer, 3), 1).length,
      makeView(alloc(0)).length,
    ],
    [16, 12, 0],
  );
  t.throws(() => makeView(words.subarray(0, 2), 4, 5), { instanceOf: RangeError });
});

test("a sequence keeps each call's result, and can be run again and added to", (t) => {
  const [a, b, sequence] = [noise(100), alloc(100), new Sequence(5)];
  sequence.add(crc, a, 3);
  sequence.add(compare.expectEqual(), a, b);
  sequence.add(dml.nop);
  sequence.add(fill, PATTERN, b);
  const failed = execute(software, batch, sequence);
  t.like(failed, { status: 'error', operationsCompleted: 2 });
  t.regex(failed.message, /first task 1 with FalsePredicateOk, and 2 did not run/);
  t.deepEqual(sequence.result(0), { status: 'ok', crcValue: slowCrc(a, 3) });
  t.deepEqual(sequence.result(1), execute(software, compare.expectEqual(), a, b));
  t.regex(sequence.result(3).message, /^fill did not run/);
  t.throws(() => sequence.result(4), { instanceOf: RangeError });

  a.copy(b);
  t.is(sequence.add(batch, sequence), 'unsupported_operation');
  t.deepEqual(
    [sequence.add(crc, b), sequence.add(crc, b), sequence.length, sequence.capacity],
    ['ok', 'batch_overflow', 5, 5],
  );
  t.regex(sequence.message, /batch of 5/);
  t.deepEqual(execute(software, batch, sequence), { status: 'ok', operationsCompleted: 5 });
  t.is(sequence.result(4).crcValue, slowCrc(b));
});

test('DIF blocks round-trip, and a bad one is located and described', (t) => {
  const [data, blocks, updated, stripped] = [
    noise(3 * 4096),
    alloc(3 * 4104),
    alloc(3 * 4104),
    alloc(3 * 4096),
  ];
  const options = { blockSize: 4096, referenceTag: 100, applicationTag: 0xbeef };
  t.deepEqual(execute(software, difInsert, data, blocks, options), { status: 'ok' });
  t.is(blocks.toString('hex', 2 * 4104 - 6, 2 * 4104), 'beef00000065');
  const retag = {
    blockSize: 4096,
    source: { referenceTag: 100, applicationTag: 0xbeef },
    destination: { referenceTag: 7 },
  };
  t.is(execute(software, difUpdate, blocks, updated, retag).status, 'ok');
  t.deepEqual(
    execute(software, difStrip, updated, stripped, { blockSize: 4096, referenceTag: 7 }),
    { status: 'ok', result: 0, bytesCompleted: 0, mismatch: null },
  );
  t.deepEqual(stripped, data);

  blocks[5000] ^= 1;
  const { message, ...result } = execute(software, difCheck, blocks, options);
  const mismatch = { guard: true, applicationTag: false, referenceTag: false, allOnes: false };
  t.deepEqual(result, { status: 'error', result: 1, bytesCompleted: 4104, mismatch });
  t.regex(message, /guard .* in block 1, at byte 4104/);
  for (const wrong of [
    { refTag: 1 },
    { checkGuard: 0 },
    { allOnes: true },
    { keepGuard: true },
    512,
  ]) {
    t.throws(() => execute(software, difCheck, blocks, wrong), { instanceOf: TypeError });
  }
});

whereHeld('difStrip takes a source that directly follows its destination, on every path', (t) => {
  const platform = dml.Platform.emulate({ offloadThreshold: 0 });
  for (const count of [1, 2, 70, 500]) {
    const [data, arena] = [noise(count * 512), alloc(count * 1032)];
    const [stripped, blocks] = [arena.subarray(0, data.length), arena.subarray(data.length)];
    execute(software, difInsert, data, blocks);
    for (const path of [software, dml.hardware.on(platform), dml.automatic.on(platform)]) {
      t.deepEqual(
        [execute(path, difStrip, blocks, stripped.fill(0)).status, stripped.equals(data)],
        ['ok', true],
      );
    }
  }
  t.is(platform.stats().fallbackBytes, 2 * 520);
});

test('an argument too many is an error, not something to ignore', (t) => {
  const [a, b] = [noise(8), alloc(8)];
  for (const call of [
    (...args) => execute(software, ...args),
    (...args) => dml.submit(software, ...args),
    (...args) => new Sequence(1).add(...args),
  ]) {
    t.throws(() => call(memMove, a, b, 4), {
      instanceOf: TypeError,
      message: /^memMove takes only \(src, dst\).*subarray/,
    });
    t.throws(() => call(dml.copyCrc, a, b, 0, 4), { instanceOf: TypeError });
    t.notThrows(() => call(crc, a, undefined, undefined));
  }
  t.deepEqual(b, Buffer.alloc(8));
});

const DIF_OPTIONS = [
  [{ invertGuardSeed: true }, 'InvertCrcSeed'],
  [{ invertGuard: true }, 'InvertCrcResult'],
  [{ source: { fixedReferenceTag: true } }, 'SrcFixRefTag'],
  [{ source: { incrementApplicationTag: true } }, 'SrcIncAppTag'],
  [{ source: { checkGuard: false } }, 'SrcGuardCheckDisable'],
  [{ source: { checkReferenceTag: false } }, 'SrcRefTagCheckDisable'],
  [{ source: { skipIfApplicationTagAllOnes: true } }, 'SrcFDetectAppTag'],
  [{ source: { skipIfTagsAllOnes: true } }, 'SrcFDetectTags'],
  [{ source: { allOnes: 'skip' } }, 'SrcFDetectAll'],
  [{ source: { allOnes: 'error' } }, 'SrcFDetectAll SrcFEnableError'],
  [{ destination: { fixedReferenceTag: true } }, 'DstFixRefTag'],
  [{ destination: { incrementApplicationTag: true } }, 'DstIncAppTag'],
  [{ destination: { keepGuard: true } }, 'DstPassGuard'],
  [{ destination: { keepApplicationTag: true } }, 'DstPassAppTag'],
  [{ destination: { keepReferenceTag: true } }, 'DstPassRefTag'],
  [{ source: { checkGuard: true, allOnes: 'check' }, invertGuard: false }, ''],
];

test('each DIF option stands for its flag', (t) => {
  const [src, dst] = [alloc(520), alloc(520)];
  for (const [options, names] of DIF_OPTIONS) {
    // The job's fields land in the allocator's memory, where the flags can be seen.
    const [ours, expected] = [alloc(200), alloc(200)];
    dml.submit(
      software,
      difUpdate,
      src,
      dst,
      options,
      new dml.ExecutionInterface({ allocator: () => ours }),
    );
    const job = Object.assign(new Job(Path.Software, undefined, () => expected), {
      operation: Operation.DifUpdate,
    });
    job.difConfig = { flags: names.split(' ').reduce((bits, name) => bits | DifFlag[name], 0) };
    t.deepEqual(ours.subarray(40, 64), expected.subarray(40, 64), names);
    t.is(ours.readUInt32LE(40) === 0, names === '');
  }
});
