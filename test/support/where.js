// Stand-ins for AVA's `test`, which skip aloud where a test's assumption does not hold.

import test from 'ava';
import { runtimeInfo } from 'dml-node';

const skip = (title, body) => test.skip(title, body);
Object.assign(skip, { serial: skip, skip });

export const onLinux = process.platform === 'linux' ? test : skip;

/**
 * Where memory that is not shared can be held, which is not so on Windows. Without that, `submit`
 * finishes before it returns, and the automatic path stays on the CPU.
 */
export const whereHeld = runtimeInfo().asynchronous === 'all' ? test : skip;
