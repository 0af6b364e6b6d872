import { inspect } from 'node:util';
import test from 'ava';
import {
  Batch,
  DifFlag,
  DirectCall,
  Flag,
  Job,
  Operation,
  Path,
  Platform,
  Status,
  WaitMode,
  alloc,
  decodeCompletion,
  decodeDescriptor,
} from 'dml-node/lowlevel';
import { MiB, PATTERN, detach, noise, slowCrc } from '../../support/data.js';
import { whereHeld } from '../../support/where.js';

const onCpu = (fields) => Object.assign(new Job(Path.Software), fields);
const crcOf = (data, more) => ({
  operation: Operation.Crc,
  sourceFirst: data,
  sourceLength: data.length,
  ...more,
});
const fillOf = (dst) => ({
  operation: Operation.Fill,
  destinationFirst: dst,
  destinationLength: dst.length,
  pattern: PATTERN,
});

test('a new job is a Nop with nothing set, and reset makes it new again', (t) => {
  const fresh = inspect(new Job());
  t.regex(fresh, /operation: 0,.*sourceFirst: null,.*blockSize: 512,.*queue: null/s);
  const job = onCpu(
    crcOf(noise(9), {
      flags: Flag.CopyOnly,
      pattern: 1n,
      difConfig: { blockSize: 520 },
      numaId: 3,
    }),
  );
  t.is(job.execute(), Status.JobFlagsError);
  t.is(job.reset(), Status.Ok);
  t.is(inspect(job), fresh);
  t.is(job.execute(), Status.Ok);
});

test('fields read back as they were assigned', (t) => {
  const fields = {
    flags: 0xffff_ffff,
    sourceFirst: new DataView(new ArrayBuffer(4)),
    sourceSecond: new SharedArrayBuffer(4),
    destinationFirst: new Float32Array(1),
    destinationSecond: new ArrayBuffer(4),
    sourceLength: 2 ** 53 - 1,
    destinationLength: 2 ** 32,
    pattern: 2n ** 64n - 2n,
    crc: 0xffff_fffe,
    expectedResult: 255,
    batch: new Batch(1),
    numaId: 7,
    onlyQueue: 'wq0.0',
  };
  const job = onCpu(fields);
  for (const [name, value] of Object.entries(fields)) t.is(job[name], value, name);
  job.difConfig = { sourceApplicationTagMask: 0xffff, destinationApplicationTagSeed: 0x8001 };
  t.throws(() => (job.difConfig = { flags: 1, blockSize: -1 }), { instanceOf: RangeError });
  t.like(job.difConfig, {
    flags: 0,
    blockSize: 512,
    sourceApplicationTagMask: 0xffff,
    destinationApplicationTagSeed: 0x8001,
  });
});

test('a job run again continues its CRC only with CrcReadSeed', (t) => {
  const data = noise(100);
  const job = onCpu(crcOf(data));
  t.deepEqual([job.execute(), job.execute(), job.crc], [Status.Ok, Status.Ok, slowCrc(data)]);
  job.flags = Flag.CrcReadSeed;
  job.execute(WaitMode.BusyPoll);
  t.is(job.crc, slowCrc(Buffer.concat([data, data])));
});

test('a refused job changes no output, and says why', (t) => {
  const job = onCpu({
    operation: Operation.Compare,
    sourceFirst: noise(64),
    sourceSecond: noise(64).fill(0, 9),
    sourceLength: 64,
  });
  job.execute();
  job.sourceLength = 65;
  t.deepEqual(
    [job.validate(), job.execute(), job.submit(), job.check()],
    Array(4).fill(Status.JobLengthError),
  );
  t.like(job, {
    result: 1,
    offset: 9,
    message: 'Compare needs 65 bytes in sourceFirst, which has 64; pass a longer view',
  });
});

test('an unknown path and an unknown block size are statuses', (t) => {
  t.is(new Job(3).execute(), Status.PathError);
  const job = onCpu(
    crcOf(alloc(1032), { operation: Operation.DifCheck, difConfig: { blockSize: 1024 } }),
  );
  t.is(job.execute(), Status.JobLengthError);
  t.regex(job.message, /1024.*512, 520, 4096 or 4104/);
});

