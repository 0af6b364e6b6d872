// One job on many devices, beside the CPU, and through faults and failures. Paused and silent
// devices show what is in flight, so nothing here depends on how long anything takes.

import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import * as dml from 'dml-node';
import { Flag, Job, Operation, Path, Platform, Status, decodeDescriptor } from 'dml-node/lowlevel';
import { evaluate } from '../../support/child.js';
import { KiB, MiB, PATTERN, noise, perQueue, slowCrc, total } from '../../support/data.js';
import { scratchFile } from '../../support/files.js';
import { PAGE, run } from '../../support/jobs.js';
import { onLinux, whereHeld as test } from '../../support/where.js';
import { until } from '../../support/waiting.js';

const { Sequence, alloc, automatic, batch, crc, execute, fill, hardware, memMove, submit } = dml;

const data = noise(16 * MiB);
const first = (size) => data.subarray(0, size);
const SUMMED = { status: 'ok', crcValue: slowCrc(data) };
const sequenceOf = (count, task) => {
  const sequence = new Sequence(count);
  for (let index = 0; index < count; index++) sequence.add(...task(index));
  return sequence;
};

/** The descriptors that a call has in flight on paused devices, once there are `least`. */
async function inFlight(platform, least, ...call) {
  const sent = [];
  // Each try sees whatever the pool's thread has sent in the time that it was given.
  for (let patience = 20; sent.length < least; patience *= 2) {
    assert.ok(patience < 60_000, `only ${sent.length} descriptors were in flight`);
    platform.pause();
    platform.startTrace();
    const handler = submit(hardware.on(platform), ...call);
    await sleep(patience);
    sent.splice(0, Infinity, ...platform.stopTrace());
    platform.resume();
    dml.assertOk(await handler);
  }
  return sent;
}

const queuesOf = (exchanges) => [...new Set(exchanges.map(({ queue }) => queue))].toSorted();

test('one job is in flight on every device of its socket at once, and its result is exact', async (t) => {
  const platform = Platform.emulate({ sockets: 2, nodesPerSocket: 2, devicesPerNode: 2 });
  const sent = await inFlight(platform, 8, memMove, data, alloc(data.length));
  t.deepEqual(queuesOf(sent), ['wq0.0', 'wq2.0', 'wq4.0', 'wq6.0']);
  t.deepEqual(await submit(hardware.on(platform), crc, data), SUMMED);
});

test('a window fills three quarters of a queue, and as many jobs are accepted as it has entries', async (t) => {
  const platform = Platform.emulate({ queueSize: 16, maxTransferSize: 16 * KiB });
  t.is((await inFlight(platform, 12, fill, PATTERN, alloc(MiB))).length, 12);
  platform.pause();
  const handlers = Array.from({ length: 17 }, () =>
    submit(hardware.on(platform), fill, PATTERN, alloc(MiB)),
  );
  platform.resume();
  t.deepEqual(
    (await Promise.all(handlers)).map((result) => result.status),
    [...Array(16).fill('ok'), 'queue_busy'],
  );
});

test('where the order matters, one part is in flight at a time', async (t) => {
  const platform = Platform.emulate({ devicesPerNode: 2, maxTransferSize: 64 * KiB });
  const [bytes, blocks] = [noise(2 * MiB), alloc(2048 * 520)];
  execute(dml.software, dml.difInsert, first(MiB), blocks);
  for (const call of [
    [memMove, bytes.subarray(0, MiB), bytes.subarray(MiB / 2, 1.5 * MiB)],
    [dml.difStrip, blocks, alloc(MiB)],
    [dml.difUpdate, blocks, alloc(blocks.length)],
  ])
    t.is((await inFlight(platform, 1, ...call)).length, 1);
});

test('a large job goes to the queue with the larger transfers', (t) => {
  const platform = Platform.emulate({ config: 'test/fixtures/mixed-queues.conf' });
  for (let call = 0; call < 4; call++)
    t.deepEqual(execute(hardware.on(platform), crc, data), SUMMED);
  t.deepEqual(perQueue(platform, 'bytes'), [0, 4 * data.length]);
});

