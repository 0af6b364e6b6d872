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
import { COMMAND_HELP, HELP } from './help.js';

const OPTIONS = {
  json: { type: 'boolean' },
  base64: { type: 'boolean' },
  algorithm: { type: 'string', short: 'a' },
  check: { type: 'boolean', short: 'c' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'V' },
} as const;
const CRC_OPTIONS = ['base64', 'algorithm', 'check'];
const COMMANDS = 'devices, selftest, crc, bench or emulate';

const [, , firstArgument, ...otherArguments] = process.argv;
/** It has options of its own, and then those of another program. */
const isEmulate = firstArgument === 'emulate';

function noSuchCommand(name: string): UsageError {
  return new UsageError(`there is no command "${name}"; try ${COMMANDS}`);
}

async function helpFor(name: string | undefined): Promise<string> {
  if (name === undefined || name === 'help') return HELP;
  if (name === 'emulate') return (await import('./emulate/arguments.js')).HELP;
  const help = COMMAND_HELP.get(name);
  if (help === undefined) throw noSuchCommand(name);
  return help;
}

/** Node's messages may have several lines, and end in advice on arguments that start with a dash. */
function usageMessage({ code, message }: NodeJS.ErrnoException): string {
  // This kind quotes only our own options, so none of its line ends is the user's.
  const text =
    code === 'ERR_PARSE_ARGS_INVALID_OPTION_VALUE' ? message.replaceAll('\n', ' ') : message;
  const help = isEmulate ? 'dml emulate --help' : 'dml --help';
  return `${escaped(text.replace(/\. To specify.*/s, ''))}\nRun \`${help}\` for usage.`;
}

async function main(): Promise<number> {
  if (isEmulate) return (await import('./emulate/index.js')).emulate(otherArguments);
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
  const [name, ...operands] = positionals;
  if (values.help || name === 'help') {
    print(await helpFor(name === 'help' ? operands[0] : name));
    return EXIT_OK;
  }
  const commands = await import('./commands.js');
  if (values.version) return commands.version();
  if (name === undefined) throw new UsageError(`a command is needed: ${COMMANDS}`);
  if (name === 'emulate') throw new UsageError('emulate must come before any option');
  const command = commands.byName.get(name);
  if (!command) throw noSuchCommand(name);
  const option = CRC_OPTIONS.find((each) => each in values);
  if (name !== 'crc' && (option || operands.length > 0))
    throw new UsageError(`${name} does not take ${option ? `--${option}` : `"${operands[0]}"`}`);
  const { json = false, base64 = false, check = false, algorithm } = values;
  return command({ json, base64, check, algorithm, operands });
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
  complain(isUsage ? usageMessage(error) : error.message);
  if (error instanceof Failure) process.exitCode = error.status;
  else process.exitCode = isUsage ? EXIT_USAGE : EXIT_FAILED;
}
