import { addon } from './addon.js';
import { checkInteger, checkKeys, wrongType } from './checks.js';
import { cpusOfNode } from './numa.js';
import { Platform } from './platform.js';

/** How `alloc` places its memory. */
export interface AllocOptions {
  /** A power of two up to 1 GiB that the address is a multiple of; 4096 by default. */
  alignment?: number | undefined;
  /** The NUMA node that the memory is bound to. */
  numaId?: number | undefined;
  /** Whether to ask for transparent huge pages. */
  hugePages?: boolean | undefined;
  /** Whose nodes `numaId` counts. An emulator's nodes are accepted, and nothing is bound. */
  platform?: Platform | undefined;
}

const OPTION_NAMES = ['alignment', 'numaId', 'hugePages', 'platform'];
const MAX_ALIGNMENT = 2 ** 30;
/** A multiple of every base page size in use. */
const PAGE_BYTES = 64 * 1024;
const HUGE_PAGE_BYTES = 2 * 1024 * 1024;

/**
 * A zeroed, aligned `Buffer`. It is a view into an ordinary `ArrayBuffer`, so it is collected like
 * any other, and its `byteOffset` is usually not 0.
 */
export function alloc(size: number, options: AllocOptions = {}): Buffer<ArrayBuffer> {
  checkInteger('size', size, 0, process.getBuiltinModule('node:buffer').constants.MAX_LENGTH);
  checkKeys('options', options, OPTION_NAMES);
  const { alignment = 4096, numaId, hugePages = false, platform } = options;
  if ((checkInteger('alignment', alignment, 1, MAX_ALIGNMENT) & (alignment - 1)) !== 0) {
    throw new RangeError(`alignment must be a power of two, but it is ${alignment}`);
  }
  if (typeof hugePages !== 'boolean') throw wrongType('hugePages', 'true or false', hugePages);
  if (platform !== undefined && !(platform instanceof Platform))
    throw wrongType('platform', 'a Platform', platform);
  const node = numaId !== undefined && cpusOfNode(numaId, platform) ? numaId : undefined;

  // Placement works on whole pages, which must not be shared with other allocations.
  const unit = hugePages ? HUGE_PAGE_BYTES : node === undefined ? 1 : PAGE_BYTES;
  const boundary = Math.max(alignment, unit);
  let memory: ArrayBuffer;
  try {
    memory = new ArrayBuffer(Math.ceil(size / unit) * unit + boundary);
  } catch (cause) {
    throw new RangeError(
      `${size} bytes could not be allocated; ask for less, or free some memory`,
      { cause },
    );
  }
  return Buffer.from(memory, addon.place(memory, boundary, node, hugePages), size);
}
