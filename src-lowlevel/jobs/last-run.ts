// What came of a job's last run.

import { isOverdue } from '../background/releases.js';
import { saveExchange } from '../descriptors/bytes.js';
import { Status } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import { callBlock } from '../native/session.js';
import type { QueueInfo } from '../platforms/types.js';
import { type FieldNames, messageOfReply } from './names.js';
import { type Beginning, queueMessage, queueSpeedWarning } from './notices.js';
import { type Report, Tally } from './report.js';
import { MEMORY_GONE, type Obstacle, type Slots } from './slots.js';
import { readWide } from './wide-words.js';

const OUTPUTS = Word.REPLY_CRC | Word.REPLY_CRC64 | Word.REPLY_RESULT | Word.REPLY_DELTA;

/** What native code is asked to run: a job's inputs, or a raw descriptor. */
export interface Request {
  /** The tasks, if it runs a batch. */
  readonly slots: Slots | null;
  readonly names: FieldNames;
  /** Those of the platform that it went to. */
  readonly queues: readonly QueueInfo[];
  /** Set from its start until the diagnostics channel has its message. */
  beginning: Beginning | null;
  views(): unknown[];
  obstacle(): Obstacle | undefined;
  /** Makes the native call, whose reply is left in the call block. */
  submit(submission: Slots['submission']): void;
}

const NO_LOANS: readonly number[] = [];

export class LastRun {
  status: Status = Status.Ok;
  message = '';
  wasRefused = false;
  hasRun = false;
  /** The run's first exchange, if a device took part. */
  device: { queue: string; exchange: Uint32Array } | null = null;
  /** The loans, of this run and earlier ones, that a device kept past its timeout. */
  overdueLoans: readonly number[];
  #tally = new Tally();
  /** Whether the run left anything in the words for its caller to read. */
  #hasOutputs = false;
  readonly #words: Uint32Array;

  /** @param words Those of the job, which get its outputs. */
  constructor(words: Uint32Array, overdueLoans = NO_LOANS) {
    this.#words = words;
    this.overdueLoans = overdueLoans;
  }

  report(): Report {
    return this.#tally.toReport(this.current());
  }

  /** The status, unless the outputs that go with it can no longer be read. */
  current(): Status {
    if (this.#hasOutputs && this.#words[Word.OPERATION] === undefined)
      ({ status: this.status, message: this.message } = MEMORY_GONE);
    return this.status;
  }

  /** Notes a refusal that native code never saw, and gives its status back. */
  refuse(status: Status, message: string): Status {
    // It is the batch that is being processed, and this job is not.
    this.status = status === Status.BeingProcessed ? Status.BatchError : status;
    this.message = message;
    this.wasRefused = true;
    this.#tally = new Tally();
    return status;
  }

  /** Takes the reply in the call block. Doing it again changes nothing. */
  take(request: Request): void {
    const { slots, names, queues } = request;
    const block = callBlock;
    const words = this.#words;
    const reply = block[Word.REPLY]!;
    const status = block[Word.STATUS] as Status;
    if (reply & Word.REPLY_ACCEPTED) {
      this.hasRun = true;
      this.#hasOutputs = slots !== null || (reply & OUTPUTS) !== 0 || status !== Status.Ok;
      words[Word.BYTES_COMPLETED] = block[Word.BYTES_COMPLETED]!;
      words[Word.BYTES_COMPLETED + 1] = block[Word.BYTES_COMPLETED + 1]!;
      this.device =
        reply & Word.REPLY_EXCHANGE
          ? { queue: queues[block[Word.QUEUE]!]!.name, exchange: saveExchange() }
          : null;
      slots?.noteRun(queues);
    }
    if (reply & Word.REPLY_CRC) {
      // The result is also the next run's seed.
      words[Word.CRC_SEED] = words[Word.CRC_VALUE] = block[Word.CRC_VALUE]!;
    }
    if (reply & Word.REPLY_CRC64) {
      words[Word.CRC64_SEED] = words[Word.CRC_VALUE] = block[Word.CRC_VALUE]!;
      words[Word.CRC64_SEED + 1] = words[Word.CRC_VALUE + 1] = block[Word.CRC_VALUE + 1]!;
    }
    if (reply & Word.REPLY_RESULT) {
      words[Word.RESULT] = block[Word.RESULT]!;
      words[Word.OFFSET] = block[Word.OFFSET]!;
      words[Word.OFFSET + 1] = block[Word.OFFSET + 1]!;
    }
    if (reply & Word.REPLY_DELTA) {
      words[Word.DESTINATION_LENGTH] = words[Word.DELTA_SIZE] = block[Word.DELTA_SIZE]!;
      words[Word.DESTINATION_LENGTH + 1] = 0;
    }
    this.wasRefused = (reply & Word.REPLY_ACCEPTED) === 0;
    this.message = status === Status.Ok ? '' : messageOfReply(names, queues);
    this.status = status;
    this.#tally.take(queues);
    const loan = block[Word.OVERDUE_LOAN]!;
    if (loan !== 0) this.overdueLoans = [...this.overdueLoans.filter(isOverdue), loan];
    if (reply & Word.REPLY_SPEED_WARNING) queueSpeedWarning();
    if (request.beginning) {
      queueMessage(request.beginning, readWide(block, Word.JOB_BYTES), this.report());
      request.beginning = null;
    }
  }
}
