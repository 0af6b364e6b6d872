// Readable options for the DIF operations, and their translation to the low level's flag bits.

import { type DifConfig, DifFlag, Operation } from '../../src-lowlevel/index.js';
import { checkInteger, checkObject, unknownKey } from '../errors/checks.js';
import type { Declaration } from './op.js';

/** How blocks are laid out and guarded. */
export interface DifFormat {
  /** The bytes of data in a block; 512 by default. */
  blockSize?: 512 | 520 | 4096 | 4104 | undefined;
  /** Start each guard from 0xFFFF and not from 0. */
  invertGuardSeed?: boolean | undefined;
  /** Complement each guard. */
  invertGuard?: boolean | undefined;
}

/** The tags that blocks carry. */
export interface DifTags {
  /** The first block's reference tag, usually its address on the medium; 0 by default. */
  referenceTag?: number | undefined;
  /** Give every block the same reference tag. By default it rises by one. */
  fixedReferenceTag?: boolean | undefined;
  /** The first block's application tag; 0 by default. */
  applicationTag?: number | undefined;
  /** Have the application tag rise by one with each block. */
  incrementApplicationTag?: boolean | undefined;
  /** Bits of the application tag that are not checked, and are written as 0. */
  applicationTagMask?: number | undefined;
}

/** The tags that blocks should carry, and which checks to leave out. */
export interface DifExpectations extends DifTags {
  /** True by default. */
  checkGuard?: boolean | undefined;
  /** True by default. */
  checkReferenceTag?: boolean | undefined;
  /** Pass unchecked a block whose application tag is 0xFFFF. */
  skipIfApplicationTagAllOnes?: boolean | undefined;
  /** Pass unchecked a block both of whose tags are all ones. */
  skipIfTagsAllOnes?: boolean | undefined;
  /** What to do with a block whose whole field is ones; by default, check it like any other. */
  allOnes?: 'check' | 'skip' | 'error' | undefined;
}

/** The tags to write, and which parts of the old field to keep instead. */
export interface DifReplacements extends DifTags {
  keepGuard?: boolean | undefined;
  keepApplicationTag?: boolean | undefined;
  keepReferenceTag?: boolean | undefined;
}

/** The options of `difCheck`, `difStrip` and `dixCheck`. */
export interface DifCheckOptions extends DifFormat, DifExpectations {}

/** The options of `difInsert` and `dixGenerate`. */
export interface DifInsertOptions extends DifFormat, DifTags {}

/** The options of `difUpdate`. */
export interface DifUpdateOptions extends DifFormat {
  source?: DifExpectations | undefined;
  destination?: DifReplacements | undefined;
}

type Options = Record<string, unknown>;

const TAG_KEYS = [
  'referenceTag',
  'fixedReferenceTag',
  'applicationTag',
  'incrementApplicationTag',
  'applicationTagMask',
];
const FORMAT_KEYS = ['blockSize', 'invertGuardSeed', 'invertGuard'];
const EXPECTATION_KEYS = [
  ...TAG_KEYS,
  'checkGuard',
  'checkReferenceTag',
  'skipIfApplicationTagAllOnes',
  'skipIfTagsAllOnes',
  'allOnes',
];
const REPLACEMENT_KEYS = [...TAG_KEYS, 'keepGuard', 'keepApplicationTag', 'keepReferenceTag'];
const CHECK_KEYS = [...FORMAT_KEYS, ...EXPECTATION_KEYS];
const INSERT_KEYS = [...FORMAT_KEYS, ...TAG_KEYS];
const UPDATE_KEYS = [...FORMAT_KEYS, 'source', 'destination'];
const NONE: Options = Object.freeze({});

// Each option is read by its own name, which the engine makes far cheaper than a walk over a table.

function given(name: string, value: unknown, known: readonly string[]): Options {
  if (value === undefined) return NONE;
  const options = checkObject(name, value);
  for (const key in options) if (!isAmong(key, known)) throw unknownKey(name, key, known);
  return options;
}

function isAmong(key: string, known: readonly string[]): boolean {
  for (let at = 0; at < known.length; at++) if (known[at] === key) return true;
  return false;
}

