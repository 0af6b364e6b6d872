import type { BatchCall } from '../native/addon.js';
import { checkInteger } from '../checks.js';
import { Flag, Operation, Status } from '../generated/constants.js';
import { type Fields, type TaskFields, readBigint, readWide, toFields } from './fields.js';
import { call, calls, session } from '../native/session.js';
import { type View, bufferOf, lengthOf } from '../memory/views.js';
import { type FieldNames, OWN_NAMES, toNames } from './names.js';
import { type Allocator, allocateWords } from '../memory/word-memory.js';
import * as Word from '../generated/words.js';

/** A task's status, and the fields that it would write as a job. */
export interface TaskOutcome {
  /** `BatchError` if the task has not run. */
  status: Status;
  result: number;
  offset: number;
  bytesCompleted: number;
  crc: number;
  /** Only for a task with `Flag.Crc64`. */
  crc64?: bigint;
  destinationLength: number;
  /** Why the task failed; empty if it did not. */
  message: string;
}

const VIEWS_PER_SLOT = 4;
/** Their views take 64 KiB of the stack. */
const MOST_SLOTS_AS_ARGUMENTS = 2048;
const NO_OUTCOME = { result: 0, offset: 0, bytesCompleted: 0, crc: 0, destinationLength: 0 };

/**
 * Tasks that run as one job. A batch that runs again unchanged is kept ready in native code, and
 * from then on its buffers are not marshalled again.
 */
export class Batch {
  /** The number of slots. */
  readonly count: number;
  /** @internal */
  readonly words: Uint32Array;
  /**
   * The last submission of a job that runs it.
   * @internal
   */
  flight: { poll(): Status } | null = null;
  /** @internal */
  readonly views: (View | null | undefined)[];
  /** Slots from here on have never been set. */
  #firstBlank = 0;
  #length: number;
  #message = '';
  /** Slots from here on have never run. Marking them all at the start would touch all their memory. */
  #longestRun = 0;
  /** The slots of the last run. Later ones may have what an earlier run left. */
  #lastRun = 0;
  /** The slots of the newest native call, which `length` may no longer be. */
  #invokedLength = 0;
  #hasRun = false;
  #prepared = Word.NONE;
  /** The views of the prepared tasks, which go when this is collected. */
  #owner: unknown[] | null = null;
  /** One view of each buffer that the prepared tasks use, to notice if it is transferred. */
  #sentinels: View[] = [];

  /**
   * @param count The number of slots, up to 4,194,304. Each is a Nop until it is set.
   * @param allocator Supplies the memory for the tasks' fields.
   */
  constructor(count: number, allocator?: Allocator) {
    this.count = this.#length = checkInteger('count', count, 0, Word.MAX_BATCH_SLOTS);
    this.words = allocateWords(count * Word.JOB_WORDS, allocator);
    // oxlint-disable-next-line unicorn/no-new-array
    this.views = new Array<View | null>(VIEWS_PER_SLOT * Math.min(count, MOST_SLOTS_AS_ARGUMENTS));
  }

  /** How many slots run, from the first: all of them, unless it is assigned. */
  get length(): number {
    return this.#length;
  }
  set length(length: number) {
    checkInteger('length', length, 0, this.count);
    this.#forget();
    this.#length = length;
  }

  /** Why the last `set` was refused; empty if it was not. */
  get message(): string {
    return this.#message;
  }

  /**
   * Checks a task and puts it in a slot. Numbers are captured now, and memory is read when the
   * batch runs. A refusal leaves the slot as it was.
   *
   * @param fields An object with a job's field names, or a job.
   */
  set(index: number, fields: TaskFields): Status {
    checkInteger('index', index, 0, Number.MAX_SAFE_INTEGER);
    const task = toFields(fields);
    const obstacle = this.#obstacle(index) ?? (task.words.length === 0 ? CORRUPTED : undefined);
    this.#message = obstacle?.message ?? '';
    if (obstacle) return obstacle.status;

    const { source1, source2, destination1, destination2 } = task;
    task.load();
    calls.validateTask(source1, source2, destination1, destination2);
    const verdict = call[Word.STATUS] as Status;
    if (verdict === Status.Ok) this.#store(index, task);
    else this.#message = session.message(task.names);
    return verdict;
  }

