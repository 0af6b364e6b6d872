// Making an emulated device fail, and what the package does about one that does.

import test from 'ava';
import * as dml from 'dml-node';
import { DeviceStatus, Job, Operation, Path, Platform, Status, alloc } from 'dml-node/lowlevel';
import { evaluate } from '../../support/child.js';
import { KiB, MiB, noise, perQueue, slowCrc } from '../../support/data.js';
import { scratchFile } from '../../support/files.js';
import { until } from '../../support/waiting.js';
import { whereHeld } from '../../support/where.js';

const { automatic, crc, execute, hardware, memMove, submit } = dml;
const { HardwareError } = DeviceStatus;
const DATA = noise(64 * KiB);
const times = (count, call) => Array.from({ length: count }, call);

function emulate(t, options) {
  const platform = Platform.emulate(options);
  t.teardown(() => platform.close());
  return { platform, device: hardware.on(platform) };
}

test('a failure begins and ends after as many descriptors as it is told', (t) => {
  const { platform, device } = emulate(t);
  platform.fail('dsa0', HardwareError, { after: 2, times: 2 });
  const statuses = times(6, () => execute(device, crc, DATA).status);
  t.deepEqual(statuses, ['ok', 'ok', 'error', 'error', 'ok', 'ok']);
  t.deepEqual(perQueue(platform, 'errors'), [2]);
});

test('a device that corrupts reports success, with one bit wrong', (t) => {
  const { platform, device } = emulate(t);
  const ones = (number) => number.toString(2).replaceAll('0', '').length;
  const target = alloc(DATA.length);
  platform.fail('dsa0', 'corrupt', { times: 2 });
  t.is(execute(device, memMove, DATA, target).status, 'ok');
  t.is(
    target.reduce((bits, byte, at) => bits + ones(byte ^ DATA[at]), 0),
    1,
  );
  const wrongBits = times(2, () =>
    ones((execute(device, crc, DATA).crcValue ^ slowCrc(DATA)) >>> 0),
  );
  t.deepEqual(wrongBits, [1, 0]);
});

test('a mistake in failing or pausing a device is named', (t) => {
  const { platform } = emulate(t);
  for (const [call, message] of [
    [() => platform.fail('dsa0', undefined), /^how must be/],
    [() => platform.fail('dsa0', 'corupt'), /^how must be 'silent', 'corrupt'/],
    [() => platform.fail('dsa0', 'silent', { after: -1 }), /^after must be/],
    [() => platform.fail('dsa0', 'silent', { times: 0 }), /^times must be/],
    [() => platform.fail('dsa0', 'silent', { tims: 1 }), /"tims"/],
    [() => platform.fail('dsa0', null, { after: 1 }), /leave out after/],
    [() => platform.pause(0), /^device must be a name/],
    [() => platform.pause('dsa1'), /"dsa1".*choose one of dsa0/],
  ])
    t.throws(call, { message });
});

whereHeld('one device can be paused while another works', async (t) => {
  const { platform, device } = emulate(t, { sockets: 2 });
  platform.pause('dsa2');
  const held = submit(device.onNode(1), crc, DATA);
  t.is((await submit(device.onNode(0), crc, DATA)).status, 'ok');
  platform.resume('dsa0');
  t.deepEqual([held.isFinished(), perQueue(platform, 'inFlight')], [false, [0, 1]]);
  platform.resume('dsa2');
  t.is((await held).status, 'ok');
});

test("a device's error is named with its queue, for a call and for a task", async (t) => {
  const { platform, device } = emulate(t, { sockets: 2 });
  const path = device.onNode(1);
  execute(path, crc, DATA);
  platform.fail('dsa2', HardwareError);
  const named = /wq2\.0 answered with HardwareError \(0x20\)/;
  t.regex(execute(path, crc, DATA).message, named);
  t.regex((await submit(path, memMove, DATA, alloc(DATA.length))).message, named);
  const sequence = new dml.Sequence(1);
  sequence.add(crc, DATA);
  t.regex(execute(path, dml.batch, sequence).message, named);
  t.regex(sequence.result(0).message, named);
});

test('a path that retries is not told to retry', (t) => {
  const { device } = emulate(t, { faultRate: 1, blockOnFault: false, timeoutMs: 50 });
  t.regex(execute(device, crc, DATA).message, /retry/);
  const { status, message } = execute(device.retrying(), crc, DATA);
  t.is(status, 'partial_completion');
  t.notRegex(message, /retrying\(\)|job\.retry/);
});

test('a device that keeps erring leaves the rotation, and returns when it is well', async (t) => {
  const { platform, device } = emulate(t, { devicesPerNode: 2 });
  const [source, target] = [noise(4 * MiB), alloc(4 * MiB)];
  platform.fail('dsa0', HardwareError, { times: 30 });
  let failed = 0;
  for (let call = 0; call < 20; call++)
    if ((await submit(device.retrying(), memMove, source, target)).status !== 'ok') failed++;
  t.true(failed >= 1 && failed <= 3, `${failed} failed`);
  t.deepEqual(perQueue(platform, 'healthy'), [false, true]);

  // The rechecks use up the failures, so no job meets one.
  const errors = perQueue(platform, 'errors');
  await until(async () => {
    t.is((await submit(device.retrying(), memMove, source, target)).status, 'ok');
    return perQueue(platform, 'bytes')[0] > 0;
  });
  t.deepEqual(
    [perQueue(platform, 'healthy'), perQueue(platform, 'errors')],
    [[true, true], errors],
  );
});

