// Gathers chunks into one buffer, and computes its CRC-32C in the same pass.

import assert from 'node:assert/strict';
import { assertOk, copyCrc, execute, software } from 'dml-node';

const chunks = ['1234', '', '56789'].map((text) => Buffer.from(text));
const whole = Buffer.alloc(chunks.reduce((sum, chunk) => sum + chunk.length, 0));

let [crc, at] = [0, 0];
for (const chunk of chunks) {
  // An operation refuses an empty view, and the crcValue of a refusal is 0.
  if (chunk.length === 0) continue;
  const place = whole.subarray(at, (at += chunk.length));
  crc = assertOk(execute(software, copyCrc, chunk, place, crc)).crcValue;
}

assert.equal(crc, 0xe3069283);
console.log(`${whole}: CRC-32C ${crc.toString(16)}`);
