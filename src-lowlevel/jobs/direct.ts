import { checkUint32, checkUint64 } from '../checks.js';
import { Flag, Operation } from '../generated/constants.js';
import { call, calls } from '../native/session.js';
import {
  CAN_BE_IMMUTABLE,
  type View,
  isByteArray,
  isImmutable,
  lengthOf,
} from '../memory/views.js';
import * as Word from '../generated/words.js';

const { MemMove, Fill, Compare, ComparePattern, Dualcast, Crc, CopyCrc } = Operation;
const OPERATIONS: number[] = [MemMove, Fill, Compare, ComparePattern, Dualcast, Crc, CopyCrc];
const { DECLINED } = Word;

const { direct, directOnBytes } = calls;
const answer = new Float64Array(call.buffer, 4 * Word.DIRECT_ANSWER, 1);
const [pattern, seed64, value64] = [Word.PATTERN, Word.CRC64_SEED, Word.CRC_VALUE].map(
  (at) => new BigUint64Array(call.buffer, 4 * at, 1),
) as [BigUint64Array, BigUint64Array, BigUint64Array];

/**
 * The cheapest way to run a small job on the CPU: one operation with fixed flags, over whole views
 * of one length.
 */
export class DirectCall {
  /** What `run` returns when it has done nothing, so that a `Job` is needed. */
  static readonly DECLINED: number = DECLINED;

  readonly #operation: number;
  readonly #flags: number;
  readonly #takesPattern: boolean;
  readonly #isWide: boolean;

  /** Whether it takes this job: a move, fill, comparison, dualcast or CRC, without `Flag.CheckResult` or `Flag.PerBlock`. */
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
    this.#takesPattern = operation === Fill || operation === ComparePattern;
    this.#isWide = (operation === Crc || operation === CopyCrc) && (flags & Flag.Crc64) !== 0;
  }

  /**
   * Runs it. It declines a bare `SharedArrayBuffer`, a job that would be refused, one large enough to
   * be shared among threads, and a CRC-64.
   *
   * @param limit The most bytes to take on.
   * @param scalar The pattern, or else the CRC's seed; 0 if the operation has neither.
   * @param first The views that the operation uses, in the order of a job's fields.
   * @returns `DECLINED`; or the CRC; or a comparison's offset, which is -1 for equal; or else 0.
   */
  run(
    limit: number,
    scalar: number | bigint,
    first: unknown,
    second?: unknown,
    third?: unknown,
  ): number {
    if (this.#isWide) return DECLINED;
    if (this.#takesPattern) pattern[0] = checkUint64('pattern', scalar);
    else call[Word.CRC_SEED] = checkUint32('seed', scalar);
    return this.#call(limit, first, second, third);
  }

  /** Like `run`, for a CRC with `Flag.Crc64`. It gives `undefined` where that would decline. */
  runCrc64(
    limit: number,
    seed: bigint,
    source: unknown,
    destination?: unknown,
  ): bigint | undefined {
    seed64[0] = checkUint64('seed', seed);
    return this.#isWide && this.#call(limit, source, destination, undefined) !== DECLINED
      ? value64[0]
      : undefined;
  }

  #call(limit: number, first: unknown, second: unknown, third: unknown): number {
    const length = lengthOf(first);
    if (length > checkUint32('limit', limit) || length <= 0) return DECLINED;
    if (CAN_BE_IMMUTABLE && this.#writesImmutable(first, second, third)) return DECLINED;
    const block = call;
    block[Word.OPERATION] = this.#operation;
    block[Word.FLAGS] = this.#flags;
    // This call takes each element for a byte, which is safe for any view but right only for these.
    if (isByteArray(first) && isBytesOrNoView(second) && isBytesOrNoView(third))
      directOnBytes(first, second, third);
    else direct(first, second, third);
    return answer[0]!;
  }

  #writesImmutable(first: unknown, ...others: unknown[]): boolean {
    const written = this.#operation === Fill ? [first] : this.#operation === Compare ? [] : others;
    return written.some((view) => lengthOf(view) > 0 && isImmutable(view as View));
  }
}

function isBytesOrNoView(argument: unknown): boolean {
  return typeof argument !== 'object' || isByteArray(argument);
}
