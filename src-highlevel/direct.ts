// Most calls are small, plain and on the CPU. Those need no job, and any other falls through to one.

import { DirectCall } from '../src-lowlevel/index.js';
import type { Plan } from './op.js';
import type { AnyResult } from './results.js';

const { DECLINED } = DirectCall;

/** The call's result if it could be done directly, within `limit` bytes. Otherwise nothing has changed. */
export function tryDirect(
  plan: Plan,
  limit: number,
  a: unknown,
  b: unknown,
  c: unknown,
): AnyResult | undefined {
  const { direct, extraAt, result } = plan;
  if (direct === undefined) return undefined;
  // A pattern comes before the views, and a seed after them.
  const scalar = extraAt < 0 ? 0 : extraAt === 0 ? a : extraAt === 1 ? b : c;
  const value = direct.run(
    limit,
    scalar === undefined ? 0 : (scalar as number),
    extraAt === 0 ? b : a,
    b,
    c,
  );
  if (value === DECLINED) return undefined;
  if (result === 'crc') return { status: 'ok', crcValue: value };
  return result === 'compare' ? compared(value) : { status: 'ok' };
}

function compared(offset: number): AnyResult {
  return { status: 'ok', result: offset < 0 ? 0 : 1, bytesCompleted: offset < 0 ? 0 : offset | 0 };
}
