import { addon } from '../native/addon.js';
import { session } from '../native/session.js';
import { checkInteger, checkKeys, wrongType } from '../checks.js';
import { cpusOfNode } from '../platforms/numa.js';
import type { Platform } from '../platforms/platform.js';

/** How `alloc` places its memory. */
export interface AllocOptions {
  /** A power of two up to 1 GiB that the address is a multiple of; 4096 by default. */
  alignment?: number | undefined;
  /** The NUMA node that the memory is bound to, for as long as it lives. */
  numaId?: number | undefined;
  /** Whether to ask for transparent huge pages. */
  hugePages?: boolean | undefined;
  /** Whose nodes `numaId` counts. On an emulator the memory only counts as being there. */
  platform?: Platform | undefined;
  /** Whether it is a view of a `SharedArrayBuffer`, which every runtime can work on in the background. */
  shared?: boolean | undefined;
}

const OPTION_NAMES = ['alignment', 'numaId', 'hugePages', 'platform', 'shared'];
const MAX_ALIGNMENT = 2 ** 30;
/** A multiple of every base page size in use. */
const PAGE_BYTES = 64 * 1024;
const HUGE_PAGE_BYTES = 2 * 1024 * 1024;

/**
 * A zeroed, aligned `Buffer`. It is a view into an ordinary `ArrayBuffer` or `SharedArrayBuffer`, so
 * it is collected like any other, and its `byteOffset` is usually not 0.
 */
export function alloc(
  size: number,
  options: AllocOptions & { shared: true },
): Buffer<SharedArrayBuffer>;
/** A zeroed, aligned `Buffer`, which may be shared. */
export function alloc(size: number, options: AllocOptions & { shared: boolean }): Buffer;
/** A zeroed, aligned `Buffer`. Its `byteOffset` is usually not 0. */
export function alloc(size: number, options?: AllocOptions): Buffer<ArrayBuffer>;
export function alloc(size: number, options: AllocOptions = {}): Buffer {
  checkInteger('size', size, 0, process.getBuiltinModule('node:buffer').constants.MAX_LENGTH);
  checkKeys('options', options, OPTION_NAMES);
  const { alignment = 4096, numaId, hugePages = false, platform, shared = false } = options;
  if ((checkInteger('alignment', alignment, 1, MAX_ALIGNMENT) & (alignment - 1)) !== 0) {
    throw new RangeError(`alignment must be a power of two, but it is ${alignment}`);
  }
  if (typeof hugePages !== 'boolean') throw wrongType('hugePages', 'true or false', hugePages);
  if (typeof shared !== 'boolean') throw wrongType('shared', 'true or false', shared);
  const binds = cpusOfNode(numaId, platform) !== null;

  // Placement works on whole pages, which must not be shared with other allocations.
  const unit = hugePages ? HUGE_PAGE_BYTES : numaId === undefined ? 1 : PAGE_BYTES;
  const placing = { alignment: Math.max(alignment, unit), node: numaId, binds, hugePages };
  const length = 8 * Math.ceil((Math.ceil(size / unit) * unit + placing.alignment) / 8);
  const placed = unit > 1 ? session.allocate(length, shared, placing) : null;
  // A view of bytes could not be long enough on Node 20.
  const words = new Float64Array(placed ?? ordinaryMemory(length, shared, size));
  const rest = placed ? { ...placing, node: undefined, hugePages: false } : placing;
  return Buffer.from(words.buffer, addon.place(words, rest), size);
}

function ordinaryMemory(length: number, shared: boolean, size: number): ArrayBufferLike {
  try {
    return shared ? new SharedArrayBuffer(length) : new ArrayBuffer(length);
  } catch (cause) {
    throw new RangeError(
      `${size} bytes could not be allocated; ask for less, or free some memory`,
      { cause },
    );
  }
}
