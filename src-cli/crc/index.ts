// `dml crc`: prints the checksums of files, or verifies lists of them.

import type { HashAlgorithm } from '../../src-highlevel/index.js';
import { type Invocation, UsageError } from '../output.js';
import { checkList } from './check.js';
import { exactOperands, printLine } from './names.js';
import { STANDARD_INPUT, causeOf } from './read.js';
import { Report } from './report.js';
import { ALGORITHMS, sumOf } from './sum.js';

const GARBLED = 'its name may not be UTF-8, and did not arrive intact; use `dml crc < FILE`';

function algorithmNamed(name: string): HashAlgorithm {
  const algorithm = ALGORITHMS.find((each) => each === name.toLowerCase());
  if (algorithm) return algorithm;
  throw new UsageError(`--algorithm must be ${ALGORITHMS.join(' or ')}, but it is "${name}"`);
}

export async function crc(invocation: Invocation): Promise<number> {
  const { json, base64, check, operands } = invocation;
  const algorithm =
    invocation.algorithm === undefined ? undefined : algorithmNamed(invocation.algorithm);
  const { names, isExact } = exactOperands(operands);
  const report = new Report(json);
  for (const file of names.length > 0 ? names : [STANDARD_INPUT]) {
    try {
      if (!isExact && file.includes('\uFFFD')) throw new Error(GARBLED);
      if (check) {
        await checkList(file, algorithm, report);
      } else {
        const sum = await sumOf(file, algorithm ?? 'crc32c');
        report.add({ ...sum }, () => printLine(`${base64 ? sum.base64 : sum.hex}  `, file));
      }
    } catch (error) {
      report.fail(file, causeOf(error));
    }
  }
  return report.finish();
}