function number(name: string, value: unknown, most: number, otherwise = 0): number {
  return value === undefined ? otherwise : checkInteger(name, value, most);
}

/** `flag` if the option is `when`. */
function toggle(name: string, value: unknown, flag: number, when = true): number {
  return value === undefined || checkBoolean(name, value) !== when ? 0 : flag;
}

function checkBoolean(name: string, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw new TypeError(`${name} must be true or false`);
}

function allOnesFlags(value: unknown): number {
  if (value === undefined || value === 'check') return 0;
  if (value === 'skip') return DifFlag.SrcFDetectAll;
  if (value === 'error') return DifFlag.SrcFDetectAll | DifFlag.SrcFEnableError;
  throw new TypeError("allOnes must be 'check', 'skip' or 'error'");
}

function formatFlags({ invertGuardSeed, invertGuard }: Options): number {
  return (
    toggle('invertGuardSeed', invertGuardSeed, DifFlag.InvertCrcSeed) |
    toggle('invertGuard', invertGuard, DifFlag.InvertCrcResult)
  );
}

function checking(format: Options, source: Options): DifConfig {
  return {
    flags:
      formatFlags(format) |
      toggle('fixedReferenceTag', source.fixedReferenceTag, DifFlag.SrcFixRefTag) |
      toggle('incrementApplicationTag', source.incrementApplicationTag, DifFlag.SrcIncAppTag) |
      toggle('checkGuard', source.checkGuard, DifFlag.SrcGuardCheckDisable, false) |
      toggle('checkReferenceTag', source.checkReferenceTag, DifFlag.SrcRefTagCheckDisable, false) |
      toggle(
        'skipIfApplicationTagAllOnes',
        source.skipIfApplicationTagAllOnes,
        DifFlag.SrcFDetectAppTag,
      ) |
      toggle('skipIfTagsAllOnes', source.skipIfTagsAllOnes, DifFlag.SrcFDetectTags) |
      allOnesFlags(source.allOnes),
    blockSize: number('blockSize', format.blockSize, 0xffff_ffff, 512),
    sourceReferenceTagSeed: number('referenceTag', source.referenceTag, 0xffff_ffff),
    sourceApplicationTagSeed: number('applicationTag', source.applicationTag, 0xffff),
    sourceApplicationTagMask: number('applicationTagMask', source.applicationTagMask, 0xffff),
  };
}

function writing(format: Options, destination: Options): DifConfig {
  return {
    flags:
      formatFlags(format) |
      toggle('fixedReferenceTag', destination.fixedReferenceTag, DifFlag.DstFixRefTag) |
      toggle('incrementApplicationTag', destination.incrementApplicationTag, DifFlag.DstIncAppTag) |
      toggle('keepGuard', destination.keepGuard, DifFlag.DstPassGuard) |
      toggle('keepApplicationTag', destination.keepApplicationTag, DifFlag.DstPassAppTag) |
      toggle('keepReferenceTag', destination.keepReferenceTag, DifFlag.DstPassRefTag),
    blockSize: number('blockSize', format.blockSize, 0xffff_ffff, 512),
    destinationReferenceTagSeed: number('referenceTag', destination.referenceTag, 0xffff_ffff),
    destinationApplicationTagSeed: number('applicationTag', destination.applicationTag, 0xffff),
    destinationApplicationTagMask: number(
      'applicationTagMask',
      destination.applicationTagMask,
      0xffff,
    ),
  };
}

function updating(options: Options): DifConfig {
  const source = checking(options, given('source', options.source, EXPECTATION_KEYS));
  const destination = writing(options, given('destination', options.destination, REPLACEMENT_KEYS));
  return Object.assign(source, destination, { flags: source.flags! | destination.flags! });
}

export function toDifConfig({ operation, result }: Declaration, argument: unknown): DifConfig {
  if (operation === Operation.DifUpdate) return updating(given('options', argument, UPDATE_KEYS));
  const options = given('options', argument, result === 'dif' ? CHECK_KEYS : INSERT_KEYS);
  return result === 'dif' ? checking(options, options) : writing(options, options);
}
