// From the options of `Platform.open` and `Platform.emulate` to what native code builds.

import type { ZodType } from 'zod';
import { checkKeys } from '../checks.js';
import { Operation } from '../generated/constants.js';
import type { EmulateOptions, OpenOptions, PlatformSpec } from '../platforms/types.js';
import { machineOfConfig } from './config.js';
import { MAX_DEVICES, MAX_NODES, MAX_TRANSFER_SIZE, MODELS } from './defaults.js';
import { type Z, describeIssue, lazySchema, printable, wholeNumber } from './schema.js';
import { blueprintOfShape } from './shape.js';

type Rules<Options> = { [Name in keyof Options]-?: ZodType<NonNullable<Options[Name]>> };

function commonRules(z: Z): Omit<Rules<OpenOptions>, 'devRoot' | 'queues'> {
  return {
    offloadThreshold: wholeNumber(z, 0, Number.MAX_SAFE_INTEGER),
    timeoutMs: wholeNumber(z, 1, Number.MAX_SAFE_INTEGER),
    sysfsRoot: z.string({ error: 'must be a path' }),
  };
}

const openSchema = lazySchema((z) => {
  const rules = commonRules(z);
  const name = { error: "must be a queue's name, such as 'wq0.0'" };
  const queues = z.array(z.string(name).min(1, name), { error: 'must be an array' });
  return z
    .object({ ...rules, devRoot: rules.sysfsRoot, queues } satisfies Rules<OpenOptions>)
    .partial();
});

const emulateSchema = lazySchema((z) => {
  const members = [
    ...Object.values(Operation),
    ...(Object.keys(Operation) as (keyof typeof Operation)[]),
  ];
  const probability = { error: 'must be a number from 0 to 1' };
  const speed = { error: 'must be a number from 1' };
  const delay = { error: 'must be a number from 0 to 3600000000, which is an hour' };
  const rules: Rules<EmulateOptions> = {
    ...commonRules(z),
    sockets: wholeNumber(z, 1, MAX_NODES),
    nodesPerSocket: wholeNumber(z, 1, MAX_NODES),
    devicesPerNode: wholeNumber(z, 0, MAX_DEVICES),
    queuesPerDevice: wholeNumber(z, 0, 64),
    enginesPerDevice: wholeNumber(z, 1, 64),
    queueSize: wholeNumber(z, 1, 0xffff),
    mode: z.enum(['shared', 'dedicated'], { error: "must be 'shared' or 'dedicated'" }),
    maxTransferSize: wholeNumber(z, 16, MAX_TRANSFER_SIZE),
    maxBatchSize: wholeNumber(z, 1, 0xffff),
    blockOnFault: z.boolean({ error: 'must be true or false' }),
    operations: z.array(
      z.literal(members, { error: "must be a member of Operation, or a name such as 'MemMove'" }),
      {
        error: 'must be an array',
      },
    ),
    config: z.string({ error: 'must be a path' }),
    callerNode: wholeNumber(z, 0, MAX_NODES - 1),
    faultRate: z.number(probability).min(0, probability).max(1, probability),
    seed: wholeNumber(z, 0, Number.MAX_SAFE_INTEGER),
    model: z.enum(MODELS, { error: "must be 'dsa-1.0' or 'dsa-2.0'" }),
    pageFaults: z.enum(['injected', 'real'], { error: "must be 'injected' or 'real'" }),
    bytesPerSecond: z.number(speed).min(1, speed),
    latencyUs: z.number(delay).min(0, delay).max(3.6e9, delay),
  };
  return z.object(rules).partial();
});

function parse<Options>(schema: ZodType<Options> & { shape: object }, options: unknown): Options {
  checkKeys('options', options, Object.keys(schema.shape));
  const { data, error } = schema.safeParse(options, { reportInput: true });
  const issue = error?.issues[0];
  if (!issue) return data!;
  // zod counts NaN and the infinities as another type, but to callers they are numbers out of range.
  const isWrongNumber =
    typeof issue.input === 'number' &&
    (issue.code !== 'invalid_type' || issue.expected === 'number');
  throw new (isWrongNumber ? RangeError : TypeError)(describeIssue(issue));
}

export function openSpec(options: unknown): PlatformSpec {
  const { sysfsRoot = '/sys', devRoot = '/dev', ...policy } = parse(openSchema(), options);
  return { ...policy, sysfsRoot, devRoot };
}

export function emulatorSpec(options: unknown): PlatformSpec {
  const {
    offloadThreshold,
    timeoutMs,
    callerNode = 0,
    faultRate,
    seed,
    model,
    pageFaults,
    bytesPerSecond,
    latencyUs,
    ...machine
  } = parse(emulateSchema(), options);
  const behaviour = {
    offloadThreshold,
    timeoutMs,
    callerNode,
    faultRate,
    seed,
    model,
    pageFaults,
    bytesPerSecond,
    latencyUs,
  };
  const { config, sysfsRoot, nodesPerSocket } = machine;
  const allowOnly = (...allowed: string[]): void => {
    const [extra] =
      Object.entries(machine).find(
        ([name, value]) => value !== undefined && !allowed.includes(name),
      ) ?? [];
    if (extra)
      throw new TypeError(
        `${allowed[0]} describes the whole machine, so ${extra} cannot go with it; leave one out`,
      );
  };
  if (config !== undefined) {
    allowOnly('config', 'nodesPerSocket');
    return { ...behaviour, ...machineOfConfig(config, nodesPerSocket ?? 1) };
  }
  if (sysfsRoot !== undefined) {
    allowOnly('sysfsRoot');
    const { existsSync } = process.getBuiltinModule('node:fs');
    if (!existsSync(`${sysfsRoot}/bus`) && !existsSync(`${sysfsRoot}/devices`)) {
      throw new Error(
        `${printable(sysfsRoot)} has neither bus/ nor devices/; sysfsRoot must be the root of a copy of /sys`,
      );
    }
    return { ...behaviour, sysfsRoot };
  }
  const blueprint = blueprintOfShape(machine);
  const operations = machine.operations && blueprint.devices[0]?.operations;
  return { ...behaviour, blueprint, operations };
}
