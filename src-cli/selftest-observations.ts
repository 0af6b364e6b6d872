// Device behaviour that no public source settles. The library relies on none of it, so these are
// reported and never judged.

import {
  type DecodedCompletion,
  type Job,
  Operation,
  type Platform,
  Status,
  alloc,
  decodeCompletion,
} from '../src-lowlevel/index.js';
import { type JobFields, batchOf, deltaFields, makeArena } from './selftest-cases.js';

/** Runs a job on the queue under test. */
export type Runner = (operation: Operation, fields: JobFields) => { job: Job; status: Status };

interface Question {
  question: string;
  operation: Operation;
  ask(run: Runner, platform: Platform): string | undefined;
}

const PAGE = 4096;

function recordOf(outcome: ReturnType<Runner>): DecodedCompletion | undefined {
  return outcome.job.queue
    ? decodeCompletion(outcome.job.completionRecord(), outcome.job.operation)
    : undefined;
}

/** Memory that is present only below `present`. An allocation this large is fresh from the kernel. */
function partlyPresent(platform: Platform, present: number): Buffer {
  const memory = alloc(64 * 1024 * 1024).subarray(PAGE, 5 * PAGE);
  memory.fill(0, 0, present);
  if (platform.emulated) platform.evict(memory.subarray(present));
  return memory;
}

export const QUESTIONS: Question[] = [
  {
    question: 'Is CRC input padded to four bytes?',
    operation: Operation.Crc,
    ask(run) {
      const outcome = run(Operation.Crc, {
        sourceFirst: Buffer.from('123456789'),
        sourceLength: 9,
      });
      if (outcome.status === Status.NotSupportedByWq)
        return 'perhaps: it got a known CRC wrong, so it is not used for CRC';
      const crc = recordOf(outcome)?.crc;
      return crc === undefined ? undefined : `no; "123456789" gives 0x${crc.toString(16)}`;
    },
  },
  {
    question: "How exact is a pattern's mismatch offset?",
    operation: Operation.ComparePattern,
    ask(run) {
      const sourceFirst = alloc(2 * PAGE)
        .fill(0)
        .fill(1, 4095, 4096);
      const record = recordOf(
        run(Operation.ComparePattern, { sourceFirst, sourceLength: 2 * PAGE }),
      );
      return record && `a difference at 4095 is reported at ${record.bytesCompleted}`;
    },
  },
  {
    question: 'What count does a successful batch report?',
    operation: Operation.Batch,
    ask(run) {
      const outcome = run(Operation.Batch, batchOf({}, {}));
      return (
        recordOf(outcome) && `${outcome.job.completionRecord().readUInt32LE(4)}, for 2 members`
      );
    },
  },
  {
    question: 'How full is a delta record at overflow?',
    operation: Operation.DeltaCreate,
    ask(run) {
      const record = recordOf(run(Operation.DeltaCreate, deltaFields(makeArena(), 1, 1000)));
      return (
        record &&
        `${record.deltaRecordSize} of 1000 bytes, covering ${record.bytesCompleted} of input`
      );
    },
  },
  {
    question: 'How close to a missing page does a move get, and does it write past its count?',
    operation: Operation.MemMove,
    ask(run, platform) {
      const destinationFirst = partlyPresent(platform, 2 * PAGE).subarray(3);
      const sourceFirst = alloc(3 * PAGE).fill(1);
      const record = recordOf(
        run(Operation.MemMove, { sourceFirst, sourceLength: 3 * PAGE, destinationFirst }),
      );
      if (record?.status !== Status.PageFaultError)
        return record && `no fault was seen (${record.statusName})`;
      const written = destinationFirst.lastIndexOf(1) + 1;
      return `the page is at ${2 * PAGE - 3}; it counts ${record.bytesCompleted} and wrote ${written}`;
    },
  },
  {
    question: 'Are DIF tags valid after a fault at byte 0?',
    operation: Operation.DifInsert,
    ask(run, platform) {
      const fields = {
        sourceFirst: alloc(512).fill(1),
        sourceLength: 512,
        difConfig: { destinationReferenceTagSeed: 77 },
      };
      const record = recordOf(
        run(Operation.DifInsert, { ...fields, destinationFirst: partlyPresent(platform, 0) }),
      );
      if (record?.status !== Status.PageFaultError)
        return record && `no fault was seen (${record.statusName})`;
      return `reference tag 77 comes back as ${record.destinationReferenceTagSeed}`;
    },
  },
];

/** Unsettled too, but the library keeps such descriptors from every device, so they cannot be tried. */
export const NEVER_SENT = [
  'a delta record with a repeated index',
  'a DIF size that is not whole blocks',
  'a DIF strip whose source starts just above its destination',
];
