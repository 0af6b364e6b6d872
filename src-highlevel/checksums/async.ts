// The two checksums as promises, of anything that holds or yields bytes.

import { type Bytes, byteLength } from '../../src-lowlevel/index.js';
import { throwIfAborted } from '../background/abort.js';
import { checkOptions, checkSignal, isSignal } from '../errors/checks.js';
import { assertOk } from '../errors/error.js';
import { ExecutionInterface } from '../background/execution-interface.js';
import { HAND_OVER_BYTES } from '../generated/limits.js';
import { giveWay } from '../background/pacing.js';
import { software } from '../calls/paths.js';
import { submit } from '../background/submit.js';
import { type Algorithm, CRC32C, CRC64NVME } from './algorithms.js';
import { type CrcSource, isBytes, viewsOf } from './sources.js';

/** The options of `crc32cAsync`, whose values are numbers, and of `crc64nvmeAsync`, with bigints. */
export interface CrcOptions<Value extends number | bigint = number> {
  /** The CRC of all that came before; 0 by default. */
  seed?: Value | undefined;
  /** Aborting it stops the work, and the source if that is a stream. */
  signal?: AbortSignal | undefined;
}

export async function sumView<Value>(
  algorithm: Algorithm<Value>,
  view: Bytes,
  seed: Value,
  signal?: AbortSignal,
): Promise<Value> {
  throwIfAborted(signal);
  if (byteLength(view) <= HAND_OVER_BYTES) return algorithm.sum(view, seed);
  const custom = new ExecutionInterface({ signal });
  const result = await submit(software, algorithm.op, view, seed, custom);
  if (result.status !== 'ok') throwIfAborted(signal);
  return assertOk(result).crcValue;
}

async function sumSource<Value extends number | bigint>(
  algorithm: Algorithm<Value>,
  source: CrcSource,
  seedOrOptions: Value | CrcOptions<Value> | undefined,
  surplus: unknown,
): Promise<Value> {
  if (isSignal(surplus) || isSignal((surplus as CrcOptions | undefined)?.signal))
    throw new TypeError('a signal goes with the seed, in one argument: { seed, signal }');
  const isOptions = typeof seedOrOptions === 'object' && seedOrOptions !== null;
  const options = (isOptions ? seedOrOptions : { seed: seedOrOptions }) as CrcOptions<Value>;
  if (isOptions) checkOptions(options, ['seed', 'signal']);
  const { seed = algorithm.empty } = options;
  const signal = checkSignal(options.signal);
  let value = algorithm.checkSeed(seed);
  // Memory is taken before the first await, so the caller may transfer it straight away.
  if (isBytes(source)) value = await sumView(algorithm, source, value, signal);
  else
    for await (const view of viewsOf(source, signal))
      value = await sumView(algorithm, view, value, signal);
  await giveWay();
  return value;
}

/**
 * Like `crc32c`, but it never holds up the event loop, and it also takes a `Blob`, a stream of either
 * kind, or any iterable or async iterable of chunks.
 *
 * @param seed The CRC of all that came before, or `{ seed, signal }`.
 */
export function crc32cAsync(source: CrcSource, seed?: number | CrcOptions): Promise<number> {
  return sumSource(CRC32C, source, seed, arguments[2]);
}

/**
 * Like `crc64nvme`, but it never holds up the event loop, and it takes all that `crc32cAsync` does.
 *
 * @param seed The CRC of all that came before, or `{ seed, signal }`.
 */
export function crc64nvmeAsync(
  source: CrcSource,
  seed?: bigint | CrcOptions<bigint>,
): Promise<bigint> {
  return sumSource(CRC64NVME, source, seed, arguments[2]);
}
