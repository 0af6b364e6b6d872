// The fields that a job and a batch's task have in common, checked as they are assigned.

import { checkInteger, checkKeys, checkUint32, checkUint64 } from '../checks.js';
import { Flag, Operation } from '../generated/constants.js';
import { call } from '../native/session.js';
import { type Bytes, type View, asDestination, asView, originalOf } from '../memory/views.js';
import { DEFAULT_BLOCK_SIZE, type DifConfig, readDifConfig, writeDifConfig } from './dif-config.js';
import { type FieldNames, type Names, OWN_NAMES, toNames } from './names.js';
import { type Allocator, allocateWords } from '../memory/word-memory.js';
import * as Word from '../generated/words.js';

const WORD_RANGE = 2 ** 32;
/** Those that bring in fields which most jobs do not use. */
const RARE_FLAGS = Flag.Crc64 | Flag.PerBlock;
const { Fill, ComparePattern, DifCheck } = Operation;

/** The 64-bit number at `words[at]`. */
export function readWide(words: Uint32Array, at: number): number {
  const high = words[at + 1]!;
  return high === 0 ? words[at]! : words[at]! + high * WORD_RANGE;
}

function writeLength(words: Uint32Array, at: number, name: string, length: number): void {
  const isShort = typeof length === 'number' && length >>> 0 === length;
  words[at + 1] = isShort ? 0 : checkInteger(name, length, 0, Number.MAX_SAFE_INTEGER) / WORD_RANGE;
  words[at] = length;
}

/** Splits a bigint into words without making any more bigints. */
const wide = new BigUint64Array(1);
const halves = new Uint32Array(wide.buffer);

export function writeBigint(words: Uint32Array, at: number, value: bigint): void {
  wide[0] = value;
  words[at] = halves[0]!;
  words[at + 1] = halves[1]!;
}

export function readBigint(words: Uint32Array, at: number): bigint {
  halves[0] = words[at]!;
  halves[1] = words[at + 1]!;
  return wide[0]!;
}

/**
 * The assignable fields of a job. A value of the wrong type throws `TypeError`, and a number that
 * is negative, fractional or out of range throws `RangeError`.
 */
export class Fields {
  /**
   * Laid out as a batch's slot.
   * @internal
   */
  readonly words: Uint32Array;
  /** @internal */
  source1: View | null = null;
  /** @internal */
  source2: View | null = null;
  /** @internal */
  destination1: View | null = null;
  /** @internal */
  destination2: View | null = null;

  /**
   * A run overwrites the CRCs and `destinationLength` with its results. These keep what the fields
   * held before that, for `descriptor()`.
   * @internal
   */
  givenSeed = 0;
  /**
   * `null` if it is `crc64` itself.
   * @internal
   */
  givenSeed64: bigint | null = null;
  /** @internal */
  givenCapacity = 0;
  #names: Names = OWN_NAMES;

  /** @internal */
  constructor(allocator?: Allocator) {
    this.words = allocateWords(Word.JOB_WORDS, allocator);
    this.words[Word.DIF_BLOCK_SIZE] = DEFAULT_BLOCK_SIZE;
  }

  /** What to do: a member of `Operation`. */
  get operation(): number {
    return this.words[Word.OPERATION]!;
  }
  set operation(operation: number) {
    this.words[Word.OPERATION] = checkUint32('operation', operation);
  }

  /** Bits of `Flag`. */
  get flags(): number {
    return this.words[Word.FLAGS]!;
  }
  set flags(flags: number) {
    this.words[Word.FLAGS] = checkUint32('flags', flags);
  }

