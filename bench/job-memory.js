// Prints the bytes of memory that each awaited job holds while it is in flight.

import { Platform, alloc, crc, hardware, software, submit } from '../dist/index.js';

const JOBS = 100_000;
const platform = Platform.emulate({ queueSize: 65_535, queuesPerDevice: 2 });
platform.pause();
// The CPU takes turns among all of these, so none is finished by the end.
const [path, data] =
  process.argv[2] === 'software'
    ? [software, alloc(2 ** 30)]
    : [hardware.on(platform), alloc(4096)];

/** The JavaScript heap's spare room is no job's. */
function used() {
  globalThis.gc();
  const { rss, heapTotal, heapUsed } = process.memoryUsage();
  return rss - heapTotal + heapUsed;
}

const ignore = () => {};
const before = used();
const handlers = Array.from({ length: JOBS }, () => submit(path, crc, data));
const promises = handlers.map((handler) => handler.then(ignore));
const bytes = (used() - before) / promises.length;
if (handlers.some((handler) => handler.isFinished())) throw new Error('a job is not in flight');
console.log(bytes);
process.exit();
