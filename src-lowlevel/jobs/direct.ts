import { checkUint32, checkUint64 } from '../checks.js';
import { Flag, Operation } from '../generated/constants.js';
import { writePattern } from './fields.js';
import { call, calls } from '../native/session.js';
import { isByteArray, isImmutable, lengthOf } from '../memory/views.js';
import * as Word from '../generated/words.js';

const { MemMove, Fill, Compare, ComparePattern, Dualcast, Crc, CopyCrc } = Operation;
const OPERATIONS: number[] = [MemMove, Fill, Compare, ComparePattern, Dualcast, Crc, CopyCrc];
const { DECLINED } = Word;

const { direct } = calls;
const answer = new Float64Array(call.buffer, 4 * Word.DIRECT_ANSWER, 1);

/**
 * The cheapest way to run a small job on the CPU: one operation with fixed flags, over whole
 * `Buffer`s or `Uint8Array`s of one length.
 */
export class DirectCall {
  /** What `run` returns when it has done nothing, so that a `Job` is needed. */
  static readonly DECLINED: number = DECLINED;

  readonly #operation: number;
  readonly #flags: number;
  readonly #takesPattern: boolean;

  /** Whether it takes this job: a move, fill, comparison, dualcast or CRC, without `Flag.CheckResult`. */
  static supports(operation: number, flags = 0): boolean {
    return (
      OPERATIONS.includes(checkUint32('operation', operation)) &&
      !(checkUint32('flags', flags) & Flag.CheckResult)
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
  }

  /**
   * Runs it. It declines other kinds of view, a job that would be refused, and one large enough to
   * be shared among threads.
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
    const block = call;
    if (this.#takesPattern) writePattern(block, checkUint64('pattern', scalar));
    else block[Word.CRC_SEED] = checkUint32('seed', scalar);
    block[Word.OPERATION] = this.#operation;
    block[Word.FLAGS] = this.#flags;
    checkUint32('limit', limit);
    // Native code takes each element for a byte, which is safe for any view but right only for these.
    if (!isByteArray(first) || lengthOf(first) > limit) return DECLINED;
    if (isImmutable(first) && this.#operation === Fill) return DECLINED;
    direct(first, this.#otherView(second), this.#otherView(third));
    return answer[0]!;
  }

  /** Only a comparison has a second view that is not written. */
  #otherView(view: unknown): Uint8Array | null {
    return isByteArray(view) && (!isImmutable(view) || this.#operation === Compare) ? view : null;
  }
}
