import type { Call } from './addon.js';
import { checkInteger } from './checks.js';
import { Operation, Status } from './constants.js';
import { type TaskFields, readWide, toFields } from './fields.js';
import { call, calls, owners, session } from './session.js';
import { bufferOf, byteLength } from './views.js';
import { type Allocator, allocateWords } from './word-memory.js';
import * as Word from './words.js';

/** A task's status, and the fields that it would write as a job. */
export interface TaskOutcome {
  /** `BatchError` if the task has not run. */
  status: Status;
  result: number;
  offset: number;
  bytesCompleted: number;
  crc: number;
  destinationLength: number;
  /** Why the task failed; empty if it did not. */
  message: string;
}

const VIEWS_PER_SLOT = 4;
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
   * The job that is running it.
   * @internal
   */
  runner: { check(): Status } | null = null;
  readonly #views: (ArrayBufferView | null)[] = [];
  #length: number;
  #message = '';
  /** Slots from here on have never run. Marking them all at the start would touch all their memory. */
  #longestRun = 0;
  #hasRun = false;
  #prepared = Word.NONE;
  /** One view of each buffer that the prepared tasks use, to notice if it is transferred. */
  #sentinels: ArrayBufferView[] = [];

  /**
   * @param count The number of slots, up to 4,194,304. Each is a Nop until it is set.
   * @param allocator Supplies the memory for the tasks' fields.
   */
  constructor(count: number, allocator?: Allocator) {
    this.count = this.#length = checkInteger('count', count, 0, Word.MAX_BATCH_SLOTS);
    this.words = allocateWords(count * Word.JOB_WORDS, allocator);
  }

  /** How many slots run, from the first: all of them, unless it is assigned. */
  get length(): number {
    return this.#length;
  }
  set length(length: number) {
    this.#length = checkInteger('length', length, 0, this.count);
    this.#forget();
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
    const obstacle = this.#obstacle(index);
    this.#message = obstacle?.message ?? '';
    if (obstacle) return obstacle.status;

    const { source1, source2, destination1, destination2 } = task;
    task.load();
    calls.validateTask(source1, source2, destination1, destination2);
    if (call[Word.STATUS] !== Status.Ok) {
      this.#message = session.message();
      return call[Word.STATUS] as Status;
    }
    const slot = index * Word.JOB_WORDS;
    for (let at = 0; at < Word.JOB_WORDS; at++)
      this.words[slot + at] = at < Word.STATUS ? task.words[at]! : 0;
    this.words[slot + Word.STATUS] = Status.BatchError;
    [source1, source2, destination1, destination2].forEach((view, at) => {
      this.#views[index * VIEWS_PER_SLOT + at] = view;
    });
    this.#forget();
    return Status.Ok;
  }

  /** What came of a slot's task in the last run. */
  outcome(index: number): TaskOutcome {
    checkInteger('index', index, 0, Number.MAX_SAFE_INTEGER);
    const obstacle = this.#obstacle(index);
    if (obstacle) return { ...obstacle, ...NO_OUTCOME };

    const slot = this.words.subarray(index * Word.JOB_WORDS, (index + 1) * Word.JOB_WORDS);
    if (index >= this.#longestRun) slot[Word.STATUS] = Status.BatchError;
    const status = slot[Word.STATUS] as Status;
    const ran = status === Status.BatchError ? Operation.Nop : slot[Word.OPERATION];
    if (status !== Status.Ok) call.set(slot);
    return {
      status,
      result: slot[Word.RESULT]!,
      offset: readWide(slot, Word.OFFSET),
      bytesCompleted: readWide(slot, Word.BYTES_COMPLETED),
      crc: slot[ran === Operation.Crc || ran === Operation.CopyCrc ? Word.CRC_VALUE : Word.CRC]!,
      destinationLength:
        ran === Operation.DeltaCreate
          ? slot[Word.DELTA_SIZE]!
          : readWide(slot, Word.DESTINATION_LENGTH),
      message: status === Status.Ok ? '' : session.explainTask(),
    };
  }

  /** @internal */
  isRunning(): boolean {
    return this.runner?.check() === Status.BeingProcessed;
  }

  /**
   * Makes a native call on this batch, whose job is already in the call block.
   * @internal
   */
  invoke(native: Call): void {
    if (this.#sentinels.some(isDetached)) this.#forget();
    const wasPrepared = this.#prepared !== Word.NONE;
    call[Word.BATCH_LENGTH] = this.#length;
    call[Word.PREPARED_BATCH] = this.#prepared;
    // Holding buffers for a batch that runs only once would just delay their release.
    native(this.words, this.#views, this.#hasRun ? this : null, null);
    if (native !== calls.validate && call[Word.REPLY] !== 0) {
      this.#hasRun = true;
      this.#longestRun = Math.max(this.#longestRun, this.#length);
    }
    this.#prepared = call[Word.PREPARED_BATCH]!;
    if (!wasPrepared && this.#prepared !== Word.NONE) {
      owners.register(this, this.#prepared, this);
      const views = this.#views.filter(
        (view) => view !== null && !isDetached(view),
      ) as ArrayBufferView[];
      this.#sentinels = [...new Map(views.map((view) => [bufferOf(view), view])).values()];
    }
  }

  #forget(): void {
    this.#hasRun = false;
    if (this.#prepared === Word.NONE) return;
    session.release(this.#prepared);
    owners.unregister(this);
    this.#prepared = Word.NONE;
    this.#sentinels = [];
  }

  /** Why a slot cannot be used just now. */
  #obstacle(index: number): { status: Status; message: string } | undefined {
    if (index >= this.count) {
      const message = `there is no slot ${index} in a batch of ${this.count}; make a larger batch`;
      return { status: Status.BatchTaskIndexOverflow, message };
    }
    if (this.isRunning()) return { status: Status.BeingProcessed, message: STILL_RUNNING };
    if (this.words.length === 0) return { status: Status.JobCorrupted, message: MEMORY_GONE };
    return undefined;
  }
}

export const STILL_RUNNING = 'the batch is still running; wait for it first';
export const MEMORY_GONE =
  'the memory that the allocator supplied is gone; do not transfer or shrink it';

function isDetached(view: ArrayBufferView): boolean {
  return byteLength(view) === 0;
}
