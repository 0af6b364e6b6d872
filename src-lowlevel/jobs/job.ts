import { paced } from '../background/event-loop.js';
import { isOverdue, whenReleased } from '../background/releases.js';
import {
  type Executor,
  Submission,
  collectFinished,
  collectIfPiledUp,
} from '../background/submission.js';
import { checkInteger, checkKeys, checkUint32, wrongType } from '../checks.js';
import { readExchange, saveExchange } from '../descriptors/bytes.js';
import { Operation, Path, Status, WaitMode } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import type { Allocator } from '../memory/word-memory.js';
import { callBlock, native, session } from '../native/session.js';
import { Platform } from '../platforms/platform.js';
import { ThreadPool } from '../platforms/thread-pool.js';
import { Batch, slotsOf } from './batch.js';
import { FIELD_NAMES, Fields, inputsOf } from './fields.js';
import type { Inputs } from './inputs.js';
import { LastRun } from './last-run.js';
import { deliverNotices } from './notices.js';
import { type Report, Tally } from './report.js';
import { MEMORY_GONE } from './slots.js';
import { readWide, writeBigint } from './wide-words.js';

/** When a submitted job starts and stops. */
export interface SubmitOptions {
  /** Decides when it starts. Until then `check` gives `BeingProcessed`, and `wait` starts it. */
  executor?: Executor | undefined;
  /** Aborting it cancels the job. */
  signal?: AbortSignal | undefined;
}

const { Ok, BeingProcessed } = Status;
const SUBMIT_KEYS = ['executor', 'signal'];
const INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom');

function waitModeWord(mode: WaitMode | undefined): number {
  return mode === undefined
    ? Word.NONE
    : checkInteger('waitMode', mode, WaitMode.BusyPoll, WaitMode.Umwait);
}

/** A bound `submit` may be a callback, and be given anything. */
function areOptions(given: unknown): given is SubmitOptions {
  return typeof given === 'object' && given !== null && ('executor' in given || 'signal' in given);
}

function checkSubmitOptions(options: SubmitOptions): SubmitOptions {
  checkKeys('options', options, SUBMIT_KEYS);
  const { executor, signal } = options;
  if (executor !== undefined && typeof executor !== 'function')
    throw wrongType('executor', 'a function that is handed a task', executor);
  if (signal !== undefined && typeof signal?.addEventListener !== 'function')
    throw wrongType('signal', 'an AbortSignal', signal);
  return { executor, signal };
}

/**
 * One operation with its operands and options, as in Intel DML's C API. Assign its fields, run it,
 * and read its outputs; then run it again as often as you like.
 */
export class Job extends Fields {
  readonly #inputs: Inputs;
  #lastRun: LastRun;
  #batch: Batch | null = null;
  /** The last run, if it was submitted. */
  #submission: Submission | null = null;
  /** Whether the last run was one, whatever the fields say by now. */
  #isDrain = false;

  /**
   * @param path Where it may run.
   * @param platform Whose devices it may use; by default `Platform.host()`.
   * @param allocator Supplies the memory for its fields.
   */
  constructor(path: Path = Path.Auto, platform?: Platform, allocator?: Allocator) {
    checkUint32('path', path);
    if (platform !== undefined && !(platform instanceof Platform))
      throw wrongType('platform', 'a Platform', platform);
    super(path, platform, allocator);
    this.#inputs = inputsOf(this);
    this.#lastRun = new LastRun(this.#inputs.words);
  }

  /** The tasks of a Batch operation. */
  get batch(): Batch | null {
    return this.#batch;
  }
  set batch(batch: Batch | null) {
    if (batch !== null && !(batch instanceof Batch))
      throw wrongType('batch', 'a Batch or null', batch);
    this.#batch = batch;
    this.#inputs.slots = null;
  }

  /** The only NUMA node whose devices it may use; with `null`, the calling thread's socket. */
  get numaId(): number | null {
    return this.#inputs.numaId;
  }
  set numaId(node: number | null | undefined) {
    this.#inputs.numaId = node === null || node === undefined ? null : checkUint32('numaId', node);
  }

  /** The name of the only queue that it may use, whatever `numaId` says; with `null`, any. */
  get onlyQueue(): string | null {
    return this.#inputs.onlyQueue;
  }
  set onlyQueue(name: string | null) {
    if (name !== null && typeof name !== 'string')
      throw wrongType('onlyQueue', "a name such as 'wq0.0', or null", name);
    this.#inputs.onlyQueue = name;
  }

  /**
   * Whether it uses the devices of the node that holds its first source, or else its destination.
   * Where that is unknown or has no device for it, they are chosen as without this.
   */
  get nearData(): boolean {
    return this.#inputs.nearData;
  }
  set nearData(nearData: boolean) {
    if (typeof nearData !== 'boolean') throw wrongType('nearData', 'true or false', nearData);
    this.#inputs.nearData = nearData;
  }

