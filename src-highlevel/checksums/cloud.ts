// The checksums in the shapes that the clients of cloud storage take. The types are written out
// here, so that nobody needs either client installed.

import type { Bytes } from '../../src-lowlevel/index.js';
import { type HashAlgorithm, createHash } from './hash.js';

/** What the AWS SDK calls a `Checksum`. */
export interface S3Checksum {
  update(data: Bytes | string): void;
  digest(): Promise<Uint8Array>;
  reset(): void;
}

/** What Google's client calls a `CRC32CValidator`. */
export interface GcsValidator {
  update(data: Bytes | string): void;
  /** Whether the checksum so far is this one, in base64. */
  validate(expected: string): boolean;
  /** The checksum so far, in base64. */
  toString(): string;
}

function s3ChecksumOf(algorithm: HashAlgorithm): new () => S3Checksum {
  return class implements S3Checksum {
    readonly #hash = createHash(algorithm);

    update(data: Bytes | string): void {
      this.#hash.update(data);
    }

    async digest(): Promise<Uint8Array> {
      return this.#hash.digest();
    }

    reset(): void {
      this.#hash.reset();
    }
  };
}

/** For the AWS SDK: `new S3Client({ checksumAlgorithms: s3Checksums })`. */
export const s3Checksums: Readonly<Record<'CRC32C' | 'CRC64NVME', new () => S3Checksum>> =
  Object.freeze({ CRC32C: s3ChecksumOf('crc32c'), CRC64NVME: s3ChecksumOf('crc64nvme') });

/** For Google Cloud Storage: `new Storage({ crc32cGenerator: gcsCrc32c })`. */
export function gcsCrc32c(): GcsValidator {
  const hash = createHash('crc32c');
  return {
    update: (data) => void hash.update(data),
    validate: (expected) => hash.digest('base64') === expected,
    toString: () => hash.digest('base64'),
  };
}
