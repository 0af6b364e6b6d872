// What submitted work costs the event loop: the CPU time of its thread alone, with 16 jobs in flight.

import { randomFillSync } from 'node:crypto';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Platform, alloc, automatic, crc, execute, fill, software, submit } from '../dist/index.js';
import { Job, Operation, Path } from '../dist/lowlevel.js';
import { KiB, MiB } from './cases.js';
import { compareWithFastest, inFlight, race } from './measure.js';
import { native } from './peers.js';
import { sizeName } from './report.js';

const LANES = 16;

/** The least that an awaitable result can be, short of a native promise. */
class Thenable {
  constructor(result) {
    this.result = result;
  }

  // oxlint-disable-next-line unicorn/no-thenable
  then(onFulfilled, onRejected) {
    return Promise.resolve(this.result).then(onFulfilled, onRejected);
  }
}

const loopCost = (size, contenders) => async () => {
  const data = randomFillSync(alloc(size));
  const entries = Object.entries(contenders(data)).map(([name, start]) => [
    name,
    inFlight(LANES, start),
  ]);
  return compareWithFastest(await race(Object.fromEntries(entries), native.threadTime));
};

/** The same contender, with a subscriber that adds up the bytes as a metrics library would. */
function subscribed({ many }) {
  const sums = { bytes: 0, cpuBytes: 0 };
  const listener = ({ bytes, report }) => {
    sums.bytes += bytes;
    sums.cpuBytes += report.cpuBytes;
  };
  return {
    async many(count) {
      subscribe('dml-node:job', listener);
      await many(count);
      unsubscribe('dml-node:job', listener);
    },
  };
}

const subscriberCost = (platformOf) => async () => {
  const [path, data] = [automatic.on(platformOf()), randomFillSync(alloc(MiB))];
  const awaited = () => inFlight(LANES, () => submit(path, crc, data));
  const contenders = { ours: subscribed(awaited()), 'the same with none': awaited() };
  return compareWithFastest(await race(contenders, native.threadTime));
};

/** Each is a name and a function that gives the comparison. */
export const HAND_OVERS = [
  [
    'event loop time, awaited crc, 1 MiB',
    loopCost(MiB, (data) => ({
      ours: () => submit(software, crc, data),
      'ISA-L as a libuv job': () => native.isalCrcOnLibuv(data),
    })),
  ],
  [
    'event loop time, awaited low-level Job of a crc, 1 MiB',
    loopCost(MiB, (data) => {
      const fields = { operation: Operation.Crc, sourceFirst: data, sourceLength: data.length };
      const jobs = Array.from({ length: LANES }, () =>
        Object.assign(new Job(Path.Software), fields),
      );
      return {
        ours: (lane) => (jobs[lane].submit(), jobs[lane].settled()),
        'ISA-L as a libuv job': () => native.isalCrcOnLibuv(data),
      };
    }),
  ],
  // The sizes on either side of the one up to which work is done at once are the hardest.
  ...[64, 4 * KiB, 16 * KiB, 64 * KiB, 256 * KiB, 257 * KiB, MiB].map((size) => [
    `event loop time, awaited crc, ${sizeName(size)}`,
    loopCost(size, (data) => ({
      ours: () => submit(software, crc, data),
      'our execute, awaited': () => execute(software, crc, data),
    })),
  ]),
  [
    'event loop time, awaited crc, 64 B',
    loopCost(64, (data) => ({
      ours: () => submit(software, crc, data),
      'our execute in the least thenable': () => new Thenable(execute(software, crc, data)),
    })),
  ],
  [
    'event loop time, awaited fill, 257 KiB',
    loopCost(257 * KiB, (data) => ({
      ours: () => submit(software, fill, 1n, data),
      'our execute, awaited': () => execute(software, fill, 1n, data),
    })),
  ],
  [
    'submit and get() of a crc, 64 B',
    async () => {
      const data = randomFillSync(alloc(64));
      const ours = () => submit(software, crc, data).get().crcValue;
      return compareWithFastest(
        await race({ ours, 'our execute': () => execute(software, crc, data).crcValue }),
      );
    },
  ],
  [
    'event loop time, awaited automatic crc with a subscriber, 1 MiB',
    subscriberCost(() => Platform.host()),
  ],
  [
    'event loop time, the same with a subscriber on an emulated device',
    subscriberCost(() => Platform.emulate()),
  ],
  [
    'automatic crc on a reporting path, 64 B',
    async () => {
      const [path, data] = [automatic.reporting(), randomFillSync(alloc(64))];
      const ours = () => execute(path, crc, data).crcValue;
      return compareWithFastest(
        await race({ ours, 'our plain path': () => execute(automatic, crc, data).crcValue }),
      );
    },
  ],
];
