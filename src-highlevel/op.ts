// Operations as values: what each runs as, what its arguments mean, and its modifiers.

import { DirectCall, ExpectedResult, Flag, Operation } from '../src-lowlevel/index.js';
import type { Result, ResultKind } from './results.js';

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

/** The operation that flushes the cache. */
export interface FlushOp<Args extends unknown[]> extends MemoryOp<Args> {
  /**
   * Writes the lines back but keeps them in the cache.
   * @deprecated Intel is withdrawing it, and recent devices ignore it.
   */
  dontInvalidateCache(): this;
}

const VIEW_FIELDS = [
  'sourceFirst',
  'sourceSecond',
  'destinationFirst',
  'destinationSecond',
] as const;

/** What an argument that is not a view stands for. An operation has at most one. */
export type Extra = 'pattern' | 'seed' | 'previous' | 'sequence' | 'difOptions';
type Role = (typeof VIEW_FIELDS)[number] | Extra;
type Modifier = Exclude<
  keyof (ComparingOp<[], Result> & CrcOp<[], Result> & FlushOp<[]>),
  keyof Op
>;

export interface Declaration {
  name: string;
  operation: Operation;
  flags?: number;
  /** Each argument's name and role, in order. */
  parameters: Record<string, Role>;
  /** Whether the first destination must be as long as the source. Second ones always must. */
  sameLength?: boolean;
  result: ResultKind;
  modifiers: Modifier[];
}

export const ABSENT = -1;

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
  readonly sameLength: boolean;
  /** The quick way to run it, if it has one. */
  readonly direct: DirectCall | undefined;
  readonly arity: number;
  // The positions of the arguments with these roles.
  readonly sourceFirst: number;
  readonly sourceSecond: number;
  readonly destinationFirst: number;
  readonly destinationSecond: number;
  readonly extraAt: number;
  readonly extra: Extra | undefined;
  /** Modifiers are often applied inside a loop, so each variant of a declaration is made once. */
  readonly #variants: Map<number, Plan>;

  constructor(
    declaration: Declaration,
    flags = declaration.flags ?? 0,
    expectedResult = 0,
    variants = new Map<number, Plan>(),
  ) {
    const roles = Object.values(declaration.parameters);
    this.name = declaration.name;
    this.declaration = declaration;
    this.operation = declaration.operation;
    this.flags = flags;
    this.expectedResult = expectedResult;
    this.result = declaration.result;
    this.sameLength = declaration.sameLength ?? false;
    this.direct = DirectCall.supports(this.operation, flags)
      ? new DirectCall(this.operation, flags)
      : undefined;
    this.arity = roles.length;
    this.sourceFirst = roles.indexOf('sourceFirst');
    this.sourceSecond = roles.indexOf('sourceSecond');
    this.destinationFirst = roles.indexOf('destinationFirst');
    this.destinationSecond = roles.indexOf('destinationSecond');
    this.extraAt = roles.findIndex((role) => !VIEW_FIELDS.some((field) => field === role));
    this.extra = roles[this.extraAt] as Extra | undefined;
    this.#variants = variants;
    Object.freeze(this);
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

  #modified(modifier: Modifier, flag: number, expectedResult = this.expectedResult): Plan {
    const { modifiers } = this.declaration;
    if (!modifiers.includes(modifier)) {
      throw new TypeError(
        `${this.name} has no modifier ${modifier}; it takes ${modifiers.join(', ') || 'none'}`,
      );
    }
    const flags = this.flags | flag;
    const key = flags * 8 + expectedResult;
    if (!this.#variants.has(key))
      this.#variants.set(key, new Plan(this.declaration, flags, expectedResult, this.#variants));
    return this.#variants.get(key)!;
  }
}

export function declare<Declared extends Op>(declaration: Declaration): Declared {
  return new Plan(declaration) as unknown as Declared;
}

export function planOf(op: unknown): Plan {
  if (op instanceof Plan) return op;
  throw new TypeError('the operation must be one that dml-node exports, such as memMove or crc');
}
