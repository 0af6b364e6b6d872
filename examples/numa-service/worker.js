// One node's thread, which serves that node's blocks on a port of its own.

import { once } from 'node:events';
import { createServer } from 'node:http';
import { parentPort, workerData } from 'node:worker_threads';
import { Platform } from 'dml-node';
import { BLOCK_BYTES, Store } from './store.js';

const { shared, numaId } = workerData;
const platform = Platform.attach(shared);
const store = new Store(platform, numaId);

async function receive(request, response) {
  const length = Number(request.headers['content-length']);
  if (!(length > 0 && length <= BLOCK_BYTES))
    return response.writeHead(400).end(`send a Content-Length from 1 to ${BLOCK_BYTES}\n`);
  if (store.isFull) return response.writeHead(507).end('this store is full\n');
  const memory = store.take();
  try {
    let received = 0;
    for await (const chunk of request) received += chunk.copy(memory, received);
    const { id, crc } = await store.put(memory.subarray(0, received));
    response.writeHead(201, { 'x-crc32c': crc }).end(`${url}/${id}\n`);
  } finally {
    store.giveBack(memory);
  }
}

async function send(id, response) {
  const block = await store.get(id);
  if (!block) return response.writeHead(404).end('there is no such block\n');
  response.writeHead(200, { 'x-crc32c': block.crc, 'content-length': block.length });
  response.end(block.memory.subarray(0, block.length), () => store.giveBack(block.memory));
}

async function answer(request, response) {
  try {
    if (request.method === 'POST' && request.url === '/blocks') await receive(request, response);
    else await send(Number(/^\/blocks\/(\d+)$/.exec(request.url)?.[1]), response);
  } catch (error) {
    response.writeHead(500).end(`${error.message}\n`);
  }
}

/** A node may have no CPUs or no memory, or none that this process was given. */
function settleOnNode() {
  try {
    platform.pinThread(numaId);
    store.giveBack(store.take());
    return true;
  } catch (error) {
    console.error(`node ${numaId} gets no store: ${error.message}`);
    return false;
  }
}

let url = null;
if (settleOnNode()) {
  const server = createServer(answer);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  url = `http://127.0.0.1:${server.address().port}/blocks`;
}
parentPort.postMessage(url);
