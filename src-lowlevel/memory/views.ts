// The bytes behind any kind of buffer. A view's own properties can lie, so only the language's
// getters are asked. Native code measures every view again all the same.

import { checkInteger, wrongType } from '../checks.js';

/** Anything that holds bytes: a typed array, `Buffer`, `DataView`, `ArrayBuffer` or `SharedArrayBuffer`. */
export type Bytes = ArrayBufferView | ArrayBufferLike;

function getter<T>(prototype: object, key: PropertyKey): (this: unknown) => T {
  return Object.getOwnPropertyDescriptor(prototype, key)?.get as (this: unknown) => T;
}

const typedArray: object = Object.getPrototypeOf(Uint8Array.prototype);
const typedArrayKind = getter<string | undefined>(typedArray, Symbol.toStringTag);
const typedArrayLength = getter<number>(typedArray, 'byteLength');
const typedArrayOffset = getter<number>(typedArray, 'byteOffset');
const typedArrayBuffer = getter<ArrayBufferLike>(typedArray, 'buffer');

const EXPECTED = 'a Buffer, typed array, DataView, ArrayBuffer or SharedArrayBuffer';

/** What each typed array that `asTypedArray` made stands for. */
const originals = new WeakMap<ArrayBufferView, Bytes>();

export function isByteArray(data: unknown): data is Uint8Array {
  return typedArrayKind.call(data) === 'Uint8Array';
}

/** A typed array as it is, and any other kind of buffer behind one. */
export function asTypedArray(name: string, data: unknown): ArrayBufferView {
  return typedArrayKind.call(data) === undefined ? wrap(name, data) : (data as ArrayBufferView);
}

/** Only some runtimes have immutable buffers, and a check that is known to be false costs nothing. */
const immutable = getter<boolean>(ArrayBuffer.prototype, 'immutable') as
  ((this: unknown) => boolean) | undefined;

export function isImmutable(view: ArrayBufferView): boolean {
  if (immutable === undefined) return false;
  const buffer = bufferOf(view);
  return (
    process.getBuiltinModule('node:util').types.isArrayBuffer(buffer) && immutable.call(buffer)
  );
}

/** Like `asTypedArray`, for memory that will be written. */
export function asDestination(name: string, data: unknown): ArrayBufferView {
  const view = asTypedArray(name, data);
  if (!isImmutable(view)) return view;
  throw new TypeError(`${name} must be writable, but its ArrayBuffer is immutable; pass a copy`);
}

function wrap(name: string, data: unknown): Uint8Array {
  const { isAnyArrayBuffer, isDataView } = process.getBuiltinModule('node:util').types;
  if (!isAnyArrayBuffer(data) && !isDataView(data)) throw wrongType(name, EXPECTED, data);
  const read = <T>(key: string): T => Reflect.get(DataView.prototype, key, data) as T;
  let view: Uint8Array;
  try {
    view = isDataView(data)
      ? new Uint8Array(read<ArrayBuffer>('buffer'), read('byteOffset'), read('byteLength'))
      : new Uint8Array(data);
  } catch (error) {
    if (error instanceof RangeError) {
      const message = `${name} is longer than a byte view can be in this Node; pass a Float64Array over it`;
      throw new RangeError(message, { cause: error });
    }
    // It is detached or out of bounds, which leaves a typed array empty too.
    view = new Uint8Array(0);
  }
  originals.set(view, data);
  return view;
}

/** What was passed to `asTypedArray` for this view. */
export function originalOf(view: ArrayBufferView | null): Bytes | null {
  return view && (originals.get(view) ?? view);
}

export function bufferOf(view: ArrayBufferView): ArrayBufferLike {
  return typedArrayBuffer.call(view);
}

export function lengthOf(view: ArrayBufferView): number {
  return typedArrayLength.call(view);
}

export function offsetOf(view: ArrayBufferView): number {
  return typedArrayOffset.call(view);
}

/** The bytes that `data` really has, whatever its properties say. A detached buffer has none. */
export function byteLength(data: Bytes): number {
  return lengthOf(asTypedArray('data', data));
}

/**
 * A byte view of `data`, or of a part of it. It shares the memory and never copies.
 *
 * @param byteOffset Counted from the start of `data`; 0 by default.
 * @param length In bytes; all the rest by default.
 */
export function makeView(data: Bytes, byteOffset = 0, length?: number): Uint8Array {
  const whole = asTypedArray('data', data);
  const available = byteLength(whole);
  const rest = available - checkInteger('byteOffset', byteOffset, 0, available);
  const size = length === undefined ? rest : checkInteger('byteLength', length, 0, rest);
  if (available === 0) return new Uint8Array(0);
  return new Uint8Array(bufferOf(whole), offsetOf(whole) + byteOffset, size);
}
