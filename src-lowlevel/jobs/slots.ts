// The words and views behind a batch, and its way into native code.

import { Status } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import { type View, bufferOf, lengthOf } from '../memory/views.js';
import { type Allocator, allocateWords } from '../memory/word-memory.js';
import type { BatchFunction } from '../native/addon.js';
import { callBlock, session } from '../native/session.js';
import type { QueueInfo } from '../platforms/types.js';

/** Why something cannot be used just now. */
export interface Obstacle {
  readonly status: Status;
  readonly message: string;
}

export const STILL_RUNNING: Obstacle = {
  status: Status.BeingProcessed,
  message: 'the batch is still running; wait for it first',
};
export const MEMORY_GONE: Obstacle = {
  status: Status.JobCorrupted,
  message: 'the memory that the allocator supplied is gone; do not transfer or shrink it',
};

const VIEWS_PER_SLOT = 4;
/** Their views take 64 KiB of the stack. */
const MOST_SLOTS_AS_ARGUMENTS = 2048;

export class Slots {
  readonly count: number;
  readonly words: Uint32Array;
  readonly views: (View | null | undefined)[];
  /** The last submission of a job that runs them. */
  submission: { stage(): string } | null = null;
  /** Why the last task was refused. */
  message = '';
  /** Those of the platform of the last run, which its messages name. */
  queues: readonly QueueInfo[] = [];
  #length: number;
  /** Slots from here on have never been set. */
  #firstBlank = 0;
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

  constructor(count: number, allocator: Allocator | undefined) {
    this.count = this.#length = count;
    this.words = allocateWords(count * Word.JOB_WORDS, allocator);
    // oxlint-disable-next-line unicorn/no-new-array
    this.views = new Array<View | null>(VIEWS_PER_SLOT * Math.min(count, MOST_SLOTS_AS_ARGUMENTS));
  }

  get length(): number {
    return this.#length;
  }
  set length(length: number) {
    this.#unprepare();
    this.#length = length;
  }

  isRunning(): boolean {
    return this.submission?.stage() === 'running';
  }

  obstacle(index: number): Obstacle | undefined {
    if (index >= this.count) {
      const message = `there is no slot ${index} in a batch of ${this.count}; make a larger batch`;
      return { status: Status.BatchTaskIndexOverflow, message };
    }
    if (this.isRunning()) return STILL_RUNNING;
    return this.words.length === 0 ? MEMORY_GONE : undefined;
  }

  /**
   * Gives a slot its views and zeros, and says where its words start. The caller writes the operation
   * last, so that an interruption leaves the slot invalid and not as a blend of two tasks.
   */
  open(
    index: number,
    source1: View | null,
    source2: View | null,
    destination1: View | null,
    destination2: View | null,
  ): number {
    this.#unprepare();
    this.message = '';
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

  clear(): void {
    this.#unprepare();
    this.message = '';
    this.words.fill(0, 0, Math.max(this.#firstBlank, this.#longestRun) * Word.JOB_WORDS);
    this.views.fill(null, 0, this.#firstBlank * VIEWS_PER_SLOT);
    this.#firstBlank = this.#longestRun = this.#lastRun = 0;
  }

  /** A slot's words, with the outputs of the last run. */
  read(index: number): Uint32Array {
    const slot = this.words.subarray(index * Word.JOB_WORDS, (index + 1) * Word.JOB_WORDS);
    if (index >= this.#lastRun) slot.fill(0, Word.INPUT_WORDS)[Word.STATUS] = Status.BatchError;
    return slot;
  }

  /** Makes a native call on these tasks, whose job is already in the call block. */
  invoke(onBatch: BatchFunction): void {
    if (this.#sentinels.some(isDetached)) this.#unprepare();
    callBlock[Word.BATCH_LENGTH] = this.#invokedLength = this.#length;
    callBlock[Word.PREPARED_BATCH] = this.#prepared;
    callBlock[Word.NEWLY_PREPARED_BATCH] = Word.NONE;
    // Holding buffers for a batch that runs only once would just delay their release.
    const owner = this.#hasRun ? (this.#owner ??= this.views.slice()) : null;
    if (this.#prepared !== Word.NONE) onBatch(this.words, owner);
    else if (this.count > MOST_SLOTS_AS_ARGUMENTS) onBatch(this.words, owner, this.views);
    else onBatch(this.words, owner, ...this.views);
    const prepared = callBlock[Word.NEWLY_PREPARED_BATCH]!;
    if (prepared === Word.NONE) return;
    const views = this.views.filter((view) => view && !isDetached(view)) as View[];
    this.#sentinels = [...new Map(views.map((view) => [bufferOf(view), view])).values()];
    // Last, so that an interruption cannot leave prepared tasks unwatched.
    this.#prepared = prepared;
  }

  /** Notes that the tasks of the newest call have their outcomes. */
  noteRun(queues: readonly QueueInfo[]): void {
    this.queues = queues;
    this.#hasRun = true;
    this.#lastRun = this.#invokedLength;
    this.#longestRun = Math.max(this.#longestRun, this.#invokedLength);
  }

  #unprepare(): void {
    const prepared = this.#prepared;
    // First, since a released handle may soon stand for another batch.
    this.#prepared = Word.NONE;
    this.#hasRun = false;
    this.#owner = null;
    if (prepared === Word.NONE) return;
    this.#sentinels = [];
    session.release(prepared);
  }
}

function isDetached(view: View): boolean {
  return lengthOf(view) === 0;
}
