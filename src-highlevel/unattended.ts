// Looking in on work that has a signal. Work that nobody asks about never says that it has ended, so
// its listener would stay, and Node never collects a signal from `AbortSignal.any` that has one.

import type { Running } from './work.js';

const SHORTEST_ROUND = 16;
const ROUND_MS = 1000;
/** Taken now, since a test may replace the timers. */
const { setTimeout } = process.getBuiltinModule('node:timers');

const watched = new Set<Running>();
/** A round comes by the count as well as by the clock, as a program may never yield. */
let untilNextRound = SHORTEST_ROUND;
let timer: unknown;

/** Has the work's `onEnded` called within about a second of its end. */
export function lookInOn(work: Running): void {
  if (--untilNextRound <= 0) makeRound();
  setTimer();
  watched.add(work);
}

function makeRound(): void {
  for (const work of watched) if (work.poll()) watched.delete(work);
  untilNextRound = Math.max(SHORTEST_ROUND, watched.size);
}

function setTimer(): void {
  timer ??= setTimeout(() => {
    timer = undefined;
    makeRound();
    if (watched.size > 0) setTimer();
  }, ROUND_MS).unref();
}
