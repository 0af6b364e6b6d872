// The driver against modelled devices. The speeds are low, so that the cores which have to do the
// devices' work are not the limit. Usage: node bench/devices.js [PATTERN] [--write]

import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import * as dml from '../dist/index.js';
import { compareWithFastest, median, race } from './measure.js';
import { figures, sizeName } from './report.js';

const { Platform, Sequence, alloc, assertOk, automatic, execute, hardware, software, submit } = dml;
const { batch, crc, memMove } = dml;
const [KiB, MiB] = [2 ** 10, 2 ** 20];

const warm = (size) => alloc(size).fill(1);
const modelled = (options) => Platform.emulate({ model: 'dsa-2.0', ...options });
const times = (ratio) => `${ratio.toFixed(2)} times`;
const percent = (share) => `${(100 * share).toFixed(1)}%`;

/** The median seconds that some work takes, after a first run. */
async function secondsFor(work, runs = 5) {
  const samples = [];
  for (let run = 0; run <= runs; run++) {
    const start = performance.now();
    assertOk(await work());
    samples.push((performance.now() - start) / 1e3);
  }
  return median(samples.slice(1));
}

async function submittedSpeed(options, size, choose = (path) => path) {
  const [path, data] = [choose(hardware.on(modelled(options))), warm(size)];
  return size / (await secondsFor(() => submit(path, crc, data), size > MiB ? 5 : 101));
}

/** How many times as fast as `software` a blocking call is on the automatic path. */
async function againstSoftware(platform, call, rounds) {
  const path = automatic.on(platform);
  const contenders = { ours: () => call(path), software: () => call(software) };
  const { ratio, low, high } = compareWithFastest(await race(contenders, undefined, rounds));
  return `${times(ratio)} (${low.toFixed(2)}–${high.toFixed(2)})`;
}

/** Gives memory that has never been touched, cut from blocks too large for an allocator to reuse. */
function freshMemory(size) {
  let rest = Buffer.alloc(0);
  return () => {
    if (rest.length < size) rest = Buffer.from(new ArrayBuffer(Math.max(size, 64 * MiB)));
    const fresh = rest.subarray(0, size);
    rest = rest.subarray(size);
    return fresh;
  };
}

function slowDevices(size, memory) {
  const measure = () => {
    const [src, dst] = [warm(size), warm(size)];
    // Each path has its own supply, or getting the next block could always fall to one of them.
    const supplies = [0, 1].map(() => (memory === 'warm' ? () => dst : freshMemory(size)));
    const call = (path) => execute(path, memMove, src, supplies[Number(path === software)]());
    const platform = modelled({ devicesPerNode: 2, bytesPerSecond: 0.25e9, latencyUs: 20 });
    return againstSoftware(platform, call, size > 16 * MiB ? 21 : undefined);
  };
  const name = `Blocking automatic move beside two devices of 0.25 GB/s, ${sizeName(size)}, ${memory}`;
  return { name, measure };
}

/** The server of the documentation, with its time stretched by `SLOWED`. */
const SLOWED = 100;
const SERVER = { sockets: 2, devicesPerNode: 4, bytesPerSecond: 30e9 / SLOWED, latencyUs: SLOWED };
const scaledUp = (speed) => `${((speed * SLOWED) / 1e9).toFixed(0)} GB/s`;

