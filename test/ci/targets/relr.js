// Debian 12's musl cannot read packed relocations (DT_RELR), which Node's builds for Alpine use.

import { readFileSync, writeFileSync } from 'node:fs';

const [PT_LOAD, PT_DYNAMIC, PT_GNU_RELRO] = [1, 2, 0x6474e552];
const [DT_RELA, DT_RELASZ, DT_RELRSZ, DT_RELR] = [7, 8, 35, 36];
const R_X86_64_RELATIVE = 8;
const PAGE = 4096;

const roundUp = (size) => Math.ceil(size / PAGE) * PAGE;
const words = (...values) => Buffer.from(BigUint64Array.from(values, BigInt).buffer);

/** An even entry is an address. An odd one is a bitmap of the 63 words that come next. */
function* addressesIn(entries) {
  let next;
  for (const entry of entries) {
    if (entry % 2n === 0n) {
      yield Number(entry);
      next = Number(entry) + 8;
      continue;
    }
    for (let bit = 1n; bit < 64n; bit++, next += 8) if ((entry >> bit) & 1n) yield next;
  }
}

/** Rewrites an x86-64 ELF file so that it has only the ordinary kind. */
export function unpackRelocations(path) {
  const file = readFileSync(path);
  const word = (at) => Number(file.readBigUInt64LE(at));
  const segments = Array.from({ length: file.readUInt16LE(56) }, (_, index) => {
    const at = word(32) + 56 * index;
    const [offset, address, size] = [8, 16, 40].map((field) => word(at + field));
    return { at, type: file.readUInt32LE(at), offset, address, end: address + size };
  });
  const loads = segments.filter(({ type }) => type === PT_LOAD);
  const bytesAt = (address, length) => {
    const load = loads.find((each) => each.address <= address && address < each.end);
    return file.subarray(address - load.address + load.offset).subarray(0, length);
  };
  const fields = new Map();
  for (let at = segments.find(({ type }) => type === PT_DYNAMIC).offset; word(at); at += 16)
    fields.set(word(at), at + 8);
  if (!fields.has(DT_RELR)) return;
  const table = (start, size) => bytesAt(word(fields.get(start)), word(fields.get(size)));

  const packed = new BigUint64Array(Uint8Array.from(table(DT_RELR, DT_RELRSZ)).buffer);
  const relative = [...addressesIn(packed)].flatMap((address) => [
    words(address, R_X86_64_RELATIVE),
    bytesAt(address, 8),
  ]);
  const all = Buffer.concat([...relative, table(DT_RELA, DT_RELASZ)]);

  // The new table goes at the end, mapped by a header that the program can do without.
  const [offset, address] = [file.length, Math.max(...loads.map(({ end }) => end))].map(roundUp);
  const header = segments.find(({ type }) => type === PT_GNU_RELRO).at;
  const readOnlyLoad = PT_LOAD + 4 * 2 ** 32;
  words(readOnlyLoad, offset, address, address, all.length, all.length, PAGE).copy(file, header);
  words(address).copy(file, fields.get(DT_RELA));
  words(all.length).copy(file, fields.get(DT_RELASZ));
  words(0).copy(file, fields.get(DT_RELRSZ));
  writeFileSync(path, Buffer.concat([file, Buffer.alloc(offset - file.length), all]));
}
