import { checkInteger, checkKeys, checkUint64 } from '../checks.js';
import { DESCRIPTOR_FIELDS, DIF_FIELDS, WIDE_FIELDS } from '../generated/descriptor-fields.js';
import { addon } from '../native/addon.js';
import { copyOf } from './bytes.js';
import type { DescriptorFields } from './decoded.js';

const KEYS = [
  'operation',
  'operationName',
  'flags',
  'flagNames',
  'completionRecord',
  'difConfig',
  ...DESCRIPTOR_FIELDS,
];

function checkWide(name: string, value: unknown): bigint {
  if (!ArrayBuffer.isView(value)) return checkUint64(name, value);
  throw new TypeError(`${name} must be a bigint, but it is a view; use addressOf(view)`);
}

/** The given fields among `names`, checked. */
function valuesOf(fields: object, names: readonly string[]): Record<string, bigint> {
  const given = Object.entries(fields).filter(
    ([name, value]) => value !== undefined && names.includes(name),
  );
  return Object.fromEntries(
    given.map(([name, value]) => [
      name,
      WIDE_FIELDS.includes(name)
        ? checkWide(name, value)
        : BigInt(checkInteger(name, value, 0, Number.MAX_SAFE_INTEGER)),
    ]),
  );
}

/**
 * The 64 bytes of a descriptor: the inverse of `decodeDescriptor`. Fields that are left out are 0.
 * It encodes whatever fits its field, even if a device would turn that down.
 */
export function encodeDescriptor(fields: DescriptorFields): Buffer {
  checkKeys('fields', fields, KEYS);
  const { operation, flags, completionRecord = 0n, difConfig = {} } = fields;
  checkKeys('difConfig', difConfig, DIF_FIELDS);
  if (
    (fields.operationName && operation === undefined) ||
    (fields.flagNames?.length && flags === undefined)
  )
    throw new TypeError(
      'operationName and flagNames are only for reading; give operation and flags as numbers',
    );
  const encoded = addon.encodeDescriptor(
    operation === undefined ? 0 : checkInteger('operation', operation, 0, 0xff),
    flags === undefined ? 0 : checkInteger('flags', flags, 0, 0xff_ffff),
    checkUint64('completionRecord', completionRecord),
    { ...valuesOf(fields, DESCRIPTOR_FIELDS), ...valuesOf(difConfig, DIF_FIELDS) },
  );
  if (typeof encoded === 'string') throw new RangeError(encoded);
  return copyOf(encoded);
}
