// Runs the cases of spec/conformance. It needs no test runner, so Bun and Deno can run it too.

import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import * as dml from 'dml-node';
import { Batch, DifFlag, Flag, Job, Operation, Path, alloc } from 'dml-node/lowlevel';
import { VIEW_NAMES, fillWithNoise, statusName } from './data.js';

const cases = ['jobs', 'calls', 'corrections'].flatMap((file) =>
  readFileSync(new URL(`../../spec/conformance/${file}.jsonl`, import.meta.url), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line)),
);

/** Each way to run a job, and the matching way to make a call. */
export const MODES = {
  execute: { job: (job) => job.execute(), call: dml.execute },
  get: { job: (job) => job.submit() || job.wait(), call: (...args) => dml.submit(...args).get() },
  await: { job: (job) => job.submit() || job.settled(), call: dml.submit },
};

const PATHS = { software: Path.Software, hardware: Path.Hardware, automatic: Path.Auto };

const bits = (table, names = []) => names.reduce((sum, name) => sum | table[name], 0);

function toFields({ operation, flags, pattern, difConfig, ...spec }, arena) {
  const { sourceLength, destinationLength, crc, expectedResult } = spec;
  const fields = {
    operation: Operation[operation] ?? operation,
    flags: bits(Flag, flags),
    pattern: pattern && BigInt(pattern),
    difConfig: difConfig && { ...difConfig, flags: bits(DifFlag, difConfig.flags) },
    sourceLength,
    destinationLength,
    crc,
    expectedResult,
    ...Object.fromEntries(
      VIEW_NAMES.filter((name) => name in spec).map((name) => [name, arena.subarray(spec[name])]),
    ),
  };
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

function assertHas(actual, expected) {
  assert.deepEqual(
    Object.fromEntries(Object.keys(expected).map((key) => [key, actual[key]])),
    expected,
  );
}

async function runJob(
  { job: spec, expect: { tasks: expectedTasks = [], status, ...outputs } },
  arena,
  setting,
) {
  const job = Object.assign(new Job(PATHS[setting.path], setting.platform), toFields(spec, arena));
  const slots = spec.tasks?.map((task, position) => task.index ?? position);
  if (spec.tasks) job.batch = new Batch(spec.count ?? spec.tasks.length);
  spec.tasks?.forEach((task, position) => {
    const verdict = job.batch.set(slots[position], toFields(task, arena));
    assert.equal(statusName(verdict), expectedTasks[position]?.set ?? 'Ok');
  });
  assert.equal(statusName(await MODES[setting.mode].job(job)), status, job.message || undefined);
  assert.equal(job.message === '', status === 'Ok');
  assertHas(job, outputs);
  expectedTasks.forEach(({ set: _set, ...expected }, position) => {
    const outcome = job.batch.outcome(slots[position]);
    assertHas({ ...outcome, status: statusName(outcome.status) }, expected);
  });
}

async function runCall(
  { call, expect: { added: expectedAdded, ...expected } },
  arena,
  setting,
  results,
) {
  const added = [];
  const toOp = ({ op, modifiers = [] }) =>
    modifiers.reduce((modified, name) => modified[name](), dml[op]);
  const toArgument = (argument) => {
    if (argument === null || typeof argument === 'number') return argument;
    if (argument.view) return dml.makeView(arena, ...argument.view);
    if (argument.pattern) return BigInt(argument.pattern);
    if (!argument.sequence) return argument.deltaResult ?? results[argument.resultOf];
    const sequence = new dml.Sequence(argument.sequence.capacity);
    for (const member of argument.sequence.calls)
      added.push(sequence.add(toOp(member), ...member.args.map(toArgument)));
    return sequence;
  };
  const path = setting.platform ? dml[setting.path].on(setting.platform) : dml[setting.path];
  const result = await MODES[setting.mode].call(path, toOp(call), ...call.args.map(toArgument));
  assertHas(result, expected);
  assert.equal(Boolean(result.message), result.status !== 'ok');
  assert.doesNotMatch(result.message ?? '', /undefined|sourceFirst|destinationLength/);
  if (expectedAdded) assert.deepEqual(added, expectedAdded);
  return result;
}

async function runCase({ arena: size, seed, steps, sha256 }, setting) {
  const arena = fillWithNoise(alloc(size), seed);
  const results = [];
  for (const [index, step] of steps.entries()) {
    const { poke, mirror, repeat } = step;
    if (poke) arena.write(poke.hex, poke.at, 'hex');
    else if (mirror) arena.copyWithin(mirror.to, mirror.from, mirror.from + mirror.length);
    else if (repeat) arena.fill(repeat.hex, repeat.at, repeat.at + repeat.length, 'hex');
    else if (step.job) await runJob(step, arena, setting);
    else results[index] = await runCall(step, arena, setting, results);
  }
  assert.equal(createHash('sha256').update(arena).digest('hex'), sha256, 'the arena differs');
}

/** Gives the number of cases that passed, and a line for each other, unless its steps match `mayFail`. */
export async function runConformance({
  path = 'software',
  mode = 'execute',
  platform,
  mayFail,
} = {}) {
  const failures = [];
  let passed = cases.length;
  for (const conformanceCase of cases) {
    await runCase(conformanceCase, { path, mode, platform }).catch((error) => {
      passed -= 1;
      if (mayFail?.test(JSON.stringify(conformanceCase.steps))) return;
      failures.push(`${conformanceCase.name}: ${error.message}`);
    });
  }
  return { passed, failures: failures.slice(0, 10) };
}

export const ALL_PASSED = { passed: 1744, failures: [] };
