// A job's DIF options, and their words.

import { checkInteger, checkKeys, checkUint32 } from '../checks.js';
import * as Word from '../generated/words.js';

/** How DIF blocks are laid out, checked and tagged. A member that is left out is 0. */
export interface DifConfig {
  /** Bits of `DifFlag`. */
  flags?: number;
  /** The bytes of data in a block: 512 (the default), 520, 4096 or 4104. */
  blockSize?: number;
  /** The reference tag expected on the first block. */
  sourceReferenceTagSeed?: number;
  /** The application tag expected on the first block. */
  sourceApplicationTagSeed?: number;
  /** Bits of the application tag that are not checked. */
  sourceApplicationTagMask?: number;
  /** The reference tag written on the first block. */
  destinationReferenceTagSeed?: number;
  /** The application tag written on the first block. */
  destinationApplicationTagSeed?: number;
  /** Bits of the application tag that are written as 0. */
  destinationApplicationTagMask?: number;
}

export const DEFAULT_BLOCK_SIZE = 512;
const DIF_KEYS = Object.keys(readDifConfig(new Uint32Array(Word.JOB_WORDS)));

export function readDifConfig(words: Uint32Array): Required<DifConfig> {
  const source = words[Word.DIF_SOURCE_TAGS + 1]!;
  const destination = words[Word.DIF_DESTINATION_TAGS + 1]!;
  return {
    flags: words[Word.DIF_FLAGS]!,
    blockSize: words[Word.DIF_BLOCK_SIZE]!,
    sourceReferenceTagSeed: words[Word.DIF_SOURCE_TAGS]!,
    sourceApplicationTagSeed: source & 0xffff,
    sourceApplicationTagMask: source >>> 16,
    destinationReferenceTagSeed: words[Word.DIF_DESTINATION_TAGS]!,
    destinationApplicationTagSeed: destination & 0xffff,
    destinationApplicationTagMask: destination >>> 16,
  };
}

function packApplicationTag(
  seedName: string,
  maskName: string,
  seed: unknown = 0,
  mask: unknown = 0,
): number {
  return checkInteger(seedName, seed, 0, 0xffff) | (checkInteger(maskName, mask, 0, 0xffff) << 16);
}

export function writeDifConfig(words: Uint32Array, config: DifConfig): void {
  checkKeys('difConfig', config, DIF_KEYS);
  const { flags = 0, blockSize = DEFAULT_BLOCK_SIZE } = config;
  const { sourceReferenceTagSeed = 0, destinationReferenceTagSeed = 0 } = config;
  // All are checked before any is stored, so that an error leaves the field as it was.
  const sourceApplicationTag = packApplicationTag(
    'sourceApplicationTagSeed',
    'sourceApplicationTagMask',
    config.sourceApplicationTagSeed,
    config.sourceApplicationTagMask,
  );
  const destinationApplicationTag = packApplicationTag(
    'destinationApplicationTagSeed',
    'destinationApplicationTagMask',
    config.destinationApplicationTagSeed,
    config.destinationApplicationTagMask,
  );
  checkUint32('flags', flags);
  checkUint32('blockSize', blockSize);
  checkUint32('sourceReferenceTagSeed', sourceReferenceTagSeed);
  checkUint32('destinationReferenceTagSeed', destinationReferenceTagSeed);
  words[Word.DIF_FLAGS] = flags;
  words[Word.DIF_BLOCK_SIZE] = blockSize;
  words[Word.DIF_SOURCE_TAGS] = sourceReferenceTagSeed;
  words[Word.DIF_SOURCE_TAGS + 1] = sourceApplicationTag;
  words[Word.DIF_DESTINATION_TAGS] = destinationReferenceTagSeed;
  words[Word.DIF_DESTINATION_TAGS + 1] = destinationApplicationTag;
}
