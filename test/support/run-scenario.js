// Runs one scenario of a file, or with `workerData`, one of its helpers in a worker.

import { writeSync } from 'node:fs';
import { isMainThread, parentPort, workerData } from 'node:worker_threads';

if (isMainThread) {
  const [url, title] = process.argv.slice(2);
  const ending = await (await import(url)).default[title]();
  writeSync(1, 'reached the end\n');
  if (ending === 'exit') process.exit(0);
} else {
  const { url, name, data } = workerData;
  parentPort.postMessage(await (await import(url))[name](data));
}
