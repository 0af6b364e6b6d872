// Operations as values: what each runs as, what its arguments mean, and its modifiers.

import {
  DirectCall,
  ExpectedResult,
  type FieldNames,
  Flag,
  Job,
  Operation,
  Path,
} from '../../src-lowlevel/index.js';
import { checkInteger } from '../errors/checks.js';
import type { BlocksResult, DifCheckResult, Result, ResultKind } from './results.js';

declare const signature: unique symbol;

/** An operation that takes `Args` and gives `Outcome`. It is immutable: a modifier returns a new one. */
export interface Op<Args extends unknown[] = unknown[], Outcome extends Result = Result> {
  /** Exists only for the type checker. */
  readonly [signature]: { args: Args; outcome: Outcome };
  /** The name that it is exported under. */
  readonly name: string;
}

/** An operation on memory. */
export interface MemoryOp<Args extends unknown[], Outcome extends Result = Result> extends Op<
  Args,
  Outcome
> {
  /** Has a device wait out page faults, where it would otherwise stop at them. */
  blockOnFault(): this;
}

/** An operation whose result can be tested. */
export interface ComparingOp<Args extends unknown[], Outcome extends Result> extends MemoryOp<
  Args,
  Outcome
> {
  /** Gives `false_predicate` unless the inputs are equal. */
  expectEqual(): this;
  /** Gives `false_predicate` unless the inputs differ, and a delta fits its record. */
  expectNotEqual(): this;
}

/** An operation that computes a CRC. */
export interface CrcOp<Args extends unknown[], Outcome extends Result> extends MemoryOp<
  Args,
  Outcome
> {
  /** Neither inverts nor reflects the seed and the result. */
  bypassReflection(): this;
  /** Feeds each byte most significant bit first. */
  bypassDataReflection(): this;
}

/** An operation that can run on each block of its input by itself. */
export interface BlockwiseOp<Blockwise extends Op> {
  /** Gives an entry for each block of `size` bytes, the last of which may be short. */
  perBlock(size: number): Blockwise;
}

/** A check that can go on past a bad block. */
export interface CheckingOp<Args extends unknown[]> extends MemoryOp<Args, DifCheckResult> {
  /** Gives each block's `DifResult` bits, which are 0 for a sound one. */
  perBlock(): MemoryOp<Args, BlocksResult>;
}

/** The operation that flushes the cache. */
export interface FlushOp<Args extends unknown[]> extends MemoryOp<Args> {
  /**
   * Writes the lines back but keeps them in the cache.
   * @deprecated Intel is withdrawing it, and recent devices ignore it.
   */
  dontInvalidateCache(): this;
}

/** The field of a job that an argument goes to. A delta's result gives the length of its record. */
export type Role =
  | 'sourceFirst'
  | 'sourceSecond'
  | 'destinationFirst'
  | 'destinationSecond'
  | 'pattern'
  | 'crc'
  | 'crc64'
  | 'difConfig'
  | 'batch'
  | 'deltaResult';
type Modifier = Exclude<
  keyof (ComparingOp<[], Result> & CrcOp<[], Result> & FlushOp<[]> & CheckingOp<[]>),
  keyof Op
>;

export interface Declaration {
  name: string;
  operation: Operation;
  flags?: number;
  /** Each argument's name and role, in order. */
  parameters: Record<string, Role>;
  /** The views that must be of one length. */
  sameLength?: string[];
  result: ResultKind;
  modifiers: readonly Modifier[];
}

/** It never runs. Names that a job has checked once cost other jobs nothing to take. */
const namer = new Job(Path.Software);

/** The call's own words for its job's fields. */
function namesOf({ name, parameters }: Declaration): FieldNames {
  const by: Partial<Record<Role, string>> = Object.fromEntries(
    Object.entries(parameters).map(([parameter, role]) => [role, parameter]),
  );
  const {
    sourceFirst,
    sourceSecond,
    destinationFirst,
    destinationSecond,
    crc,
    crc64,
    deltaResult,
  } = by;
  namer.names = {
    operation: name,
    sourceFirst,
    sourceSecond,
    destinationFirst,
    destinationSecond,
    crc,
    crc64,
    sourceLength: deltaResult ? `${deltaResult}.deltaRecordSize` : `the length of ${sourceFirst}`,
    destinationLength: `the length of ${destinationFirst}`,
  };
  return namer.names;
}

/**
 * Every operation is an instance of this one class, so that a program which mixes them keeps its
 * property accesses monomorphic.
 */
