// Placing threads and memory with the real system calls, on whatever nodes this machine has.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import {
  ExecutionInterface,
  Platform,
  ThreadPool,
  alloc,
  crc,
  hardware,
  software,
  submit,
} from 'dml-node';
import { ROOT } from '../support/child.js';
import { KiB, MiB, detach } from '../support/data.js';
import { temporaryFolder, writeTree } from '../support/files.js';
import { collect, inWorker, onLinux, onlyIf, residentMiB } from '../support/scenario-tools.js';
import { until } from '../support/waiting.js';

const hasNuma = existsSync('/proc/self/numa_maps');
const hasTwoCpus = process.platform === 'linux' && availableParallelism() >= 2;
const scenarios = {};

function cpusOf(task = '/proc/thread-self') {
  const list = readFileSync(`${task}/status`, 'utf8').match(/Cpus_allowed_list:\s*(\S+)/)[1];
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

const boundRanges = () =>
  readFileSync('/proc/self/numa_maps', 'utf8')
    .split('\n')
    .filter((line) => / (bind|prefer)/.test(line));

/** Real CPUs under made-up nodes: 0 and 2 have one each, 5 has none, and 7 has one that is not ours. */
function splitMachine() {
  const [first, second] = cpusOf();
  const lists = Object.entries({ 0: first, 2: second, 5: '', 7: 8000 });
  const tree = lists.map(([node, cpus]) => [
    `devices/system/node/node${node}/cpulist`,
    `${cpus}\n`,
  ]);
  const root = writeTree(temporaryFolder(), Object.fromEntries(tree));
  return { platform: Platform.open({ sysfsRoot: root, devRoot: root }), first, second };
}

const run = (command, ...source) =>
  execFileSync(
    command[0],
    [...command.slice(1), process.execPath, '--input-type=module', '-e', ...source],
    {
      encoding: 'utf8',
    },
  );

export function pinAndLook({ shared, numaId }) {
  const platform = Platform.attach(shared);
  platform.pinThread(numaId);
  return [platform.currentNode(), cpusOf()];
}

scenarios['a pinned thread stays on its node, and is let go again'] = onlyIf(
  hasTwoCpus,
  async () => {
    const given = cpusOf();
    const { platform, first, second } = splitMachine();
    assert.deepEqual(
      platform.nodes.map(({ numaId, cpus }) => [numaId, cpus]),
      [
        [0, [first]],
        [2, [second]],
        [5, []],
        [7, [8000]],
      ],
    );
    platform.pinThread(2);
    assert.deepEqual([platform.currentNode(), cpusOf()], [2, [second]]);
    // A worker starts with its maker's CPUs, which are not all that the process was given.
    const data = { shared: platform.share(), numaId: 0 };
    assert.deepEqual(await inWorker(import.meta.url, 'pinAndLook', data), [0, [first]]);
    for (const numaId of [1, 5, 7]) assert.throws(() => platform.pinThread(numaId), RangeError);
    assert.deepEqual(cpusOf(), [second]);
    platform.pinThread(null);
    assert.deepEqual(cpusOf(), given);
  },
);

async function cpusOfNewThreads(options) {
  const before = readdirSync('/proc/self/task');
  await submit(software, crc, alloc(64 * MiB), new ExecutionInterface(options));
  const added = readdirSync('/proc/self/task').filter((task) => !before.includes(task));
  return [...new Set(added.map((task) => cpusOf(`/proc/self/task/${task}`).join()))];
}

scenarios["a pool is on its own node, whatever its maker's is"] = onlyIf(hasTwoCpus, async () => {
  const given = cpusOf();
  const { platform, first } = splitMachine();
  platform.pinThread(2);
  const executor = new ThreadPool({ threads: 2, numaId: 0, platform });
  assert.deepEqual(await cpusOfNewThreads({ executor }), [`${first}`]);
  assert.deepEqual(await cpusOfNewThreads({}), [given.join()]);
  assert.throws(() => new ThreadPool({ numaId: 5, platform }), /node 5 has no CPUs/);
});

scenarios['no thread leaves the CPUs that the process was given'] = onlyIf(hasTwoCpus, () => {
  const source = `
    import { readFileSync, readdirSync } from 'node:fs';
    import { ExecutionInterface, Platform, ThreadPool, alloc, crc, software, submit } from 'dml-node';
    const numaId = Platform.host().currentNode();
    const executor = new ThreadPool({ threads: 2, numaId });
    Platform.host().pinThread(numaId);
    await submit(software, crc, alloc(64 << 20), new ExecutionInterface({ executor }));
    Platform.host().pinThread(null);
    const status = (task) => readFileSync('/proc/self/task/' + task + '/status', 'utf8');
    const lists = readdirSync('/proc/self/task').map((task) => status(task).match(/Cpus_allowed_list:\\s*(\\S+)/)[1]);
    console.log([...new Set(lists)].join(' '));`;
  const cpu = `${cpusOf()[1]}`;
  assert.equal(run(['taskset', '-c', cpu], source), `${cpu}\n`);
});

scenarios['memory has a node once it has been written'] = onLinux(() => {
  const platform = Platform.host();
  const numaId = platform.currentNode();
  const memory = alloc(4 * MiB, { numaId });
  assert.deepEqual([platform.nodeOf(memory), platform.nodeOf(memory)], [null, null]);
  assert.equal(platform.nodeOf(memory.fill(1)), numaId);
  assert.equal(platform.nodeOf(memory.subarray(0, 0)), null);
});

scenarios['a binding ends with its memory'] = onlyIf(hasNuma, async () => {
  const numaId = Platform.host().currentNode();
  const others = [];
  for (let round = 0; round < 100; round++) {
    alloc(256 * KiB, { numaId, shared: round % 2 === 1 }).fill(1);
    others.push(Buffer.alloc(100_000, 1));
    if (round % 20 === 0) await collect();
  }
  await until(() => boundRanges().length === 0, collect);
  assert.equal(others.length, 100);
});

scenarios['a binding follows its memory to another thread'] = onlyIf(hasNuma, async () => {
  const source = `
    const { Platform, alloc } = require('dml-node');
    const memory = alloc(1 << 20, { numaId: Platform.host().currentNode() }).fill(7);
    require('node:worker_threads').parentPort.postMessage(memory, [memory.buffer]);`;
  const check = async () => {
    const worker = new Worker(source, { eval: true });
    const [[memory]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')]);
    await collect();
    const isAllowed = !/Seccomp:\s*2/.test(readFileSync('/proc/self/status', 'utf8'));
    if (isAllowed) assert.equal(boundRanges().length, 1);
    assert.ok(Buffer.alloc(MiB, 7).equals(memory));
    detach(memory.buffer);
  };
  await check();
  await until(() => boundRanges().length === 0, collect);
});

scenarios['placed memory is collected like any other'] = onLinux(() => {
  const numaId = Platform.host().currentNode();
  for (let round = 0; round < 200; round++) alloc(16 * MiB, { numaId }).fill(1);
  assert.ok(residentMiB() < 1500, `${residentMiB()} MiB are resident`);
});

scenarios['with one node, it is no loss that a container refuses to place memory'] = onlyIf(
  process.platform === 'linux' && Platform.host().nodes.length === 1,
  () => {
    const container = join(temporaryFolder(), 'refuse-numa');
    execFileSync('cc', ['-o', container, join(ROOT, 'test/fixtures/refuse-numa.c')]);
    const source = `
      import { Platform, alloc } from 'dml-node';
      const [platform, memory] = [Platform.host(), alloc(1 << 20, { numaId: 0 })];
      platform.pinThread(0);
      console.log(platform.nodeOf(memory), platform.nodeOf(memory.fill(1)), platform.currentNode());`;
    assert.equal(run([container], source), 'null 0 0\n');
  },
);

scenarios['a node that the process has no memory on is refused with the remedy'] = onlyIf(
  hasNuma && hasTwoCpus && Platform.host().nodes.length === 1,
  () => {
    const { platform } = splitMachine();
    assert.throws(
      () => alloc(MiB, { numaId: 2, platform }),
      /node 2: .*choose one of the nodes \[0\]/,
    );
  },
);

function engineCount() {
  const isEngine = (task) => {
    try {
      return readFileSync(`/proc/self/task/${task}/comm`, 'utf8') === 'dml-engine\n';
    } catch {
      return false;
    }
  };
  return readdirSync('/proc/self/task').filter(isEngine).length;
}

scenarios["a closed emulator's threads end with it"] = onLinux(async () => {
  const data = alloc(32 * MiB);
  // Idle engines retire by themselves, so these must outrun one that has been idle for longer.
  await until(async () => {
    await until(() => engineCount() === 0);
    await submit(hardware.on(Platform.emulate()), crc, alloc(KiB));
    const platform = Platform.emulate({ devicesPerNode: 4 });
    const other = Platform.attach(platform.share());
    platform.close();
    assert.equal((await submit(hardware.on(other), crc, data)).status, 'ok');
    const before = engineCount();
    other.close();
    await sleep(100);
    return before === 5 && engineCount() === 1;
  });
});

export default scenarios;
