import { checkUint32 } from '../checks.js';
import type { Bytes } from '../memory/views.js';
import { addon } from '../native/addon.js';
import { DESCRIPTOR_BYTES, RECORD_BYTES, exactly } from './bytes.js';
import type { DecodedCompletion, DecodedDescriptor } from './decoded.js';

/** Reads the 64 bytes of a descriptor. */
export function decodeDescriptor(bytes: Bytes): DecodedDescriptor {
  return addon.decodeDescriptor([...exactly(DESCRIPTOR_BYTES, 'a descriptor', bytes)]);
}

/**
 * Reads the 32 bytes of a completion record, whose layout depends on its descriptor.
 *
 * @param flags The descriptor's or the job's. They matter only to tell a CRC-64 from a CRC-32C.
 */
export function decodeCompletion(bytes: Bytes, operation: number, flags = 0): DecodedCompletion {
  const decoded = addon.decodeCompletion(
    [...exactly(RECORD_BYTES, 'a completion record', bytes)],
    checkUint32('operation', operation),
    checkUint32('flags', flags),
  );
  if (decoded !== null) return decoded;
  throw new RangeError(`operation must be a member of Operation, but it is ${operation}`);
}
