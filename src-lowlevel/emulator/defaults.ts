// What an emulated device is unless told otherwise: an early DSA 1.0, which had every operation but DIX.

import { Operation } from '../generated/constants.js';

export const MODELS = ['dsa-1.0', 'dsa-2.0'] as const;
export const MAX_DEVICES = 256;
export const MAX_NODES = 1024;
export const MAX_TRANSFER_SIZE = 2 ** 31;
export const DEFAULT_TRANSFER_SIZE = 2 * 1024 * 1024;
export const DEFAULT_BATCH_SIZE = 32;
export const DEFAULT_QUEUE_SIZE = 128;
export const DEFAULT_LABEL = 'emulated';
export const USUAL_ENGINES = 4;
export const DEFAULT_VERSION = '0x100';
export const DEFAULT_CAPABILITIES = '0x40915f010f';
const DEFAULT_OPERATIONS = Object.values(Operation).filter(
  (each) => each !== Operation.DixGenerate,
);

/** A set of operations as sysfs writes it: bit k stands for opcode k. */
export function operationWord(operations: readonly number[] = DEFAULT_OPERATIONS): string {
  return `0x${operations.reduce((bits, opcode) => bits | (1n << BigInt(opcode)), 0n).toString(16)}`;
}

/** The socket of each node. */
export function socketsOfNodes(nodeCount: number, nodesPerSocket: number): number[] {
  return Array.from({ length: nodeCount }, (_, node) => Math.floor(node / nodesPerSocket));
}
