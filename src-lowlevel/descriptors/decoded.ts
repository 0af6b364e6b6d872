// The readable forms of a descriptor and a completion record.

import type { Status } from '../generated/constants.js';

/** The tags of a DIF descriptor or completion record. */
export interface DecodedTags {
  sourceReferenceTagSeed: number;
  sourceApplicationTagSeed: number;
  sourceApplicationTagMask: number;
  destinationReferenceTagSeed: number;
  destinationApplicationTagSeed: number;
  destinationApplicationTagMask: number;
}

/** A descriptor's fields under a job's names, with addresses for views. Only those that its operation uses are present. */
export interface DecodedDescriptor {
  operation: number;
  /** `null` for an opcode that this package does not know. */
  operationName: string | null;
  /** The device's flag bits, which differ in places from a job's. */
  flags: number;
  flagNames: string[];
  /** The record's address; 0 unless the descriptor was sent to a device. */
  completionRecord: bigint;
  sourceFirst?: bigint;
  sourceSecond?: bigint;
  destinationFirst?: bigint;
  destinationSecond?: bigint;
  sourceLength?: number;
  destinationLength?: number;
  pattern?: bigint;
  /** The second half of a 16-byte pattern. */
  patternUpper?: bigint;
  crc?: number;
  /** The seed of a CRC-64. */
  crc64?: bigint;
  /** Where a CRC's seed is, if it is in memory. */
  seedAddress?: bigint;
  /** The step of a translation fetch. */
  stride?: number;
  expectedResult?: number;
  difConfig?: DecodedTags & { flags: number; blockSize: number };
  /** The address of a batch's members. */
  list?: bigint;
  /** The number of a batch's members. */
  count?: number;
}

/** What `encodeDescriptor` takes. The names of the operation and the flags are not read. */
export interface DescriptorFields extends Partial<Omit<DecodedDescriptor, 'difConfig'>> {
  difConfig?: Partial<DecodedDescriptor['difConfig']>;
}

/** The defined fields of a completion record. Its tags are those of the next block. */
export interface DecodedCompletion extends Partial<DecodedTags> {
  /** The job status that the device's code stands for. */
  status: Status;
  statusName: string;
  /** The device's own code; 0 until it has answered. */
  deviceStatus: number;
  deviceStatusName: string | null;
  result: number;
  bytesCompleted: number;
  faultAddress?: bigint;
  faultOnWrite?: boolean;
  crc?: number;
  crc64?: bigint;
  deltaRecordSize?: number;
}
