// Offsets in the blocks of 32-bit words that carry numbers to and from the addon, so that a job
// costs one native call and no conversions. A test holds these to crates/node/src/words.rs.

export const OPERATION = 0;
export const FLAGS = 1;
export const SOURCE_LENGTH = 2;
export const DESTINATION_LENGTH = 4;
export const CRC = 6;
export const EXPECTED_RESULT = 7;
export const PATTERN = 8;
export const DIF_FLAGS = 10;
export const DIF_BLOCK_SIZE = 11;
/** The reference tag, then the application tag with its mask in the high half. */
export const DIF_SOURCE_TAGS = 12;
export const DIF_DESTINATION_TAGS = 14;
export const STATUS = 16;
export const RESULT = 17;
export const OFFSET = 18;
export const BYTES_COMPLETED = 20;
export const CRC_VALUE = 22;
export const DELTA_SIZE = 23;
/** The words of one job, or of one slot of a batch. The call block goes on from here. */
export const JOB_WORDS = 24;
export const PATH = 24;
export const PLATFORM = 25;
export const NUMA_ID = 26;
export const THREAD_POOL = 27;
export const WAIT_MODE = 28;
export const BATCH_LENGTH = 29;
export const PREPARED_BATCH = 30;
/** The bits below, which say what the call has written. */
export const REPLY = 31;
export const TICKET = 32;
export const QUEUE = 33;
export const DESCRIPTOR = 34;
export const RECORD = 50;
/** A 64-bit float. */
export const DIRECT_ANSWER = 58;
export const ONLY_QUEUE = 60;
export const CALL_WORDS = 61;
/** In a word that names a handle, a node or a wait mode. */
export const NONE = 0xffff_ffff;
export const REPLY_ACCEPTED = 1;
export const REPLY_PENDING = 2;
export const REPLY_RESULT = 4;
export const REPLY_CRC = 8;
export const REPLY_DELTA = 16;
export const REPLY_TRACE = 32;
export const MAX_BATCH_SLOTS = 4_194_304;
