// Letting the event loop turn. A loop of awaits that are all fulfilled at once would never let it.

import { session } from '../native/session.js';

const LONGEST_TURN_MS = 2;

let lastTurn = Date.now();
const waiting: (() => void)[] = [];

/**
 * A promise of `value`, which waits for the event loop if that may not have turned for a while. It
 * waits for the addon's bell and not for a timer, which a test may have replaced.
 */
export function withTimersRun<Value>(value: Value): Promise<Value> {
  if (Math.abs(Date.now() - lastTurn) < LONGEST_TURN_MS) return Promise.resolve(value);
  session.awaitTurn();
  return new Promise((resolve) => waiting.push(() => resolve(value)));
}

/** Call it whenever the bell has rung. */
export function noteTurn(): void {
  lastTurn = Date.now();
  for (const resume of waiting.splice(0)) resume();
}
