// Sending a descriptor that was built by hand.

import { wrongType } from '../checks.js';
import { DESCRIPTOR_BYTES, exactly, readExchange } from '../descriptors/bytes.js';
import { Status } from '../generated/constants.js';
import * as Word from '../generated/words.js';
import { Flight, prepareToSubmit } from '../jobs/flight.js';
import { withTimersRun } from '../jobs/turns.js';
import { type Bytes, asView, isImmutable } from '../memory/views.js';
import { call, calls, session } from '../native/session.js';
import type { QueueInfo } from './types.js';

const descriptorInBlock = new Uint8Array(call.buffer, 4 * Word.DESCRIPTOR, DESCRIPTOR_BYTES);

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
  platform: { handle: number; queues: readonly QueueInfo[] },
  queue: string,
  descriptor: Bytes,
  given: readonly Bytes[],
): Promise<Buffer> {
  const position = positionOf(queue, platform.queues);
  if (!Array.isArray(given))
    throw wrongType('views', 'an array of the memory that the descriptor uses', given);
  const views = Array.from(given, (view, index) => asView(`views[${index}]`, view));
  const bytes = exactly(DESCRIPTOR_BYTES, 'a descriptor', descriptor);

  let outcome: Buffer | Error | undefined;
  const takeReply = (): Status => {
    const status = call[Word.STATUS] as Status;
    const Failure = status === Status.MemoryOverflowError ? RangeError : Error;
    outcome = status === Status.Ok ? readExchange().record : new Failure(session.message(null));
    return status;
  };
  prepareToSubmit();
  descriptorInBlock.set(bytes);
  call[Word.PLATFORM] = platform.handle;
  call[Word.ONLY_QUEUE] = position;
  call[Word.WAIT_MODE] = Word.NONE;
  const flight = new Flight({ takeReply }, null, {}, views);
  calls.send(
    views.filter((view) => !isImmutable(view)),
    views.filter(isImmutable),
  );
  flight.confirm();
  await (flight.settled() ?? withTimersRun(undefined));
  if (outcome instanceof Error) throw outcome;
  return outcome!;
}
