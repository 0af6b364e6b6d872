import { Job, Path } from '../../src-lowlevel/index.js';

/** It never runs, so its `settled` waits only for the event loop, when that is overdue. */
const pacer = new Job(Path.Software);

/** Await this between steps of long work, so that timers and I/O get their turn. */
export function giveWay(): Promise<unknown> {
  return pacer.settled();
}
