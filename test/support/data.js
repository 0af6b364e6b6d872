import { Status, alloc } from 'dml-node/lowlevel';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;
export const PATTERN = 0x0807_0605_0403_0201n;
export const VIEW_NAMES = ['sourceFirst', 'sourceSecond', 'destinationFirst', 'destinationSecond'];

export const statusName = (status) => Object.keys(Status).find((name) => Status[name] === status);

/** Fills a buffer from xorshift32, as the conformance cases define it. */
export function fillWithNoise(buffer, seed) {
  const word = Buffer.alloc(4);
  let state = seed | 0;
  for (let at = 0; at < buffer.length; at += 4) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    if (at + 4 <= buffer.length) {
      buffer.writeInt32LE(state, at);
    } else {
      word.writeInt32LE(state);
      word.copy(buffer, at);
    }
  }
  return buffer;
}

export const noise = (size, seed = 1) => fillWithNoise(alloc(size), seed);

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = (byte >>> 1) ^ (byte & 1 ? 0x82f63b78 : 0);
  return byte;
});

/** CRC-32C a byte at a time, sharing nothing with the package. */
export function slowCrc(bytes, seed = 0) {
  let register = ~seed;
  for (let at = 0; at < bytes.length; at++)
    register = (register >>> 8) ^ CRC_TABLE[(register ^ bytes[at]) & 0xff];
  return ~register >>> 0;
}

const CRC64_TABLE = BigUint64Array.from({ length: 256 }, (_, byte) => {
  let value = BigInt(byte);
  for (let bit = 0; bit < 8; bit++) value = (value >> 1n) ^ (value & 1n ? 0x9a6c9329ac4bc9b5n : 0n);
  return value;
});
/** As halves, since a bigint for each byte would be too slow for megabytes. */
const CRC64_LOW = Uint32Array.from(CRC64_TABLE, (value) => Number(value & 0xffff_ffffn));
const CRC64_HIGH = Uint32Array.from(CRC64_TABLE, (value) => Number(value >> 32n));

/** CRC-64/NVME a byte at a time, sharing nothing with the package. */
export function slowCrc64(bytes, seed = 0n) {
  let [low, high] = [~Number(seed & 0xffff_ffffn), ~Number(seed >> 32n)];
  for (let at = 0; at < bytes.length; at++) {
    const index = (low ^ bytes[at]) & 0xff;
    low = ((low >>> 8) | (high << 24)) ^ CRC64_LOW[index];
    high = (high >>> 8) ^ CRC64_HIGH[index];
  }
  return (BigInt(~high >>> 0) << 32n) | BigInt(~low >>> 0);
}

export function detach(buffer) {
  return structuredClone(buffer, { transfer: [buffer] });
}

/** One counter of each of a platform's queues. */
export const perQueue = (platform, counter) =>
  platform.stats().queues.map((queue) => queue[counter]);

/** The sum of one counter over a platform's queues. */
export const total = (platform, counter) =>
  platform.stats().queues.reduce((sum, queue) => sum + queue[counter], 0);
