// Starts a worker for each node, and serves the metrics of them all.

import { once } from 'node:events';
import { createServer } from 'node:http';
import { Worker } from 'node:worker_threads';
import { renderMetrics } from './metrics.js';

async function startStore(shared, numaId) {
  const worker = new Worker(new URL('worker.js', import.meta.url), {
    workerData: { shared, numaId },
  });
  const [url] = await once(worker, 'message');
  return { numaId, url, worker };
}

export async function startService(platform) {
  // Every worker attaches to this one platform, so its statistics cover them all.
  const shared = platform.share();
  const numaIds = platform.nodes.length > 0 ? platform.nodes.map((node) => node.numaId) : [0];
  const started = await Promise.all(numaIds.map((numaId) => startStore(shared, numaId)));
  const stores = started.filter(({ url }) => url !== null);

  const metrics = createServer((request, response) => {
    response.setHeader('content-type', 'text/plain; version=0.0.4');
    response.end(renderMetrics(platform));
  });
  await once(metrics.listen(0, '127.0.0.1'), 'listening');

  return {
    stores: stores.map(({ numaId, url }) => ({ numaId, url })),
    metricsUrl: `http://127.0.0.1:${metrics.address().port}/metrics`,
    async close() {
      metrics.close().closeAllConnections();
      await Promise.all(stores.map(({ worker }) => worker.terminate()));
    },
  };
}
