// Running the program so that whoever started us can treat us as the program.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { constants } from 'node:os';

const FROM_KEYBOARD: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT'];
const FORWARDED: NodeJS.Signals[] = [
  ...FROM_KEYBOARD,
  'SIGHUP',
  'SIGTERM',
  'SIGUSR1',
  'SIGUSR2',
  'SIGALRM',
];

/** An exit status, or the signal that killed the program. */
export type Ending = number | NodeJS.Signals;

/** Whether a terminal sends its signals to our process group, and so to the program itself. */
function isInForeground(): boolean {
  const status = readFileSync('/proc/self/stat', 'latin1');
  const [, , group, , , foregroundGroup] = status.slice(status.lastIndexOf(')') + 2).split(' ');
  return group === foregroundGroup;
}

export async function runChild(
  program: string,
  args: string[],
  env: NodeJS.ProcessEnv,
): Promise<Ending> {
  const forward = (signal: NodeJS.Signals): void => {
    if (!FROM_KEYBOARD.includes(signal) || !isInForeground()) child.kill(signal);
  };
  // Before the program starts, so that no signal can end us and leave it running.
  for (const signal of FORWARDED) process.on(signal, forward);
  const child = spawn(program, args, { env, stdio: 'inherit' });
  const [status, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals];
  return status ?? signal;
}

/** Dies of a signal. If that is blocked, it gives the status by which a shell would report it. */
export function dieOf(signal: NodeJS.Signals): number {
  // No file can be made here, so a core dump of ours cannot replace the program's.
  process.chdir('/proc');
  // Taking away the last listener restores the default, even where Node had changed it.
  if (signal !== 'SIGKILL') process.on(signal, () => {}).removeAllListeners(signal);
  process.kill(process.pid, signal);
  return 128 + constants.signals[signal];
}
