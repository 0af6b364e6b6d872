// Turns of the event loop. Native code asks for them, since a test may have replaced the timers.

import { Status } from '../generated/constants.js';
import { native } from '../native/session.js';

/** Reading the clock costs as much as a small call, so only one await in so many does. */
const CLOCK_STRIDE = 8;
const LONGEST_STREAK_MS = 2;
/** For when a test has stopped the clock. */
const LONGEST_STREAK = 1024;

const SUCCEEDED = Promise.resolve(Status.Ok);
const due: (() => void)[] = [];
let isTurning = false;
/** The awaits that have been fulfilled at once since the loop last turned. */
let streak = 0;
let streakBeganAt = 0;

/** Has the event loop's callback do something, and keeps the process alive until then. */
export function atNextTurn(action: () => void): void {
  if (!isTurning) native.awaitTurn();
  due.push(action);
}

/** The body of the event loop's callback. */
export function takeTurn(collect: () => void): void {
  streak = 0;
  isTurning = true;
  try {
    collect();
  } finally {
    isTurning = false;
    for (const action of due.splice(0)) action();
  }
}

/** A promise of `status`. A loop of these would never let timers run, so one that is overdue waits. */
export function paced(status: Status): Promise<Status> {
  if (++streak === CLOCK_STRIDE) {
    // In any other program, this ends the streak before it is noticed.
    streakBeganAt = Date.now();
    native.requestTurn();
  } else if (streak % CLOCK_STRIDE === 0 && Date.now() - streakBeganAt >= LONGEST_STREAK_MS) {
    streak = LONGEST_STREAK;
  }
  // Once the process is exiting, the loop never turns again.
  if (streak < LONGEST_STREAK || Reflect.get(process, '_exiting'))
    return status === Status.Ok ? SUCCEEDED : Promise.resolve(status);
  // A stack overflow rejects the promise, which only cuts the wait short.
  return new Promise<Status>((resolve) => atNextTurn(() => resolve(status))).catch(() => status);
}
