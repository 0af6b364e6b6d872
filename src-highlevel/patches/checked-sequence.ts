import { assertOk } from '../errors/error.js';
import type { ExecutionInterface } from '../background/execution-interface.js';
import type { Op } from '../operations/op.js';
import { nop } from '../operations/index.js';
import type { ExecutionPath } from '../calls/paths.js';
import type { Result } from '../operations/results.js';
import { Sequence, batch } from '../calls/sequence.js';
import { submit } from '../background/submit.js';

/** A sequence whose failures throw, and whose results keep their types. */
export class CheckedSequence {
  readonly #sequence: Sequence;

  constructor(capacity: number) {
    this.#sequence = new Sequence(capacity);
  }

  /** Gives a function that has the call's result, once `run` has been fulfilled. */
  add<Args extends unknown[], Outcome extends Result>(
    op: Op<Args, Outcome>,
    ...args: NoInfer<Args>
  ): () => Outcome {
    const sequence = this.#sequence;
    const index = sequence.length;
    assertOk({ status: sequence.add(op as Op, ...args), message: sequence.message });
    return () => sequence.result(index) as Outcome;
  }

  /** What follows waits for all before it. */
  fence(): void {
    this.add(nop);
  }

  async run(path: ExecutionPath, custom?: ExecutionInterface): Promise<void> {
    const sequence = this.#sequence;
    if (sequence.length === 0) return;
    const result = await submit(path, batch, sequence, custom);
    // A failed call says more than its batch does.
    if (result.status === 'error')
      for (let index = 0; index < result.operationsCompleted; index++)
        assertOk(sequence.result(index));
    assertOk(result);
  }
}