test('the descriptor and record of a job on the CPU are those that a device would see', (t) => {
  const data = noise(100);
  const fields = crcOf(data, { crc: 5, flags: Flag.CrcReadSeed | Flag.BlockOnFault });
  const [job, twin] = [
    onCpu(fields),
    Object.assign(new Job(Path.Hardware, Platform.emulate()), fields),
  ];
  t.deepEqual(job.completionRecord(), Buffer.alloc(32));
  t.is(decodeCompletion(job.completionRecord(), Operation.Crc).status, Status.BeingProcessed);
  t.deepEqual([job.execute(), twin.execute()], [Status.Ok, Status.Ok]);
  const sent = decodeDescriptor(twin.descriptor());
  t.like(sent, {
    operationName: 'Crc',
    crc: 5,
    sourceLength: 100,
    flagNames: ['BlockOnFault', 'RecordAddressValid', 'RequestRecord'],
  });
  t.deepEqual(decodeDescriptor(job.descriptor()), { ...sent, completionRecord: 0n });
  for (const each of [job, twin]) {
    t.like(decodeCompletion(each.completionRecord(), Operation.Crc), {
      statusName: 'Ok',
      deviceStatus: 1,
      crc: slowCrc(data, 5),
    });
  }
  job.sourceFirst = null;
  t.throws(() => job.descriptor(), { message: /no descriptor.*sourceFirst/ });
});

test("a delta's descriptor keeps the capacity that its run overwrote", (t) => {
  const job = onCpu({
    ...crcOf(noise(64)),
    operation: Operation.DeltaCreate,
    sourceSecond: noise(64).fill(0, 56),
    destinationFirst: alloc(80),
    destinationLength: 80,
  });
  job.execute();
  t.deepEqual(
    [job.destinationLength, decodeDescriptor(job.descriptor()).destinationLength],
    [10, 80],
  );
  t.like(decodeCompletion(job.completionRecord(), job.operation), {
    result: 1,
    deltaRecordSize: 10,
  });
});

test('the decoders read bytes that were worked out from the layout', (t) => {
  const groups = [
    '000000000c000013',
    '20',
    '0010',
    '0020',
    '0002',
    '008004',
    '',
    '0403020106050807',
  ];
  t.like(
    decodeDescriptor(Buffer.from(groups.map((group) => group.padEnd(16, '0')).join(''), 'hex')),
    {
      operation: Operation.DifInsert,
      completionRecord: 0x20n,
      sourceFirst: 0x1000n,
      destinationFirst: 0x2000n,
      sourceLength: 512,
      difConfig: {
        flags: DifFlag.DstFixRefTag | DifFlag.InvertCrcSeed,
        destinationReferenceTagSeed: 0x01020304,
        destinationApplicationTagMask: 0x0506,
      },
    },
  );
  const record = Buffer.from(`8300000000020000${'0030'.padEnd(32, '0')}0900000000000700`, 'hex');
  t.like(decodeCompletion(record, Operation.DifInsert), {
    status: Status.PageFaultError,
    bytesCompleted: 512,
    faultAddress: 0x3000n,
    faultOnWrite: true,
    destinationReferenceTagSeed: 9,
    destinationApplicationTagSeed: 7,
  });
  t.like(decodeDescriptor(Buffer.alloc(64, 0xff)), { operation: 255, operationName: null });
  t.throws(() => decodeDescriptor(record), { instanceOf: RangeError, message: /64 bytes.*32/ });
  t.throws(() => decodeCompletion(record, 99), { instanceOf: RangeError });
});

