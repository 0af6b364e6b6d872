// Times contenders in turn, round after round, so that whatever else the machine is doing falls on
// all of them alike.

const ROUNDS = 41;
const SLICE_NS = 4e6;
/** Long enough that filling and emptying a pipeline are a small part of it. */
const PIPELINED_SLICE_NS = 30e6;
let loopsMade = 0;

/** A loop of the contender's own, so that no call site is shared with another contender. */
function makeLoop() {
  return new Function(
    'work',
    'count',
    `// ${loopsMade++}
    let kept;
    for (let left = count; left > 0; left--) kept = work();
    return kept;`,
  );
}

const wallTime = () => Number(process.hrtime.bigint());

async function timeEach(runMany, count, clock = wallTime) {
  const start = clock();
  await runMany(count);
  return (clock() - start) / count;
}

/** Warms a contender up, and finds how many repetitions fill a slice. */
async function calibrate(runMany, sliceNs) {
  let count = 1;
  for (let step = 0; step < 12; step++)
    count = Math.min(count * 10, Math.ceil(sliceNs / (await timeEach(runMany, count))));
  return count;
}

/**
 * The nanoseconds that each contender took in each round. A contender is a function that does the
 * work once, or `{ many }` with a function that does it a given number of times.
 */
export async function race(contenders, clock = wallTime, rounds = ROUNDS) {
  const entries = [];
  for (const [name, contender] of Object.entries(contenders)) {
    const runMany = contender.many ?? makeLoop().bind(null, contender);
    entries.push({
      name,
      runMany,
      count: await calibrate(runMany, contender.many ? PIPELINED_SLICE_NS : SLICE_NS),
      times: [],
    });
  }
  for (let round = 0; round < rounds; round++) {
    for (const entry of round % 2 ? entries.toReversed() : entries)
      entry.times.push(await timeEach(entry.runMany, entry.count, clock));
  }
  return Object.fromEntries(entries.map(({ name, times }) => [name, times]));
}

/** A contender that keeps `width` promises pending until it has made as many as it is told. */
export function inFlight(width, start) {
  const lane = new (async () => {}).constructor(
    'start',
    'budget',
    'index',
    `// ${loopsMade++}
    while (budget.left-- > 0) await start(index);`,
  );
  return {
    async many(count) {
      const budget = { left: count };
      await Promise.all(Array.from({ length: width }, (_, index) => lane(start, budget, index)));
    },
  };
}

function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.round(share * (values.length - 1))];
}

export const median = (values) => quantile(values, 0.5);

/** Our time against the fastest peer's: the median and quartiles of the rounds' ratios. */
export function compareWithFastest({ ours, ...peers }) {
  const [peer, times] = Object.entries(peers).reduce((a, b) =>
    median(a[1]) <= median(b[1]) ? a : b,
  );
  const ratios = times.map((time, round) => time / ours[round]);
  const [low, ratio, high] = [0.25, 0.5, 0.75].map((share) => quantile(ratios, share));
  return { peer, ratio, low, high, oursNs: median(ours), peerNs: median(times) };
}
