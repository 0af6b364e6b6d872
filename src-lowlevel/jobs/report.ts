// Where a run's work was done, and why.

import type { Status } from '../generated/constants.js';
import { REASONS } from '../generated/reasons.js';
import * as Word from '../generated/words.js';
import { callBlock, native } from '../native/session.js';
import type { QueueInfo, Reason } from '../platforms/types.js';
import { readWide } from './wide-words.js';

/** What one queue did of a run. */
export interface QueueReport {
  /** Such as `'wq0.0'`. */
  name: string;
  /** Bytes that it worked through. */
  bytes: number;
  /** Descriptors that it answered. A batch descriptor counts as one. */
  descriptors: number;
  /** Operations that stopped at a page fault. */
  faults: number;
}

/** Where a run's work was done. */
export interface Report {
  /** Bytes that the CPU worked through. */
  cpuBytes: number;
  /** The queues that took part. */
  queues: QueueReport[];
  /** Why the CPU did work that a device could have been given, each once. */
  reasons: Reason[];
  /** The low level's status of the run. */
  status: Status;
  /** The last error that a device gave, as a member of `DeviceStatus`; `null` if there was none. */
  deviceStatus: number | null;
}

const NO_QUEUES: readonly QueueReport[] = [];

/** A report as native code gives it. Most are never asked for, so it is kept in a few numbers. */
export class Tally {
  #cpuBytes = 0;
  #reasonBits = 0;
  #deviceStatus = 0;
  #queues = NO_QUEUES;

  /** Takes that of the reply in the call block. */
  take(queues: readonly QueueInfo[]): void {
    this.#cpuBytes = readWide(callBlock, Word.CPU_BYTES);
    this.#reasonBits = callBlock[Word.REASONS]!;
    this.#deviceStatus = callBlock[Word.DEVICE_STATUS]!;
    this.#queues = callBlock[Word.REPORTED_QUEUES] === 0 ? NO_QUEUES : readQueues(queues);
  }

  toReport(status: Status): Report {
    return {
      cpuBytes: this.#cpuBytes,
      queues: this.#queues.map((queue) => ({ ...queue })),
      reasons: reasonsOf(this.#reasonBits),
      status,
      deviceStatus: this.#deviceStatus || null,
    };
  }
}

function reasonsOf(bits: number): Reason[] {
  if (bits === 0) return [];
  const last = 31 - Math.clz32(bits);
  const others = bits ^ (1 << last);
  return others === 0 ? [REASONS[last]!] : [...reasonsOf(others), REASONS[last]!];
}

function readQueues(queues: readonly QueueInfo[]): QueueReport[] {
  const reports: QueueReport[] = [];
  for (let index = 0; index < callBlock[Word.REPORTED_QUEUES]!; index++) {
    callBlock[Word.REPORTED_INDEX] = index;
    native.reportedQueue();
    reports.push({
      name: queues[callBlock[Word.REPORTED_QUEUE]!]!.name,
      bytes: readWide(callBlock, Word.REPORTED_BYTES),
      descriptors: readWide(callBlock, Word.REPORTED_DESCRIPTORS),
      faults: readWide(callBlock, Word.REPORTED_FAULTS),
    });
  }
  return reports;
}
