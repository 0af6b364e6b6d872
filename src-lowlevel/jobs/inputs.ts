// All that a job is given, and its way into native code. `Fields` and `Job` check what is put here.

import { Flag, Operation, Path } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import type { View } from '../memory/views.js';
import type { BatchFunction, JobFunction } from '../native/addon.js';
import { callBlock, native } from '../native/session.js';
import { Platform, platformHandle } from '../platforms/platform.js';
import { type ThreadPool, poolHandle } from '../platforms/thread-pool.js';
import type { QueueInfo } from '../platforms/types.js';
import { DEFAULT_BLOCK_SIZE } from './dif-config.js';
import { type Names, OWN_NAMES } from './names.js';
import type { Request } from './last-run.js';
import { type Beginning, beginningOf } from './notices.js';
import { MEMORY_GONE, type Obstacle, STILL_RUNNING, type Slots } from './slots.js';
import { readBigint } from './wide-words.js';

/** Those that bring in fields which most jobs do not use. */
const RARE_FLAGS = Flag.Crc64 | Flag.PerBlock;
const NO_QUEUES: readonly QueueInfo[] = [];
const { Fill, ComparePattern, DifCheck } = Operation;
const { execute, executeBatch, submit, submitBatch, validate, validateBatch } = native;

export class Inputs implements Request {
  /** Laid out as a batch's slot. */
  readonly words: Uint32Array;
  readonly path: number;
  readonly platform: Platform | undefined;
  source1: View | null = null;
  source2: View | null = null;
  destination1: View | null = null;
  destination2: View | null = null;
  names: Names = OWN_NAMES;
  numaId: number | null = null;
  onlyQueue: string | null = null;
  retry = false;
  nearData = false;
  threadPool: ThreadPool | null = null;
  slots: Slots | null = null;
  queues = NO_QUEUES;
  beginning: Beginning | null = null;
  /** A run overwrites the CRCs and `destinationLength`. These keep what they were, for `descriptor()`. */
  givenSeed = 0;
  /** `null` if it is `crc64` itself. */
  givenSeed64: bigint | null = null;
  givenCapacity = 0;

  constructor(words: Uint32Array, path: number, platform: Platform | undefined) {
    this.words = words;
    this.path = path;
    this.platform = platform;
  }

  /** What a run needs of them, as they are now, with these words. */
  copy(words: Uint32Array): Inputs {
    const copy = new Inputs(words, this.path, this.platform);
    copy.source1 = this.source1;
    copy.source2 = this.source2;
    copy.destination1 = this.destination1;
    copy.destination2 = this.destination2;
    copy.names = this.names;
    copy.numaId = this.numaId;
    copy.onlyQueue = this.onlyQueue;
    copy.retry = this.retry;
    copy.nearData = this.nearData;
    copy.threadPool = this.threadPool;
    copy.slots = this.slots;
    return copy;
  }

  clear(): void {
    this.words.fill(0)[Word.DIF_BLOCK_SIZE] = DEFAULT_BLOCK_SIZE;
    Object.assign(this, new Inputs(this.words, this.path, this.platform));
  }

  noteGiven(): void {
    const { words } = this;
    this.givenSeed = words[Word.CRC_SEED]!;
    if (words[Word.FLAGS]! & Flag.Crc64) this.givenSeed64 = readBigint(words, Word.CRC64_SEED);
    this.givenCapacity = words[Word.DESTINATION_LENGTH]!;
  }

  views(): unknown[] {
    const { source1, source2, destination1, destination2 } = this;
    return this.slots?.views.slice() ?? [source1, source2, destination1, destination2];
  }

  obstacle(): Obstacle | undefined {
    if (this.words[Word.OPERATION] === undefined) return MEMORY_GONE;
    return this.slots?.isRunning() ? STILL_RUNNING : undefined;
  }

  execute(waitMode: number): void {
    this.#invoke(execute, executeBatch, waitMode);
  }

  submit(submission: Slots['submission']): void {
    if (this.slots) this.slots.submission = submission;
    this.#invoke(submit, submitBatch, Word.NONE);
  }

  validate(): void {
    this.#invoke(validate, validateBatch, Word.NONE);
  }

  /** Copies the words to the call block. Unrolled, since this is a good part of a small job's cost. */
  loadWords(): void {
    const block = callBlock;
    const { words } = this;
    const operation = (block[Word.OPERATION] = words[Word.OPERATION]!);
    const flags = (block[Word.FLAGS] = words[Word.FLAGS]!);
    block[Word.SOURCE_LENGTH] = words[Word.SOURCE_LENGTH]!;
    block[Word.SOURCE_LENGTH + 1] = words[Word.SOURCE_LENGTH + 1]!;
    block[Word.DESTINATION_LENGTH] = words[Word.DESTINATION_LENGTH]!;
    block[Word.DESTINATION_LENGTH + 1] = words[Word.DESTINATION_LENGTH + 1]!;
    block[Word.CRC_SEED] = words[Word.CRC_SEED]!;
    block[Word.EXPECTED_RESULT] = words[Word.EXPECTED_RESULT]!;
    if (
      operation === Fill ||
      operation === ComparePattern ||
      operation >= DifCheck ||
      flags & RARE_FLAGS
    ) {
      for (let at = Word.PATTERN; at < Word.INPUT_WORDS; at++) block[at] = words[at]!;
    }
  }

  #invoke(onJob: JobFunction, onBatch: BatchFunction, waitMode: number): void {
    if (this.path !== Path.Software) this.#loadRoute();
    this.loadWords();
    callBlock[Word.PATH] = this.path;
    callBlock[Word.THREAD_POOL] = this.threadPool ? poolHandle(this.threadPool) : Word.NONE;
    callBlock[Word.WAIT_MODE] = waitMode;
    if (this.slots) this.slots.invoke(onBatch);
    else onJob(this.source1, this.source2, this.destination1, this.destination2);
  }

  #loadRoute(): void {
    const platform = this.platform ?? Platform.host();
    this.queues = platform.queues;
    this.beginning = beginningOf(this.words[Word.OPERATION] as Operation);
    callBlock[Word.PLATFORM] = platformHandle(platform);
    callBlock[Word.ROUTING] =
      (this.retry ? Word.ROUTING_RETRY : 0) | (this.nearData ? Word.ROUTING_NEAR_DATA : 0);
    callBlock[Word.NUMA_ID] = this.numaId ?? Word.NONE;
    callBlock[Word.ONLY_QUEUE] =
      this.onlyQueue === null ? Word.NONE : positionOf(this.onlyQueue, this.queues);
  }
}

/** An unknown name gets a position that no queue has. */
function positionOf(name: string, queues: readonly QueueInfo[]): number {
  const position = queues.findIndex((queue) => queue.name === name);
  return position < 0 ? queues.length : position;
}
