#!/usr/bin/env node
// The `dml` command. It loads the package late, so that a missing binary or a bad
// environment variable gets a message and not a stack trace.

import { parseArgs } from 'node:util';
import {
  EXIT_FAILED,
  EXIT_OK,
  EXIT_USAGE,
  Failure,
  UsageError,
  complain,
  escaped,
  print,
} from './output.js';

const HELP = `Usage: dml COMMAND [--json]

Commands:
  devices          Show sockets, nodes, DSA devices and queues, and how to mend unusable ones
  selftest         Check every operation on each usable queue against the CPU
  crc [FILE...]    Print the CRC-32C of files, or of standard input if FILE is - or absent
  bench            Measure each path at each size, and find where offloading pays
  emulate          Run any Linux program on emulated devices; see \`dml emulate --help\`

Options:
  --json           Print JSON
  --base64         crc: print the form that S3 and Google Cloud Storage show, and not hex
  -h, --help       Print this
  -V, --version    Print the version

Environment:
  DML_EMULATOR     1, or the path of an accel-config file, to use emulated devices
  DML_ISA          The highest kernel level: portable, sse4.2, avx2, avx2-vpclmulqdq or avx512
  DML_THREADS      The most threads

Exit status: 0 for success, 1 if something failed, 2 for a mistake in the command line.`;

const OPTIONS = {
  json: { type: 'boolean', default: false },
  base64: { type: 'boolean', default: false },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'V' },
} as const;

const [, , firstArgument, ...otherArguments] = process.argv;
/** It has options of its own, and then those of another program. */
const isEmulate = firstArgument === 'emulate';

async function main(): Promise<number> {
  if (isEmulate) return (await import('./emulate/index.js')).emulate(otherArguments);
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
  const [name, ...operands] = positionals;
  if (values.help || name === 'help') {
    print(HELP);
    return EXIT_OK;
  }
  const commands = await import('./commands.js');
  if (values.version) return commands.version();
  if (name === undefined)
    throw new UsageError('a command is needed: devices, selftest, crc, bench or emulate');
  if (name === 'emulate') throw new UsageError('emulate must come before any option');
  const command = commands.byName.get(name);
  if (!command)
    throw new UsageError(
      `there is no command "${name}"; try devices, selftest, crc, bench or emulate`,
    );
  if (name !== 'crc' && (operands.length > 0 || values.base64)) {
    throw new UsageError(
      `${name} does not take ${values.base64 ? '--base64' : `"${operands[0]}"`}`,
    );
  }
  return command({ json: values.json, base64: values.base64, operands });
}

// A reader that has seen enough, such as `head`, is no error.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') complain(`the output could not be written: ${error.message}`);
  process.exit(error.code === 'EPIPE' ? (process.exitCode ?? EXIT_OK) : EXIT_FAILED);
});

try {
  process.exitCode = await main();
} catch (caught) {
  const error = caught as NodeJS.ErrnoException;
  const isUsage = error instanceof UsageError || error.code?.startsWith('ERR_PARSE_ARGS') === true;
  complain(
    isUsage
      ? `${escaped(error.message.replace(/\. To specify.*/s, ''))}\nRun \`dml ${isEmulate ? 'emulate ' : ''}--help\` for usage.`
      : error.message,
  );
  if (error instanceof Failure) process.exitCode = error.status;
  else process.exitCode = isUsage ? EXIT_USAGE : EXIT_FAILED;
}
