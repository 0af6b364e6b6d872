// Descriptors that are built by hand, and traces.

import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { crc, execute, hardware, memMove, submit } from 'dml-node';
import {
  Flag,
  Job,
  Operation,
  Path,
  Platform,
  addressOf,
  alloc,
  decodeCompletion,
  decodeDescriptor,
  encodeDescriptor,
} from 'dml-node/lowlevel';
import * as fc from 'fast-check';
import { evaluate } from '../../support/child.js';
import { KiB, PATTERN, detach, noise, slowCrc } from '../../support/data.js';
import { whereHeld } from '../../support/where.js';

const DIGITS = Buffer.from('123456789');
const [RECORD_ADDRESS_VALID, REQUEST_RECORD] = [0x4, 0x8];

const crcOf = (data, more) =>
  encodeDescriptor({
    operation: Operation.Crc,
    sourceFirst: addressOf(data),
    sourceLength: data.length,
    ...more,
  });
const fillOf = (dst, more) =>
  encodeDescriptor({
    operation: Operation.Fill,
    pattern: PATTERN,
    destinationFirst: addressOf(dst),
    destinationLength: dst.length,
    ...more,
  });
const statusOf = async (...call) =>
  decodeCompletion(await Platform.emulate().send('wq0.0', ...call), Operation.Nop).deviceStatusName;

test('addressOf gives the first byte of any kind of view', (t) => {
  const page = alloc(64);
  const views = [page.subarray(3), new DataView(page.buffer, page.byteOffset + 3)];
  t.deepEqual(
    views.map((view) => addressOf(view) % 4096n),
    [3n, 3n],
  );
  t.is(addressOf(page.buffer) + BigInt(page.byteOffset), addressOf(page));
  const tiny = new Uint8Array(8);
  t.is(addressOf(tiny), addressOf(tiny.buffer));
  t.throws(() => addressOf('text'), { instanceOf: TypeError });
});

test('encodeDescriptor writes the bytes of the layout, and zeros for the rest', (t) => {
  const groups = ['0000000002000010', '20', '0010', '', '09', '78563412', '', ''];
  t.is(
    encodeDescriptor({
      operation: Operation.Crc,
      flags: Flag.BlockOnFault,
      completionRecord: 0x20n,
      sourceFirst: 0x1000n,
      sourceLength: 9,
      crc: 0x1234_5678,
    }).toString('hex'),
    groups.map((group) => group.padEnd(16, '0')).join(''),
  );
  t.deepEqual(encodeDescriptor({}), Buffer.alloc(64));
});

test('encodeDescriptor is the inverse of decodeDescriptor', (t) => {
  const opcode = fc.constantFrom(...Object.values(Operation), 0x0a, 0x17, 0x42);
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 64, maxLength: 64 }), opcode, (bytes, operation) => {
      bytes[7] = operation;
      const fields = decodeDescriptor(bytes);
      t.deepEqual(decodeDescriptor(encodeDescriptor(fields)), fields);
    }),
    { seed: 1, numRuns: 1000 },
  );
});

test('encodeDescriptor refuses a field that would be lost', (t) => {
  for (const [fields, instanceOf, message] of [
    [{ sourceLenght: 1 }, TypeError, /no key "sourceLenght"/],
    [{ operation: Operation.Crc, sourceFirst: 4096 }, TypeError, /sourceFirst must be a bigint/],
    [{ operationName: 'Crc' }, TypeError, /as numbers/],
    [{ operation: Operation.Crc, pattern: 1n }, RangeError, /has no pattern/],
    [{ operation: Operation.Crc, crc64: 1n }, RangeError, /set Flag.Crc64/],
    [{ operation: Operation.Fill, sourceLength: 1 }, RangeError, /takes destinationLength/],
    [{ operation: Operation.Crc, sourceFirst: DIGITS }, TypeError, /addressOf/],
    [
      { operation: Operation.MemMove, sourceLength: 8, destinationLength: 9 },
      RangeError,
      /no destinationLength/,
    ],
    [{ operation: Operation.DifCheck, difConfig: { blockSize: 1024 } }, RangeError, /512, 520/],
    [{ operation: Operation.Compare, expectedResult: 256 }, RangeError, /0xff/],
    [{ flags: 2 ** 24 }, RangeError, /flags/],
  ]) {
    t.throws(() => encodeDescriptor(fields), { instanceOf, message });
  }
});

