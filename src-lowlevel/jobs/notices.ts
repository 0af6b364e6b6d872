// What the program is told unasked: the diagnostics channel's messages, and a warning.
//
// Telling runs the program's code, which may run other jobs. So a notice waits in a queue until the
// reply that it came with has been dealt with.

import type { Operation } from '../generated/constants.js';
import type { Report } from './report.js';

/** What the diagnostics channel `'dml-node:job'` publishes. */
export interface JobMessage {
  operation: Operation;
  /** The bytes that it had to work through. */
  bytes: number;
  /** From its start until its thread learned of its end. */
  durationMs: number;
  report: Report;
}

/** What a message needs from the start of its job. */
export interface Beginning {
  readonly operation: Operation;
  readonly time: number;
}

const TOO_SLOW =
  "this machine cannot keep up the emulator's bytesPerSecond, so jobs take longer than on the modelled devices; plan by stats().queues[i].busyMs, which is the modelled time, or lower bytesPerSecond";

export const jobChannel: { readonly hasSubscribers: boolean; publish(message: JobMessage): void } =
  process.getBuiltinModule('node:diagnostics_channel').channel('dml-node:job');

/** Messages, and the texts of warnings. */
const pending: (JobMessage | string)[] = [];

/** `null` if nobody listens, which saves reading the clock. */
export function beginningOf(operation: Operation): Beginning | null {
  return jobChannel.hasSubscribers ? { operation, time: performance.now() } : null;
}

export function queueMessage({ operation, time }: Beginning, bytes: number, report: Report): void {
  pending.push({ operation, bytes, durationMs: performance.now() - time, report });
}

export function queueSpeedWarning(): void {
  pending.push(TOO_SLOW);
}

export function deliverNotices(): void {
  while (pending.length > 0) deliver(pending.shift()!);
}

function deliver(notice: JobMessage | string): void {
  if (typeof notice === 'string') process.emitWarning(notice, { code: 'DML_EMULATOR_TOO_SLOW' });
  else jobChannel.publish(notice);
}
