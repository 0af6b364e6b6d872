// The fields that a job and a batch's task have in common, checked as they are assigned.

import { checkInteger, checkKeys, checkUint32, checkUint64 } from '../checks.js';
import { Path } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import { type Bytes, asDestination, asView, originalOf } from '../memory/views.js';
import { type Allocator, allocateWords } from '../memory/word-memory.js';
import type { Platform } from '../platforms/platform.js';
import { DEFAULT_BLOCK_SIZE, type DifConfig, readDifConfig, writeDifConfig } from './dif-config.js';
import { Inputs } from './inputs.js';
import { type FieldNames, toNames } from './names.js';
import { readBigint, readWide, writeBigint, writeLength } from './wide-words.js';

export let inputsOf: (fields: Fields) => Inputs;

/**
 * The assignable fields of a job. A value of the wrong type throws `TypeError`, and a number that
 * is negative, fractional or out of range throws `RangeError`.
 */
export class Fields {
  readonly #inputs: Inputs;

  static {
    inputsOf = (fields) => fields.#inputs;
  }

  constructor(path: Path = Path.Software, platform?: Platform, allocator?: Allocator) {
    this.#inputs = new Inputs(allocateWords(Word.JOB_WORDS, allocator), path, platform);
    this.#inputs.words[Word.DIF_BLOCK_SIZE] = DEFAULT_BLOCK_SIZE;
  }

  /** What to do: a member of `Operation`. */
  get operation(): number {
    return this.#inputs.words[Word.OPERATION]!;
  }
  set operation(operation: number) {
    this.#inputs.words[Word.OPERATION] = checkUint32('operation', operation);
  }

  /** Bits of `Flag`. */
  get flags(): number {
    return this.#inputs.words[Word.FLAGS]!;
  }
  set flags(flags: number) {
    this.#inputs.words[Word.FLAGS] = checkUint32('flags', flags);
  }

