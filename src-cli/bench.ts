// `dml bench`: this machine's speed on each path, and the size from which offloading pays.

import * as dml from '../src-highlevel/index.js';
import { describeCpu } from './devices.js';
import { EXIT_OK, type Invocation, print, printJson, sizeName } from './output.js';

const SIZES = [2 ** 8, 2 ** 12, 2 ** 14, 2 ** 16, 2 ** 18, 2 ** 20, 2 ** 22, 2 ** 24];
const ROUNDS = 7;
const SLICE_MS = 2;
const COLUMN = 12;

type Call = (path: dml.ExecutionPath, first: Uint8Array, second: Uint8Array) => dml.Result;

const CALLS: Record<string, Call> = {
  memMove: (path, first, second) => dml.execute(path, dml.memMove, first, second),
  fill: (path, _, second) => dml.execute(path, dml.fill, 0x0101_0101_0101_0101n, second),
  compare: (path, first, second) => dml.execute(path, dml.compare, first, second),
  crc: (path, first) => dml.execute(path, dml.crc, first),
};

interface Row {
  bytes: number;
  /** By path; `null` where the call failed. */
  gigabytesPerSecond: Record<string, number | null>;
}

function speedOverOneSlice(run: () => dml.Result, bytes: number): number | null {
  const start = performance.now();
  for (let done = 0, burst = 1; ; burst *= 2) {
    for (let left = burst; left > 0; left--) if (run().status !== 'ok') return null;
    done += burst;
    const elapsed = performance.now() - start;
    if (elapsed >= SLICE_MS) return (done * bytes) / elapsed / 1e6;
  }
}

/** The paths take turns, and each gets the median of its rounds. */
function measure(
  call: Call,
  paths: [string, dml.ExecutionPath][],
  first: Uint8Array,
  second: Uint8Array,
): Row {
  const bytes = first.length;
  const rounds = Array.from({ length: ROUNDS }, () =>
    paths.map(([, path]) => speedOverOneSlice(() => call(path, first, second), bytes)),
  );
  const medians = paths.map(([name], column) => {
    const speeds = rounds.flatMap((round) => round[column] ?? []).toSorted((a, b) => a - b);
    return [
      name,
      speeds.length === ROUNDS ? Number(speeds[ROUNDS >> 1]!.toPrecision(3)) : null,
    ] as const;
  });
  return { bytes, gigabytesPerSecond: Object.fromEntries(medians) };
}

/** The least size from which the device wins at every size measured. */
function breakEven(rows: Row[]): number | null {
  const lastLoss = rows.findLastIndex(
    ({ gigabytesPerSecond: speed }) => (speed.hardware ?? 0) <= (speed.software ?? 0),
  );
  return rows[lastLoss + 1]?.bytes ?? null;
}

function tableLine(cells: string[]): string {
  return cells.map((cell) => cell.padStart(COLUMN)).join('');
}

export function bench({ json }: Invocation): number {
  const { emulated, queues } = dml.Platform.host();
  const hasDevice = queues.some((queue) => queue.usable);
  const { software, hardware, automatic } = dml;
  const paths = Object.entries(
    hasDevice ? { software, hardware, automatic } : { software, automatic },
  );
  // Filling also makes the pages present, so that a device does not fault on them.
  const [first, second] = [0, 1].map(() => dml.alloc(SIZES.at(-1)!).fill(1)) as [Buffer, Buffer];
  const show = json ? (): void => {} : print;

  show(`GB/s, one call at a time. The software path is ${describeCpu()}.`);
  if (emulated)
    show('The devices are emulated on this CPU, so their figures say nothing of real ones.');
  const operations = Object.entries(CALLS).map(([operation, call]) => {
    show('', tableLine([operation, ...paths.map(([name]) => name)]));
    const rows = SIZES.map((size) => {
      const row = measure(call, paths, first.subarray(0, size), second.subarray(0, size));
      show(
        tableLine([
          sizeName(size),
          ...Object.values(row.gigabytesPerSecond).map((speed) => speed?.toFixed(2) ?? 'failed'),
        ]),
      );
      return row;
    });
    const offloadPaysFrom = breakEven(rows);
    if (offloadPaysFrom !== null) show(`Offloading pays from ${sizeName(offloadPaysFrom)}.`);
    else if (hasDevice)
      show('Offloading was not faster at the largest size; it only frees the CPU.');
    return { operation, rows, offloadPaysFrom };
  });
  if (!hasDevice)
    show('', 'There is no usable DSA queue, so nothing can be offloaded. See `dml devices`.');
  if (json) printJson({ runtime: dml.runtimeInfo(), emulated, operations });
  return EXIT_OK;
}
