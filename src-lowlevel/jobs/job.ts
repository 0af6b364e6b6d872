import type { BatchCall, Call } from '../native/addon.js';
import { Batch, MEMORY_GONE, STILL_RUNNING } from './batch.js';
import { checkInteger, checkUint32, wrongType } from '../checks.js';
import { readExchange, saveExchange } from '../descriptors/bytes.js';
import { Flag, Operation, Path, Status, WaitMode } from '../generated/constants.js';
import { FIELD_NAMES, Fields, readWide, writeBigint } from './fields.js';
import type { QueueInfo } from '../platforms/types.js';
import { Platform } from '../platforms/platform.js';
import { call, calls, session } from '../native/session.js';
import { Flight, collectFinished, prepareToSubmit } from './flight.js';
import type { FieldNames } from './names.js';
import { withTimersRun } from './turns.js';
import { ThreadPool } from '../platforms/thread-pool.js';
import type { Allocator } from '../memory/word-memory.js';
import * as Word from '../generated/words.js';

const { Ok, BeingProcessed } = Status;
const { execute, submit, validate, describe } = calls;
const OUTPUTS = Word.REPLY_CRC | Word.REPLY_CRC64 | Word.REPLY_RESULT | Word.REPLY_DELTA;

function waitModeWord(mode: WaitMode | undefined): number {
  return mode === undefined
    ? Word.NONE
    : checkInteger('waitMode', mode, WaitMode.BusyPoll, WaitMode.Umwait);
}

/** An unknown name gets a position that no queue has. */
function positionOf(name: string, queues: readonly QueueInfo[]): number {
  const position = queues.findIndex((queue) => queue.name === name);
  return position < 0 ? queues.length : position;
}

/**
 * One operation with its operands and options, as in Intel DML's C API. Assign its fields, run it,
 * and read its outputs; then run it again as often as you like.
 */
export class Job extends Fields {
  readonly #path: number;
  readonly #platform: Platform | undefined;
  /** The platform of the last run. The host's changes if it is closed. */
  #platformUsed: Platform | undefined;
  #batch: Batch | null = null;
  #numaId: number | null = null;
  #onlyQueue: string | null = null;
  #retry = false;
  #threadPool: ThreadPool | null = null;

  #hasRun = false;
  /** Whether the last run was one, whatever the fields say by now. */
  #isDrain = false;
  /** Whether the last run left anything in the fields for its caller to read. */
  #hasOutputs = false;
  #status: Status = Ok;
  #message = '';
  /** The first exchange of the last run, if a device took part. */
  #device: { queue: string; exchange: Uint32Array } | null = null;

  /** The last submission, until its outcome has been seen. */
  #flight: Flight | null = null;

  /**
   * @param path Where it may run.
   * @param platform Whose devices it may use; by default `Platform.host()`.
   * @param allocator Supplies the memory for its fields.
   */
  constructor(path: Path = Path.Auto, platform?: Platform, allocator?: Allocator) {
    super(allocator);
    this.#path = checkUint32('path', path);
    if (platform !== undefined && !(platform instanceof Platform))
      throw wrongType('platform', 'a Platform', platform);
    this.#platform = platform;
  }

  /** The tasks of a Batch operation. */
  get batch(): Batch | null {
    return this.#batch;
  }
  set batch(batch: Batch | null) {
    if (batch !== null && !(batch instanceof Batch))
      throw wrongType('batch', 'a Batch or null', batch);
    this.#batch = batch;
  }

  /** The only NUMA node whose devices it may use; with `null`, the calling thread's socket. */
  get numaId(): number | null {
    return this.#numaId;
  }
  set numaId(node: number | null | undefined) {
    this.#numaId = node === null || node === undefined ? null : checkUint32('numaId', node);
  }

