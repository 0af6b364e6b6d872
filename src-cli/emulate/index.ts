// `dml emulate`: runs a program with the library of crates/preload loaded into it.

import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { EmulateOptions, Platform } from '../../src-lowlevel/index.js';
import { EXIT_OK, Failure, UsageError, print } from '../output.js';
import { HELP, parseRequest } from './arguments.js';
import { dieOf, runChild } from './child.js';
import { layOutMachine, loadablePath, withFolder } from './folder.js';
import { EXIT_CANNOT_RUN, checkProgram } from './program.js';

const LIBRARY = fileURLToPath(new URL('dml-preload.linux-x64-gnu.so', import.meta.url));

export async function emulate(args: string[]): Promise<number> {
  const { help, options, command } = parseRequest(args);
  const [program, ...programArgs] = command;
  if (help) {
    print(HELP);
    return EXIT_OK;
  }
  if (program === undefined)
    throw new UsageError('emulate needs a program to run, as in `dml emulate -- ./my-program`');
  checkSystem();
  const platform = await buildMachine(options);
  checkProgram(program);

  const ending = await withFolder((folder) => {
    layOutMachine(folder, platform, options);
    platform.close();
    return runChild(program, programArgs, environment(folder));
  });
  return typeof ending === 'number' ? ending : dieOf(ending);
}

function checkSystem(): void {
  const system = `${process.platform}-${process.arch}`;
  if (system !== 'linux-x64') {
    const remedy = 'in JavaScript, use Platform.emulate() or DML_EMULATOR=1';
    throw new Failure(
      `emulate needs Linux on x86-64, and this is ${system}; ${remedy}`,
      EXIT_CANNOT_RUN,
    );
  }
  if (!existsSync(LIBRARY)) {
    const remedy = 'install the package again, or build it on a system with glibc';
    throw new Failure(`emulate needs ${LIBRARY}, which is missing; ${remedy}`, EXIT_CANNOT_RUN);
  }
}

async function buildMachine(options: EmulateOptions): Promise<Platform> {
  // Loaded late, since on another platform the lack of a binary would hide the real trouble.
  const lowLevel = await import('../../src-lowlevel/index.js');
  try {
    return lowLevel.Platform.emulate(options);
  } catch (cause) {
    const isBadFlag = cause instanceof TypeError || cause instanceof RangeError;
    throw isBadFlag ? new UsageError(cause.message, { cause }) : cause;
  }
}

function listOf(...members: (string | undefined)[]): string {
  return members.filter(Boolean).join(':');
}

function environment(folder: string): NodeJS.ProcessEnv {
  const inherited = process.env;
  return {
    ...inherited,
    DML_EMULATE_FOLDER: folder,
    // Ours is first, since it passes calls on and some others, such as tcmalloc's mmap, do not.
    LD_PRELOAD: listOf(loadablePath(folder, LIBRARY), inherited.LD_PRELOAD),
    // AddressSanitizer would refuse to start behind another library.
    ASAN_OPTIONS: listOf('verify_asan_link_order=0', inherited.ASAN_OPTIONS),
  };
}
