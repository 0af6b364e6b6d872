// A block store with a worker for each NUMA node. To try it on two emulated sockets:
//
//   DML_EMULATOR=dsa-2.0,sockets=2,offloadThreshold=65536 node examples/numa-service/main.js

import { Platform } from 'dml-node';
import { startService } from './service.js';

const { stores, metricsUrl } = await startService(Platform.host());
for (const { numaId, url } of stores)
  console.log(`node ${numaId}: POST a block to ${url}, and GET it from the URL in the answer`);
console.log(`metrics: ${metricsUrl}`);