/** Those with `oneThread` leave the second core to the emulator. */
const CASES = [
  {
    name: 'Four devices of 0.5 GB/s against one, on one job of 64 MiB',
    async measure() {
      const speed = (devicesPerNode) =>
        submittedSpeed({ devicesPerNode, bytesPerSecond: 0.5e9 }, 64 * MiB);
      return times((await speed(4)) / (await speed(1)));
    },
  },
  {
    name: 'Time busy of a 16 KiB queue with 200 µs of latency, at 1 GB/s',
    async measure() {
      const options = { maxTransferSize: 16 * KiB, latencyUs: 200, bytesPerSecond: 1e9 };
      return percent((await submittedSpeed(options, 64 * MiB)) / 1e9);
    },
  },
  ...['warm', 'fresh'].flatMap((memory) =>
    [64 * KiB, 256 * KiB, MiB, 16 * MiB, 256 * MiB].map((size) => slowDevices(size, memory)),
  ),
  {
    name: 'Blocking automatic batch of 1,024 moves of 512 B, beside the same',
    measure() {
      const sequence = new Sequence(1024);
      for (let task = 0; task < 1024; task++) sequence.add(memMove, warm(512), warm(512));
      const platform = modelled({ devicesPerNode: 2, bytesPerSecond: 0.25e9, latencyUs: 20 });
      return againstSoftware(platform, (path) => execute(path, batch, sequence));
    },
  },
  {
    name: 'Blocking automatic CRC of 128 MiB, on one thread beside a device of 60% of its speed',
    oneThread: true,
    async measure() {
      const data = warm(128 * MiB);
      const call = (path) => execute(path, crc, data);
      const bytesPerSecond = (0.6 * data.length) / (await secondsFor(() => call(software), 15));
      return againstSoftware(modelled({ bytesPerSecond, pageFaults: 'injected' }), call);
    },
  },
  {
    name: "Devices' share of a submitted move of 128 MiB with a hole of 2 MiB",
    async measure() {
      const [src, dst] = [warm(128 * MiB), alloc(128 * MiB)];
      dst.fill(1, 0, 64 * MiB).fill(1, 66 * MiB);
      const platform = modelled({ devicesPerNode: 2, bytesPerSecond: 1e9 });
      assertOk(await submit(automatic.on(platform), memMove, src, dst));
      return percent(1 - platform.stats().fallbackBytes / src.length);
    },
  },
  {
    name: "Share of a core, with the emulator's, while a device of 0.1 GB/s works on a submitted job",
    async measure() {
      const [path, data] = [hardware.on(modelled({ bytesPerSecond: 0.1e9 })), warm(64 * MiB)];
      const [start, used] = [performance.now(), process.cpuUsage()];
      assertOk(await submit(path, crc, data));
      const { user, system } = process.cpuUsage(used);
      return percent((user + system) / 1e3 / (performance.now() - start));
    },
  },
  ...[MiB, 64 * MiB].map((size) => ({
    name: `Server: one job of ${sizeName(size)}, on the four devices of its socket`,
    measure: async () => scaledUp(await submittedSpeed(SERVER, size)),
  })),
  {
    name: 'Server: the same with queues of 16 KiB',
    measure: async () =>
      scaledUp(await submittedSpeed({ ...SERVER, maxTransferSize: 16 * KiB }, 64 * MiB)),
  },
  {
    name: 'Server: a job of 64 MiB on each socket, on all eight devices',
    async measure() {
      const [path, data] = [hardware.on(modelled(SERVER)), warm(64 * MiB)];
      const both = () => Promise.all([0, 1].map((node) => submit(path.onNode(node), crc, data)));
      const seconds = await secondsFor(async () => (await both()).map(assertOk)[0]);
      return scaledUp((2 * data.length) / seconds);
    },
  },
  {
    name: 'Server: one automatic job of 64 MiB, after one of the four has fallen silent',
    async measure() {
      const [platform, data] = [modelled({ ...SERVER, timeoutMs: 200 }), warm(64 * MiB)];
      platform.fail('dsa0', 'silent');
      const seconds = await secondsFor(() => submit(automatic.on(platform), crc, data));
      return scaledUp(data.length / seconds);
    },
  },
];

const { values, positionals } = parseArgs({
  options: { write: { type: 'boolean' }, only: { type: 'string' } },
  allowPositionals: true,
});
if (values.only !== undefined) {
  console.log(await CASES[values.only].measure());
  process.exit();
}
if (values.write && positionals.length > 0)
  throw new Error('--write needs a whole run, so give no pattern');

// Each case has a process of its own, so that none inherits another's memory or threads.
const rows = [];
for (const [index, { name, oneThread }] of CASES.entries()) {
  if (!new RegExp(positionals[0] ?? '').test(name)) continue;
  const env = { ...process.env, ...(oneThread && { DML_THREADS: '1' }) };
  const output = execFileSync(process.execPath, [import.meta.filename, `--only=${index}`], { env });
  rows.push([name, String(output).trim()]);
  console.log(`Modelled: ${rows.at(-1).join(': ')}`);
}
if (values.write) {
  const page = new URL('../docs/performance.md', import.meta.url);
  const generated = /(?<=<!-- modelled -->)[^]*(?=<!-- end of modelled -->)/;
  const table = `\n${figures('Modelled, on the emulator', rows, 'Result')}\n\n`;
  writeFileSync(page, readFileSync(page, 'utf8').replace(generated, table));
}
