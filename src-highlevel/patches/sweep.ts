// Going through data a window of spans at a time, with several windows under way.

import { alloc, runtimeInfo } from '../../src-lowlevel/index.js';
import { throwIfAborted } from '../background/abort.js';
import { ExecutionInterface } from '../background/execution-interface.js';
import { giveWay } from '../background/pacing.js';
import { type ExecutionPath, jobsOf, software } from '../calls/paths.js';
import { CheckedSequence } from './checked-sequence.js';
import { SPAN_BYTES, type Span, WORD_BYTES, spanAt } from './format.js';
import type { Operand } from './operand.js';

/** Enough for a job's cost not to matter, and little enough to block on where a job must. */
const SPANS_PER_WINDOW = 8;
const CALLS_PER_WINDOW = 8 * SPANS_PER_WINDOW;
/** Beyond this many threads, memory is the limit. */
const MOST_LANES = 16;

/** Working memory, which is made when first needed and serves one window after another. */
export class Lane {
  readonly #buffers: (Uint8Array | undefined)[] = [];

  /** The first `length` bytes of one of its aligned buffers. */
  scratch(index: number, length: number): Uint8Array {
    if ((this.#buffers[index]?.length ?? 0) < length)
      this.#buffers[index] = alloc(length, { alignment: WORD_BYTES });
    return this.#buffers[index]!.subarray(0, length);
  }
}

/** Lanes wait here until they are collected. Making them anew took a third of a call's time. */
let spareLanes: WeakRef<Lane[]> | undefined;

function borrowLane(): Lane {
  return spareLanes?.deref()?.pop() ?? new Lane();
}

/** Not for a lane whose window failed, since a device that timed out may still write to it. */
function giveBack(lane: Lane): void {
  const spares = spareLanes?.deref();
  if (spares === undefined) spareLanes = new WeakRef([lane]);
  else if (spares.length < MOST_LANES) spares.push(lane);
}

export interface Window {
  readonly lane: Lane;
  /** These run on the caller's path. */
  readonly work: CheckedSequence;
  /**
   * These run on the CPU, as many devices have no CRC-64. Where the work does too, the two are one
   * sequence, so that a span comes from memory once and is then in the cache.
   */
  readonly sums: CheckedSequence;
}

/** Adds the calls for a span to its window, and gives what to do with their results. */
export type Visit = (span: Span, window: Window, position: number) => () => void;

export interface Sweep {
  /** What the calls work on. All have one length. */
  operands: [Operand, ...Operand[]];
  path: ExecutionPath;
  signal?: AbortSignal | undefined;
}

interface Launched {
  spans: Span[];
  lane: Lane;
  ran: Promise<void>;
  takers: (() => void)[];
}

function* windowsOf(length: number): Generator<Span[]> {
  for (let offset = 0; offset < length;) {
    const spans: Span[] = [];
    while (spans.length < SPANS_PER_WINDOW && offset < length) {
      spans.push(spanAt(offset, length));
      offset += spans.at(-1)!.length;
    }
    yield spans;
  }
}

/** Visits every span, and takes the results in order. Nothing is still running once it has settled. */
export async function sweep({ operands, path, signal }: Sweep, visit: Visit): Promise<void> {
  const isOnCpu = jobsOf(path).cpuLimit() >= CALLS_PER_WINDOW * SPAN_BYTES;
  // Several windows at once may fill a queue, and a lane's fresh pages fault.
  const workPath = isOnCpu ? path : path.retrying();
  const custom = new ExecutionInterface({ signal });
  // With a window to spare for each thread, none waits for this one.
  const laneCount = Math.min(2 * runtimeInfo().threads, MOST_LANES);
  const underWay: Launched[] = [];

  function launch(spans: Span[], lane: Lane, on = workPath): Launched {
    const work = new CheckedSequence(CALLS_PER_WINDOW);
    const sums = isOnCpu ? work : new CheckedSequence(CALLS_PER_WINDOW);
    const takers = spans.map((span, position) => visit(span, { lane, work, sums }, position));
    const worked = work.run(on, custom);
    const ran = isOnCpu ? worked : worked.then(() => sums.run(software, custom));
    // It may fail before its turn to be awaited.
    ran.catch(() => {});
    return { spans, lane, ran, takers };
  }

  async function finish({ spans, lane, ran, takers }: Launched, mayRedo: boolean): Promise<Lane> {
    try {
      await ran;
    } catch (error) {
      if (!mayRedo) throw error;
      // A silent device can write only to that lane, so the CPU can start afresh in another.
      return finish(launch(spans, new Lane(), software), false);
    }
    for (const take of takers) take();
    return lane;
  }

  const finishOldest = (): Promise<Lane> =>
    finish(underWay.shift()!, !isOnCpu && jobsOf(path).isAutomatic);

  try {
    throwIfAborted(signal);
    for (const spans of windowsOf(operands[0].length)) {
      const lane = underWay.length < laneCount ? borrowLane() : await finishOldest();
      underWay.push(launch(spans, lane));
      await giveWay();
    }
    while (underWay.length > 0) giveBack(await finishOldest());
  } catch (error) {
    await Promise.allSettled(underWay.map(({ ran }) => ran));
    // Either of these says more than the status that it has led to.
    throwIfAborted(signal);
    for (const operand of operands) operand.checkIntact();
    throw error;
  }
}
