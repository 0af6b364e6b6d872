import { addon } from '../native/addon.js';
import { checkUint32 } from '../checks.js';
import { Operation } from '../generated/constants.js';
import type { DecodedCompletion, DecodedDescriptor } from './decoded.js';
import { type Bytes, makeView } from '../memory/views.js';

function exactly(length: number, what: string, bytes: Bytes): number[] {
  const view = makeView(bytes);
  if (view.length === length) return [...view];
  throw new RangeError(`${what} has ${length} bytes, but this has ${view.length}`);
}

/** Reads the 64 bytes of a descriptor. */
export function decodeDescriptor(bytes: Bytes): DecodedDescriptor {
  return addon.decodeDescriptor(exactly(64, 'a descriptor', bytes));
}

/** Reads the 32 bytes of a completion record, whose layout depends on its job's operation. */
export function decodeCompletion(bytes: Bytes, operation: number): DecodedCompletion {
  if (!Object.values<number>(Operation).includes(checkUint32('operation', operation))) {
    throw new RangeError(`operation must be a member of Operation, but it is ${operation}`);
  }
  return addon.decodeCompletion(exactly(32, 'a completion record', bytes), operation);
}
