// Sending a descriptor that was built by hand.

import { Submission } from '../background/submission.js';
import { wrongType } from '../checks.js';
import { DESCRIPTOR_BYTES, exactly, readExchange } from '../descriptors/bytes.js';
import { Status } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import { LastRun, type Request } from '../jobs/last-run.js';
import { type Bytes, asView, isImmutable } from '../memory/views.js';
import { callBlock, native } from '../native/session.js';
import type { QueueInfo } from './types.js';

const descriptorInBlock = new Uint8Array(callBlock.buffer, 4 * Word.DESCRIPTOR, DESCRIPTOR_BYTES);

function positionOf(name: string, queues: readonly QueueInfo[]): number {
  if (typeof name !== 'string') throw wrongType('queue', "a name such as 'wq0.0'", name);
  const position = queues.findIndex((queue) => queue.name === name);
  const queue = queues[position];
  if (queue?.usable) return position;
  if (queue) throw new Error(`${queue.name} is not usable: ${queue.reason}`);
  const usable = queues.filter((each) => each.usable).map((each) => each.name);
  throw new RangeError(
    `there is no queue ${JSON.stringify(name)}; ${usable.length > 0 ? `choose one of ${usable.join(', ')}` : 'this platform has no usable queue'}`,
  );
}

export async function send(
  platformHandle: number,
  queues: readonly QueueInfo[],
  queue: string,
  descriptor: Bytes,
  given: readonly Bytes[],
): Promise<Buffer> {
  const position = positionOf(queue, queues);
  if (!Array.isArray(given))
    throw wrongType('views', 'an array of the memory that the descriptor uses', given);
  const views = Array.from(given, (view, index) => asView(`views[${index}]`, view));
  const bytes = exactly(DESCRIPTOR_BYTES, 'a descriptor', descriptor);

  const request: Request = {
    slots: null,
    names: {},
    queues,
    beginning: null,
    views: () => views,
    obstacle: () => undefined,
    submit() {
      descriptorInBlock.set(bytes);
      callBlock[Word.PLATFORM] = platformHandle;
      callBlock[Word.ONLY_QUEUE] = position;
      callBlock[Word.WAIT_MODE] = Word.NONE;
      native.send(
        views.filter((view) => !isImmutable(view)),
        views.filter(isImmutable),
      );
    },
  };
  const lastRun = new LastRun(new Uint32Array(Word.JOB_WORDS));
  const submission = new Submission(request, lastRun);
  submission.start();
  const status = await submission.settled();
  if (status === Status.Ok) return readExchange(lastRun.device!.exchange).record;
  throw new (status === Status.MemoryOverflowError ? RangeError : Error)(lastRun.message);
}
