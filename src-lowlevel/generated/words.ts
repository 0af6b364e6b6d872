// Generated from the Rust crates by `npm run generate`. Do not edit.

/** A job's inputs start here. */
export const OPERATION = 0;
export const FLAGS = 1;
/** Two words, like every length and offset: the low one first. */
export const SOURCE_LENGTH = 2;
export const DESTINATION_LENGTH = 4;
export const CRC_SEED = 6;
export const EXPECTED_RESULT = 7;
export const PATTERN = 8;
export const DIF_FLAGS = 10;
export const DIF_BLOCK_SIZE = 11;
/** The reference tag, then the application tag with its mask in the high half. */
export const DIF_SOURCE_TAGS = 12;
export const DIF_DESTINATION_TAGS = 14;
/** The words of a job's inputs. Its outputs follow. */
export const INPUT_WORDS = 16;
export const STATUS = 16;
export const RESULT = 17;
export const OFFSET = 18;
export const BYTES_COMPLETED = 20;
export const CRC_VALUE = 22;
export const DELTA_SIZE = 23;
/** The words of one job, or of one slot of a batch. The call block's own inputs follow. */
export const JOB_WORDS = 24;
export const PATH = 24;
export const PLATFORM = 25;
export const NUMA_ID = 26;
export const ONLY_QUEUE = 27;
export const THREAD_POOL = 28;
export const WAIT_MODE = 29;
export const BATCH_LENGTH = 30;
export const PREPARED_BATCH = 31;
/** JavaScript's number for a submitted job. */
export const TICKET = 32;
/** The call block's own outputs start here, with an aligned 64-bit float. */
export const DIRECT_ANSWER = 34;
/** The `REPLY_` bits, which say what the call has written; 0 for a refusal. */
export const REPLY = 36;
/** The handle under which a batch has just been kept ready. */
export const NEWLY_PREPARED_BATCH = 37;
/** A job that has finished and has not been dismissed. */
export const FINISHED_TICKET = 38;
/** The jobs that timed out, and whose memory a device may still use. */
export const STRANDED_JOBS = 39;
export const QUEUE = 40;
/** The one that was sent, or is to be. */
export const DESCRIPTOR = 41;
export const RECORD = 57;
export const CALL_WORDS = 65;

/** In a word that names a handle, a ticket, a node, a queue or a wait mode. */
export const NONE = 4294967295;
/** The job ran, or began to. */
export const REPLY_ACCEPTED = 1;
/** The job is still running. */
export const REPLY_PENDING = 2;
/** No job was ever submitted under the ticket. */
export const REPLY_UNKNOWN = 4;
/** The job changes its `result` and `offset`. */
export const REPLY_RESULT = 8;
/** The job changes its `crc`. */
export const REPLY_CRC = 16;
/** The job changes its `destinationLength`. */
export const REPLY_DELTA = 32;
/** The queue, the descriptor and the record are those of a device's first part. */
export const REPLY_TRACE = 64;
export const MAX_BATCH_SLOTS = 4194304;
export const DECLINED = -2;
