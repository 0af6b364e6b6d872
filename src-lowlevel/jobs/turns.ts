// Letting the event loop turn. A loop of awaits that are all fulfilled at once would never let it.
//
// Any other program must not notice. So a streak of such awaits first rings the bell, which ends the
// streak if the loop turns by itself, and only one that goes on for long after that waits. The bell
// serves where a timer would, since a test may have replaced the timers, and the clock too.

import { calls } from '../native/session.js';

const RING_AT = 4;
const SHORTEST_STREAK = 16;
const LONGEST_STREAK = 1024;
const LONGEST_STREAK_MS = 2;

let streak = 0;
let rangAt = 0;
const waiting: (() => void)[] = [];

function isOverdue(): boolean {
  if (streak < SHORTEST_STREAK) return false;
  // Once the process is exiting, the loop never turns again.
  if (Reflect.get(process, '_exiting')) return false;
  return streak >= LONGEST_STREAK || Date.now() - rangAt >= LONGEST_STREAK_MS;
}

/** Counts one more await that needed no turn of the event loop, and says whether it must wait for one. */
function mustWait(): boolean {
  if (++streak === RING_AT) {
    rangAt = Date.now();
    calls.ring();
  }
  if (!isOverdue()) return false;
  calls.awaitTurn();
  return true;
}

/** A promise of `value`, which first waits for the event loop if that is overdue. */
export function withTimersRun<Value>(value: Value): Promise<Value> {
  if (!mustWait()) return Promise.resolve(value);
  // A stack overflow in the executor rejects the promise, which only cuts the wait short.
  const give = (): Value => value;
  return new Promise<void>((resolve) => waiting.push(resolve)).then(give, give);
}

/** The same for a promise that exists already. Such promises are fulfilled in the order of these calls. */
export function resolveWithTimersRun<Value>(resolve: (value: Value) => void, value: Value): void {
  if (mustWait()) waiting.push(() => resolve(value));
  else resolve(value);
}

/** Call it whenever the bell has rung. */
export function noteTurn(): void {
  streak = 0;
  if (waiting.length > 0) for (const resume of waiting.splice(0)) resume();
}