  /** The input, the older of a delta's two inputs, or the record to apply. */
  get sourceFirst(): Bytes | null {
    return originalOf(this.#inputs.source1);
  }
  set sourceFirst(data: Bytes | null) {
    this.#inputs.source1 = data === null ? null : asView(this.#inputs.names.sourceFirst, data);
  }

  /** The second input of Compare and DeltaCreate, or the fields that DixGenerate checks. */
  get sourceSecond(): Bytes | null {
    return originalOf(this.#inputs.source2);
  }
  set sourceSecond(data: Bytes | null) {
    this.#inputs.source2 = data === null ? null : asView(this.#inputs.names.sourceSecond, data);
  }

  /** The output, the entries of `Flag.PerBlock`, or the memory to flush. */
  get destinationFirst(): Bytes | null {
    return originalOf(this.#inputs.destination1);
  }
  set destinationFirst(data: Bytes | null) {
    this.#inputs.destination1 =
      data === null ? null : asDestination(this.#inputs.names.destinationFirst, data);
  }

  /** The second output of Dualcast. */
  get destinationSecond(): Bytes | null {
    return originalOf(this.#inputs.destination2);
  }
  set destinationSecond(data: Bytes | null) {
    this.#inputs.destination2 =
      data === null ? null : asDestination(this.#inputs.names.destinationSecond, data);
  }

  /** The bytes to read from each source. */
  get sourceLength(): number {
    return readWide(this.#inputs.words, Word.SOURCE_LENGTH);
  }
  set sourceLength(length: number) {
    writeLength(this.#inputs.words, Word.SOURCE_LENGTH, this.#inputs.names.sourceLength, length);
  }

  /** The bytes to fill or flush, or the room for output. DeltaCreate sets it to the bytes written. */
  get destinationLength(): number {
    return readWide(this.#inputs.words, Word.DESTINATION_LENGTH);
  }
  set destinationLength(length: number) {
    writeLength(
      this.#inputs.words,
      Word.DESTINATION_LENGTH,
      this.#inputs.names.destinationLength,
      length,
    );
    this.#inputs.givenCapacity = length;
  }

  /** The eight bytes, little-endian, to fill or compare with. */
  get pattern(): bigint {
    return readBigint(this.#inputs.words, Word.PATTERN);
  }
  set pattern(pattern: bigint) {
    writeBigint(this.#inputs.words, Word.PATTERN, checkUint64('pattern', pattern));
  }

  /** The CRC's seed, with `Flag.CrcReadSeed`. Crc and CopyCrc set it to their result. */
  get crc(): number {
    return this.#inputs.words[Word.CRC_SEED]!;
  }
  set crc(crc: number) {
    this.#inputs.words[Word.CRC_SEED] = this.#inputs.givenSeed = checkUint32(
      this.#inputs.names.crc,
      crc,
    );
  }

  /** The same for CRC-64, with `Flag.Crc64`. */
  get crc64(): bigint {
    return readBigint(this.#inputs.words, Word.CRC64_SEED);
  }
  set crc64(crc: bigint) {
    writeBigint(this.#inputs.words, Word.CRC64_SEED, checkUint64(this.#inputs.names.crc64, crc));
    this.#inputs.givenSeed64 = null;
  }

  /** The bytes in each block, with `Flag.PerBlock`. DIF and DIX checks go by `difConfig` instead. */
  get blockLength(): number {
    return readWide(this.#inputs.words, Word.BLOCK_LENGTH);
  }
  set blockLength(length: number) {
    writeLength(this.#inputs.words, Word.BLOCK_LENGTH, 'blockLength', length);
  }

  /** What `Flag.CheckResult` tests: 0 or 1 for a comparison, bits of `ExpectedResult` for a delta. */
  get expectedResult(): number {
    return this.#inputs.words[Word.EXPECTED_RESULT]!;
  }
  set expectedResult(expected: number) {
    this.#inputs.words[Word.EXPECTED_RESULT] = checkInteger('expectedResult', expected, 0, 0xff);
  }

  /** The DIF options. It is assigned whole, and reads back as a frozen copy. */
  get difConfig(): Readonly<Required<DifConfig>> {
    return Object.freeze(readDifConfig(this.#inputs.words));
  }
  set difConfig(config: DifConfig) {
    writeDifConfig(this.#inputs.words, config);
  }

  /**
   * What messages and errors call the operation and the fields, for code that builds an API of its
   * own on jobs. It is assigned whole, and reads back frozen. Assigning what was read is cheapest.
   */
  get names(): Readonly<FieldNames> {
    return this.#inputs.names;
  }
  set names(names: FieldNames) {
    this.#inputs.names = toNames(names);
  }
}

/** A task's fields, under a job's names. One that is left out has a new job's value. */
export interface TaskFields {
  operation?: number;
  flags?: number;
  sourceFirst?: Bytes | null;
  sourceSecond?: Bytes | null;
  destinationFirst?: Bytes | null;
  destinationSecond?: Bytes | null;
  sourceLength?: number;
  destinationLength?: number;
  pattern?: bigint;
  crc?: number;
  crc64?: bigint;
  blockLength?: number;
  expectedResult?: number;
  difConfig?: DifConfig;
}

export const FIELD_NAMES: readonly (keyof TaskFields)[] = [
  'operation',
  'flags',
  'sourceFirst',
  'sourceSecond',
  'destinationFirst',
  'destinationSecond',
  'sourceLength',
  'destinationLength',
  'pattern',
  'crc',
  'crc64',
  'blockLength',
  'expectedResult',
  'difConfig',
];

/** Checked inputs with the values of `task`, each of which is read once. */
export function toInputs(task: TaskFields): Inputs {
  if (task instanceof Fields) return inputsOf(task);
  checkKeys('fields', task, FIELD_NAMES);
  const fields = new Fields();
  for (const name of FIELD_NAMES) {
    const value = task[name];
    if (value !== undefined) Reflect.set(fields, name, value);
  }
  return inputsOf(fields);
}
