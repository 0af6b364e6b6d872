// Whether the dynamic loader will put our library into a program. If it will not, the program
// would run and find no devices, with nothing to say why.

import { accessSync, closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { Failure, escaped } from '../output.js';

/** As a shell has them. */
export const EXIT_CANNOT_RUN = 126;
const EXIT_NOT_FOUND = 127;

/** How many scripts the kernel lets name one another as interpreter. */
const MAX_SCRIPT_DEPTH = 4;
const SET_USER_ID = 0o4000;
const SET_GROUP_ID = 0o2000;

const ELF = { magic: '\x7fELF', class64: 2, x86_64: 62, segmentLength: 56, interpreter: 3 };

/** Throws a `Failure` that says why, unless the program can be emulated. */
export function checkProgram(name: string): void {
  checkFile(find(name), 0);
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function allows(path: string, access: number): boolean {
  try {
    accessSync(path, access);
    return true;
  } catch {
    return false;
  }
}

function find(name: string): string {
  const folders = (process.env.PATH ?? '/usr/bin:/bin').split(delimiter);
  const isPath = name.includes('/');
  const files = (isPath ? [name] : folders.map((folder) => join(folder, name))).filter(isFile);
  const found = files.find((path) => allows(path, constants.X_OK));
  if (found !== undefined) return found;
  if (files[0] !== undefined) refuse(files[0], 'is not executable; try `chmod +x`');
  const where = isPath ? '' : ' on the PATH; for one in this folder, put ./ before its name';
  throw new Failure(`there is no program "${escaped(name)}"${where}`, EXIT_NOT_FOUND);
}

function refuse(path: string, reason: string): never {
  throw new Failure(escaped(`${path} ${reason}`), EXIT_CANNOT_RUN);
}

/** Zeroes stand for whatever lies past the end. */
function read(path: string, position: number, length: number): Buffer {
  const [file, bytes] = [openSync(path, 'r'), Buffer.alloc(length)];
  try {
    if (Number.isSafeInteger(position)) readSync(file, bytes, 0, length, position);
    return bytes;
  } finally {
    closeSync(file);
  }
}

function checkFile(path: string, depth: number): void {
  // What cannot be looked into may still run.
  if (!allows(path, constants.R_OK)) return;
  const start = read(path, 0, 256);
  const interpreter = /^#![ \t]*([^\s\0]+)/.exec(start.toString())?.[1];
  if (interpreter !== undefined && depth < MAX_SCRIPT_DEPTH) {
    if (!isFile(interpreter)) refuse(path, `is a script for ${interpreter}, which is missing`);
    checkFile(interpreter, depth + 1);
  } else if (start.toString('latin1', 0, 4) === ELF.magic) {
    checkElf(path, start);
  } else if (/^[^\n]*\0/.test(start.toString('latin1', 0, statSync(path).size))) {
    refuse(path, 'is neither a Linux program nor a script; build it for Linux on x86-64');
  }
}

function checkElf(path: string, header: Buffer): void {
  if (header[4] !== ELF.class64 || header.readUInt16LE(18) !== ELF.x86_64)
    refuse(path, 'is a program for another architecture; build it for x86-64');
  const loader = loaderOf(path, header);
  if (loader === undefined)
    refuse(path, 'is statically linked, so no library can be loaded into it; link it dynamically');
  if (basename(loader).startsWith('ld-musl'))
    refuse(path, 'is linked against musl, and the emulator needs glibc; build it for that');
  if (!isFile(loader)) refuse(path, `needs the loader ${loader}, which is missing`);
  const { mode, uid, gid } = statSync(path);
  if (
    (mode & SET_USER_ID && uid !== process.getuid!()) ||
    (mode & SET_GROUP_ID && gid !== process.getgid!())
  )
    refuse(path, 'is set-user-ID or set-group-ID, so it takes no preloaded library; run a copy');
}

/** The path of the dynamic loader that a program asks for. */
function loaderOf(path: string, header: Buffer): string | undefined {
  const tableLength = header.readUInt16LE(56) * ELF.segmentLength;
  const table = read(path, Number(header.readBigUInt64LE(32)), tableLength);
  for (let at = 0; at < table.length; at += ELF.segmentLength) {
    if (table.readUInt32LE(at) !== ELF.interpreter) continue;
    const text = read(path, Number(table.readBigUInt64LE(at + 8)), 4096);
    return text.toString().split('\0')[0];
  }
  return undefined;
}
