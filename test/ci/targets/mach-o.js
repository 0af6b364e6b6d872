// What can be checked of a macOS binary without a Mac.

import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { succeed } from '../../support/installed.js';

const inspect = (...command) => succeed('.', command).trim().split('\n');

/** The linker names a symbol's library only if it found it there, and leaves the rest to chance. */
export function assertImportsAreProvided(path) {
  const linked = inspect('llvm-objdump', '--macho', '--dylibs-used', path).join('\n');
  const strong = inspect('llvm-nm', '-m', '--undefined-only', path).filter(
    (line) => !line.includes('weak external'),
  );
  assert.ok(strong.length > 20);
  const unprovided = strong.filter(
    (line) => !linked.includes(`/usr/lib/${line.match(/\(from (\S+)\)$/)?.[1]}.`),
  );
  assert.deepEqual(unprovided, []);
  assert.match(inspect('llvm-nm', '--defined-only', path).join('\n'), /T _napi_register_module_v1/);
}

/** Apple silicon kills a process that loads a page which does not match the file's signature. */
export function assertSigned(path) {
  const headers = inspect('llvm-objdump', '--macho', '--private-headers', path).join('\n');
  const [, start] = headers.match(/LC_CODE_SIGNATURE\s+cmdsize \d+\s+dataoff (\d+)/);
  const file = readFileSync(path);
  const signature = file.subarray(Number(start));
  const directory = signature.subarray(signature.readUInt32BE(16));
  const [hashes, count, limit] = [16, 28, 32].map((at) => directory.readUInt32BE(at));
  const pageSize = 2 ** directory[39];
  assert.deepEqual([limit, count], [Number(start), Math.ceil(limit / pageSize)]);
  for (let page = 0; page < count; page++) {
    const bytes = file.subarray(page * pageSize, Math.min((page + 1) * pageSize, limit));
    const expected = directory.subarray(hashes + 32 * page).subarray(0, 32);
    assert.deepEqual(createHash('sha256').update(bytes).digest(), expected);
  }
}
