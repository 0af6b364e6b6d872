// What came of a job's last run.

import { saveExchange } from '../descriptors/bytes.js';
import { Status } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import { callBlock, session } from '../native/session.js';
import type { QueueInfo } from '../platforms/types.js';
import type { FieldNames } from './names.js';
import { MEMORY_GONE, type Obstacle, type Slots } from './slots.js';

const OUTPUTS = Word.REPLY_CRC | Word.REPLY_CRC64 | Word.REPLY_RESULT | Word.REPLY_DELTA;

/** What native code is asked to run: a job's inputs, or a raw descriptor. */
export interface Request {
  /** The tasks, if it runs a batch. */
  readonly slots: Slots | null;
  readonly names: FieldNames;
  /** Those of the platform that it went to. */
  readonly queues: readonly QueueInfo[];
  views(): unknown[];
  obstacle(): Obstacle | undefined;
  /** Makes the native call, whose reply is left in the call block. */
  submit(submission: Slots['submission']): void;
}

export class LastRun {
  status: Status = Status.Ok;
  message = '';
  wasRefused = false;
  hasRun = false;
  /** The run's first exchange, if a device took part. */
  device: { queue: string; exchange: Uint32Array } | null = null;
  /** Whether the run left anything in the words for its caller to read. */
  #hasOutputs = false;
  readonly #words: Uint32Array;

  /** @param words Those of the job, which get its outputs. */
  constructor(words: Uint32Array) {
    this.#words = words;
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
    return status;
  }

  /** Takes the reply in the call block. Doing it again changes nothing. */
  take({ slots, names, queues }: Request): void {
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
      slots?.noteRun();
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
    this.message = status === Status.Ok ? '' : session.message(names);
    this.status = status;
  }
}