test('a device that falls behind is given less', async (t) => {
  const platform = Platform.emulate({ devicesPerNode: 2, maxTransferSize: 256 * KiB });
  const dst = alloc(64 * MiB);
  platform.fail('dsa0', 'silent');
  const handler = submit(hardware.on(platform), fill, PATTERN, dst);
  await until(() => perQueue(platform, 'bytes')[1] >= 56 * MiB);
  platform.fail('dsa0', null);
  t.is((await handler).status, 'ok');
  t.is(execute(dml.software, dml.comparePattern, PATTERN, dst).result, 0);
});

test('the first difference and the first fault are reported, whichever part ends first', (t) => {
  const platform = Platform.emulate({ devicesPerNode: 4, maxTransferSize: 64 * KiB });
  const [path, other] = [hardware.on(platform), Buffer.from(data)];
  for (const at of [5 * MiB + 77, 5 * MiB + 70_000, 6 * MiB]) other[at] ^= 1;
  t.like(execute(path, dml.compare, data, other), { result: 1, bytesCompleted: 5 * MiB + 77 });
  for (const at of [3 * MiB + PAGE, 3 * MiB + 128 * KiB]) platform.evict(data.subarray(at, at + 1));
  const { message, ...stopped } = execute(path, crc, data);
  t.deepEqual(stopped, {
    status: 'partial_completion',
    bytesCompleted: 3 * MiB + PAGE,
    crcValue: slowCrc(first(3 * MiB + PAGE)),
  });
  t.regex(message, /retrying\(\)/);
});

test('a batch of many small tasks has several batch descriptors in flight on every device', async (t) => {
  const platform = Platform.emulate({ devicesPerNode: 2 });
  const block = (index) => data.subarray(index * PAGE, (index + 1) * PAGE);
  const sequence = sequenceOf(4096, (index) => [dml.compare, block(index), block(index % 4000)]);
  const sent = await inFlight(platform, 16, batch, sequence);
  t.deepEqual(queuesOf(sent), ['wq0.0', 'wq2.0']);
  t.true(sent.every(({ descriptor }) => decodeDescriptor(descriptor).count === 32));
  t.deepEqual([sequence.result(3999).result, sequence.result(4000).result], [0, 1]);
});

test('after a fault the CPU takes only a stretch, and devices go on with the rest', async (t) => {
  for (const maxTransferSize of [16 * KiB, 2 * MiB, 2 ** 31]) {
    const platform = Platform.emulate({ maxTransferSize, bytesPerSecond: 1e11 });
    const dst = alloc(data.length);
    platform.evict(dst.subarray(7 * MiB, 7.25 * MiB));
    t.deepEqual(await submit(automatic.on(platform), dml.copyCrc, data, dst), SUMMED);
    t.true(dst.equals(data));
    const { fallbackBytes } = platform.stats();
    t.true(fallbackBytes >= 256 * KiB && fallbackBytes <= MiB, String(fallbackBytes));
    t.is(total(platform, 'bytes') + fallbackBytes, data.length);
  }
});

test('the CPU finishes whatever a device refuses or fails at, and the hardware path reports it', async (t) => {
  const platform = Platform.emulate({ devicesPerNode: 2 });
  const sequence = sequenceOf(8, () => [memMove, first(64 * KiB), alloc(64 * KiB)]);
  execute(hardware.on(platform), crc, data);
  for (const status of [0x03, 0x04, 0x09, 0x10, 0x13, 0x1c, 0x1e, 0x20, 0x22, 0x3f]) {
    platform.fail('dsa0', status);
    const dst = alloc(data.length);
    t.deepEqual(await submit(automatic.on(platform), dml.copyCrc, data, dst), SUMMED);
    t.true(dst.equals(data));
    t.is(execute(automatic.on(platform), batch, sequence).status, 'ok');
  }
  platform.fail('dsa0', 0x13);
  const fields = { operation: Operation.Crc, sourceFirst: data, sourceLength: 9 };
  t.is(
    run(Path.Hardware, platform, { ...fields, onlyQueue: 'wq0.0' }).seen.status,
    Status.JobLengthError,
  );
});

