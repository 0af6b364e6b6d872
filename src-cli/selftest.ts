// `dml selftest`: every operation on each usable queue, against the CPU.

import { cpus, release } from 'node:os';
import {
  Flag,
  Job,
  Operation,
  Path,
  Platform,
  type QueueInfo,
  Status,
  runtimeInfo,
} from '../src-lowlevel/index.js';
import { describeCpu, describeQueue } from './devices.js';
import {
  EXIT_FAILED,
  EXIT_OK,
  type Invocation,
  escaped,
  nameIn,
  print,
  printJson,
} from './output.js';
import {
  CASES,
  CRC64_CASES,
  type Case,
  DIX_CASES,
  type JobFields,
  makeArena,
  onCpu,
} from './selftest-cases.js';
import { NEVER_SENT, QUESTIONS, type Runner } from './selftest-observations.js';

const TIME_LIMIT_MS = 2000;

interface Failure {
  name: string;
  problem: string;
  descriptor?: string;
  completionRecord?: string;
}

interface QueueReport {
  queue: string;
  settings: string;
  passed: number;
  skipped: string[];
  failures: Failure[];
  observations: Record<string, string>;
}

/** A queue that stops answering is not tried again, so that the time limit is met only once. */
class Unanswered extends Error {}

function runnerFor(platform: Platform, queue: QueueInfo): Runner {
  return (operation: Operation, fields: JobFields) => {
    const job = Object.assign(new Job(Path.Hardware, platform), fields, {
      operation,
      onlyQueue: queue.name,
    });
    const status = job.submit() || job.wait(undefined, TIME_LIMIT_MS);
    if (status === Status.BeingProcessed)
      throw new Unanswered(`no answer within ${TIME_LIMIT_MS} ms`);
    return { job, status };
  };
}

function summarise(job: Job, status: Status): string {
  const { result, offset, destinationLength, bytesCompleted } = job;
  const crc = job.flags & Flag.Crc64 ? String(job.crc64) : job.crc;
  return `${nameIn(Status, status)} ${JSON.stringify({ result, offset, crc, destinationLength, bytesCompleted })}`;
}

function check(
  { name, operation, build }: Case,
  queue: QueueInfo,
  run: Runner,
): Failure | undefined {
  const [ours, theirs] = [makeArena(), makeArena()];
  const reference = onCpu({ ...build(ours, queue), operation });
  const { job, status } = run(operation, build(theirs, queue));
  const [expected, actual] = [summarise(reference, reference.check()), summarise(job, status)];
  const differsAt = ours.whole.findIndex((byte, at) => byte !== theirs.whole[at]);
  if (expected === actual && differsAt < 0) return undefined;
  const problem =
    expected === actual
      ? `memory differs from byte ${differsAt}`
      : `expected ${expected}, got ${actual}. ${job.message}`;
  if (job.queue === null) return { name, problem };
  return {
    name,
    problem,
    descriptor: job.descriptor().toString('hex'),
    completionRecord: job.completionRecord().toString('hex'),
  };
}

/**
 * A queue does not list CRC-64 among its operations, so it is asked for one. A device that has it
 * gets a descriptor, even if it is then refused the job for getting a known CRC wrong.
 */
function offersCrc64(platform: Platform, queue: QueueInfo, run: Runner): boolean {
  const operation = queue.operations.includes(Operation.Crc) ? Operation.Crc : Operation.CopyCrc;
  const { a: sourceFirst, c: destinationFirst } = makeArena();
  platform.startTrace();
  run(operation, { flags: Flag.Crc64, sourceFirst, sourceLength: 9, destinationFirst });
  return platform.stopTrace().length > 0;
}

function* casesFor(platform: Platform, queue: QueueInfo, run: Runner): Generator<Case> {
  yield* CASES;
  if (offersCrc64(platform, queue, run)) yield* CRC64_CASES;
  if (queue.operations.includes(Operation.DixGenerate)) yield* DIX_CASES;
}

function testQueue(platform: Platform, queue: QueueInfo): QueueReport {
  const run = runnerFor(platform, queue);
  const report: QueueReport = {
    queue: queue.name,
    settings: describeQueue(queue, platform),
    passed: 0,
    skipped: [],
    failures: [],
    observations: {},
  };
  let current = '';
  try {
    for (const testCase of casesFor(platform, queue, run)) {
      current = testCase.name;
      if (!(testCase.applies?.(queue) ?? queue.operations.includes(testCase.operation))) {
        report.skipped.push(testCase.name);
        continue;
      }
      const failure = check(testCase, queue, run);
      if (failure) report.failures.push(failure);
      else report.passed++;
    }
    for (const { question, operation, ask } of QUESTIONS) {
      current = question;
      report.observations[question] =
        (queue.operations.includes(operation) && ask(run, platform)) || 'it could not be tried';
      if (platform.emulated) platform.restore();
    }
  } catch (error) {
    if (!(error instanceof Unanswered)) throw error;
    report.failures.push({ name: current, problem: `${error.message}, so the rest was not tried` });
  }
  return report;
}

function printReport({
  queue,
  settings,
  passed,
  skipped,
  failures,
  observations,
}: QueueReport): void {
  print(
    '',
    `${queue}: ${settings}`,
    `  ${passed} passed, ${failures.length} failed, ${skipped.length} not offered`,
  );
  for (const { name, problem, descriptor, completionRecord } of failures) {
    print(`  FAILED ${name}: ${problem}`);
    if (descriptor) print(`    descriptor ${descriptor}`, `    record     ${completionRecord}`);
  }
  for (const [question, answer] of Object.entries(observations))
    print(`  ${question}`, `    ${answer}`);
}

export function selftest({ json }: Invocation): number {
  const platform = Platform.host();
  const { emulated, nodes } = platform;
  const system = {
    ...runtimeInfo(),
    node: process.versions.node,
    os: `${process.platform} ${release()}`,
    cpu: cpus()[0]?.model,
  };
  const unusable = platform.queues
    .filter((queue) => !queue.usable && queue.size > 0)
    .map(({ name, reason }) => ({ name, reason }));
  if (!json) {
    print(
      `dml-node ${system.version}, Node ${system.node}, ${system.os}, ${system.cpu}, NUMA nodes: ${nodes.length}`,
    );
    print(`Checking ${emulated ? 'EMULATED' : 'real'} devices against ${describeCpu()}.`);
    for (const { name, reason } of unusable) print(escaped(`${name} is unusable: ${reason}`));
  }
  const queues = platform.queues
    .filter((queue) => queue.usable)
    .map((queue) => {
      const report = testQueue(platform, queue);
      if (!json) printReport(report);
      return report;
    });
  const passed = queues.length > 0 && queues.every((report) => report.failures.length === 0);
  if (json) printJson({ system, emulated, nodes, unusable, queues, neverSent: NEVER_SENT, passed });
  else if (queues.length === 0)
    print('', 'There is no usable queue to test. See `dml devices`, or set DML_EMULATOR=1.');
  else
    print(
      '',
      `Never sent to a device, and so not tried: ${NEVER_SENT.join('; ')}.`,
      passed ? 'Passed.' : 'FAILED.',
    );
  return passed ? EXIT_OK : EXIT_FAILED;
}