export class Plan {
  readonly name: string;
  readonly declaration: Declaration;
  readonly operation: number;
  readonly flags: number;
  readonly expectedResult: number;
  readonly result: ResultKind;
  /** Each argument's role, in order. */
  readonly roles: readonly Role[];
  readonly arity: number;
  readonly isBlockwise: boolean;
  /** The positions of the views that must be of one length. */
  readonly sameLength: readonly number[];
  /** The quick way to run it, if it has one. */
  readonly direct: DirectCall | undefined;
  /** The same for a CRC-64 or a DIF check, which are kept out of the commoner calls' way. */
  readonly otherDirect: DirectCall | undefined;
  /** The bytes in a block with `perBlock`; 0 if its options say, or if it has no blocks. */
  readonly blockLength: number;
  /** The position of its pattern or seed, or -1. */
  readonly scalarAt: number;
  /** Modifiers are often applied inside a loop, so each variant of a declaration is made once. */
  readonly #variants: Map<number, Plan>;
  #names: FieldNames | undefined;
  /** Sizes are without number, so only the last is remembered. */
  readonly #sized: { last?: Plan } = {};

  constructor(
    declaration: Declaration,
    flags = declaration.flags ?? 0,
    expectedResult = 0,
    blockLength = 0,
    variants = new Map<number, Plan>(),
  ) {
    const roles = Object.values(declaration.parameters);
    this.name = declaration.name;
    this.declaration = declaration;
    this.operation = declaration.operation;
    this.flags = flags;
    this.expectedResult = expectedResult;
    this.result = flags & Flag.PerBlock ? 'plain' : declaration.result;
    this.blockLength = blockLength;
    this.isBlockwise = (flags & Flag.PerBlock) !== 0;
    this.roles = roles;
    this.arity = roles.length;
    this.sameLength = Object.keys(declaration.parameters).flatMap((name, position) =>
      declaration.sameLength?.includes(name) ? [position] : [],
    );
    const direct = DirectCall.supports(this.operation, flags)
      ? new DirectCall(this.operation, flags)
      : undefined;
    const isOther = this.result === 'crc64' || this.result === 'dif';
    this.direct = isOther ? undefined : direct;
    this.otherDirect = isOther ? direct : undefined;
    this.scalarAt = roles.findIndex((role) => role === 'pattern' || role.startsWith('crc'));
    this.#variants = variants;
    Object.freeze(this);
  }

  /** Made on first use, which keeps it out of the time that importing takes. */
  get names(): FieldNames {
    return (this.#names ??= namesOf(this.declaration));
  }

  blockOnFault(): Plan {
    return this.#modified('blockOnFault', Flag.BlockOnFault);
  }

  expectEqual(): Plan {
    const isDelta = this.operation === Operation.DeltaCreate;
    return this.#modified(
      'expectEqual',
      Flag.CheckResult,
      isDelta ? ExpectedResult.ExpectEqual : 0,
    );
  }

  expectNotEqual(): Plan {
    const isDelta = this.operation === Operation.DeltaCreate;
    return this.#modified(
      'expectNotEqual',
      Flag.CheckResult,
      isDelta ? ExpectedResult.ExpectNotEqual : 1,
    );
  }

  bypassReflection(): Plan {
    return this.#modified('bypassReflection', Flag.CrcBypassReflection);
  }

  bypassDataReflection(): Plan {
    return this.#modified('bypassDataReflection', Flag.CrcBypassDataReflection);
  }

  dontInvalidateCache(): Plan {
    return this.#modified('dontInvalidateCache', Flag.DontInvalidateCache);
  }

  perBlock(size?: number): Plan {
    const takesSize = !this.roles.includes('difConfig');
    const blockwise = this.#modified('perBlock', Flag.PerBlock);
    if (!takesSize && size !== undefined)
      throw new TypeError(
        `${this.name}.perBlock() takes no size; give blockSize in the call's options`,
      );
    if (!takesSize) return blockwise;
    if (checkInteger('size', size, Number.MAX_SAFE_INTEGER) === 0)
      throw new RangeError('size must be at least 1, but it is 0');
    if (blockwise.#sized.last?.blockLength !== size)
      blockwise.#sized.last = new Plan(this.declaration, blockwise.flags, 0, size);
    return blockwise.#sized.last!;
  }

  #modified(modifier: Modifier, flag: number, expectedResult = this.expectedResult): Plan {
    const { modifiers } = this.declaration;
    if (!modifiers.includes(modifier)) {
      throw new TypeError(
        `${this.name} has no modifier ${modifier}; it takes ${modifiers.join(', ') || 'none'}`,
      );
    }
    const flags = this.flags | flag;
    if (flags & Flag.PerBlock && flags & Flag.CheckResult && this.declaration.result === 'compare')
      throw new TypeError(
        `${this.name} cannot have both perBlock and an expectation; look at its blocks instead`,
      );
    const key = flags * 8 + expectedResult;
    if (!this.#variants.has(key))
      this.#variants.set(
        key,
        new Plan(this.declaration, flags, expectedResult, this.blockLength, this.#variants),
      );
    return this.#variants.get(key)!;
  }
}

export function declare<Declared extends Op>(declaration: Declaration): Declared {
  return new Plan(declaration) as unknown as Declared;
}

export function planOf(op: unknown): Plan {
  return op instanceof Plan ? op : refuseOp();
}

function refuseOp(): never {
  throw new TypeError('the operation must be one that dml-node exports, such as memMove or crc');
}