test('a silent queue is out of use until it answers, and only a job that writes fails', async (t) => {
  // Far longer than the working device could take, however busy the machine.
  const platform = Platform.emulate({ devicesPerNode: 2, timeoutMs: 1500 });
  const [path, dst] = [automatic.on(platform), alloc(data.length)];
  const reads = sequenceOf(64, (index) => [crc, first(256 * KiB + index)]);
  const silenced = async (...call) => {
    platform.fail('dsa0', null);
    await until(() => perQueue(platform, 'healthy')[0]);
    platform.fail('dsa0', 'silent');
    const result = await submit(path, ...call);
    t.deepEqual(perQueue(platform, 'healthy'), [false, true]);
    return result;
  };
  t.deepEqual(await silenced(crc, data), SUMMED, 'its probe goes unanswered');
  t.deepEqual(await silenced(crc, data), SUMMED, 'its parts go unanswered');
  t.is((await silenced(batch, reads)).status, 'ok');
  t.is(reads.result(63).crcValue, slowCrc(first(256 * KiB + 63)));
  t.regex(
    (await silenced(memMove, data, alloc(data.length))).message,
    /wq0.0 did not answer.*may still write/,
  );

  platform.startTrace();
  for (const later of [path, hardware.on(platform)])
    t.is(execute(later, memMove, data, dst.fill(0)).status, 'ok');
  t.true(dst.equals(data));
  t.deepEqual(queuesOf(platform.stopTrace()), ['wq2.0']);
  platform.close();
});

test('memory that cannot be held is refused if every device in reach is silent', (t) => {
  const platform = Platform.emulate({ devicesPerNode: 2 });
  const sourceFirst = new ArrayBuffer(8, { maxByteLength: 16 });
  platform.fail('dsa0', 'silent');
  const statuses = platform.queues.map(({ name }) => {
    const fields = { operation: Operation.Crc, sourceFirst, sourceLength: 8, onlyQueue: name };
    return Object.assign(new Job(Path.Hardware, platform), fields).execute();
  });
  t.deepEqual(statuses, [Status.WorkQueueOverflowError, Status.Ok]);
});

test('memory that cannot be held passes over a silent device', (t) => {
  const platform = Platform.emulate({ devicesPerNode: 2, timeoutMs: 5000 });
  const dst = new ArrayBuffer(8 * MiB, { maxByteLength: 8 * MiB });
  platform.fail('dsa0', 'silent');
  for (let round = 0; round < 3; round++)
    t.is(execute(hardware.on(platform), dml.fill, 1n, dst).status, 'ok');
  t.deepEqual(perQueue(platform, 'bytes'), [0, 24 * MiB]);
});

test('memory that cannot be held is refused if only a silent device could take its job', (t) => {
  const devices = [0, 2].map((number) => {
    const queue = { dev: `wq${number}.0`, mode: 'dedicated', size: 8, group_id: 0, priority: 10 };
    const group = {
      dev: `group${number}.0`,
      grouped_workqueues: [{ ...queue, type: 'user', name: 'q', block_on_fault: number ? 0 : 1 }],
      grouped_engines: [{ dev: `engine${number}.0`, group_id: 0 }],
    };
    return { dev: `dsa${number}`, groups: [group] };
  });
  const platform = Platform.emulate({
    config: scratchFile(t, 'two.conf', JSON.stringify(devices)),
  });
  platform.fail('dsa0', 'silent');
  const job = Object.assign(new Job(Path.Hardware, platform), {
    operation: Operation.Crc,
    flags: Flag.BlockOnFault,
    sourceFirst: new ArrayBuffer(8, { maxByteLength: 16 }),
    sourceLength: 8,
  });
  t.is(job.execute(), Status.WorkQueueOverflowError);
  job.retry = true;
  t.deepEqual([job.execute(), job.queue], [Status.Ok, 'wq2.0']);
});

test.serial('long jobs that fill a queue make room for a short one, and then go on', async (t) => {
  const platform = Platform.emulate({
    mode: 'dedicated',
    queueSize: 2,
    maxTransferSize: 4 * KiB,
    bytesPerSecond: 1e5,
  });
  const path = hardware.on(platform).retrying();
  const long = [0, 1].map(() => submit(path, crc, data));
  await until(() => perQueue(platform, 'descriptors')[0] > 4);
  t.is((await submit(path, dml.nop)).status, 'ok');
  t.false(long.some((handler) => handler.isFinished()));
  platform.close();
  t.deepEqual(await Promise.all(long), [SUMMED, SUMMED]);
});

