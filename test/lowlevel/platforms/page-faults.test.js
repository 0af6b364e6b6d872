import test from 'ava';
import * as dml from 'dml-node';
import { Flag, Operation, Path, Platform, Status, decodeCompletion } from 'dml-node/lowlevel';
import { PATTERN, noise, slowCrc, total } from '../../support/data.js';
import { JOBS, LATER_JOBS, PAGE, makeArena, run } from '../../support/jobs.js';
import { whereHeld } from '../../support/where.js';

const PAGES = makeArena().whole.length / PAGE;
const SHAPES = { whole: {}, split: { maxTransferSize: 4096 + 512 } };

/** Runs a job with one page of its arena missing. */
function withFault(build, page, path, platform, extraFlags = 0) {
  const arena = makeArena();
  const fields = build(arena);
  platform.restore();
  if (page !== undefined) platform.evict(arena.whole.subarray(page * PAGE, page * PAGE + 1));
  return {
    ...run(path, platform, { ...fields, flags: fields.flags | extraFlags }),
    bytes: arena.whole,
  };
}

/** The first `count` bytes of a job's work, or the last if it ran backward, as a job of their own. */
function partOf(fields, count, backward) {
  if ([Operation.Fill, Operation.CacheFlush].includes(fields.operation))
    return { ...fields, destinationLength: count };
  const skip = backward ? fields.sourceLength - count : 0;
  const [sourceFirst, destinationFirst] = [
    fields.sourceFirst.subarray(skip),
    fields.destinationFirst?.subarray(skip) ?? null,
  ];
  return { ...fields, sourceFirst, destinationFirst, sourceLength: count };
}

for (const [name, build] of Object.entries({ ...JOBS, ...LATER_JOBS })) {
  const device = name in LATER_JOBS ? { model: 'dsa-2.0', pageFaults: 'injected' } : {};
  for (const [shapeName, shape] of Object.entries(SHAPES)) {
    whereHeld(`${name}, ${shapeName}: the automatic path hides a fault at any page`, (t) => {
      const platform = Platform.emulate({ ...device, ...shape, offloadThreshold: 0 });
      const { seen, bytes } = withFault(build, undefined, Path.Software, platform);
      for (let page = 0; page < PAGES; page++) {
        for (const [path, flags] of [[Path.Auto], [Path.Hardware, Flag.BlockOnFault]]) {
          const faulted = withFault(build, page, path, platform, flags);
          t.deepEqual(faulted.seen, seen, `page ${page}`);
          t.true(faulted.bytes.equals(bytes), `page ${page}`);
        }
      }
      // No descriptor of the small queue can hold a delta's target, so no device touches that.
      t.is(total(platform, 'faults') >= 4, !(name === 'apply delta' && shapeName === 'split'));
    });
  }

  test(`${name}: the hardware path reports a fault at any page, with a true count`, (t) => {
    const [platform, counts] = [Platform.emulate(device), new Set()];
    const unfaulted = withFault(build, undefined, Path.Software, platform);
    for (let page = 0; page < PAGES; page++) {
      const { job, seen, bytes } = withFault(build, page, Path.Hardware, platform);
      if (seen.status !== Status.PageFaultError) {
        t.deepEqual([seen, bytes.equals(unfaulted.bytes)], [unfaulted.seen, true]);
        continue;
      }
      counts.add(seen.bytesCompleted);
      const backward = job.operation === Operation.MemMove && seen.result === 1;
      const part = withFault(
        (arena) => partOf(build(arena), seen.bytesCompleted, backward),
        undefined,
        Path.Software,
        platform,
      );
      t.true(bytes.equals(part.bytes), `page ${page}`);
      t.deepEqual([seen.crc, seen.crc64], [part.seen.crc, part.seen.crc64]);
      t.is(
        decodeCompletion(job.completionRecord(), job.operation).bytesCompleted,
        seen.bytesCompleted,
      );
    }
    t.true(counts.has(0) && counts.size >= 4, [...counts].join());
  });
}

test('a call that faults gives partial_completion, from which it can be continued', (t) => {
  const [platform, data] = [Platform.emulate(), noise(3 * PAGE)];
  const path = dml.hardware.on(platform);
  platform.evict(data.subarray(PAGE, PAGE + 1));
  const { message, ...first } = dml.execute(path, dml.crc, data);
  t.deepEqual(first, {
    status: 'partial_completion',
    crcValue: slowCrc(data.subarray(0, PAGE)),
    bytesCompleted: PAGE,
  });
  t.regex(message, /first 4096 bytes done/);
  t.like(dml.execute(path, dml.memMove, data.subarray(0, -1), data.subarray(1)), {
    result: 1,
    bytesCompleted: PAGE - 1,
  });

  const fresh = noise(3 * PAGE);
  platform.evict(fresh);
  t.is(
    dml.execute(path, dml.crc.blockOnFault(), fresh.subarray(PAGE), first.crcValue).crcValue,
    slowCrc(fresh),
  );
  t.deepEqual(
    [fresh.subarray(PAGE), fresh].map((view) => dml.execute(path, dml.crc, view).status),
    ['ok', 'partial_completion'],
  );
});

test('a fault in a batch is mended before its fence on the automatic path, and ends it on the hardware path', (t) => {
  const platform = Platform.emulate({ offloadThreshold: 0 });
  const build = ({ a, b, c }) => ({
    operation: Operation.Batch,
    tasks: [
      {
        operation: Operation.Fill,
        pattern: PATTERN,
        destinationFirst: a,
        destinationLength: 3 * PAGE,
      },
      { operation: Operation.Crc, sourceFirst: b, sourceLength: 99 },
      {
        operation: Operation.MemMove,
        flags: Flag.Fence,
        sourceFirst: a,
        sourceLength: 3 * PAGE,
        destinationFirst: c,
      },
    ],
  });
  const [expected, mended, ended] = [Path.Software, Path.Auto, Path.Hardware].map((path) =>
    withFault(build, 1, path, platform),
  );
  t.deepEqual([mended.seen, mended.bytes.equals(expected.bytes)], [expected.seen, true]);
  t.deepEqual(
    ended.seen.outcomes.map((outcome) => outcome.status),
    [Status.PageFaultError, Status.Ok, Status.BatchError],
  );
});

test('a device on which every page faults still gives an answer', (t) => {
  const [platform, data] = [
    Platform.emulate({ faultRate: 1, blockOnFault: false, offloadThreshold: 0 }),
    noise(99),
  ];
  t.like(dml.execute(dml.hardware.on(platform), dml.crc, data, 5), {
    status: 'partial_completion',
    bytesCompleted: 0,
    crcValue: 5,
  });
  t.is(dml.execute(dml.automatic.on(platform), dml.crc, data).crcValue, slowCrc(data));
});
