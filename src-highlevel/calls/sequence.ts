import { type Allocator, Batch, Operation, Path, Status } from '../../src-lowlevel/index.js';
import { batches, load, refuse, resultOf } from './fields.js';
import { checkInteger } from '../errors/checks.js';
import { tryStore } from './execute.js';
import { MAX_BATCH_SLOTS } from '../generated/limits.js';
import { JobSource } from './jobs.js';
import { type Op, Plan, declare, planOf } from '../operations/op.js';
import {
  type AnyResult,
  type BatchResult,
  type Result,
  type StatusName,
  nameOf,
} from '../operations/results.js';

const NO_BLOCKS = 'a sequence cannot hold a call with perBlock; run it by itself';

/** These jobs carry each added call's fields to its slot. They never run. */
const carriers = new JobSource({ kind: Path.Software });

/** Calls that `batch` runs as one job, in order on the CPU and between fences on a device. It is reusable. */
export class Sequence {
  readonly #batch: Batch;
  readonly #plans: Plan[] = [];
  #message = '';

  /**
   * @param capacity The most calls that it can hold, up to 4,194,304.
   * @param allocator Supplies the memory for their fields.
   */
  constructor(capacity: number, allocator?: Allocator) {
    this.#batch = new Batch(checkInteger('capacity', capacity, MAX_BATCH_SLOTS), allocator);
    this.#batch.length = 0;
    batches.set(this, this.#batch);
  }

  /** The most calls that it can hold. */
  get capacity(): number {
    return this.#batch.count;
  }

  /** The calls added so far. */
  get length(): number {
    return this.#batch.length;
  }

  /** Why the last `add` was refused; empty if it was not. */
  get message(): string {
    return this.#message;
  }

  /** Checks a call and appends it. It takes any operation but `batch`, without `perBlock`. A refusal adds nothing. */
  add<Args extends unknown[], Outcome extends Result>(
    op: Op<Args, Outcome>,
    ...args: Outcome extends BatchResult ? [never] : NoInfer<Args>
  ): StatusName;
  add(op: Op, ...args: unknown[]): StatusName {
    const plan = planOf(op);
    const isStored = args.length <= plan.arity && tryStore(plan, this.#batch, args[0], args[1]);
    if (isStored) this.#message = '';
    const status = isStored ? 'ok' : this.#set(plan, args);
    if (status === 'ok') {
      this.#plans[this.length] = plan;
      this.#batch.length++;
    }
    return status;
  }

  /** Empties it for reuse, and lets go of its calls' buffers. It throws while the sequence is running. */
  clear(): void {
    if (this.#batch.clear() !== Status.Ok)
      throw new Error('the sequence is still running; await it before clearing it');
    this.#batch.length = this.#plans.length = 0;
    this.#message = '';
  }

  /** What `execute` would have returned for a call, as of the last run. One that did not run has the status `error`. */
  result(index: number): AnyResult;
  /** The same, with the type of that call's operation, such as a bigint for `crc64`. Another operation throws. */
  result<Outcome extends Result>(index: number, op: Op<unknown[], Outcome>): Outcome;
  result(index: number, op?: unknown): Result {
    if (checkInteger('index', index, Number.MAX_SAFE_INTEGER) >= this.length)
      throw new RangeError(
        `index must be below the sequence's length, ${this.length}, but it is ${index}`,
      );
    const plan = this.#plans[index]!;
    // A bound `result` may be a callback, and be given an index here.
    if (op instanceof Plan && (op.declaration !== plan.declaration || op.isBlockwise))
      throw new TypeError(
        `call ${index} is of ${plan.name}; pass that operation, without perBlock`,
      );
    const outcome = this.#batch.outcome(index, plan.names);
    return resultOf(plan, outcome.status, outcome);
  }

  #set(plan: Plan, args: unknown[]): StatusName {
    const carrier = carriers.borrow();
    const refusal = plan.isBlockwise
      ? refuse(plan, 'unsupported_operation', NO_BLOCKS)
      : load(carrier, plan, args);
    const status = refusal?.status ?? nameOf(this.#batch.set(this.length, carrier));
    this.#message = refusal?.message ?? this.#batch.message;
    carriers.giveBack(carrier);
    return status;
  }
}

/** Runs the calls of a sequence. After a failure it goes on up to the next `nop`, and gives `error`. */
export const batch: Op<[sequence: Sequence], BatchResult> = declare({
  name: 'batch',
  operation: Operation.Batch,
  parameters: { sequence: 'batch' },
  result: 'batch',
  modifiers: [],
});
