// Readable options for the DIF operations, and their translation to the low level's flag bits.

import { type DifConfig, DifFlag, Operation } from '../src-lowlevel/index.js';
import { checkInteger, checkObject, unknownKey } from './checks.js';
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

type Config = Required<DifConfig>;
type Rule = (config: Config, value: unknown, name: string) => void;
type Rules<Options> = Record<keyof Options, Rule>;

function number(member: keyof Config, most: number): Rule {
  return (config, value, name) => (config[member] = checkInteger(name, value, most));
}

/** Sets `flag` when the option is `when`. */
function toggle(flag: number, when = true): Rule {
  return (config, value, name) => {
    if (typeof value !== 'boolean') throw new TypeError(`${name} must be true or false`);
    if (value === when) config.flags |= flag;
  };
}

function nested(rules: Record<string, Rule>): Rule {
  return (config, value, name) => {
    const options = checkObject(name, value);
    for (const key in options) {
      if (!Object.hasOwn(rules, key)) throw unknownKey(name, key, Object.keys(rules));
      const option = options[key];
      if (option !== undefined) rules[key]!(config, option, key);
    }
  };
}

function tags(
  side: 'source' | 'destination',
  fixedReference: number,
  risingApplication: number,
): Rules<DifTags> {
  return {
    referenceTag: number(`${side}ReferenceTagSeed`, 0xffff_ffff),
    fixedReferenceTag: toggle(fixedReference),
    applicationTag: number(`${side}ApplicationTagSeed`, 0xffff),
    incrementApplicationTag: toggle(risingApplication),
    applicationTagMask: number(`${side}ApplicationTagMask`, 0xffff),
  };
}

const ALL_ONES = new Map<unknown, number>([
  ['check', 0],
  ['skip', DifFlag.SrcFDetectAll],
  ['error', DifFlag.SrcFDetectAll | DifFlag.SrcFEnableError],
]);

const FORMAT: Rules<DifFormat> = {
  blockSize: number('blockSize', 0xffff_ffff),
  invertGuardSeed: toggle(DifFlag.InvertCrcSeed),
  invertGuard: toggle(DifFlag.InvertCrcResult),
};

const EXPECTATIONS: Rules<DifExpectations> = {
  ...tags('source', DifFlag.SrcFixRefTag, DifFlag.SrcIncAppTag),
  checkGuard: toggle(DifFlag.SrcGuardCheckDisable, false),
  checkReferenceTag: toggle(DifFlag.SrcRefTagCheckDisable, false),
  skipIfApplicationTagAllOnes: toggle(DifFlag.SrcFDetectAppTag),
  skipIfTagsAllOnes: toggle(DifFlag.SrcFDetectTags),
  allOnes(config, value) {
    if (!ALL_ONES.has(value)) throw new TypeError("allOnes must be 'check', 'skip' or 'error'");
    config.flags |= ALL_ONES.get(value)!;
  },
};

const NEW_TAGS = tags('destination', DifFlag.DstFixRefTag, DifFlag.DstIncAppTag);

const REPLACEMENTS: Rules<DifReplacements> = {
  ...NEW_TAGS,
  keepGuard: toggle(DifFlag.DstPassGuard),
  keepApplicationTag: toggle(DifFlag.DstPassAppTag),
  keepReferenceTag: toggle(DifFlag.DstPassRefTag),
};

const CHECK = nested({ ...FORMAT, ...EXPECTATIONS });
const INSERT = nested({ ...FORMAT, ...NEW_TAGS });
const UPDATE = nested({
  ...FORMAT,
  source: nested(EXPECTATIONS),
  destination: nested(REPLACEMENTS),
});

export function toDifConfig({ operation, result }: Declaration, options: unknown): DifConfig {
  const config: Config = {
    flags: 0,
    blockSize: 512,
    sourceReferenceTagSeed: 0,
    sourceApplicationTagSeed: 0,
    sourceApplicationTagMask: 0,
    destinationReferenceTagSeed: 0,
    destinationApplicationTagSeed: 0,
    destinationApplicationTagMask: 0,
  };
  const read = operation === Operation.DifUpdate ? UPDATE : result === 'dif' ? CHECK : INSERT;
  if (options !== undefined) read(config, options, 'options');
  return config;
}
