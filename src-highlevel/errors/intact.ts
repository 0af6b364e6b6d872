// The helpers take empty input, and must not mistake memory that is gone for that.

import { type Bytes, byteLength } from '../../src-lowlevel/index.js';

/** Gives `data` back, unless its buffer has been transferred or has shrunk from under it. */
export function checkIntact(name: string, data: Bytes): Bytes {
  if (byteLength(data) > 0) return data;
  const { isDataView } = process.getBuiltinModule('node:util').types;
  try {
    // Each of these throws for such a view.
    if (isDataView(data)) void data.byteLength;
    else if (ArrayBuffer.isView(data)) Uint8Array.prototype.keys.call(data);
    else void new Uint8Array(data);
    return data;
  } catch (cause) {
    const message = `${name} was transferred before it was read, or its buffer shrank; pass the buffer that has the bytes, and leave it alone until the call is over`;
    throw new TypeError(message, { cause });
  }
}