  /** The name of the only queue that it may use, whatever `numaId` says; with `null`, any. */
  get onlyQueue(): string | null {
    return this.#onlyQueue;
  }
  set onlyQueue(name: string | null) {
    if (name !== null && typeof name !== 'string')
      throw wrongType('onlyQueue', "a name such as 'wq0.0', or null", name);
    this.#onlyQueue = name;
  }

  /**
   * On the hardware path: whether it waits for room in a full queue, and after a page fault touches
   * the pages and sends the rest again.
   */
  get retry(): boolean {
    return this.#retry;
  }
  set retry(retry: boolean) {
    if (typeof retry !== 'boolean') throw wrongType('retry', 'true or false', retry);
    this.#retry = retry;
  }

  /** The threads that do its CPU work; with `null`, the package's own. */
  get threadPool(): ThreadPool | null {
    return this.#threadPool;
  }
  set threadPool(pool: ThreadPool | null) {
    if (pool !== null && !(pool instanceof ThreadPool))
      throw wrongType('threadPool', 'a ThreadPool or null', pool);
    this.#threadPool = pool;
  }

  /** 0 for equal, 1 for different, 2 for a delta's overflow; or bits of `DifResult`. */
  get result(): number {
    return this.words[Word.RESULT]!;
  }

  /** The byte offset of the first difference or bad block, or a delta's first word index. */
  get offset(): number {
    return readWide(this.words, Word.OFFSET);
  }

  /** How far the last run got if it stopped early, and otherwise 0. A batch counts the tasks that ran. */
  get bytesCompleted(): number {
    return readWide(this.words, Word.BYTES_COMPLETED);
  }

  /** The queue that took the last run's first part, such as `'wq0.0'`; `null` for the CPU. */
  get queue(): string | null {
    return this.#device?.queue ?? null;
  }

  /** Why the last run failed, and what to do about it; empty if it did not. */
  get message(): string {
    return this.#message;
  }

