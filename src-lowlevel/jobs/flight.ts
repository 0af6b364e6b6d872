// Submitted jobs, until their outcomes have been taken.
//
// A `vm` timeout or a stack overflow can end any function here at any line, and `finally` does not
// run after the first. So every step can be repeated, and each record of a job is made before the
// step that needs it and removed after. Native code announces a finished job until it is dismissed,
// which is the last step, so whatever is left undone is done when the bell next rings.
//
// Making or fulfilling a promise can run a program's hooks, and those can call back in here.

import { Status } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import { bell, call, calls, session } from '../native/session.js';
import type { Batch } from './batch.js';
import type { FieldNames } from './names.js';
import { TicketTable } from './ticket-table.js';
import { noteTurn, resolveWithTimersRun } from './turns.js';

/** What a flight needs of its job. */
interface Owner {
  takeReply(batch: Batch | null, names: FieldNames): Status;
}

const { BeingProcessed } = Status;
const { lookUp, dismiss, cancel, awaitJob, nextFinished } = calls;
/** A `vm` timeout cannot end a native wait, and some runtimes cannot end a worker in one. */
const LONGEST_WAIT_MS = 20;
const MOST_UNCOLLECTED = 16;
const tellNobody = (): void => {};

/** The jobs that have left the thread. Being here keeps them from being collected. */
const flights = new TicketTable<Flight>();
/** The job that is being submitted, or whose submission was interrupted. */
let unconfirmed: Flight | undefined;
/** The jobs that have left the thread since finished ones were last collected. */
let uncollected = 0;
/** The `onLanded` of jobs that have landed, to be called once no call block is in use. */
const due: (() => void)[] = [];

export class Flight {
  readonly ticket: number;
  readonly #names: FieldNames;
  #status: Status = BeingProcessed;
  /** These are let go once nothing is left to do. */
  #owner: Owner | null;
  #batch: Batch | null;
  /** The job's views, for which an array would take twice the memory. A batch keeps its own. */
  #first: unknown;
  #second: unknown;
  #third: unknown;
  #fourth: unknown;
  #promise: Promise<Status> | undefined;
  /** Set for as long as the job is counted as awaited. */
  #resolve: ((status: Status) => void) | undefined;
  onLanded: (() => void) | undefined;

  /** Puts its ticket in the call block. Call `prepareToSubmit` first, and `confirm` once it is submitted. */
  constructor(
    owner: Owner,
    batch: Batch | null,
    names: FieldNames,
    first?: unknown,
    second?: unknown,
    third?: unknown,
    fourth?: unknown,
  ) {
    this.ticket = call[Word.TICKET] = flights.newTicket();
    this.#owner = owner;
    this.#batch = batch;
    this.#first = first;
    this.#second = second;
    this.#third = third;
    this.#fourth = fourth;
    this.#names = names;
    // oxlint-disable-next-line typescript/no-this-alias
    unconfirmed = this;
  }

  /** Acts on the reply to the submission, which is in the call block. */
  confirm(): Status {
    if (call[Word.REPLY] === Word.REPLY_PENDING) {
      flights.add(this);
      uncollected++;
    } else {
      this.#land();
      this.#letGo();
    }
    unconfirmed = undefined;
    return this.#status;
  }

  /** Does what `confirm` would have, had the submission not been interrupted. */
  recover(): void {
    if (this.poll() === BeingProcessed) flights.add(this);
    unconfirmed = undefined;
  }

