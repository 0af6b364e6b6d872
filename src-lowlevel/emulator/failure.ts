// The arguments of `platform.fail`.

import { checkInteger, checkKeys, wrongType } from '../checks.js';
import type { FailOptions } from '../platforms/types.js';

/** See `crates/node/src/session.rs`. With no status, the device corrupts or else is silent. */
export interface FailureSpec {
  status: number | undefined;
  corrupts: boolean;
  after: number;
  times: number | undefined;
}

const WAYS = "'silent', 'corrupt', a member of DeviceStatus or null";

export function failureSpec(how: unknown, options: FailOptions): FailureSpec | null {
  if (typeof how === 'string' && how !== 'silent' && how !== 'corrupt')
    throw new TypeError(`how must be ${WAYS}, but it is ${JSON.stringify(how)}`);
  if (how !== null && typeof how !== 'string' && typeof how !== 'number')
    throw wrongType('how', WAYS, how);
  checkKeys('options', options, ['after', 'times']);
  const { after, times } = options;
  if (how === null) {
    if (after === undefined && times === undefined) return null;
    throw new TypeError('null mends the device at once, so leave out after and times');
  }
  return {
    status: typeof how === 'number' ? checkInteger('a status code', how, 1, 0xff) : undefined,
    corrupts: how === 'corrupt',
    after: after === undefined ? 0 : checkInteger('after', after, 0, Number.MAX_SAFE_INTEGER),
    times: times === undefined ? times : checkInteger('times', times, 1, Number.MAX_SAFE_INTEGER),
  };
}
