import { type Allocator, Batch, Job, Operation, Path, Status } from '../src-lowlevel/index.js';
import {
  batches,
  inCallersWords,
  load,
  rejectSurplus,
  resultOf,
  reworded,
  unload,
} from './call.js';
import { checkInteger } from './checks.js';
import { type Op, type Plan, declare, planOf } from './op.js';
import {
  type AnyResult,
  type BatchResult,
  type Result,
  type StatusName,
  nameOf,
} from './results.js';

const MAX_CAPACITY = 4_194_304;

/** Carries each added call's fields to its slot. It never runs. */
const carrier = new Job(Path.Software);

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
    this.#batch = new Batch(checkInteger('capacity', capacity, MAX_CAPACITY), allocator);
    this.#batch.length = 0;
    batches.set(this, this.#batch);
  }

  /** The most calls that it can hold. */
  get capacity(): number {
    return this.#batch.count;
  }

  /** The calls added so far. */
  get length(): number {
    return this.#plans.length;
  }

  /** Why the last `add` was refused; empty if it was not. */
  get message(): string {
    return this.#message;
  }

  /** Checks a call and appends it. It takes any operation but `batch`. A refusal adds nothing. */
  add<Args extends unknown[], Outcome extends Result>(
    op: Op<Args, Outcome>,
    ...args: Outcome extends BatchResult ? [never] : NoInfer<Args>
  ): StatusName;
  add(op: Op, ...args: unknown[]): StatusName {
    const plan = planOf(op);
    rejectSurplus(plan, args);
    try {
      const refusal = load(carrier, plan, args[0], args[1], args[2]);
      this.#message = refusal?.message ?? '';
      return refusal?.status ?? this.#append(plan);
    } catch (error) {
      throw reworded(plan, error);
    } finally {
      unload(carrier);
    }
  }

  /** What `execute` would have returned for a call, as of the last run. One that did not run has the status `error`. */
  result(index: number): AnyResult {
    const plan = this.#plans[checkInteger('index', index, Number.MAX_SAFE_INTEGER)];
    if (!plan)
      throw new RangeError(
        `index must be below the sequence's length, ${this.length}, but it is ${index}`,
      );
    const outcome = this.#batch.outcome(index);
    return resultOf(plan, outcome.status, outcome);
  }

  #append(plan: Plan): StatusName {
    const status = this.#batch.set(this.length, carrier);
    if (status === Status.Ok) this.#batch.length = this.#plans.push(plan);
    else this.#message = inCallersWords(plan, this.#batch.message);
    return nameOf(status);
  }
}

/** Runs the calls of a sequence. After a failure it goes on up to the next `nop`, and gives `error`. */
export const batch: Op<[sequence: Sequence], BatchResult> = declare({
  name: 'batch',
  operation: Operation.Batch,
  parameters: { sequence: 'sequence' },
  result: 'batch',
  modifiers: [],
});
