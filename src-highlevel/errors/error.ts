import type { Result, StatusName } from '../operations/results.js';

/** A result that was not `ok`, thrown. */
export class DmlError extends Error {
  override readonly name = 'DmlError';
  /** The result's status. */
  readonly code: StatusName;
  /** The whole result. */
  readonly result: Result;

  constructor(result: Result, options?: { cause?: unknown }) {
    super(result.message ?? result.status, options);
    this.code = result.status;
    this.result = result;
  }
}

/** Returns the result if its status is `ok`, and otherwise throws a `DmlError`. */
export function assertOk<Outcome extends Result>(result: Outcome): Outcome {
  if (typeof result?.status !== 'string') {
    throw new TypeError(
      "assertOk takes a result; await a handler first, and compare the status from sequence.add() with 'ok'",
    );
  }
  if (result.status !== 'ok') throw new DmlError(result);
  return result;
}
