// Emulators that behave like stock machines.

import test from 'ava';
import {
  Platform,
  Sequence,
  alloc,
  automatic,
  batch,
  compare,
  comparePattern,
  crc,
  execute,
  fill,
  hardware,
  memMove,
  nop,
} from 'dml-node';
import { Operation } from 'dml-node/lowlevel';
import { evaluate } from '../../support/child.js';
import { ALL_PASSED, runConformance } from '../../support/conformance.js';
import { KiB, MiB, PATTERN, noise, total } from '../../support/data.js';
import { onLinux, whereHeld } from '../../support/where.js';

const MODELS = ['dsa-1.0', 'dsa-2.0'];
const offers = (options, name) =>
  Platform.emulate(options).queues[0].operations.includes(Operation[name]);

test('a model has the operations of its machine, unless the options say otherwise', (t) => {
  const config = 'test/fixtures/small-queues.conf';
  t.deepEqual(
    MODELS.map((model) => [
      offers({ model }, 'Batch'),
      offers({ model, config }, 'Batch'),
      offers({ model }, 'DeltaCreate'),
    ]),
    [
      [false, false, false],
      [true, true, false],
    ],
  );
  t.true(offers({ model: 'dsa-1.0', operations: ['DeltaCreate'] }, 'DeltaCreate'));
  for (const wrong of [{ model: 'dsa-3.0' }, { pageFaults: true }])
    t.throws(() => Platform.emulate(wrong), { instanceOf: TypeError });
  for (const wrong of [{ bytesPerSecond: 0 }, { latencyUs: -1 }, { latencyUs: NaN }])
    t.throws(() => Platform.emulate(wrong), { instanceOf: RangeError });
});

test('DML_EMULATOR names a model', async (t) => {
  const source =
    "import { Platform } from 'dml-node'; console.log(Platform.host().queues[0].operations.length)";
  t.like(await evaluate(source, { env: { DML_EMULATOR: 'dsa-1.0' } }), { stdout: '14\n' });
});

onLinux('under a model, fresh memory faults until the CPU has written it', (t) => {
  const run = (options, dst) =>
    execute(hardware.on(Platform.emulate(options)), fill, PATTERN, dst).status;
  // So large that the allocator takes it straight from the kernel.
  const [fresh, other] = [alloc(64 * MiB), alloc(64 * MiB)];
  t.is(run({ model: 'dsa-1.0' }, fresh), 'partial_completion');
  t.is(run({ pageFaults: 'real' }, fresh), 'partial_completion');
  t.is(run({ model: 'dsa-1.0' }, fresh.fill(1)), 'ok');
  t.is(run({ model: 'dsa-1.0', pageFaults: 'injected' }, other), 'ok');
});

test('no answer comes sooner than the speed and the latency allow', (t) => {
  const timeOf = (options, ...call) => {
    const path = hardware.on(Platform.emulate(options));
    const start = performance.now();
    t.is(execute(path, ...call).status, 'ok');
    return performance.now() - start;
  };
  t.true(timeOf({ bytesPerSecond: 20 * MiB }, crc, alloc(MiB)) >= 50);
  t.true(timeOf({ latencyUs: 30_000 }, nop) >= 30);
});

for (const model of MODELS) {
  whereHeld.serial(`every case passes on the automatic path of ${model}`, async (t) => {
    const platform = Platform.emulate({ model, offloadThreshold: 0 });
    t.deepEqual(await runConformance({ path: 'automatic', platform }), ALL_PASSED);
    t.true(total(platform, 'descriptors') > 1000);
  });
}

test('no status of a failed device hangs a job, and a mended one is trusted again', (t) => {
  const [data, sequence] = [noise(64 * KiB), new Sequence(3)];
  for (const call of [[crc, data], [nop], [compare, data, data]]) sequence.add(...call);
  const calls = [[nop], [crc, data], [compare.perBlock(4096), data, data], [batch, sequence]];
  for (let code = 1; code <= 0xff; code += code < 0x24 ? 1 : 0x1f) {
    const platform = Platform.emulate({ offloadThreshold: 0, timeoutMs: 5000 });
    platform.fail('dsa0', code);
    for (const call of calls) {
      execute(hardware.on(platform), ...call);
      // The CPU finishes what a device fails at, but it cannot know that a success is false.
      const { status } = execute(automatic.on(platform), ...call);
      if ((code & 0x3f) > 2) t.is(status, 'ok', `status ${code}`);
    }
    platform.fail('dsa0', null);
    platform.startTrace();
    for (const call of calls) t.like(execute(hardware.on(platform), ...call), { status: 'ok' });
    t.true(platform.stopTrace().some(({ descriptor }) => descriptor[7] === Operation.Batch));
    platform.close();
  }
});

test('a finding that an operation cannot have made is an error', (t) => {
  const [platform, data] = [Platform.emulate(), noise(8 * KiB)];
  const overlapping = [memMove, data.subarray(8), data.subarray(0, -8)];
  for (const code of [2, 9]) {
    platform.fail('dsa0', code);
    for (const call of [overlapping, [fill, PATTERN, data], [crc.perBlock(512), data]])
      t.is(execute(hardware.on(platform), ...call).status, 'error');
  }
  t.is(execute(hardware.on(platform), compare.perBlock(512), data, data).status, 'error');
});

test('retries that get nowhere cost a job one timeout, however many tasks it has', (t) => {
  // A timeout for each block would outlast the test runner's own.
  const path = hardware.on(Platform.emulate({ faultRate: 1, timeoutMs: 1500 })).retrying();
  const { status, blocks } = execute(path, comparePattern.perBlock(64), 0n, alloc(256 * 64));
  t.deepEqual([status, blocks.length], ['partial_completion', 0]);
});