  /** Runs the job, and returns when it has finished. */
  execute(waitMode?: WaitMode): Status {
    const mode = waitModeWord(waitMode);
    if (this.#flight !== null && this.check() === BeingProcessed) return BeingProcessed;
    const batch = this.#batchToRun();
    const obstacle = this.#load(batch, mode);
    if (obstacle !== undefined) return obstacle;
    this.#noteGiven();
    this.#invoke(execute, calls.executeBatch, batch);
    const status = this.takeReply(batch, this.names);
    this.#collectIfDrain();
    return status;
  }

  /**
   * Starts the job. `Ok` means that it was accepted; `check`, `wait` or `settled` gives its outcome.
   * Its fields are captured, so changing them meanwhile affects only the next run.
   */
  submit(): Status {
    if (this.check() === BeingProcessed) return BeingProcessed;
    prepareToSubmit();
    const batch = this.#batchToRun();
    const obstacle = this.#load(batch, Word.NONE);
    if (obstacle !== undefined) return obstacle;
    this.#noteGiven();
    const { source1, source2, destination1, destination2, names } = this;
    const flight = new Flight(this, batch, names, source1, source2, destination1, destination2);
    this.#flight = flight;
    if (batch) batch.flight = flight;
    this.#invoke(submit, calls.submitBatch, batch);
    const isRefused = call[Word.REPLY] === 0;
    const status = flight.confirm();
    this.#collectIfDrain();
    return isRefused ? status : Ok;
  }

  /** `BeingProcessed` while the job runs, and then its outcome. It never blocks. */
  check(): Status {
    for (let flight; (flight = this.#flight) !== null;) {
      if (flight.poll() === BeingProcessed) return BeingProcessed;
      this.#collectIfDrain();
      // A promise hook may have submitted the job again meanwhile.
      if (this.#flight === flight) this.#flight = null;
    }
    return this.#outcome();
  }

  /** Blocks until the job has finished. After `timeoutMs` it gives `BeingProcessed`, and the job goes on. */
  wait(waitMode?: WaitMode, timeoutMs = Infinity): Status {
    const mode = waitModeWord(waitMode);
    if (timeoutMs !== Infinity) checkInteger('timeoutMs', timeoutMs, 0, Number.MAX_SAFE_INTEGER);
    this.#flight?.wait(mode, timeoutMs);
    return this.check();
  }

  /**
   * The job's outcome, without blocking. The process stays alive until then. A loop that awaits it
   * lets timers run, even if every job has finished already.
   */
  settled(): Promise<Status> {
    return this.#flight?.settled() ?? withTimersRun(this.#outcome());
  }

  /**
   * Calls back soon after a running job has finished, perhaps more than once. Unlike `settled`, this
   * does not keep the process alive, and needs no turn of the event loop if jobs go on being submitted.
   * @internal
   */
  whenFinished(callback: () => void): void {
    if (this.#flight) this.#flight.onLanded = callback;
  }

  /**
   * Has a submitted job stop at its next piece, and gives what `check` would. The outcome is
   * `Cancelled` once nothing touches its buffers any more, unless the job finishes first.
   */
  cancel(): Status {
    this.#flight?.cancel();
    return this.check();
  }

  /** Checks the fields and views as a run would, without running. A refusal sets `message`. */
  validate(): Status {
    if (this.check() === BeingProcessed) return BeingProcessed;
    const [batch, lastOutcome] = [this.#batchToRun(), this.#status];
    const obstacle = this.#load(batch, Word.NONE);
    this.#status = lastOutcome;
    if (obstacle !== undefined) return obstacle;
    this.#invoke(validate, calls.validateBatch, batch);
    const status = call[Word.STATUS] as Status;
    if (status !== Ok) this.#message = session.message(this.names);
    else if (lastOutcome === Ok) this.#message = '';
    return status;
  }

  /** Makes the job as it was when new. A running job gives `BeingProcessed` and is left alone. */
  reset(): Status {
    if (this.check() === BeingProcessed) return BeingProcessed;
    if (this.words.length === 0) return this.#conclude(Status.JobCorrupted, MEMORY_GONE);
    this.clear();
    this.#hasRun = this.#hasOutputs = this.#retry = false;
    this.#batch = this.#numaId = this.#onlyQueue = this.#threadPool = this.#device = null;
    return this.#conclude(Ok, '');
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

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): object {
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

  /** Whoever sees a drain end expects the jobs before it to have their outputs. */
  #collectIfDrain(): void {
    if (this.#isDrain) collectFinished(false);
  }

  #batchToRun(): Batch | null {
    return this.words[Word.OPERATION] === Operation.Batch ? this.#batch : null;
  }

  /** Fills the call block, or gives the status that prevents a call. */
  #load(batch: Batch | null, waitMode: number): Status | undefined {
    if (this.words[Word.OPERATION] === undefined)
      return this.#conclude(Status.JobCorrupted, MEMORY_GONE);
    // These two make native calls of their own, so they come before the call block is filled.
    if (batch?.isRunning()) {
      this.#conclude(Status.BatchError, STILL_RUNNING);
      return BeingProcessed;
    }
    if (this.#path !== Path.Software) this.#loadRoute();
    this.load();
    call[Word.PATH] = this.#path;
    call[Word.THREAD_POOL] = this.#threadPool?.handle ?? Word.NONE;
    call[Word.WAIT_MODE] = waitMode;
    return undefined;
  }

  #noteGiven(): void {
    this.#isDrain = this.words[Word.OPERATION] === Operation.Drain;
    this.givenSeed = this.words[Word.CRC_SEED]!;
    if (this.flags & Flag.Crc64) this.givenSeed64 = this.crc64;
    this.givenCapacity = this.words[Word.DESTINATION_LENGTH]!;
  }

  #invoke(native: Call, onBatch: BatchCall, batch: Batch | null): void {
    if (batch) batch.invoke(onBatch);
    else native(this.source1, this.source2, this.destination1, this.destination2);
  }

  #loadRoute(): void {
    const { handle, queues } = (this.#platformUsed = this.#platform ?? Platform.host());
    call[Word.PLATFORM] = handle;
    call[Word.ROUTING] = this.#retry ? Word.ROUTING_RETRY : 0;
    call[Word.NUMA_ID] = this.#numaId ?? Word.NONE;
    call[Word.ONLY_QUEUE] =
      this.#onlyQueue === null ? Word.NONE : positionOf(this.#onlyQueue, queues);
  }

  /**
   * Takes the outputs of a job that has ended from the call block. Doing it again changes nothing.
   * @internal
   */
  takeReply(batch: Batch | null, names: FieldNames): Status {
    const { words } = this;
    const reply = call[Word.REPLY]!;
    const status = call[Word.STATUS] as Status;
    if (reply & Word.REPLY_ACCEPTED) {
      this.#hasRun = true;
      this.#hasOutputs = batch !== null || (reply & OUTPUTS) !== 0 || status !== Ok;
      words[Word.BYTES_COMPLETED] = call[Word.BYTES_COMPLETED]!;
      words[Word.BYTES_COMPLETED + 1] = call[Word.BYTES_COMPLETED + 1]!;
      this.#device = reply & Word.REPLY_EXCHANGE ? this.#readDevice() : null;
      batch?.noteRun();
    }
    if (reply & Word.REPLY_CRC) {
      // The result is also the next run's seed.
      words[Word.CRC_SEED] = words[Word.CRC_VALUE] = call[Word.CRC_VALUE]!;
    }
    if (reply & Word.REPLY_CRC64) {
      words[Word.CRC64_SEED] = words[Word.CRC_VALUE] = call[Word.CRC_VALUE]!;
      words[Word.CRC64_SEED + 1] = words[Word.CRC_VALUE + 1] = call[Word.CRC_VALUE + 1]!;
    }
    if (reply & Word.REPLY_RESULT) {
      words[Word.RESULT] = call[Word.RESULT]!;
      words[Word.OFFSET] = call[Word.OFFSET]!;
      words[Word.OFFSET + 1] = call[Word.OFFSET + 1]!;
    }
    if (reply & Word.REPLY_DELTA) {
      words[Word.DESTINATION_LENGTH] = words[Word.DELTA_SIZE] = call[Word.DELTA_SIZE]!;
      words[Word.DESTINATION_LENGTH + 1] = 0;
    }
    this.#conclude(status, status === Ok ? '' : session.message(names));
    return this.#outcome();
  }

  /** The last status, unless the outputs that go with it can no longer be read. */
  #outcome(): Status {
    const isLost = this.#hasOutputs && this.words[Word.OPERATION] === undefined;
    return isLost ? this.#conclude(Status.JobCorrupted, MEMORY_GONE) : this.#status;
  }

  #readDevice(): { queue: string; exchange: Uint32Array } {
    return { queue: this.#platformUsed!.queues[call[Word.QUEUE]!]!.name, exchange: saveExchange() };
  }

  #conclude(status: Status, message: string): Status {
    this.#message = message;
    return (this.#status = status);
  }

  #exchange(): Uint32Array {
    const isRunning = this.check() === BeingProcessed;
    if (this.#device && !isRunning) return this.#device.exchange;
    call.set(this.words);
    call[Word.STATUS] = this.#hasRun && !isRunning ? this.#status : BeingProcessed;
    call[Word.CRC_SEED] = this.givenSeed;
    writeBigint(call, Word.CRC64_SEED, this.givenSeed64 ?? this.crc64);
    call[Word.DESTINATION_LENGTH] = this.givenCapacity;
    call[Word.BATCH_LENGTH] = this.#batch?.length ?? 0;
    describe(this.source1, this.source2, this.destination1, this.destination2);
    if (call[Word.STATUS] !== Ok)
      throw new Error(`the job has no descriptor: ${session.message(this.names)}`);
    return saveExchange();
  }
}
