// The example service, on two emulated sockets of which one loses its device midway.

import test from 'ava';
import { DeviceStatus, Platform } from 'dml-node/lowlevel';
import { startService } from '../../examples/numa-service/service.js';
import { KiB, noise, slowCrc } from '../support/data.js';
import { until } from '../support/waiting.js';
import { whereHeld } from '../support/where.js';

const BLOCKS_AT_ONCE = 12;

/** The samples of a scrape, by their names and labels. */
async function scrape({ metricsUrl }) {
  const lines = (await (await fetch(metricsUrl)).text()).trimEnd().split('\n');
  const samples = lines.filter((line) => !line.startsWith('#')).map((line) => line.split(' '));
  return new Map(samples.map(([name, value]) => [name, Number(value)]));
}

const ofQueues = (samples, metric) =>
  [...samples].filter(([name]) => name.startsWith(`dml_queue_${metric}{`)).map(([, each]) => each);

async function store(t, url, seed) {
  const data = noise(100 * KiB + 997 * (seed % 150), seed);
  const response = await fetch(url, { method: 'POST', body: data });
  t.deepEqual([response.status, Number(response.headers.get('x-crc32c'))], [201, slowCrc(data)]);
  return { data, url: (await response.text()).trim() };
}

async function check(t, { data, url }) {
  const response = await fetch(url);
  t.is(response.status, 200);
  t.true(data.equals(Buffer.from(await response.arrayBuffer())));
}

/** Stores some blocks on every node at once, and reads them back. */
function exercise(t, { stores }, round) {
  const blocks = stores.flatMap(({ numaId, url }) =>
    Array.from({ length: BLOCKS_AT_ONCE }, async (_, index) => {
      const block = await store(t, url, 1 + index + 100 * numaId + 1000 * round);
      await check(t, block);
      return block;
    }),
  );
  return Promise.all(blocks);
}

for (const [name, how, reason] of [
  ['answers with errors', DeviceStatus.HardwareError, 'device_error'],
  ['falls silent', 'silent', 'timeout'],
]) {
  whereHeld.serial(`the service loses no byte and no request when a device ${name}`, async (t) => {
    const platform = Platform.emulate({ sockets: 2, timeoutMs: how === 'silent' ? 2000 : 60_000 });
    const service = await startService(platform);
    t.teardown(() => service.close().then(() => platform.close()));

    const early = await exercise(t, service, 0);
    const before = await scrape(service);
    const [first, second] = [early.slice(0, BLOCKS_AT_ONCE), early.slice(BLOCKS_AT_ONCE)];
    const moved = (blocks) => blocks.reduce((sum, { data }) => sum + 2 * data.length, 0);
    t.deepEqual(ofQueues(before, 'bytes_total'), [moved(first), moved(second)]);
    t.deepEqual(ofQueues(before, 'remote_bytes_total'), [0, 0]);

    platform.fail('dsa2', how, { after: 5 });
    const late = [...(await exercise(t, service, 1)), ...(await exercise(t, service, 2))];
    const after = await scrape(service);
    t.deepEqual(ofQueues(after, 'healthy'), [1, 0]);
    t.true(after.get(`dml_cpu_bytes_total{reason="${reason}"}`) > 0);

    // A silent device now makes the writes that it held, which must harm no block.
    platform.fail('dsa2', null);
    await until(async () => ofQueues(await scrape(service), 'healthy')[1] === 1);
    await exercise(t, service, 3);
    await Promise.all([...early, ...late].map((block) => check(t, block)));
    t.true(ofQueues(await scrape(service), 'bytes_total')[1] > ofQueues(after, 'bytes_total')[1]);
  });
}

test.serial(
  'the service runs on this machine as it is, and refuses what it cannot do',
  async (t) => {
    const service = await startService(Platform.host());
    t.teardown(() => service.close());
    const { url } = service.stores[0];
    await check(t, await store(t, url, 1));
    t.is((await fetch(`${url}/1`)).status, 404);
    t.is((await fetch(url, { method: 'POST', body: Buffer.alloc(256 * KiB + 1) })).status, 400);
  },
);