test('a batch runs again and again on its buffers as they then are', (t) => {
  const [data, batch] = [noise(300), new Batch(2)];
  batch.set(0, crcOf(data));
  t.is(batch.outcome(0).status, Status.BatchError);
  const job = onCpu({ operation: Operation.Batch, batch });
  for (let run = 0; run < 5; run++) {
    data[run]++;
    t.deepEqual(
      [job.execute(), job.bytesCompleted, batch.outcome(0).crc],
      [Status.Ok, 2, slowCrc(data)],
    );
  }
  t.is(batch.set(1, onCpu(fillOf(data))), Status.Ok);
  job.execute();
  t.is(data.readBigUInt64LE(), PATTERN);
  t.like(batch.outcome(2), { status: Status.BatchTaskIndexOverflow, crc: 0 });
  t.like(decodeDescriptor(job.descriptor()), { operationName: 'Batch', count: 2 });
  t.throws(() => batch.set(0, { sourceLenght: 1 }), {
    instanceOf: TypeError,
    message: /"sourceLenght"/,
  });
});

whereHeld('a running job, and its batch, refuse to change until it has finished', async (t) => {
  const [platform, dst, batch] = [Platform.emulate(), alloc(64), new Batch(1)];
  batch.set(0, fillOf(dst));
  const [job, rival] = [0, 1].map(() =>
    Object.assign(new Job(Path.Hardware, platform), { operation: Operation.Batch, batch }),
  );
  platform.pause();
  t.is(job.submit(), Status.Ok);
  const attempts = [
    job.submit(),
    job.execute(),
    job.check(),
    job.reset(),
    job.validate(),
    batch.set(0, {}),
    batch.outcome(0).status,
    rival.submit(),
  ];
  t.deepEqual(attempts, Array(8).fill(Status.BeingProcessed));
  for (const mode of [undefined, WaitMode.BusyPoll, WaitMode.Umwait])
    t.is(job.wait(mode, 5), Status.BeingProcessed);
  const promises = [job.settled(), job.settled()];
  platform.resume();
  t.is(job.wait(WaitMode.Umwait), Status.Ok);
  t.deepEqual(await Promise.all([...promises, job.settled()]), Array(3).fill(Status.Ok));
  t.deepEqual([dst.readBigUInt64LE(), job.queue, batch.set(0, {})], [PATTERN, 'wq0.0', Status.Ok]);
});

for (const path of ['Software', 'Hardware', 'Auto']) {
  test(`a drain on the ${path} path finishes after the jobs before it`, async (t) => {
    const platform = Platform.emulate({ queuesPerDevice: 2, enginesPerDevice: 2 });
    const create = (fields) => Object.assign(new Job(Path[path], platform), fields);
    for (const finish of [
      (drain) => drain.execute(),
      (drain) => drain.submit() || drain.settled(),
    ]) {
      const jobs = [0, 1, 2].map(() => create(fillOf(alloc(32 * MiB))));
      jobs.forEach((job) => job.submit());
      t.is(await finish(create({ operation: Operation.Drain })), Status.Ok);
      t.deepEqual(
        jobs.map((job) => job.check()),
        [Status.Ok, Status.Ok, Status.Ok],
      );
    }
  });
}

test("an allocator's memory holds the fields, and losing it is a status", (t) => {
  const given = [];
  const allocator = (size) =>
    given[given.push(new Uint8Array(new ArrayBuffer(size + 1), 1).fill(0xee)) - 1];
  const [job, batch] = [new Job(Path.Software, undefined, allocator), new Batch(1, allocator)];
  job.crc = 0x1234_5678;
  t.true(Buffer.from(given[0]).includes('78563412', 'hex'));
  Object.assign(job, { operation: Operation.Batch, batch });
  t.is(job.execute(), Status.Ok);
  detach(given[1].buffer);
  t.deepEqual([job.execute(), batch.set(0, {})], [Status.JobCorrupted, Status.JobCorrupted]);
  detach(given[0].buffer);
  t.is(job.execute(), Status.JobCorrupted);
});

test("a run whose outputs went with the allocator's memory has not succeeded", async (t) => {
  for (const ask of ['check', 'settled', 'wait']) {
    const fields = new ArrayBuffer(256);
    const job = new Job(Path.Software, undefined, () => fields);
    Object.assign(job, { operation: Operation.Crc, sourceFirst: alloc(8), sourceLength: 8 });
    t.is(job.execute(), Status.Ok);
    detach(fields);
    t.is(await job[ask](), Status.JobCorrupted);
  }
});

