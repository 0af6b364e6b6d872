// Costs that have no peer: submitting, memory over many jobs, and start-up.

import { spawnSync } from 'node:child_process';
import { alloc, assertOk, crc, software, submit } from '../dist/index.js';
import { KiB, MiB } from './cases.js';
import { median } from './measure.js';

async function submitShare() {
  const data = alloc(1024 * MiB).fill(1);
  const shares = [];
  for (let round = 0; round < 9; round++) {
    const start = performance.now();
    const handler = submit(software, crc, data);
    const returned = performance.now();
    assertOk(await handler);
    shares.push((performance.now() - start) / (returned - start));
  }
  return `1/${median(shares).toFixed(0)} of the job's time`;
}

async function growth() {
  // Just too large to be done at once, so every job goes through a thread and back.
  const data = alloc(256 * KiB + 1);
  const runJobs = async (count) => {
    let left = count;
    const lane = async () => {
      while (left-- > 0) assertOk(await submit(software, crc, data));
    };
    await Promise.all(Array.from({ length: 64 }, lane));
    return (process.memoryUsage.rss() / MiB).toFixed(0);
  };
  return `${await runJobs(500_000)} MiB after 0.5 million, ${await runJobs(4_500_000)} MiB after 5 million`;
}

function jobInFlight(path) {
  const program = `${import.meta.dirname}/job-memory.js`;
  // Each job has a thread to itself, as one of a few MiB would.
  const env = { ...process.env, DML_PARALLEL_THRESHOLD: String(2 ** 31) };
  return `${(spawnSync(process.execPath, ['--expose-gc', program, path], { env }).stdout / KiB).toFixed(1)} KiB`;
}

function importTime() {
  const startUp = (...args) => {
    const start = performance.now();
    spawnSync(process.execPath, [`${import.meta.dirname}/start-up.js`, ...args]);
    return performance.now() - start;
  };
  const added = Array.from({ length: 31 }, () => startUp('import') - startUp());
  return `${median(added).toFixed(1)} ms`;
}

export async function costs() {
  return [
    ['Resident memory over awaited jobs', await growth()],
    ['An awaited job in flight on the CPU holds', jobInFlight('software')],
    ['One on an emulated device holds', jobInFlight('hardware')],
    ['`submit` of a 1 GiB CRC returns in', await submitShare()],
    ["Importing the package adds to Node's start", importTime()],
  ];
}