  /** The input, the older of a delta's two inputs, or the record to apply. */
  get sourceFirst(): Bytes | null {
    return originalOf(this.source1);
  }
  set sourceFirst(data: Bytes | null) {
    this.source1 = data === null ? null : asView(this.#names.sourceFirst, data);
  }

  /** The second input of Compare and DeltaCreate, or the fields that DixGenerate checks. */
  get sourceSecond(): Bytes | null {
    return originalOf(this.source2);
  }
  set sourceSecond(data: Bytes | null) {
    this.source2 = data === null ? null : asView(this.#names.sourceSecond, data);
  }

  /** The output, the entries of `Flag.PerBlock`, or the memory to flush. */
  get destinationFirst(): Bytes | null {
    return originalOf(this.destination1);
  }
  set destinationFirst(data: Bytes | null) {
    this.destination1 = data === null ? null : asDestination(this.#names.destinationFirst, data);
  }

  /** The second output of Dualcast. */
  get destinationSecond(): Bytes | null {
    return originalOf(this.destination2);
  }
  set destinationSecond(data: Bytes | null) {
    this.destination2 = data === null ? null : asDestination(this.#names.destinationSecond, data);
  }

  /** The bytes to read from each source. */
  get sourceLength(): number {
    return readWide(this.words, Word.SOURCE_LENGTH);
  }
  set sourceLength(length: number) {
    writeLength(this.words, Word.SOURCE_LENGTH, this.#names.sourceLength, length);
  }

  /** The bytes to fill or flush, or the room for output. DeltaCreate sets it to the bytes written. */
  get destinationLength(): number {
    return readWide(this.words, Word.DESTINATION_LENGTH);
  }
  set destinationLength(length: number) {
    writeLength(this.words, Word.DESTINATION_LENGTH, this.#names.destinationLength, length);
    this.givenCapacity = length;
  }

  /** The eight bytes, little-endian, to fill or compare with. */
  get pattern(): bigint {
    return readBigint(this.words, Word.PATTERN);
  }
  set pattern(pattern: bigint) {
    writeBigint(this.words, Word.PATTERN, checkUint64('pattern', pattern));
  }

  /** The CRC's seed, with `Flag.CrcReadSeed`. Crc and CopyCrc set it to their result. */
  get crc(): number {
    return this.words[Word.CRC_SEED]!;
  }
  set crc(crc: number) {
    this.words[Word.CRC_SEED] = this.givenSeed = checkUint32(this.#names.crc, crc);
  }

  /** The same for CRC-64, with `Flag.Crc64`. */
  get crc64(): bigint {
    return readBigint(this.words, Word.CRC64_SEED);
  }
  set crc64(crc: bigint) {
    writeBigint(this.words, Word.CRC64_SEED, checkUint64(this.#names.crc64, crc));
    this.givenSeed64 = null;
  }

  /** The bytes in each block, with `Flag.PerBlock`. DIF and DIX checks go by `difConfig` instead. */
  get blockLength(): number {
    return readWide(this.words, Word.BLOCK_LENGTH);
  }
  set blockLength(length: number) {
    writeLength(this.words, Word.BLOCK_LENGTH, 'blockLength', length);
  }

  /** What `Flag.CheckResult` tests: 0 or 1 for a comparison, bits of `ExpectedResult` for a delta. */
  get expectedResult(): number {
    return this.words[Word.EXPECTED_RESULT]!;
  }
  set expectedResult(expected: number) {
    this.words[Word.EXPECTED_RESULT] = checkInteger('expectedResult', expected, 0, 0xff);
  }

  /** The DIF options. It is assigned whole, and reads back as a frozen copy. */
  get difConfig(): Readonly<Required<DifConfig>> {
    return Object.freeze(readDifConfig(this.words));
  }
  set difConfig(config: DifConfig) {
    writeDifConfig(this.words, config);
  }

  /**
   * What messages and errors call the operation and the fields, for code that builds an API of its
   * own on jobs. It is assigned whole, and reads back frozen. Assigning what was read is cheapest.
   */
  get names(): Readonly<FieldNames> {
    return this.#names;
  }
  set names(names: FieldNames) {
    this.#names = toNames(names);
  }

  /**
   * Copies the inputs to the call block. Unrolled, since this is a good part of a small job's cost.
   * @internal
   */
  load(): void {
    const { words } = this;
    const operation = (call[Word.OPERATION] = words[Word.OPERATION]!);
    const flags = (call[Word.FLAGS] = words[Word.FLAGS]!);
    call[Word.SOURCE_LENGTH] = words[Word.SOURCE_LENGTH]!;
    call[Word.SOURCE_LENGTH + 1] = words[Word.SOURCE_LENGTH + 1]!;
    call[Word.DESTINATION_LENGTH] = words[Word.DESTINATION_LENGTH]!;
    call[Word.DESTINATION_LENGTH + 1] = words[Word.DESTINATION_LENGTH + 1]!;
    call[Word.CRC_SEED] = words[Word.CRC_SEED]!;
    call[Word.EXPECTED_RESULT] = words[Word.EXPECTED_RESULT]!;
    if (
      operation === Fill ||
      operation === ComparePattern ||
      operation >= DifCheck ||
      flags & RARE_FLAGS
    ) {
      for (let at = Word.PATTERN; at < Word.INPUT_WORDS; at++) call[at] = words[at]!;
    }
  }

  /** @internal */
  clear(): void {
    this.words.fill(0)[Word.DIF_BLOCK_SIZE] = DEFAULT_BLOCK_SIZE;
    this.source1 = this.source2 = this.destination1 = this.destination2 = null;
    this.givenSeed = this.givenCapacity = 0;
    this.givenSeed64 = null;
    this.#names = OWN_NAMES;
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

/** Checked fields with the values of `task`, each of which is read once. */
export function toFields(task: TaskFields): Fields {
  if (task instanceof Fields) return task;
  checkKeys('fields', task, FIELD_NAMES);
  const fields = new Fields();
  for (const name of FIELD_NAMES) {
    const value = task[name];
    if (value !== undefined) Reflect.set(fields, name, value);
  }
  return fields;
}