test('a direct call does what it can and declines the rest untouched', (t) => {
  const [data, dst] = [noise(100), alloc(100)];
  const [move, compare] = [new DirectCall(Operation.MemMove), new DirectCall(Operation.Compare)];
  const declined = [
    move.run(99, 0, data, dst),
    move.run(100, 0, data, dst.subarray(1)),
    move.run(100, 0, data, new Uint16Array(100)),
    move.run(100, 0, data),
  ];
  t.deepEqual(declined, Array(4).fill(DirectCall.DECLINED));
  t.deepEqual(
    [compare.run(100, 0, data, dst), move.run(100, 0, data, dst), compare.run(100, 0, data, dst)],
    [0, 0, -1],
  );
  t.is(new DirectCall(Operation.Crc, Flag.CrcReadSeed).run(100, 7, data), slowCrc(data, 7));
  t.throws(() => new DirectCall(Operation.Compare, Flag.CheckResult), { instanceOf: RangeError });
});

test("messages and errors use the caller's names for the fields", (t) => {
  const names = { operation: 'checksum', sourceFirst: 'page', sourceLength: 'size', crc: 'start' };
  const [job, batch] = [onCpu({ names, ...crcOf(noise(8), { sourceLength: 9 }) }), new Batch(1)];
  job.execute();
  t.is(job.message, 'checksum needs 9 bytes in page, which has 8; pass a longer view');
  job.sourceLength = 0;
  batch.set(0, job);
  t.regex(batch.message, /^checksum has nothing to do, as size is 0/);
  t.throws(() => (job.crc = -1), { message: /^start must be/ });
  t.throws(() => (job.destinationFirst = 1), { message: /^destinationFirst must be/ });
  for (const wrong of [{ source: 'a' }, { crc: 1 }, null])
    t.throws(() => (job.names = wrong), { instanceOf: TypeError });
  job.reset();
  t.is(job.names.sourceFirst, 'sourceFirst');
});

test('once a drain has ended, the jobs before it have their outputs', async (t) => {
  const data = noise(1 << 20);
  const ways = [
    (drain) => drain.execute(),
    (drain) => drain.submit() || Object.assign(drain, { operation: Operation.Nop }).wait(),
    (drain) => drain.submit() || drain.wait(),
    (drain) => drain.submit() || drain.settled(),
  ];
  for (const run of ways) {
    const job = onCpu({ operation: Operation.Crc, sourceFirst: data, sourceLength: data.length });
    job.submit();
    t.is(await run(onCpu({ operation: Operation.Drain })), Status.Ok);
    t.is(job.crc, slowCrc(data));
  }
});

test('a task that the last run left out has no outcome of an earlier one', (t) => {
  const batch = new Batch(2);
  const task = { operation: Operation.Compare, sourceLength: 2 };
  batch.set(1, { ...task, sourceFirst: Buffer.from('ab'), sourceSecond: Buffer.from('ac') });
  const [job, unrun] = [onCpu({ operation: Operation.Batch, batch }), batch.outcome(1)];
  job.execute();
  t.like(batch.outcome(1), { status: Status.Ok, result: 1, offset: 1 });
  batch.length = 1;
  job.execute();
  t.deepEqual([batch.outcome(0).status, batch.outcome(1)], [Status.Ok, unrun]);
});

test('a job whose memory is gone is refused as a task, and cannot be reset', (t) => {
  let memory;
  const job = new Job(Path.Software, undefined, (size) => (memory = new ArrayBuffer(size)));
  structuredClone(memory, { transfer: [memory] });
  t.is(new Batch(1).set(0, job), Status.JobCorrupted);
  t.is(job.reset(), Status.JobCorrupted);
});

test('a check that passes takes away the message of one that did not', (t) => {
  const job = onCpu({ operation: Operation.Crc });
  t.not(job.validate(), Status.Ok);
  job.operation = Operation.Nop;
  t.deepEqual([job.validate(), job.message], [Status.Ok, '']);
});