test("send gives the device's record, and sends the descriptor as it is", async (t) => {
  const platform = Platform.emulate({ model: 'dsa-2.0' });
  const descriptor = crcOf(DIGITS, { flags: Flag.Crc64, completionRecord: 8n });
  const given = Buffer.from(descriptor);
  platform.startTrace();
  const record = await platform.send('wq0.0', descriptor, [DIGITS]);
  t.is(decodeCompletion(record, Operation.Crc, Flag.Crc64).crc64, 0xae8b_1486_0a79_9888n);
  const [sent, ...others] = platform.stopTrace();
  t.deepEqual([descriptor, sent.queue, sent.record, others], [given, 'wq0.0', record, []]);
  t.is(decodeDescriptor(sent.descriptor).flags, Flag.Crc64 | RECORD_ADDRESS_VALID | REQUEST_RECORD);
  t.deepEqual(sent.descriptor.subarray(16), given.subarray(16));
});

test("a wrong descriptor gets the device's own status", async (t) => {
  const large = alloc(2049 * KiB);
  t.is(await statusOf(crcOf(DIGITS, { flags: Flag.Fence }), [DIGITS]), 'BadFlags');
  t.is(await statusOf(crcOf(large), [large]), 'BadTransferSize');
  t.is(await statusOf(crcOf(DIGITS, { flags: Flag.Crc64 }), [DIGITS]), 'BadFlags');
  t.is(await statusOf(encodeDescriptor({ operation: 0x42 })), 'BadOpcode');
});

test('a descriptor that could reach outside its views is not sent', async (t) => {
  const [platform, page, list] = [Platform.emulate(), alloc(128), alloc(128)];
  const inner = page.subarray(0, 64);
  const batch = encodeDescriptor({ operation: Operation.Batch, list: addressOf(list), count: 2 });
  const refused = (descriptor, views, message) =>
    t.throwsAsync(platform.send('wq0.0', descriptor, views), { instanceOf: RangeError, message });
  await refused(fillOf(page), [inner], /destinationFirst/);
  await refused(fillOf(inner), [], /destinationFirst/);
  await refused(batch, [page], /list/);
  list.set(fillOf(page), 64);
  await refused(batch, [list, inner], /member 1/);
  list.set(
    fillOf(inner, { flags: RECORD_ADDRESS_VALID, completionRecord: addressOf(page) + 64n }),
    64,
  );
  await refused(batch, [list, inner], /member 1.*completionRecord/);
  t.deepEqual([page, platform.stats().queues[0].descriptors], [Buffer.alloc(128), 0]);
});

whereHeld(
  'a batch runs the list as it was when it was sent, and its views stay held',
  async (t) => {
    const [platform, page, other, list] = [Platform.emulate(), alloc(64), alloc(64), alloc(128)];
    list.set(fillOf(page));
    const batch = encodeDescriptor({ operation: Operation.Batch, list: addressOf(list), count: 2 });
    platform.pause();
    const sent = platform.send('wq0.0', batch, [list, page]);
    list.set(fillOf(other));
    const { byteOffset } = page;
    const moved = Buffer.from(detach(page.buffer), byteOffset, 64);
    platform.resume();
    t.like(decodeCompletion(await sent, Operation.Batch), { deviceStatus: 1, bytesCompleted: 2 });
    t.deepEqual([moved.readBigUInt64LE(), other], [PATTERN, Buffer.alloc(64)]);
  },
);

for (const mode of ['shared', 'dedicated']) {
  whereHeld(`a full ${mode} queue is waited out`, async (t) => {
    const platform = Platform.emulate({ mode, queueSize: 2 });
    platform.pause();
    const sent = Array.from({ length: 10 }, () => platform.send('wq0.0', crcOf(DIGITS), [DIGITS]));
    await sleep(5);
    platform.resume();
    const values = (await Promise.all(sent)).map(
      (record) => decodeCompletion(record, Operation.Crc).crc,
    );
    t.deepEqual(values, Array(10).fill(slowCrc(DIGITS)));
  });
}

