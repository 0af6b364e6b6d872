// The form of a device in an accel-config file. Keys that the emulator has no use for are ignored,
// as accel-config ignores those that it does not know.

import type { ZodType } from 'zod';
import { MAX_NODES, MAX_TRANSFER_SIZE } from './defaults.js';
import { lazySchema, wholeNumber } from './schema.js';

type Optional<Members> = { [Name in keyof Members]?: Members[Name] | undefined };

interface Named {
  dev: string;
}

export interface EngineEntry extends Named, Optional<{ group_id: number }> {}

export interface QueueEntry
  extends
    EngineEntry,
    Optional<{
      mode: 'shared' | 'dedicated';
      size: number;
      threshold: number;
      priority: number;
      block_on_fault: number;
      prs_disable: number;
      ats_disable: number;
      max_transfer_size: number;
      max_batch_size: number;
      type: string;
      name: string;
      driver_name: string;
      state: string;
      op_config: bigint;
    }> {}

export interface GroupEntry
  extends Named, Optional<{ grouped_workqueues: QueueEntry[]; grouped_engines: EngineEntry[] }> {}

export interface DeviceEntry
  extends
    Named,
    Optional<{
      numa_node: number;
      state: string;
      version: string;
      gen_cap: string;
      op_cap: bigint;
      pasid_enabled: number;
      max_groups: number;
      max_engines: number;
      max_work_queues: number;
      work_queue_size: number;
      max_transfer_size: number;
      max_batch_size: number;
      groups: GroupEntry[];
      'ungrouped workqueues': QueueEntry[];
    }> {}

const HEX = /^(0x)?[\da-f]{1,16}$/i;
const WORDS = /^[\da-f]{1,8}(,[\da-f]{1,8}){1,7}$/i;

/** The low 64 bits of a capability word: 32-bit words highest first, or 64-bit ones lowest first. */
function lowBits(words: string | string[]): bigint {
  const text = typeof words === 'string' ? words : words[0]!;
  const digits = text
    .replace(/^0x/i, '')
    .split(',')
    .map((word) => word.padStart(8, '0'));
  return BigInt.asUintN(64, BigInt(`0x${digits.join('')}`));
}

export const deviceSchema = lazySchema((z): ZodType<DeviceEntry> => {
  const text = (error: string, ...forms: RegExp[]): ZodType<string> =>
    z.string({ error }).refine((value) => forms.some((form) => form.test(value)), { error });
  const list = <Entry>(entry: ZodType<Entry>): ZodType<Entry[]> =>
    z
      .array(z.unknown(), { error: 'must be an array' })
      .max(256, { error: 'must have at most 256 entries' })
      .pipe(z.array(entry) as ZodType<Entry[], unknown[]>);
  const named = (example: string, form: RegExp): { dev: ZodType<string> } => ({
    dev: text(`must be a name such as "${example}"`, form),
  });
  const anObject = { error: 'must be an object' };
  const hex = text('must be a hexadecimal string such as "0x100"', HEX);
  const wordsError = 'must be hexadecimal words such as "00000001,003f03ff"';
  const operations = z
    .union([text(wordsError, HEX, WORDS), z.array(hex).min(1)], { error: wordsError })
    .transform(lowBits);
  const word = text('must be one word, such as "enabled"', /^[\w-]{0,32}$/);
  const count = wholeNumber(z, 0, 0xffff);
  const toggle = z.literal([0, 1], { error: 'must be 0 or 1' });
  const group_id = wholeNumber(z, -1, 0xff);
  const limits = { max_transfer_size: wholeNumber(z, 0, MAX_TRANSFER_SIZE), max_batch_size: count };

  const engine = z
    .object({ group_id }, anObject)
    .partial()
    .extend(named('engine0.0', /^engine\d{1,4}\.\d{1,3}$/));
  const queue = z
    .object(
      {
        ...limits,
        group_id,
        mode: z.enum(['shared', 'dedicated'], { error: 'must be "shared" or "dedicated"' }),
        size: count,
        threshold: count,
        priority: count,
        block_on_fault: toggle,
        prs_disable: toggle,
        ats_disable: toggle,
        type: text('must be one word, such as "user"', /^\S{1,32}$/),
        name: z.string({ error: 'must be text' }),
        driver_name: word,
        state: word,
        op_config: operations,
      },
      anObject,
    )
    .partial()
    .extend(named('wq0.0', /^wq\d{1,4}\.\d{1,3}$/));
  const trafficClass = wholeNumber(z, -1, 7);
  const group = z
    .object(
      {
        grouped_workqueues: list(queue),
        grouped_engines: list(engine),
        traffic_class_a: trafficClass,
        traffic_class_b: trafficClass,
      },
      anObject,
    )
    .partial()
    .extend(named('group0.0', /^group\d{1,4}\.\d{1,3}$/));
  return z
    .object(
      {
        ...limits,
        numa_node: wholeNumber(z, -1, MAX_NODES - 1),
        state: word,
        version: hex,
        gen_cap: hex,
        op_cap: operations,
        pasid_enabled: toggle,
        max_groups: count,
        max_engines: count,
        max_work_queues: count,
        work_queue_size: count,
        groups: list(group),
        'ungrouped workqueues': list(queue),
      },
      anObject,
    )
    .partial()
    .extend(named('dsa0', /^(dsa|iax)(0|[1-9]\d{0,2})$/));
});
