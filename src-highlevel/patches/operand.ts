import { type Bytes, addressOf, byteLength, makeView } from '../../src-lowlevel/index.js';
import { DmlError } from '../errors/error.js';
import { checkIntact } from '../errors/intact.js';
import { type Span, WORD_BYTES } from './format.js';

/** What each part was cut from. An addon may free a buffer's bytes along with its object. */
const wholes = new WeakMap<Uint8Array, Bytes>();

/** A caller's view, which may be transferred or resized at any await. */
export class Operand {
  readonly name: string;
  readonly length: number;
  /** Whether the delta operations can work on it where it is. */
  readonly isAligned: boolean;
  readonly #data: Bytes;

  constructor(name: string, data: Bytes) {
    try {
      this.length = byteLength(data);
    } catch (error) {
      if (!(error instanceof TypeError)) throw error;
      const kinds = 'a Buffer, typed array, DataView, ArrayBuffer or SharedArrayBuffer';
      throw new TypeError(`${name} must be ${kinds}`, { cause: error });
    }
    checkIntact(name, data);
    this.name = name;
    this.isAligned = this.length === 0 || addressOf(data) % BigInt(WORD_BYTES) === 0n;
    this.#data = data;
  }

  /** Whether it still has its bytes. */
  get isIntact(): boolean {
    return byteLength(this.#data) === this.length;
  }

  checkIntact(): void {
    if (!this.isIntact) throw this.disturbed('transferred or resized');
  }

  /** The view is good until the next await. */
  part({ offset, length }: Span): Uint8Array {
    this.checkIntact();
    const part = makeView(this.#data, offset, length);
    wholes.set(part, this.#data);
    return part;
  }

  disturbed(how: string): DmlError {
    const message = `${this.name} was ${how} while the call was at work; leave it alone until the promise has settled`;
    return new DmlError({ status: 'execution_failed', message });
  }
}
