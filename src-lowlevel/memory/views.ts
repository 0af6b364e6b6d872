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
const dataViewLength = getter<number>(DataView.prototype, 'byteLength');
const dataViewOffset = getter<number>(DataView.prototype, 'byteOffset');
const dataViewBuffer = getter<ArrayBufferLike>(DataView.prototype, 'buffer');
const arrayBufferLength = getter<number>(ArrayBuffer.prototype, 'byteLength');
/** Only some runtimes have immutable buffers, and a check that is known to be false costs nothing. */
const immutable = getter<boolean>(ArrayBuffer.prototype, 'immutable') as
  ((this: unknown) => boolean) | undefined;
export const CAN_BE_IMMUTABLE: boolean = immutable !== undefined;

const { isView } = ArrayBuffer;
const { isAnyArrayBuffer, isArrayBuffer } = process.getBuiltinModule('node:util').types;

const EXPECTED = 'a Buffer, typed array, DataView, ArrayBuffer or SharedArrayBuffer';
/** No byte view can be longer on Node 20. */
const SURE_TO_FIT = 2 ** 32;

/** What Node-API can look into: all but a bare `SharedArrayBuffer`. */
export type View = ArrayBufferView | ArrayBuffer;

/** The typed array that stands for each other buffer, and the other way round. */
const standIns = new WeakMap<object, Uint8Array>();
const originals = new WeakMap<View, Bytes>();

/** Whether the first is a view of bytes, and so is each other that is an object. */
export function areBytes(first: unknown, second: unknown, third: unknown): boolean {
  const kind = typedArrayKind;
  return (
    kind.call(first) === 'Uint8Array' &&
    (typeof second !== 'object' || kind.call(second) === 'Uint8Array') &&
    (typeof third !== 'object' || kind.call(third) === 'Uint8Array')
  );
}

function isTypedArray(data: unknown): boolean {
  return typedArrayKind.call(data) !== undefined;
}

/** The bytes of a `View`, or -1 for anything else. A detached or out-of-bounds one has none. */
export function lengthOf(data: unknown): number {
  return isTypedArray(data) ? typedArrayLength.call(data) : lengthOfOther(data);
}

function lengthOfOther(data: unknown): number {
  const isDataView = isView(data);
  try {
    if (isDataView) return dataViewLength.call(data);
    // Asking for the prototype is far cheaper than asking Node, and the getter sees through a lie.
    return data instanceof ArrayBuffer || isArrayBuffer(data) ? arrayBufferLength.call(data) : -1;
  } catch {
    return isDataView ? 0 : -1;
  }
}

/** Any kind of buffer in a form that native code takes, which is nearly always itself. */
export function asView(name: string, data: unknown): View {
  if (isTypedArray(data)) return data as View;
  const length = lengthOfOther(data);
  if (length >= 0 && length <= SURE_TO_FIT) return data as View;
  return standIns.get(data as object) ?? makeStandIn(name, data);
}

function makeStandIn(name: string, data: unknown): Uint8Array {
  if (!isView(data) && !isAnyArrayBuffer(data)) throw wrongType(name, EXPECTED, data);
  let view: Uint8Array;
  try {
    view = isView(data)
      ? new Uint8Array(bufferOf(data), offsetOf(data), lengthOf(data))
      : new Uint8Array(data);
  } catch (cause) {
    const message = `${name} is longer than a byte view can be in this Node; pass a Float64Array over it`;
    throw new RangeError(message, { cause });
  }
  originals.set(view, data);
  // A view of a whole buffer follows its length, but one of a part would not.
  if (!isView(data)) standIns.set(data, view);
  return view;
}

/** What was passed to `asView` for this view. */
export function originalOf(view: View | null): Bytes | null {
  return view && (originals.get(view) ?? view);
}

export function isImmutable(view: View): boolean {
  if (immutable === undefined) return false;
  const buffer = bufferOf(view);
  return isArrayBuffer(buffer) && immutable.call(buffer);
}

/** Like `asView`, for memory that will be written. */
export function asDestination(name: string, data: unknown): View {
  const view = asView(name, data);
  if (!isImmutable(view)) return view;
  throw new TypeError(`${name} must be writable, but its ArrayBuffer is immutable; pass a copy`);
}

export function bufferOf(view: View): ArrayBufferLike {
  if (isTypedArray(view)) return typedArrayBuffer.call(view);
  return isView(view) ? dataViewBuffer.call(view) : view;
}

/** Only for a view that has bytes. */
export function offsetOf(view: View): number {
  if (isTypedArray(view)) return typedArrayOffset.call(view);
  return isView(view) ? dataViewOffset.call(view) : 0;
}

/** The bytes that `data` really has, whatever its properties say. A detached buffer has none. */
export function byteLength(data: Bytes): number {
  return isTypedArray(data) ? typedArrayLength.call(data) : lengthOf(asView('data', data));
}

/**
 * A byte view of `data`, or of a part of it. It shares the memory and never copies.
 *
 * @param byteOffset Counted from the start of `data`; 0 by default.
 * @param length In bytes; all the rest by default.
 */
export function makeView(data: Bytes, byteOffset = 0, length?: number): Uint8Array {
  const whole = asView('data', data);
  const available = lengthOf(whole);
  const rest = available - checkInteger('byteOffset', byteOffset, 0, available);
  const size = length === undefined ? rest : checkInteger('byteLength', length, 0, rest);
  if (available === 0) return new Uint8Array(0);
  return new Uint8Array(bufferOf(whole), offsetOf(whole) + byteOffset, size);
}
