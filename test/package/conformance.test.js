import { existsSync, readFileSync } from 'node:fs';
import test from 'ava';
import { Operation, Platform } from 'dml-node/lowlevel';
import { node } from '../support/child.js';
import { ALL_PASSED, MODES, runConformance } from '../support/conformance.js';
import { KiB, MiB, total } from '../support/data.js';

/** Each level, and the CPU flags that it adds to the one before. */
const LEVELS = {
  portable: [],
  'sse4.2': ['sse4_2', 'pclmulqdq'],
  avx2: ['avx2'],
  'avx2-vpclmulqdq': ['vpclmulqdq'],
  avx512: ['avx512f', 'avx512bw', 'avx512vl', 'gfni'],
};
const cpuFlags = existsSync('/proc/cpuinfo')
  ? readFileSync('/proc/cpuinfo', 'utf8').split(/\s+/)
  : [];
const everyMode = Object.keys(MODES).map((mode) => ({ mode }));

async function inChild(settings, env) {
  const { stdout, stderr } = await node(
    ['test/scenarios/conformance.js', JSON.stringify(settings)],
    { env },
  );
  return stdout ? JSON.parse(stdout) : stderr;
}

const NEON_FLAGS = ['asimd', 'crc32', 'pmull'];

(NEON_FLAGS.every((flag) => cpuFlags.includes(flag)) ? test.serial : test.skip)(
  'every case passes on the neon kernels',
  async (t) => {
    t.deepEqual(await inChild([{}], { DML_ISA: 'neon' }), { isa: 'neon', outcomes: [ALL_PASSED] });
  },
);

let isAvailable = true;
for (const [isa, flags] of Object.entries(LEVELS)) {
  isAvailable &&= flags.every((flag) => cpuFlags.includes(flag));
  (isAvailable ? test.serial : test.skip)(`every case passes on the ${isa} kernels`, async (t) => {
    t.deepEqual(await inChild([{}], { DML_ISA: isa }), { isa, outcomes: [ALL_PASSED] });
  });
}

for (const mode of ['get', 'await']) {
  test.serial(`every case passes through submit and ${mode}`, async (t) => {
    t.deepEqual(await runConformance({ mode }), ALL_PASSED);
  });
}

for (const threshold of ['1', '777']) {
  test.serial(
    `every case passes when jobs from ${threshold} bytes are shared among threads`,
    async (t) => {
      const { outcomes } = await inChild(threshold === '1' ? [{}] : everyMode, {
        DML_PARALLEL_THRESHOLD: threshold,
      });
      t.deepEqual(
        outcomes,
        threshold === '1' ? [ALL_PASSED] : [ALL_PASSED, ALL_PASSED, ALL_PASSED],
      );
    },
  );
}

test.serial('every case passes on the automatic path of a machine without devices', async (t) => {
  const platform = Platform.emulate({ devicesPerNode: 0, offloadThreshold: 0 });
  t.deepEqual(await runConformance({ path: 'automatic', platform }), ALL_PASSED);
});

const DEVICES = {
  'the default emulator': {},
  'a small dedicated queue': {
    mode: 'dedicated',
    queueSize: 4,
    maxTransferSize: 16 * KiB,
    maxBatchSize: 2,
  },
  'a device without batch': {
    operations: Object.values(Operation).filter((operation) => operation !== Operation.Batch),
    enginesPerDevice: 2,
  },
};

for (const [name, options] of Object.entries(DEVICES)) {
  for (const mode of ['execute', 'await']) {
    test.serial(`every case passes on the hardware path of ${name}, through ${mode}`, async (t) => {
      const platform = Platform.emulate(options);
      t.deepEqual(await runConformance({ path: 'hardware', mode, platform }), ALL_PASSED);
      t.true(total(platform, 'descriptors') > 2500);
      t.true(total(platform, 'bytes') > 10 * MiB);
      t.true(platform.stats().fallbackBytes < total(platform, 'bytes') / 10);
    });
  }
}

for (const { mode } of everyMode) {
  test.serial(
    `every case passes on the automatic path while pages fault, through ${mode}`,
    async (t) => {
      const platform = Platform.emulate({ faultRate: 0.3, offloadThreshold: 0, seed: mode.length });
      t.deepEqual(await runConformance({ path: 'automatic', mode, platform }), ALL_PASSED);
      t.true(total(platform, 'faults') > 1000);
      t.true(total(platform, 'bytes') > MiB && platform.stats().fallbackBytes > MiB);
    },
  );
}