  /** `BeingProcessed` while the job runs. Otherwise its owner has the outcome. It never blocks. */
  poll(): Status {
    if (this.#owner === null) return this.#status;
    if (this.#status === BeingProcessed) {
      call[Word.TICKET] = this.ticket;
      lookUp(this.#batch?.words);
      if (call[Word.REPLY] === Word.REPLY_PENDING) return BeingProcessed;
      this.#land();
    }
    this.#announce(false);
    call[Word.TICKET] = this.ticket;
    dismiss();
    this.#letGo();
    return this.#status;
  }

  /** Like `poll`, straight after `nextFinished` has found it. The next such call dismisses it. */
  collect(hasLoopTurned: boolean): void {
    if (this.#batch !== null) return void this.poll();
    if (this.#status === BeingProcessed) this.#land();
    this.#announce(hasLoopTurned);
    this.#letGo();
  }

  wait(mode: number, timeoutMs: number): void {
    for (let left = timeoutMs; left >= 0 && this.poll() === BeingProcessed; left -= LONGEST_WAIT_MS)
      session.wait(this.ticket, mode, Math.min(left, LONGEST_WAIT_MS));
  }

  /** `undefined` if its owner has the outcome already. */
  settled(): Promise<Status> | undefined {
    if (this === unconfirmed) this.recover();
    if (this.#status !== BeingProcessed) return undefined;
    if (this.#resolve === undefined) {
      if (call[Word.AWAITED_JOBS] === 0) awaitJob();
      else call[Word.AWAITED_JOBS]!++;
      // No call comes between counting it and noting that, so it is counted once.
      this.#resolve = tellNobody;
    }
    if (this.#promise !== undefined && this.#resolve !== tellNobody) return this.#promise;
    const promise = new Promise<Status>((resolve) =>
      this.#status === BeingProcessed ? (this.#resolve = resolve) : resolve(this.#status),
    );
    // A stack overflow in its executor rejects a promise, and a handler runs on a fresh stack.
    if (this.#resolve === tellNobody) return promise.catch(() => this.settled() ?? this.#status);
    return (this.#promise = promise);
  }

  cancel(): void {
    call[Word.TICKET] = this.ticket;
    cancel();
  }

  #land(): void {
    // If native code never saw the job, its owner stays as it was.
    const isUnknown = call[Word.REPLY] === Word.REPLY_UNKNOWN;
    // A device that missed its timeout can still reach the views.
    if (!isUnknown && call[Word.OVERDUE_LOAN] !== 0)
      calls.keepViews(
        this.#batch?.views.slice() ?? [this.#first, this.#second, this.#third, this.#fourth],
      );
    this.#status = isUnknown ? Status.Cancelled : this.#owner!.takeReply(this.#batch, this.#names);
  }

  /** Tells whoever awaits the outcome. Native code must not have dismissed the job yet. */
  #announce(hasLoopTurned: boolean): void {
    if (this.#resolve !== undefined) {
      if (hasLoopTurned) this.#resolve(this.#status);
      else resolveWithTimersRun(this.#resolve, this.#status);
    }
    // Asked again, as a hook may have done all this meanwhile.
    if (this.#resolve !== undefined) {
      this.#resolve = undefined;
      call[Word.AWAITED_JOBS]!--;
    }
    if (this.onLanded) due.push(this.onLanded);
    flights.remove(this);
  }

  #letGo(): void {
    this.#owner = this.#batch = null;
    this.#first = this.#second = this.#third = this.#fourth = this.onLanded = undefined;
  }
}

/** Has every job that has finished take its outputs and let go of its buffers. */
export function collectFinished(hasLoopTurned: boolean): void {
  unconfirmed?.recover();
  for (let ticket = Word.NONE; ;) {
    call[Word.TICKET] = ticket;
    nextFinished();
    ticket = call[Word.FINISHED_TICKET]!;
    if (ticket === Word.NONE) break;
    flights.find(ticket)?.collect(hasLoopTurned);
  }
  uncollected = 0;
  for (; due.length > 0; due.pop()) due.at(-1)!();
}

/** Call it before filling the call block for a submission. */
export function prepareToSubmit(): void {
  // A loop that never yields to the event loop must not pile up finished jobs.
  if (unconfirmed !== undefined || uncollected >= MOST_UNCOLLECTED) collectFinished(false);
}

bell.listener = () => {
  noteTurn();
  collectFinished(true);
};
