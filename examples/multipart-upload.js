// Checksums the parts of an upload side by side, and derives the whole object's CRC from theirs.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { crc32c, crc32cAsync, crc32cCombine } from 'dml-node';

const PART_SIZE = 8 * 1024 * 1024;
const object = randomBytes(3.5 * PART_SIZE);

/** The form that S3 and Google Cloud Storage take: four big-endian bytes, in base64. */
function toBase64(crc) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(crc);
  return bytes.toString('base64');
}

const parts = [];
for (let at = 0; at < object.length; at += PART_SIZE)
  parts.push(object.subarray(at, at + PART_SIZE));
const sums = await Promise.all(parts.map((part) => crc32cAsync(part)));

let whole = 0;
for (const [index, part] of parts.entries()) {
  console.log(`part ${index + 1}: x-amz-checksum-crc32c: ${toBase64(sums[index])}`);
  whole = crc32cCombine(whole, sums[index], part.length);
}
console.log(`object: x-amz-checksum-crc32c: ${toBase64(whole)}`);
assert.equal(whole, crc32c(object));