test("an error that is the job's own never counts against a device", async (t) => {
  const { platform, device } = emulate(t);
  const badDescriptor = Buffer.alloc(64).fill(0xff, 62);
  for (let round = 0; round < 10; round++) {
    t.is(execute(device, dml.difCheck, DATA.subarray(0, 520), { blockSize: 512 }).status, 'error');
    t.not((await platform.send('wq0.0', badDescriptor))[0], DeviceStatus.Success);
  }
  t.deepEqual(perQueue(platform, 'healthy'), [true]);
});

whereHeld('buffers are released when a device that missed its timeout answers', async (t) => {
  const { platform, device } = emulate(t, { timeoutMs: 20, sockets: 2 });
  const job = new Job(Path.Hardware, platform);
  const target = alloc(DATA.length);
  Object.assign(job, { operation: Operation.Fill, pattern: 1n, numaId: 1 });
  Object.assign(job, { destinationFirst: alloc(KiB), destinationLength: KiB });
  await Promise.all([
    job.released(),
    submit(device, crc, DATA).released(),
    new dml.Handler().released(),
  ]);

  platform.pause();
  const handler = submit(device, memMove, DATA, target);
  t.is(job.execute(), Status.IntlHardwareTimeout);
  job.reset();
  const released = [];
  const both = Promise.all([
    handler.released().then(() => released.push(target.equals(DATA))),
    job.released().then(() => released.push('job')),
  ]);
  t.is((await handler).status, 'error');
  // Another call on the path must not inherit the wait.
  await submit(device, crc, alloc(0)).released();
  t.deepEqual([released, job.isReleased], [[], false]);
  platform.resume('dsa0');
  await until(() => released.length > 0);
  t.deepEqual(released, [true]);
  platform.resume();
  await both;
  t.true(job.isReleased);
});

whereHeld('waiting for a release keeps the process alive, and no longer', async (t) => {
  const source = `
    import { Platform, alloc, fill, hardware, submit } from 'dml-node';
    const platform = Platform.emulate({ timeoutMs: 10, latencyUs: 300_000 });
    const target = alloc(8);
    await submit(hardware.on(platform), fill, 7n, target).released();
    console.log(target[0]);`;
  t.deepEqual(await evaluate(source), { code: 0, stdout: '7\n', stderr: '' });
});

test('one seed gives the same faults on every run, however many engines there are', async (t) => {
  const [source, target] = [noise(4 * MiB), alloc(4 * MiB)];
  async function run(enginesPerDevice, seed = 7) {
    const { platform } = emulate(t, {
      devicesPerNode: 2,
      enginesPerDevice,
      faultRate: 0.002,
      seed,
    });
    const seen = [];
    for (const path of [hardware, hardware.retrying(), automatic]) {
      for (const call of [execute, submit, execute, submit])
        seen.push(await call(path.on(platform).reporting(), memMove, source, target));
    }
    return seen.map(({ bytesCompleted, report }) => [
      bytesCompleted,
      report.queues.map((queue) => queue.faults),
    ]);
  }
  const first = await run(1);
  for (const engines of [1, 2, 4, 4]) t.deepEqual(await run(engines), first);
  t.notDeepEqual(await run(1, 8), first);
});

test('a speed that the host cannot keep gives one warning', async (t) => {
  const source = `
    import { Platform, alloc, copyCrc, hardware, submit } from 'dml-node';
    const platform = Platform.emulate({ bytesPerSecond: 1e13 });
    const [source, target] = [alloc(64e6), alloc(64e6)];
    for (let call = 0; call < 10; call++) await submit(hardware.on(platform), copyCrc, source, target);
    console.log(platform.stats().queues[0].busyMs.toFixed(2));`;
  const { stdout, stderr } = await evaluate(source);
  t.deepEqual([stdout, stderr.match(/DML_EMULATOR_TOO_SLOW/g)?.length], ['0.06\n', 1]);
});

const DESCRIBE_HOST = `
  import { Platform } from 'dml-node';
  const { queues, crc64Queues } = Platform.host();
  console.log(queues.map((queue) => [queue.numaId, queue.mode, queue.blockOnFault, crc64Queues.includes(queue.name)]).join(' '));`;
const hostWith = (DML_EMULATOR) => evaluate(DESCRIBE_HOST, { env: { DML_EMULATOR } });

test('DML_EMULATOR takes options after a model or 1', async (t) => {
  t.is((await hostWith('dsa-1.0,sockets=2')).stdout, '0,shared,true,false 1,shared,true,false\n');
  t.is((await hostWith('dsa-2.0,blockOnFault=false')).stdout, '0,shared,false,true\n');
  t.is((await hostWith('1,mode=dedicated,faultRate=1e-3')).stdout, '0,dedicated,true,false\n');
});

test('a mistake in DML_EMULATOR is named', async (t) => {
  for (const [setting, message] of [
    ['1,socket=2', /in DML_EMULATOR, .*no key "socket"/],
    ['1,sockets=two', /in DML_EMULATOR, sockets must be .* "two"/],
    ['1,sockets', /in DML_EMULATOR, "sockets" must be an option and its value/],
    ['1,seed=1,seed=2', /seed is given twice/],
    ['dsa-1.0,operations=Crc', /operations cannot be set/],
    ['1,callerNode=3', /callerNode must be one of the nodes/],
  ])
    t.regex((await hostWith(setting)).stderr, message);
});

test('a file whose name looks like options is still a file', async (t) => {
  const folder = scratchFile(t, '1,sockets=2', '[]').replace(/.1,sockets=2$/, '');
  const source = `process.chdir(${JSON.stringify(folder)});${DESCRIBE_HOST}`;
  t.is((await evaluate(source, { env: { DML_EMULATOR: '1,sockets=2' } })).stdout, '\n');
});
