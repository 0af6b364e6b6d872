// Submitted work, which is waiting, running or finished.
//
// Native code keeps an outcome until it is told that it has been taken, and taking it twice does no
// harm. So a step that a `vm` timeout or a stack overflow cuts short can simply be made again.

import { Status } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import type { LastRun, Request } from '../jobs/last-run.js';
import { deliverNotices } from '../jobs/notices.js';
import { callBlock, loopCallback, native, session } from '../native/session.js';
import { atNextTurn, paced, takeTurn } from './event-loop.js';
import { noteReleases } from './releases.js';
import { attach, detach } from './signals.js';

/**
 * Is handed a task, and calls it when it likes. The task starts the work and returns a promise that
 * is fulfilled when that has finished, so a limiter such as `p-limit` is an executor as it is.
 */
export type Executor = (task: () => Promise<void>) => unknown;

type Stage = 'waiting' | 'running' | 'finished';

/** A `vm` timeout cannot end a native wait, and some runtimes cannot end a worker in one. */
const LONGEST_WAIT_MS = 20;
/** A loop that never yields must not pile up finished jobs, with their buffers. */
const MOST_UNCOLLECTED = 16;
const ABORTED =
  'the work was aborted before it began, and changed nothing; submit it again with another signal';

/** Those that have started and not finished, by id. Being here keeps them and their views alive. */
const started: (Submission | undefined)[] = [];

export class Submission {
  /** `null` once it has finished. */
  #request: Request | null;
  readonly #lastRun: LastRun;
  #signal: AbortSignal | undefined;
  #id = 0;
  #hasExecutor = false;
  /** These are set from when it is awaited until the event loop's callback has settled it. */
  #promise: Promise<Status> | undefined;
  #resolve: ((status: Status) => void) | undefined;

  constructor(request: Request, lastRun: LastRun, signal?: AbortSignal) {
    this.#request = request;
    this.#lastRun = lastRun;
    this.#signal = signal;
  }

