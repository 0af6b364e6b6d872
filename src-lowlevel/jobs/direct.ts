import { checkUint32, checkUint64 } from '../checks.js';
import { Flag, Operation } from '../generated/constants.js';
import { type Batch, slotsOf } from './batch.js';
import { type DifConfig, writeDifConfig } from './dif-config.js';
import { jobChannel } from './notices.js';
import { writeBigint } from './wide-words.js';
import type { BareFunctions } from '../native/addon.js';
import { Platform, platformHandle } from '../platforms/platform.js';
import { callBlock, native } from '../native/session.js';
import { CAN_BE_IMMUTABLE, type View, areBytes, isImmutable, lengthOf } from '../memory/views.js';
import * as Word from '../generated/words.js';

const { MemMove, Fill, Compare, ComparePattern, Dualcast, Crc, CopyCrc, DifCheck } = Operation;
const OPERATIONS: number[] = [
  MemMove,
  Fill,
  Compare,
  ComparePattern,
  Dualcast,
  Crc,
  CopyCrc,
  DifCheck,
];
const { DECLINED } = Word;
/** A limit's top bit marks a platform. */
const MOST_BYTES = 0x7fff_ffff;

const direct = guarded(native.direct);
/** It takes each element for a byte, which is safe for any view but right only for views of bytes. */
const directOnBytes = guarded(native.directOnBytes);
const answer = new Float64Array(callBlock.buffer, 4 * Word.DIRECT_ANSWER, 1);
const [pattern, seed64, value64] = [Word.PATTERN, Word.CRC64_SEED, Word.CRC_VALUE].map(
  (at) => new BigUint64Array(callBlock.buffer, 4 * at, 1),
) as [BigUint64Array, BigUint64Array, BigUint64Array];

type Scalar = 'crc' | 'crc64' | 'pattern' | 'difConfig';

function scalarOf(operation: number, flags: number): Scalar {
  if (operation === Fill || operation === ComparePattern) return 'pattern';
  if (operation === DifCheck) return 'difConfig';
  return (operation === Crc || operation === CopyCrc) && flags & Flag.Crc64 ? 'crc64' : 'crc';
}

/** Flags that this operation takes, and that bring no check of addresses with them. */
function harmlessFlags(operation: number): number {
  const own = operation === MemMove || operation === Fill ? Flag.PrefetchCache : 0;
  return (
    own |
    Flag.BlockOnFault |
    Flag.CrcReadSeed |
    Flag.CrcBypassReflection |
    Flag.CrcBypassDataReflection
  );
}

/**
 * The cheapest way to run a small job on the CPU: one operation with fixed flags, over whole views
 * of one length.
 */
export class DirectCall {
  /** What `run` returns when it has done nothing, so that a `Job` is needed. */
  static readonly DECLINED: number = DECLINED;

  readonly #operation: number;
  readonly #flags: number;
  /** The field that its scalar goes to. */
  readonly #scalar: Scalar;
  /** Whether whole views of one length are all that it takes to pass its checks. */
  readonly #isAlwaysValid: boolean;

  /** Whether it takes this job: a move, fill, comparison, dualcast, CRC or DIF check, without `Flag.CheckResult` or `Flag.PerBlock`. */
  static supports(operation: number, flags = 0): boolean {
    return (
      OPERATIONS.includes(checkUint32('operation', operation)) &&
      !(checkUint32('flags', flags) & (Flag.CheckResult | Flag.PerBlock))
    );
  }

  constructor(operation: number, flags = 0) {
    if (!DirectCall.supports(operation, flags)) {
      throw new RangeError(
        `a DirectCall cannot run operation ${operation} with flags ${flags}; use a Job`,
      );
    }
    this.#operation = operation;
    this.#flags = flags;
    this.#scalar = scalarOf(operation, flags);
    this.#isAlwaysValid =
      [MemMove, Fill, Compare, ComparePattern, Crc].some((each) => each === operation) &&
      (flags & ~harmlessFlags(operation)) === 0;
  }

