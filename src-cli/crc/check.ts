// `dml crc --check`: verifies the files that a list names.

import type { HashAlgorithm } from '../../src-highlevel/index.js';
import { type Entry, findFile, parseList } from './list.js';
import { hasStrayBytes, printLine } from './names.js';
import { STANDARD_INPUT, causeOf, readFile } from './read.js';
import type { Report } from './report.js';
import { sumOf } from './sum.js';

const MOST_LIST_BYTES = 256 * 1024 * 1024;
const FORM = 'a checksum in hex or base64, two spaces and a name, as `dml crc` prints';

async function readList(list: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  await readFile(list, (chunk) => {
    if ((length += chunk.length) > MOST_LIST_BYTES)
      throw new Error('it is over 256 MiB; give --check the list, not the file to verify');
    chunks.push(Buffer.from(chunk));
  });
  return Buffer.concat(chunks);
}

export async function checkList(
  list: string,
  algorithm: HashAlgorithm | undefined,
  report: Report,
): Promise<void> {
  const lines = parseList(await readList(list), algorithm);
  const kind = algorithm ?? 'CRC-32C or CRC-64/NVME';
  if (!lines.some(({ entry }) => entry))
    throw new Error(`it has no ${kind} line; each line needs ${FORM}`);

  let mismatches = 0;
  for (const { number, entry } of lines) {
    // A line that was passed over would be a file that was never verified.
    if (!entry) report.fail(list, `line ${number} is no ${kind} line; it needs ${FORM}`);
    else if ((await checkEntry(entry, list, report)) === false) mismatches++;
  }
  if (mismatches > 0)
    report.warn(list, `${mismatches} of its ${lines.length} checksums did not match`);
}

/** Whether the file matches; `undefined` if it could not be read. */
async function checkEntry(
  entry: Entry,
  list: string,
  report: Report,
): Promise<boolean | undefined> {
  const file = entry.file === STANDARD_INPUT ? entry.file : findFile(entry.file);
  try {
    if (file === STANDARD_INPUT && list === STANDARD_INPUT)
      throw new Error('standard input is the list itself; put the list in a file');
    const sum = await sumOf(file, entry.algorithm);
    const ok = sum.hex === entry.hex;
    report.add({ ...sum, expected: entry.hex, ok }, () =>
      printLine('', file, ok ? ': OK' : ': FAILED'),
    );
    return ok;
  } catch (error) {
    const mayBeCodePage = hasStrayBytes(file) && (error as NodeJS.ErrnoException).code === 'ENOENT';
    const cause = mayBeCodePage ? 'no such file; save the list as UTF-8' : causeOf(error);
    report.fail(file, cause, () => printLine('', file, ': FAILED open or read'));
    return undefined;
  }
}