  /** Starts it if it is waiting. Gives `Ok` unless it is refused. */
  start(): Status {
    if (this.#signal?.aborted) this.cancel();
    if (this.stage() === 'waiting') {
      const request = this.#request!;
      const obstacle = request.obstacle();
      if (obstacle) return this.#refuse(obstacle.status, obstacle.message);
      started[(this.#id = callBlock[Word.NEXT_SUBMISSION]!)] = this;
      request.submit(this);
      const isRefused = callBlock[Word.REPLY] === 0;
      if (this.#readReply() === 'finished' && !isRefused)
        callBlock[Word.TAKEN_SUBMISSION] = this.#id;
      else if (this.#signal || this.#resolve) this.#watch();
      deliverNotices();
    }
    return this.#lastRun.wasRefused ? this.#lastRun.status : Status.Ok;
  }

  /** Leaves the start to an executor, or to whoever blocks on it first. */
  startWith(executor: Executor): void {
    this.#hasExecutor = true;
    const fail = (what: string, error: unknown): Status =>
      this.#refuse(Status.Cancelled, `${what} (${causeOf(error)}); mend that and submit again`);
    const seeThrough = async (): Promise<void> => {
      try {
        this.start();
      } catch (error) {
        fail('the work could not be started', error);
      }
      await this.settled();
    };
    const task = (): Promise<void> => {
      const ended = Promise.resolve().then(seeThrough);
      try {
        this.start();
      } catch {
        // The executor may have left too little stack, and `seeThrough` has a fresh one.
      }
      return ended;
    };
    Promise.resolve(executor(task)).catch((error: unknown) =>
      fail('the executor failed before it started the work', error),
    );
  }

  /** How it stands. If native code has its outcome, this takes that. */
  stage(): Stage {
    if (this.#request === null) return 'finished';
    if (started[this.#id] !== this) return 'waiting';
    callBlock[Word.SUBMISSION] = this.#id;
    (this.#resolve ? native.awaitOutcome : native.lookUp)(this.#request.slots?.words);
    return this.#readReply();
  }

  /** Takes its outcome, straight after `nextFinished` has found it. */
  collect(): void {
    if (this.#request?.slots === null) this.#readReply();
    else this.stage();
  }

  /** It never blocks. */
  isFinished(): boolean {
    // The caller may be a listener that came before ours.
    if (this.#signal?.aborted) this.cancel();
    const stage = this.stage();
    // With no executor, it waits only if its start was interrupted, and then it never happened.
    if (stage === 'waiting' && !this.#hasExecutor) this.#finish();
    deliverNotices();
    return this.#request === null;
  }

  wait(mode: number, timeoutMs: number): void {
    if (this.#hasExecutor && this.stage() === 'waiting') {
      // Whoever awaits it must keep the process alive, even if the start is interrupted.
      if (this.#resolve) atNextTurn(() => this.#watch());
      this.start();
    }
    for (let left = timeoutMs; left >= 0 && !this.isFinished(); left -= LONGEST_WAIT_MS)
      session.wait(this.#id, mode, Math.min(left, LONGEST_WAIT_MS));
  }

  settled(): Promise<Status> {
    if (!this.#resolve) {
      if (this.#request === null) return paced(this.#lastRun.current());
      let resolve: ((status: Status) => void) | undefined;
      this.#promise = new Promise((given) => (resolve = given));
      // A stack overflow has rejected it, and a handler runs on a fresh stack.
      if (!resolve) return this.#promise.catch(() => this.settled());
      this.#resolve = resolve;
      // A promise hook may have finished it meanwhile.
      if (this.#request === null) this.#finish();
    }
    if (this.#request !== null) this.#watch();
    return this.#promise!;
  }

  cancel(): void {
    if (this.stage() !== 'running') return void this.#refuse(Status.Cancelled, ABORTED);
    callBlock[Word.SUBMISSION] = this.#id;
    native.cancel();
  }

  /** The one way in which it ends. Its outcome has been written. */
  #finish(): void {
    const resolve = this.#resolve;
    if (resolve) {
      const status = this.#lastRun.current();
      atNextTurn(() => {
        this.#promise = this.#resolve = undefined;
        resolve(status);
      });
    }
    if (this.#signal) detach(this.#signal, this);
    this.#request = null;
    this.#signal = undefined;
    if (started[this.#id] === this) started[this.#id] = undefined;
  }

  /** For work that runs or is awaited. A signal must not keep any other, whose task may be dropped. */
  #watch(): void {
    if (!this.isFinished() && this.#signal) attach(this.#signal, this);
  }

  #readReply(): Stage {
    if (callBlock[Word.REPLY] === Word.REPLY_UNKNOWN) return 'waiting';
    if (callBlock[Word.REPLY] === Word.REPLY_PENDING) return 'running';
    // A device that missed its timeout can still reach the views.
    if (callBlock[Word.OVERDUE_LOAN] !== 0) native.keepViews(this.#request!.views());
    this.#lastRun.take(this.#request!);
    this.#finish();
    return 'finished';
  }

  /** Ends it, unless it has started. */
  #refuse(status: Status, message: string): Status {
    if (this.stage() !== 'waiting') return status;
    this.#lastRun.refuse(status, message);
    this.#finish();
    return status;
  }
}

function causeOf(error: unknown): string {
  try {
    return error instanceof Error ? `${error.message}` : 'it gave no Error';
  } catch {
    return 'its message could not be read';
  }
}

/** Has each submission that has finished take its outcome, and native code then forget it. */
export function collectFinished(): void {
  for (native.nextFinished(); callBlock[Word.SUBMISSION] !== Word.NONE; native.nextFinished()) {
    const id = callBlock[Word.SUBMISSION]!;
    started[id]?.collect();
    callBlock[Word.TAKEN_SUBMISSION] = id;
  }
  noteReleases();
  deliverNotices();
}

/** Call it before making a submission, as it runs the program's subscribers. */
export function collectIfPiledUp(): void {
  if (callBlock[Word.UNCOLLECTED]! >= MOST_UNCOLLECTED) collectFinished();
}

loopCallback.handler = () => takeTurn(collectFinished);