  /**
   * Runs it. It declines a bare `SharedArrayBuffer`, a job that would be refused, one large enough to
   * be shared among threads, a DIF check that fails, and a CRC-64.
   *
   * @param limit The most bytes to take on; or a platform, to take on what its automatic path would
   * keep on the CPU in a blocking call, unless the diagnostics channel has a subscriber.
   * @param scalar The pattern, the CRC's seed or the `difConfig`; 0 if the operation has none.
   * @param first The views that the operation uses, in the order of a job's fields.
   * @returns `DECLINED`; or the CRC; or a comparison's offset, which is -1 for equal; or else 0.
   */
  run(
    limit: number | Platform,
    scalar: number | bigint | DifConfig,
    first: unknown,
    second?: unknown,
    third?: unknown,
  ): number {
    // The engine inlines this into its callers only while it stays as short as it is, with all that it
    // calls. The benchmark's rows of 64 B lose a sixth when it does not.
    const block = callBlock;
    const kind = this.#scalar;
    if (kind === 'crc' && typeof scalar === 'number' && scalar >>> 0 === scalar)
      block[Word.CRC_SEED] = scalar;
    else if (kind === 'pattern') pattern[0] = checkUint64('pattern', scalar);
    else if (!loadRareScalar(kind, scalar)) return DECLINED;
    block[Word.OPERATION] = this.#operation;
    block[Word.FLAGS] = this.#flags;
    block[Word.DIRECT_LIMIT] =
      typeof limit === 'number' && (limit & MOST_BYTES) === limit ? limit : limitWord(limit);
    if (areBytes(first, second, third)) directOnBytes(first, second, third);
    else direct(first, second, third);
    return answer[0]!;
  }

  /** Like `run`, for a CRC with `Flag.Crc64`. It gives `undefined` where that would decline. */
  runCrc64(
    limit: number | Platform,
    seed: bigint,
    source: unknown,
    destination?: unknown,
  ): bigint | undefined {
    if (this.#scalar !== 'crc64') return undefined;
    seed64[0] = checkUint64('seed', seed);
    callBlock[Word.OPERATION] = this.#operation;
    callBlock[Word.FLAGS] = this.#flags;
    callBlock[Word.DIRECT_LIMIT] = limitWord(limit);
    if (areBytes(source, destination, undefined)) directOnBytes(source, destination, undefined);
    else direct(source, destination, undefined);
    return answer[0] === DECLINED ? undefined : value64[0];
  }

  /**
   * The cheapest way to make it a batch's task. It takes a move, fill, comparison or CRC-32C that is
   * sure to pass its checks. For any other it changes nothing and gives false, and `batch.set` is needed.
   */
  store(
    batch: Batch,
    index: number,
    scalar: number | bigint,
    first: unknown,
    second?: unknown,
  ): boolean {
    const operation = this.#operation;
    const length = lengthOf(first);
    const writes = operation === MemMove || operation === Fill;
    const isPair = operation === MemMove || operation === Compare;
    const destination = (isPair ? second : first) as View;
    if (
      !this.#isAlwaysValid ||
      length <= 0 ||
      length > 0xffff_ffff ||
      (isPair && lengthOf(second) !== length)
    )
      return false;
    if (writes && isImmutable(destination)) return false;
    if (this.#scalar === 'pattern') checkUint64('pattern', scalar);
    else checkUint32('seed', scalar);
    const slots = slotsOf(batch);
    if (index >>> 0 !== index || slots.obstacle(index)) return false;

    const source = operation === Fill ? null : (first as View);
    const slot = slots.open(
      index,
      source,
      operation === Compare ? destination : null,
      writes ? destination : null,
      null,
    );
    const { words } = slots;
    words[slot + Word.FLAGS] = this.#flags;
    words[slot + Word.SOURCE_LENGTH] = source === null ? 0 : length;
    words[slot + Word.DESTINATION_LENGTH] = writes ? length : 0;
    if (typeof scalar === 'bigint') writeBigint(words, slot + Word.PATTERN, scalar);
    else words[slot + Word.CRC_SEED] = scalar;
    words[slot + Word.OPERATION] = operation;
    return true;
  }
}

/** It is inlined with `run`, so what is rare is left to another. */
function limitWord(limit: unknown): number {
  return limit instanceof Platform && !jobChannel.hasSubscribers
    ? ~platformHandle(limit)
    : rareLimitWord(limit);
}

function rareLimitWord(limit: unknown): number {
  // Only a job has a message for the subscriber.
  return limit instanceof Platform ? 0 : Math.min(checkUint32('limit', limit), MOST_BYTES);
}

/** False if `run` does not take this kind. */
function loadRareScalar(kind: Scalar, scalar: unknown): boolean {
  if (kind === 'crc') callBlock[Word.CRC_SEED] = checkUint32('seed', scalar);
  else if (kind === 'difConfig') writeDifConfig(callBlock, scalar as DifConfig);
  return kind !== 'crc64';
}

/** The same native call, which declines to write to an immutable buffer where there are any. */
function guarded(run: BareFunctions['direct']): BareFunctions['direct'] {
  if (!CAN_BE_IMMUTABLE) return run;
  const isFixed = (view: unknown): boolean =>
    typeof view === 'object' && lengthOf(view) > 0 && isImmutable(view as View);
  return (first, second, third) => {
    const operation = callBlock[Word.OPERATION];
    if (
      operation === Fill
        ? isFixed(first)
        : operation !== Compare && (isFixed(second) || isFixed(third))
    )
      answer[0] = DECLINED;
    else run(first, second, third);
  };
}
