import { Job, Path } from '../src-lowlevel/index.js';

/** It never runs, so its `settled` waits only for the event loop, when that is overdue. */
const pacer = new Job(Path.Software);

/** Await this between steps of long work, so that timers and I/O get their turn. */
export function giveWay(): Promise<unknown> {
  return pacer.settled();
}

const LONGEST_STRIDE = 32;
let stride = 1;
let untilQuestion = 0;
let askedAt = 0;
let answer: Promise<unknown>;

/**
 * The same for calls that cost no more than asking would. Several in a row share one answer, so they
 * all wait if it says so. The faster they come, the more of them do.
 */
export function giveWayCheaply(): Promise<unknown> {
  if (--untilQuestion > 0) return answer;
  const now = Date.now();
  answer = giveWay();
  untilQuestion = stride = now === askedAt ? Math.min(2 * stride, LONGEST_STRIDE) : 1;
  askedAt = now;
  return answer;
}
