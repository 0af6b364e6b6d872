// The blocks of one node. Each is checksummed as it is copied in, and checked as it is copied out.

import { alloc, assertOk, automatic, copyCrc, execute, software, submit } from 'dml-node';

export const BLOCK_BYTES = 256 * 1024;
const MOST_BLOCKS = 4096;

export class Store {
  #path;
  #placement;
  #spares = [];
  #blocks = [];

  constructor(platform, numaId) {
    this.#path = automatic.on(platform).nearData();
    this.#placement = { platform, numaId };
  }

  get isFull() {
    return this.#blocks.length >= MOST_BLOCKS;
  }

  /** Memory for one block, on this node. It is written once, so that a device need not fault on it. */
  take() {
    return this.#spares.pop() ?? alloc(BLOCK_BYTES, this.#placement).fill(0);
  }

  giveBack(memory) {
    this.#spares.push(memory);
  }

  /** Keeps a copy of `data`, and gives its number and its CRC-32C. */
  async put(data) {
    const { memory, crc } = await this.#copy(data);
    return { id: this.#blocks.push({ data: memory.subarray(0, data.length), crc }) - 1, crc };
  }

  /** A copy of a block in `memory` that the caller gives back, or `undefined` if there is none. */
  async get(id) {
    const block = this.#blocks[id];
    if (!block) return undefined;
    const { memory, crc } = await this.#copy(block.data);
    if (crc === block.crc) return { memory, length: block.data.length, crc };
    this.giveBack(memory);
    throw new Error(`block ${id} no longer has its checksum`);
  }

  async #copy(data) {
    const memory = this.take();
    const handler = submit(this.#path, copyCrc, data, memory.subarray(0, data.length));
    const { status, crcValue } = await handler;
    if (status === 'ok') return { memory, crc: crcValue };

    // The automatic path outlives a device's errors by itself, so this one fell silent. It may still
    // write to that memory, and the CPU does the copy into another.
    void handler.released().then(() => this.giveBack(memory));
    const other = this.take();
    const redone = assertOk(execute(software, copyCrc, data, other.subarray(0, data.length)));
    return { memory: other, crc: redone.crcValue };
  }
}
