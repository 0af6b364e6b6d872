import { runtimeInfo } from '../src-lowlevel/index.js';
import { bench } from './bench.js';
import { crc } from './crc/index.js';
import { devices } from './devices.js';
import { EXIT_OK, type Invocation, print } from './output.js';
import { selftest } from './selftest.js';

export const byName = new Map<string, (invocation: Invocation) => number | Promise<number>>(
  Object.entries({ devices, selftest, crc, bench }),
);

export function version(): number {
  print(runtimeInfo().version);
  return EXIT_OK;
}