  #store(index: number, task: Fields): void {
    const slot = this.open(index, task.source1, task.source2, task.destination1, task.destination2);
    for (let at = Word.FLAGS; at < Word.INPUT_WORDS; at++) this.words[slot + at] = task.words[at]!;
    this.words[slot + Word.OPERATION] = task.operation;
  }

  /** @internal */
  canSet(index: number): boolean {
    return (
      index >>> 0 === index && index < this.count && !this.isRunning() && this.words.length > 0
    );
  }

  /**
   * Gives a slot its views and zeros, and says where its words start. The caller writes the operation
   * last, so that an interruption leaves the slot invalid and not as a blend of two tasks.
   * @internal
   */
  open(
    index: number,
    source1: View | null,
    source2: View | null,
    destination1: View | null,
    destination2: View | null,
  ): number {
    this.#forget();
    this.#message = '';
    const { words, views } = this;
    const slot = index * Word.JOB_WORDS;
    words[slot + Word.OPERATION] = Word.NONE;
    if (index < this.#firstBlank || index < this.#longestRun)
      words.fill(0, slot + Word.FLAGS, slot + Word.JOB_WORDS);
    if (index >= this.#firstBlank) this.#firstBlank = index + 1;
    words[slot + Word.STATUS] = Status.BatchError;
    views[index * VIEWS_PER_SLOT] = source1;
    views[index * VIEWS_PER_SLOT + 1] = source2;
    views[index * VIEWS_PER_SLOT + 2] = destination1;
    views[index * VIEWS_PER_SLOT + 3] = destination2;
    return slot;
  }

  /**
   * What came of a slot's task in the last run.
   *
   * @param names What its message calls the operation and the fields, as for a job.
   */
  outcome(index: number, names: FieldNames = OWN_NAMES): TaskOutcome {
    checkInteger('index', index, 0, Number.MAX_SAFE_INTEGER);
    const obstacle = this.#obstacle(index);
    if (obstacle) return { ...obstacle, ...NO_OUTCOME };

    const slot = this.words.subarray(index * Word.JOB_WORDS, (index + 1) * Word.JOB_WORDS);
    if (index >= this.#lastRun) slot.fill(0, Word.INPUT_WORDS)[Word.STATUS] = Status.BatchError;
    const status = slot[Word.STATUS] as Status;
    const hasRun = status !== Status.BatchError && status !== Status.Cancelled;
    const flags = slot[Word.FLAGS]!;
    const ran = hasRun && !(flags & Flag.PerBlock) ? slot[Word.OPERATION] : Operation.Nop;
    const isSummed = ran === Operation.Crc || ran === Operation.CopyCrc;
    const isWide = (flags & Flag.Crc64) !== 0;
    return {
      status,
      result: slot[Word.RESULT]!,
      offset: readWide(slot, Word.OFFSET),
      bytesCompleted: readWide(slot, Word.BYTES_COMPLETED),
      crc: slot[isSummed && !isWide ? Word.CRC_VALUE : Word.CRC_SEED]!,
      ...(isWide && { crc64: readBigint(slot, isSummed ? Word.CRC_VALUE : Word.CRC64_SEED) }),
      destinationLength:
        ran === Operation.DeltaCreate
          ? slot[Word.DELTA_SIZE]!
          : readWide(slot, Word.DESTINATION_LENGTH),
      message: status === Status.Ok ? '' : explain(slot, toNames(names)),
    };
  }

  /** @internal */
  isRunning(): boolean {
    return this.flight?.poll() === Status.BeingProcessed;
  }

  /**
   * Makes a native call on this batch, whose job is already in the call block.
   * @internal
   */
  invoke(native: BatchCall): void {
    if (this.#sentinels.some(isDetached)) this.#forget();
    call[Word.BATCH_LENGTH] = this.#invokedLength = this.#length;
    call[Word.PREPARED_BATCH] = this.#prepared;
    call[Word.NEWLY_PREPARED_BATCH] = Word.NONE;
    // Holding buffers for a batch that runs only once would just delay their release.
    const owner = this.#hasRun ? (this.#owner ??= this.views.slice()) : null;
    if (this.#prepared !== Word.NONE) native(this.words, owner);
    else if (this.count > MOST_SLOTS_AS_ARGUMENTS) native(this.words, owner, this.views);
    else native(this.words, owner, ...this.views);
    const prepared = call[Word.NEWLY_PREPARED_BATCH]!;
    if (prepared === Word.NONE) return;
    const views = this.views.filter((view) => view && !isDetached(view)) as View[];
    this.#sentinels = [...new Map(views.map((view) => [bufferOf(view), view])).values()];
    // Last, so that an interruption cannot leave prepared tasks unwatched.
    this.#prepared = prepared;
  }

  /**
   * Notes that the tasks of the newest call have their outcomes.
   * @internal
   */
  noteRun(): void {
    this.#hasRun = true;
    this.#lastRun = this.#invokedLength;
    this.#longestRun = Math.max(this.#longestRun, this.#invokedLength);
  }

  #forget(): void {
    const prepared = this.#prepared;
    // First, since a released handle may soon stand for another batch.
    this.#prepared = Word.NONE;
    this.#hasRun = false;
    this.#owner = null;
    if (prepared === Word.NONE) return;
    this.#sentinels = [];
    session.release(prepared);
  }

  /** Why a slot cannot be used just now. */
  #obstacle(index: number): { status: Status; message: string } | undefined {
    if (index >= this.count) {
      const message = `there is no slot ${index} in a batch of ${this.count}; make a larger batch`;
      return { status: Status.BatchTaskIndexOverflow, message };
    }
    if (this.isRunning()) return { status: Status.BeingProcessed, message: STILL_RUNNING };
    return this.words.length === 0 ? CORRUPTED : undefined;
  }
}

export const STILL_RUNNING = 'the batch is still running; wait for it first';
export const MEMORY_GONE =
  'the memory that the allocator supplied is gone; do not transfer or shrink it';
const CORRUPTED = { status: Status.JobCorrupted, message: MEMORY_GONE };

function explain(slot: Uint32Array, names: FieldNames): string {
  call.set(slot);
  calls.explain();
  return session.message(names);
}

function isDetached(view: View): boolean {
  return lengthOf(view) === 0;
}