whereHeld('a failure whose outputs were lost with its memory says so', (t) => {
  let memory;
  const platform = Platform.emulate();
  const job = Object.assign(
    new Job(Path.Hardware, platform, (size) => (memory = new ArrayBuffer(size))),
    {
      operation: Operation.Compare,
      flags: Flag.CheckResult,
      sourceFirst: Buffer.from('ab'),
      sourceSecond: Buffer.from('ac'),
      sourceLength: 2,
    },
  );
  t.is(job.execute(), Status.FalsePredicateOk);
  platform.pause();
  job.submit();
  structuredClone(memory, { transfer: [memory] });
  platform.resume();
  t.is(job.wait(), Status.JobCorrupted);
});

test("a subclass may have any member that a job's types do not", (t) => {
  class Copier extends Job {
    words = 'its own';
    source1 = null;
    load = t.fail;
    clear = t.fail;
    takeReply = t.fail;
  }
  const target = Buffer.alloc(4, '-');
  onCpu(fillOf(alloc(4))).execute();
  const fields = { ...crcOf(Buffer.from('data')), operation: Operation.MemMove };
  const copier = Object.assign(new Copier(Path.Software), fields, { destinationFirst: target });
  t.deepEqual([copier.execute(), String(target), copier.reset()], [Status.Ok, 'data', Status.Ok]);
});

test('Object.assign never makes two jobs or batches share their workings', (t) => {
  const [template, full] = [onCpu(crcOf(noise(9))), new Batch(1)];
  Object.assign(new Job(Path.Software), template).sourceLength = 4;
  t.is(template.sourceLength, 9);
  full.set(0, template);
  Object.assign(new Batch(1), full).set(0, {});
  onCpu({ operation: Operation.Batch, batch: full }).execute();
  t.is(full.outcome(0).crc, slowCrc(template.sourceFirst));
});

test('an executor starts a job with the fields that it was submitted with', async (t) => {
  const [data, tasks] = [noise(MiB), []];
  const job = onCpu(crcOf(data));
  t.is(job.submit({ executor: (task) => tasks.push(task) }), Status.Ok);
  Object.assign(job, fillOf(data));
  t.deepEqual([job.check(), job.submit()], [Status.BeingProcessed, Status.BeingProcessed]);
  await tasks[0]();
  t.deepEqual([job.check(), job.crc, job.wasRefused], [Status.Ok, slowCrc(noise(MiB)), false]);
  for (const options of [{ executor: 1 }, { signal: {} }, { signal: undefined, pool: 1 }])
    t.throws(() => job.submit(options), { instanceOf: TypeError });
  t.is(await Promise.resolve({ status: 'ok' }).then(job.submit.bind(job)), Status.Ok);
});

whereHeld('a signal cancels a job, which is refused if it had not started', async (t) => {
  const [platform, controller] = [Platform.emulate(), new AbortController()];
  const jobs = [0, 1, 2].map(() => new Job(Path.Hardware, platform));
  const { signal } = controller;
  platform.pause();
  jobs[0].submit({ signal });
  jobs[1].submit({ signal, executor() {} });
  controller.abort();
  t.is(jobs[2].submit({ signal }), Status.Cancelled);
  t.deepEqual(await Promise.all(jobs.map((job) => job.settled())), Array(3).fill(Status.Cancelled));
  t.deepEqual(
    jobs.map((job) => job.wasRefused),
    [false, true, true],
  );
});

test("a direct call takes what a platform's automatic path would keep on the CPU", (t) => {
  const [call, data] = [new DirectCall(Operation.Crc), noise(100)];
  const limits = [
    { offloadThreshold: 101 },
    { offloadThreshold: 100 },
    { devicesPerNode: 0, offloadThreshold: 0 },
  ];
  t.deepEqual(
    limits.map((options) => call.run(Platform.emulate(options), 0, data)),
    [slowCrc(data), DirectCall.DECLINED, slowCrc(data)],
  );
  t.throws(() => call.run({}, 0, data), { instanceOf: TypeError });
});