  /**
   * On the hardware path: whether it waits for room in a full queue, and after a page fault touches
   * the pages and sends the rest again.
   */
  get retry(): boolean {
    return this.#inputs.retry;
  }
  set retry(retry: boolean) {
    if (typeof retry !== 'boolean') throw wrongType('retry', 'true or false', retry);
    this.#inputs.retry = retry;
  }

  /** The threads that do its CPU work; with `null`, the package's own. */
  get threadPool(): ThreadPool | null {
    return this.#inputs.threadPool;
  }
  set threadPool(pool: ThreadPool | null) {
    if (pool !== null && !(pool instanceof ThreadPool))
      throw wrongType('threadPool', 'a ThreadPool or null', pool);
    this.#inputs.threadPool = pool;
  }

  /** 0 for equal, 1 for different, 2 for a delta's overflow; or bits of `DifResult`. */
  get result(): number {
    return this.#inputs.words[Word.RESULT]!;
  }

  /** The byte offset of the first difference or bad block, or a delta's first word index. */
  get offset(): number {
    return readWide(this.#inputs.words, Word.OFFSET);
  }

  /** How far the last run got if it stopped early, and otherwise 0. A batch counts the tasks that ran. */
  get bytesCompleted(): number {
    return readWide(this.#inputs.words, Word.BYTES_COMPLETED);
  }

  /** The queue that took the last run's first part, such as `'wq0.0'`; `null` for the CPU. */
  get queue(): string | null {
    return this.#lastRun.device?.queue ?? null;
  }

  /** Why the last run failed, and what to do about it; empty if it did not. */
  get message(): string {
    return this.#lastRun.message;
  }

  /** Whether the last run was turned away, or cancelled before it started, and so changed nothing. */
  get wasRefused(): boolean {
    return this.#lastRun.wasRefused;
  }

  /** Whether no device or thread can touch the buffers of any of its runs. */
  get isReleased(): boolean {
    return !this.#isBusy() && !this.#lastRun.overdueLoans.some(isOverdue);
  }

  /** Runs the job, and returns when it has finished. */
  execute(waitMode?: WaitMode): Status {
    const mode = waitModeWord(waitMode);
    if (this.#isBusy()) return BeingProcessed;
    const inputs = this.#beginRun();
    const obstacle = inputs.obstacle();
    if (obstacle) return this.#lastRun.refuse(obstacle.status, obstacle.message);
    inputs.execute(mode);
    this.#lastRun.take(inputs);
    this.#collectAfterDrain();
    deliverNotices();
    return this.#lastRun.current();
  }

  /**
   * Starts the job. `Ok` means that it was accepted; `check`, `wait` or `settled` gives its outcome.
   * Its fields are captured, so changing them meanwhile affects only the next run.
   */
  submit(options?: SubmitOptions): Status {
    const given = areOptions(options) ? checkSubmitOptions(options) : undefined;
    collectIfPiledUp();
    if (this.#isBusy()) return BeingProcessed;
    const inputs = this.#beginRun();
    const executor = given?.signal?.aborted ? undefined : given?.executor;
    if (executor) {
      const { status, message } = this.#validate();
      // A batch that is still running may have ended by the time that the task is called.
      if (status !== Ok && status !== BeingProcessed) return this.#lastRun.refuse(status, message);
    }
    const request = inputs.copy(executor ? inputs.words.slice() : inputs.words);
    const submission = (this.#submission = new Submission(request, this.#lastRun, given?.signal));
    if (executor) submission.startWith(executor);
    const verdict = executor ? Ok : submission.start();
    this.#collectAfterDrain();
    return verdict;
  }

  /** `BeingProcessed` while the job runs, and then its outcome. It never blocks. */
  check(): Status {
    return this.#isBusy() ? BeingProcessed : this.#lastRun.current();
  }

  /** Blocks until the job has finished. After `timeoutMs` it gives `BeingProcessed`, and the job goes on. */
  wait(waitMode?: WaitMode, timeoutMs = Infinity): Status {
    const mode = waitModeWord(waitMode);
    if (timeoutMs !== Infinity) checkInteger('timeoutMs', timeoutMs, 0, Number.MAX_SAFE_INTEGER);
    this.#submission?.wait(mode, timeoutMs);
    return this.check();
  }

  /**
   * The job's outcome, without blocking. The process stays alive until then. A loop that awaits it
   * lets timers run, even if every job has finished already.
   */
  settled(): Promise<Status> {
    return this.#submission?.settled() ?? paced(this.#lastRun.current());
  }

  /**
   * Is fulfilled once no device can touch the job's buffers, which is later than `settled` only after
   * a timeout. The process stays alive until then.
   */
  async released(): Promise<void> {
    await this.settled();
    await whenReleased(this.#lastRun.overdueLoans);
  }

  /** Where the last run's work was done, and why. It is empty while the job runs. */
  report(): Report {
    return this.#isBusy() ? new Tally().toReport(BeingProcessed) : this.#lastRun.report();
  }

  /**
   * Has a submitted job stop at its next piece, and gives what `check` would. The outcome is
   * `Cancelled` once nothing touches its buffers any more, unless the job finishes first.
   */
  cancel(): Status {
    if (this.#isBusy()) this.#submission!.cancel();
    return this.check();
  }

  /** Checks the fields and views as a run would, without running. A refusal sets `message`. */
  validate(): Status {
    if (this.#isBusy()) return BeingProcessed;
    const { status, message } = this.#validate();
    if (status !== Ok || this.#lastRun.current() === Ok) this.#lastRun.message = message;
    return status;
  }

  /** Makes the job as it was when new. A running job gives `BeingProcessed` and is left alone. */
  reset(): Status {
    if (this.#isBusy()) return BeingProcessed;
    const inputs = this.#inputs;
    if (inputs.words.length === 0)
      return this.#lastRun.refuse(MEMORY_GONE.status, MEMORY_GONE.message);
    inputs.clear();
    this.#lastRun = new LastRun(inputs.words, this.#lastRun.overdueLoans);
    this.#batch = this.#submission = null;
    return Ok;
  }

  /**
   * A copy of the 64-byte descriptor of the job's first part: as sent, if a device took the last
   * run, and otherwise encoded from the fields. It throws if those are not valid.
   */
  descriptor(): Buffer {
    return readExchange(this.#exchange()).descriptor;
  }

  /**
   * A copy of the 32-byte completion record of the job's first part: as received, if a device took
   * the last run, and otherwise as a device would write it. It is all zeros until a run has finished.
   */
  completionRecord(): Buffer {
    return readExchange(this.#exchange()).record;
  }

  /** What `console.log` shows of it. */
  [INSPECT](): object {
    const names = [
      ...FIELD_NAMES,
      'batch',
      'numaId',
      'result',
      'offset',
      'bytesCompleted',
      'queue',
      'message',
    ] as const;
    return Object.fromEntries(names.map((name) => [name, this[name]]));
  }

  #isBusy(): boolean {
    if (this.#submission === null) return false;
    if (!this.#submission.isFinished()) return true;
    this.#collectAfterDrain();
    return false;
  }

  /** Whoever sees a drain end expects the jobs before it to have their outputs. */
  #collectAfterDrain(): void {
    if (this.#isDrain) collectFinished();
  }

  /** The inputs, with the batch's tasks if the operation has any. */
  #currentInputs(): Inputs {
    const inputs = this.#inputs;
    const isBatch = inputs.words[Word.OPERATION] === Operation.Batch;
    inputs.slots = isBatch && this.#batch ? slotsOf(this.#batch) : null;
    return inputs;
  }

  #beginRun(): Inputs {
    const inputs = this.#currentInputs();
    inputs.noteGiven();
    this.#isDrain = inputs.words[Word.OPERATION] === Operation.Drain;
    this.#submission = null;
    this.#lastRun.wasRefused = false;
    return inputs;
  }

  #validate(): { status: Status; message: string } {
    const inputs = this.#currentInputs();
    const obstacle = inputs.obstacle();
    if (obstacle) return obstacle;
    inputs.validate();
    const status = callBlock[Word.STATUS] as Status;
    return { status, message: status === Ok ? '' : session.message(inputs.names) };
  }

  #exchange(): Uint32Array {
    const isBusy = this.#isBusy();
    const [inputs, lastRun] = [this.#inputs, this.#lastRun];
    if (lastRun.device && !isBusy) return lastRun.device.exchange;
    const batchLength = this.#batch?.length ?? 0;
    callBlock.set(inputs.words);
    callBlock[Word.STATUS] = lastRun.hasRun && !isBusy ? lastRun.current() : BeingProcessed;
    callBlock[Word.CRC_SEED] = inputs.givenSeed;
    if (inputs.givenSeed64 !== null) writeBigint(callBlock, Word.CRC64_SEED, inputs.givenSeed64);
    callBlock[Word.DESTINATION_LENGTH] = inputs.givenCapacity;
    callBlock[Word.BATCH_LENGTH] = batchLength;
    native.describe(inputs.source1, inputs.source2, inputs.destination1, inputs.destination2);
    if (callBlock[Word.STATUS] !== Ok)
      throw new Error(`the job has no descriptor: ${session.message(inputs.names)}`);
    return saveExchange();
  }
}
