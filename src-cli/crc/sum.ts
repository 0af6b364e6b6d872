import { type HashAlgorithm, createHash } from '../../src-highlevel/index.js';
import { readFile } from './read.js';

/** The bytes in each algorithm's checksum. */
export const DIGEST_BYTES: Record<HashAlgorithm, number> = { crc32c: 4, crc64nvme: 8 };
export const ALGORITHMS = Object.keys(DIGEST_BYTES) as HashAlgorithm[];

export interface Sum {
  file: string;
  bytes: number;
  /** In decimal digits if it has 64 bits, which most readers of JSON would round. */
  crc: number | string;
  hex: string;
  base64: string;
}

export async function sumOf(file: string, algorithm: HashAlgorithm): Promise<Sum> {
  const hash = createHash(algorithm);
  const bytes = await readFile(file, (chunk) => hash.update(chunk));
  const hex = hash.digest('hex');
  const value = BigInt(`0x${hex}`);
  const crc = algorithm === 'crc32c' ? Number(value) : String(value);
  return { file, bytes, crc, hex, base64: hash.digest('base64') };
}