test('send works on memory that cannot be held, and says what it cannot do', async (t) => {
  const platform = Platform.emulate({ timeoutMs: 20 });
  const resizable = new Uint8Array(new ArrayBuffer(8, { maxByteLength: 16 }));
  const sent = platform.send('wq0.0', fillOf(resizable), [resizable]);
  t.is(resizable[7], 8);
  await sent.catch((error) => t.regex(error.message, /did not answer/));
  const nop = encodeDescriptor({});
  await t.throwsAsync(platform.send('wq9.9', nop), {
    instanceOf: RangeError,
    message: /choose one of wq0.0/,
  });
  await t.throwsAsync(platform.send('wq0.0', nop.subarray(1)), { instanceOf: RangeError });
  await t.throwsAsync(platform.send('wq0.0', nop, resizable), { instanceOf: TypeError });
  platform.fail('dsa0', 'silent');
  await t.throwsAsync(platform.send('wq0.0', nop, [resizable]), { message: /paused or silent/ });
  platform.startTrace();
  await t.throwsAsync(platform.send('wq0.0', nop), { message: /did not answer within 20 ms/ });
  t.like(platform.stopTrace(), [{ record: null }]);
  platform.close();
  await t.throwsAsync(platform.send('wq0.0', nop), { message: /closed/ });
});

test('a trace has every part of a job in order, or the newest', (t) => {
  const platform = Platform.emulate({ maxTransferSize: 4 * KiB });
  const [src, dst] = [noise(16 * KiB), alloc(16 * KiB)];
  const offsetsAfter = (limit) => {
    platform.startTrace(limit);
    t.is(execute(hardware.on(platform), memMove, src, dst).status, 'ok');
    return platform
      .stopTrace()
      .map(
        ({ descriptor }) => Number(decodeDescriptor(descriptor).sourceFirst - addressOf(src)) / KiB,
      );
  };
  t.deepEqual(
    [offsetsAfter(), offsetsAfter(2), platform.stopTrace()],
    [[0, 4, 8, 12], [8, 12], []],
  );
  t.throws(() => platform.startTrace(0), { instanceOf: RangeError });
});

test('DML_TRACE=1 prints a line for each exchange', async (t) => {
  const source = `import { execute, hardware, fill } from 'dml-node'; execute(hardware, fill, 0n, Buffer.alloc(3 * 2 ** 20, 1));`;
  const { stderr } = await evaluate(source, { env: { DML_TRACE: '1', DML_EMULATOR: '1' } });
  t.regex(stderr, /^(dml: wq0\.0 .*Fill.*Success.*\n){2}$/);
});

whereHeld('a device can fall silent, answer with a status, and work again', async (t) => {
  const [platform, data] = [Platform.emulate(), noise(64)];
  const job = Object.assign(new Job(Path.Hardware, platform), { operation: Operation.Nop });
  platform.fail('dsa0', 0x20);
  job.execute();
  t.is(decodeCompletion(job.completionRecord(), Operation.Nop).deviceStatus, 0x20);
  platform.fail('dsa0', 'silent');
  const handler = submit(hardware.on(platform), crc, data);
  await sleep(20);
  t.false(handler.isFinished());
  platform.fail('dsa0', null);
  t.is((await handler).crcValue, slowCrc(data));
  t.throws(() => platform.fail('dsa1', null), { instanceOf: RangeError, message: /one of dsa0/ });
  t.throws(() => Platform.emulate({ devicesPerNode: 0 }).fail('dsa0', null), {
    message: /this platform has none$/,
  });
  t.throws(() => platform.fail('dsa0', 0), { instanceOf: RangeError });
  t.throws(() => platform.fail('dsa0'), { instanceOf: TypeError });
  t.throws(() => Platform.open({ sysfsRoot: '/nowhere' }).fail('dsa0', null), {
    message: /only an emulator/,
  });
});

test('descriptors that wait for room reach the queue in the order of the calls', async (t) => {
  const [platform, data] = [Platform.emulate({ queueSize: 2 }), noise(200)];
  const lengths = Array.from(data, (_, index) => index + 1);
  platform.pause();
  platform.startTrace();
  const sent = lengths.map((sourceLength) =>
    platform.send('wq0.0', crcOf(data, { sourceLength }), [data]),
  );
  platform.resume();
  await Promise.all(sent);
  t.deepEqual(
    platform.stopTrace().map(({ descriptor }) => decodeDescriptor(descriptor).sourceLength),
    lengths,
  );
});
