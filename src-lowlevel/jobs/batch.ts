import { checkInteger } from '../checks.js';
import { Flag, Operation, Status } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import type { Allocator } from '../memory/word-memory.js';
import { callBlock, native, session } from '../native/session.js';
import { type TaskFields, toInputs } from './fields.js';
import { type FieldNames, OWN_NAMES, messageOfReply, toNames } from './names.js';
import { MEMORY_GONE, Slots } from './slots.js';
import { readBigint, readWide } from './wide-words.js';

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

const NO_OUTCOME = { result: 0, offset: 0, bytesCompleted: 0, crc: 0, destinationLength: 0 };

export let slotsOf: (batch: Batch) => Slots;

/**
 * Tasks that run as one job. A batch that runs again unchanged is kept ready in native code, and
 * from then on its buffers are not marshalled again.
 */
export class Batch {
  /** The number of slots. */
  readonly count: number;
  readonly #slots: Slots;

  static {
    slotsOf = (batch) => batch.#slots;
  }

  /**
   * @param count The number of slots, up to 4,194,304. Each is a Nop until it is set.
   * @param allocator Supplies the memory for the tasks' fields.
   */
  constructor(count: number, allocator?: Allocator) {
    this.count = checkInteger('count', count, 0, Word.MAX_BATCH_SLOTS);
    this.#slots = new Slots(count, allocator);
  }

  /** How many slots run, from the first: all of them, unless it is assigned. */
  get length(): number {
    return this.#slots.length;
  }
  set length(length: number) {
    this.#slots.length = checkInteger('length', length, 0, this.#slots.count);
  }

  /** Why the last `set` was refused; empty if it was not. */
  get message(): string {
    return this.#slots.message;
  }

  /**
   * Checks a task and puts it in a slot. Numbers are captured now, and memory is read when the
   * batch runs. A refusal leaves the slot as it was.
   *
   * @param fields An object with a job's field names, or a job.
   */
  set(index: number, fields: TaskFields): Status {
    checkInteger('index', index, 0, Number.MAX_SAFE_INTEGER);
    const slots = this.#slots;
    const task = toInputs(fields);
    const obstacle = slots.obstacle(index) ?? (task.words.length === 0 ? MEMORY_GONE : undefined);
    slots.message = obstacle?.message ?? '';
    if (obstacle) return obstacle.status;

    const { source1, source2, destination1, destination2, words } = task;
    task.loadWords();
    native.validateTask(source1, source2, destination1, destination2);
    const verdict = callBlock[Word.STATUS] as Status;
    if (verdict !== Status.Ok) {
      slots.message = session.message(task.names);
      return verdict;
    }
    const slot = slots.open(index, source1, source2, destination1, destination2);
    for (let at = Word.FLAGS; at < Word.INPUT_WORDS; at++) slots.words[slot + at] = words[at]!;
    slots.words[slot + Word.OPERATION] = words[Word.OPERATION]!;
    return Status.Ok;
  }

  /** Makes every slot a Nop again, and lets go of their buffers. A running batch gives `BeingProcessed` and is left alone. */
  clear(): Status {
    if (this.#slots.isRunning()) return Status.BeingProcessed;
    this.#slots.clear();
    return Status.Ok;
  }

  /**
   * What came of a slot's task in the last run.
   *
   * @param names What its message calls the operation and the fields, as for a job.
   */
  outcome(index: number, names: FieldNames = OWN_NAMES): TaskOutcome {
    checkInteger('index', index, 0, Number.MAX_SAFE_INTEGER);
    const obstacle = this.#slots.obstacle(index);
    if (obstacle) return { ...obstacle, ...NO_OUTCOME };

    const slot = this.#slots.read(index);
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
      message: status === Status.Ok ? '' : this.#explain(slot, toNames(names)),
    };
  }

  #explain(slot: Uint32Array, names: FieldNames): string {
    callBlock.set(slot);
    native.explain();
    return messageOfReply(names, this.#slots.queues);
  }
}
