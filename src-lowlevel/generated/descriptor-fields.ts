// Generated from the Rust crates by `npm run generate`. Do not edit.

/** The fields that depend on the operation. */
export const DESCRIPTOR_FIELDS: readonly string[] = ["sourceFirst", "sourceSecond", "destinationFirst", "destinationSecond", "sourceLength", "destinationLength", "pattern", "patternUpper", "crc", "crc64", "seedAddress", "expectedResult", "list", "count", "stride"];

/** Those under `difConfig`. */
export const DIF_FIELDS: readonly string[] = ["flags", "blockSize", "sourceReferenceTagSeed", "sourceApplicationTagMask", "sourceApplicationTagSeed", "destinationReferenceTagSeed", "destinationApplicationTagMask", "destinationApplicationTagSeed"];

/** Those that are bigints. */
export const WIDE_FIELDS: readonly string[] = ["sourceFirst", "sourceSecond", "destinationFirst", "destinationSecond", "pattern", "patternUpper", "crc64", "seedAddress", "list"];
