// What messages call a job's operation and fields.

import { checkKeys, wrongType } from '../checks.js';
import { DEVICE_STOP } from '../generated/words.js';
import { callBlock, session } from '../native/session.js';
import type { QueueInfo } from '../platforms/types.js';

/** A caller's own words for a job's operation and fields. One that is left out keeps its name. */
export interface FieldNames {
  operation?: string;
  sourceFirst?: string;
  sourceSecond?: string;
  destinationFirst?: string;
  destinationSecond?: string;
  sourceLength?: string;
  destinationLength?: string;
  crc?: string;
  crc64?: string;
}

/** Names that have been checked, so that a job can take them again at no cost. */
export class Names implements FieldNames {
  /** Left out, it is the operation's name in `Operation`. */
  declare readonly operation?: string;
  readonly sourceFirst = 'sourceFirst';
  readonly sourceSecond = 'sourceSecond';
  readonly destinationFirst = 'destinationFirst';
  readonly destinationSecond = 'destinationSecond';
  readonly sourceLength = 'sourceLength';
  readonly destinationLength = 'destinationLength';
  readonly crc = 'crc';
  readonly crc64 = 'crc64';
}

export const OWN_NAMES = Object.freeze(new Names());
const KEYS = ['operation', ...Object.keys(OWN_NAMES)];

export function toNames(given: FieldNames): Names {
  if (given instanceof Names) return given;
  checkKeys('names', given, KEYS);
  const entries = Object.entries(given).filter(([, name]) => name !== undefined);
  for (const [key, name] of entries) {
    if (typeof name !== 'string') throw wrongType(`names.${key}`, 'a string', name);
  }
  return Object.freeze(Object.assign(new Names(), Object.fromEntries(entries)));
}

/** Why the job in the call block failed. A device that stopped it is named by its queue. */
export function messageOfReply(names: FieldNames, queues: readonly QueueInfo[]): string {
  const stop = callBlock[DEVICE_STOP]!;
  return session.message(stop === 0 ? names : { ...names, queue: queues[stop >>> 16]?.name });
}
