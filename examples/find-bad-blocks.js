// Protects data with T10-DIF, damages four blocks, and finds exactly those.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { assertOk, difCheck, difInsert, execute, software } from 'dml-node';

const [COUNT, STORED_SIZE] = [256, 4096 + 8];
const options = { blockSize: 4096, referenceTag: 1000 };
const disk = Buffer.alloc(COUNT * STORED_SIZE);
assertOk(execute(software, difInsert, randomBytes(COUNT * 4096), disk, options));

const damaged = [14, 15, 100, 255];
for (const index of damaged) disk[index * STORED_SIZE + 7] ^= 1;

// A plain difCheck stops at the first bad block. This goes on, and keeps count of the tags.
const { blocks } = assertOk(execute(software, difCheck.perBlock(), disk, options));
const bad = [...blocks.keys()].filter((index) => blocks[index] !== 0);

assert.deepEqual(bad, damaged);
console.log(`Bad blocks: ${bad.join(', ')}`);