test('a timeout warns of late writes only if there can be any', (t) => {
  const path = hardware.on(Platform.emulate({ latencyUs: 2_000_000, timeoutMs: 10 }));
  const { message } = execute(path, dml.fill, 1n, new ArrayBuffer(8, { maxByteLength: 16 }));
  t.regex(message, /did not answer/);
  t.notRegex(message, /may still write/);
});

test('with its only queue silent, the hardware path refuses at once, or waits if it is retrying', async (t) => {
  const platform = Platform.emulate({ timeoutMs: 1000 });
  const path = hardware.on(platform);
  platform.fail('dsa0', 'silent');
  t.is((await submit(path, dml.nop)).status, 'error');
  const refused = submit(path, dml.nop);
  t.deepEqual([refused.valid(), refused.get().status], [false, 'queue_busy']);
  t.regex(refused.get().message, /out of use until it does/);
  t.is(execute(automatic.on(platform), memMove, data, alloc(data.length)).status, 'ok');
  const waiting = submit(path.retrying(), dml.nop);
  platform.fail('dsa0', null);
  t.deepEqual([(await waiting).status, perQueue(platform, 'healthy')], ['ok', [true]]);
});

test('the timeout is for silence, and not for a window that takes long to get through', (t) => {
  const options = { bytesPerSecond: 1e6, maxTransferSize: 16 * KiB, timeoutMs: 1000 };
  t.is(
    execute(hardware.on(Platform.emulate(options)), fill, PATTERN, alloc(1.5 * MiB)).status,
    'ok',
  );
});

test('retrying waits for room, and the messages name it', async (t) => {
  const platform = Platform.emulate({ queueSize: 1, blockOnFault: false });
  const path = hardware.retrying().on(platform).onNode(0);
  platform.pause();
  const handlers = Array.from({ length: 20 }, () => submit(path, crc.blockOnFault(), first(999)));
  t.like(execute(hardware.on(platform), dml.nop), { status: 'queue_busy' });
  t.regex(execute(hardware.on(platform), dml.nop).message, /retrying\(\)/);
  t.regex(execute(hardware.on(platform), crc.blockOnFault(), data).message, /retrying\(\)/);
  platform.resume();
  t.deepEqual(
    await Promise.all(handlers),
    Array(20).fill({ status: 'ok', crcValue: slowCrc(first(999)) }),
  );
});

test('retrying gives up at the timeout', (t) => {
  const faulting = hardware.on(Platform.emulate({ faultRate: 1, timeoutMs: 1000 })).retrying();
  t.like(execute(faulting, fill, PATTERN, alloc(99)), { status: 'partial_completion' });
  const platform = Platform.emulate({ queueSize: 1, timeoutMs: 50 });
  platform.pause();
  submit(hardware.on(platform), dml.nop);
  t.is(execute(hardware.on(platform).retrying(), dml.nop).status, 'queue_busy');
  platform.close();
});

test('job.retry is a checked field that reset() clears', (t) => {
  const job = Object.assign(new Job(Path.Hardware), { retry: true });
  t.deepEqual([job.retry, job.reset(), job.retry], [true, Status.Ok, false]);
  t.throws(() => (job.retry = 1), { instanceOf: TypeError, message: /retry/ });
});

onLinux('on a stock machine, retrying fills fresh memory with no help from the CPU', async (t) => {
  const platform = Platform.emulate({ model: 'dsa-1.0', blockOnFault: false });
  const dst = alloc(64 * MiB).subarray(-data.length);
  t.is(execute(hardware.on(platform), memMove, data, dst).status, 'partial_completion');
  t.deepEqual(await submit(hardware.on(platform).retrying(), dml.copyCrc, data, dst), SUMMED);
  t.deepEqual([dst.equals(data), platform.stats().fallbackBytes], [true, 0]);
});

