// Generated from the Rust crates by `npm run generate`. Do not edit.

/** A job's inputs start here. In a field of two words, the low one comes first. */
export const OPERATION = 0;
export const FLAGS = 1;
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
export const CRC64_SEED = 16;
export const BLOCK_LENGTH = 18;
/** The words of a job's inputs. Its outputs follow. */
export const INPUT_WORDS = 20;
export const OFFSET = 20;
export const BYTES_COMPLETED = 22;
export const CRC_VALUE = 24;
export const STATUS = 26;
export const RESULT = 27;
export const DELTA_SIZE = 28;
/** 0, unless a device ended the job: its status, whether it was retried, and in the high half its queue. */
export const DEVICE_STOP = 29;
/** The words of one job, or of one slot of a batch. The rest are the call block's alone. */
export const JOB_WORDS = 30;
/** A direct call's answer, as an aligned 64-bit float. */
export const DIRECT_ANSWER = 30;
/** The most bytes that a direct call may take on, below 2³¹; or the complement of a platform's handle. */
export const DIRECT_LIMIT = 32;
/** Where and how the job runs starts here. */
export const PATH = 33;
export const PLATFORM = 34;
export const NUMA_ID = 35;
export const ONLY_QUEUE = 36;
/** The `ROUTING_` bits. */
export const ROUTING = 37;
export const THREAD_POOL = 38;
export const WAIT_MODE = 39;
export const BATCH_LENGTH = 40;
export const PREPARED_BATCH = 41;
/** The id of the submitted job that a call is about. */
export const SUBMISSION = 42;
/** The `REPLY_` bits, which say what the call has written; 0 for a refusal. */
export const REPLY = 43;
/** The handle under which a batch has just been kept ready. */
export const NEWLY_PREPARED_BATCH = 44;
/** The last job whose outcome JavaScript has taken, which can then be forgotten. */
export const TAKEN_SUBMISSION = 45;
/** The id that the next job to be submitted gets. */
export const NEXT_SUBMISSION = 46;
/** In a reply: 0, unless a device that missed its timeout can still reach the job's memory. */
export const OVERDUE_LOAN = 47;
/** The jobs that had finished by the last submission, and have not been collected. */
export const UNCOLLECTED = 48;
/** The bytes that the job had to work through. Its report follows. */
export const JOB_BYTES = 49;
export const CPU_BYTES = 51;
/** Bit k stands for the reason of that number. */
export const REASONS = 53;
/** 0 for none. */
export const DEVICE_STATUS = 54;
export const REPORTED_QUEUES = 55;
/** Which of those to give. Its position among the platform's queues, and its counts, follow. */
export const REPORTED_INDEX = 56;
export const REPORTED_QUEUE = 57;
export const REPORTED_BYTES = 58;
export const REPORTED_DESCRIPTORS = 60;
export const REPORTED_FAULTS = 62;
export const QUEUE = 64;
/** The one that was sent, or is to be. */
export const DESCRIPTOR = 65;
export const RECORD = 81;
export const CALL_WORDS = 89;

/** In a word that names a handle, a submission, a node, a queue or a wait mode. */
export const NONE = 4294967295;
/** The job ran, or began to. */
export const REPLY_ACCEPTED = 1;
/** The job is still running. */
export const REPLY_PENDING = 2;
/** No job has the id. */
export const REPLY_UNKNOWN = 4;
/** The job changes its `result` and `offset`. */
export const REPLY_RESULT = 8;
/** The job changes its `crc`. */
export const REPLY_CRC = 16;
/** The job changes its `destinationLength`. */
export const REPLY_DELTA = 32;
/** The queue, the descriptor and the record are those of a device's first part. */
export const REPLY_EXCHANGE = 64;
/** The job changes its `crc64`. */
export const REPLY_CRC64 = 128;
/** The host has just been found too slow for the emulator's speed. */
export const REPLY_SPEED_WARNING = 256;
/** The hardware path waits for room, and goes on after page faults. */
export const ROUTING_RETRY = 1;
/** The job wants the devices of the node that holds its data. */
export const ROUTING_NEAR_DATA = 2;
export const MAX_BATCH_SLOTS = 4194304;
export const DECLINED = -2;