test('blocking calls leave a slow device alone but for a look, unless a threshold is given', (t) => {
  const [slow, small] = [{ bytesPerSecond: 1e7, latencyUs: 2000 }, first(64 * KiB)];
  const [learning, told] = [slow, { ...slow, offloadThreshold: 64 * KiB }].map(Platform.emulate);
  const path = automatic.on(learning);
  const values = new Set(Array.from({ length: 2000 }, () => execute(path, crc, small).crcValue));
  t.deepEqual([...values], [slowCrc(small)]);
  t.true(total(learning, 'bytes') < 100 * small.length);
  for (let call = 0; call < 9; call++) execute(automatic.on(told), crc, small);
  t.is(total(told, 'bytes'), 9 * small.length);
});

test('a blocking call is shared between the CPU and devices, and a submitted one is not', async (t) => {
  const [platform, dst] = [Platform.emulate({ bytesPerSecond: 1e8 }), alloc(data.length)];
  t.is(execute(automatic.on(platform), memMove, data, dst).status, 'ok');
  const share = total(platform, 'bytes');
  t.true(dst.equals(data) && share > 0 && share < data.length);
  t.is((await submit(automatic.on(platform), memMove, data, dst)).status, 'ok');
  t.deepEqual([total(platform, 'bytes') - share, platform.stats().fallbackBytes], [data.length, 0]);
});

test('the CPU takes what overflows the queues', async (t) => {
  const platform = Platform.emulate({ bytesPerSecond: 1e9, queueSize: 1 });
  platform.pause();
  const held = submit(hardware.on(platform), dml.nop);
  t.deepEqual(await submit(automatic.on(platform), crc, data), SUMMED);
  t.is(platform.stats().fallbackBytes, data.length);
  platform.resume();
  await held;
});

test('a batch is judged task by task', async (t) => {
  const platform = Platform.emulate({ bytesPerSecond: 1e10 });
  const sizeOf = (index) => (index % 512 === 7 ? MiB : 512);
  const mixed = sequenceOf(1024, (index) => [crc, first(sizeOf(index))]);
  const small = sequenceOf(1024, () => [crc, first(512)]);
  for (const sequence of [small, mixed])
    t.is((await submit(automatic.on(platform), batch, sequence)).operationsCompleted, 1024);
  t.deepEqual([total(platform, 'bytes'), platform.stats().fallbackBytes], [2 * MiB, 0]);
  for (const index of [0, 7, 519, 1023])
    t.is(mixed.result(index).crcValue, slowCrc(first(sizeOf(index))));
});

test('a durable write is read back past the cache, and a record follows its data into class B', (t) => {
  const [platform, dst] = [Platform.emulate(), alloc(2 * PAGE)];
  const flagsOf = (fields) => {
    const all = { sourceFirst: data, sourceLength: 9, destinationFirst: dst, ...fields };
    const { job, seen } = run(Path.Hardware, platform, all);
    t.is(seen.status, Status.Ok);
    return decodeDescriptor(job.descriptor()).flags & ~0xc;
  };
  const { MemMove, Dualcast, CacheFlush } = Operation;
  const durable = Flag.Dst1Durable | Flag.PrefetchCache;
  t.deepEqual(
    [
      flagsOf({ operation: MemMove, flags: durable }),
      flagsOf({ operation: CacheFlush, flags: durable, destinationLength: 9 }),
      flagsOf({
        operation: Dualcast,
        flags: Flag.DualcastDst2Durable,
        destinationSecond: dst.subarray(PAGE),
      }),
      flagsOf({ operation: MemMove, flags: Flag.Address2Tcb }),
    ],
    [0x4000, 0x4000, 0x4000, 0x1400],
  );
});

test('DML_TRACE shows a descriptor without an answer as soon as it times out', async (t) => {
  const source = `import { Platform, execute, hardware, nop } from 'dml-node';
    const platform = Platform.emulate({ timeoutMs: 5 });
    platform.fail('dsa0', 'silent');
    execute(hardware.on(platform), nop);
    console.error('timed out');
    platform.close();`;
  const { stderr } = await evaluate(source, { env: { DML_TRACE: '1' } });
  t.regex(stderr, /^dml: wq0.0 .*no answer.*\ntimed out\n$/);
});
