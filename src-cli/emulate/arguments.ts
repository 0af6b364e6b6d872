// The command line of `dml emulate`. Each flag is an option of `Platform.emulate`, which checks it.

import { type ParseArgsConfig, parseArgs } from 'node:util';
import type { EmulateOptions } from '../../src-lowlevel/index.js';
import { UsageError } from '../output.js';

export const HELP = `Usage: dml emulate [OPTIONS] -- PROGRAM [ARGS]

Runs an unchanged, dynamically linked Linux x86-64 program on emulated DSA
devices, and exits as it does.

The machine:
  --model NAME              dsa-1.0, or dsa-2.0 (the default)
  --config FILE             Devices and queues from an accel-config file
  --sysfs-root FOLDER       Devices and queues from a copy of a machine's /sys

Its shape, in place of either:
  --sockets N               1 by default, like the next four
  --nodes-per-socket N      This one may go with --config too
  --devices-per-node N
  --queues-per-device N
  --engines-per-device N
  --mode MODE               shared (the default) or dedicated
  --queue-size N            The entries of each queue (128)
  --max-transfer-size N     The most bytes in one descriptor (2097152)
  --max-batch-size N        The most members in one batch (32)
  --[no-]block-on-fault     Whether descriptors may wait out page faults
  --operations A,B          What the devices offer, such as MemMove,Crc

Its behaviour:
  --page-faults KIND        real (the default), or injected for no others
                            than those of --fault-rate
  --fault-rate CHANCE       That a page faults when it is reached, from 0 to 1
  --seed N                  Seeds the faults and the order of batch members
  --bytes-per-second N      The speed of each device, such as 30e9
  --latency-us N            The delay of each descriptor, in microseconds

  -h, --help                Print this

Environment:
  DML_TRACE=1               Print a line on stderr for each descriptor

Exit status: the program's own, or 1 if the machine cannot be loaded, 2 for a
mistake in the command line, 126 if the program cannot be emulated, and 127 if
it cannot be found.`;

function number(text: string, flag: string): number {
  const value = text.trim() === '' ? Number.NaN : Number(text);
  if (Number.isNaN(value)) throw new UsageError(`${flag} must be a number, but it is "${text}"`);
  return value;
}

function list(text: string): (string | number)[] {
  return text.split(',').map((member) => (/^\d/.test(member) ? Number(member) : member));
}

/** How to read each flag that takes a value. */
const READERS = {
  model: String,
  config: String,
  sysfsRoot: String,
  sockets: number,
  nodesPerSocket: number,
  devicesPerNode: number,
  queuesPerDevice: number,
  enginesPerDevice: number,
  mode: String,
  queueSize: number,
  maxTransferSize: number,
  maxBatchSize: number,
  operations: list,
  pageFaults: String,
  faultRate: number,
  seed: number,
  bytesPerSecond: number,
  latencyUs: number,
} satisfies { [Name in keyof EmulateOptions]?: (text: string, flag: string) => unknown };

function flagOf(option: string): string {
  return option.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}

const FLAGS: ParseArgsConfig['options'] = {
  ...Object.fromEntries(Object.keys(READERS).map((name) => [flagOf(name), { type: 'string' }])),
  'block-on-fault': { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
};

export interface Request {
  help: boolean;
  options: EmulateOptions;
  /** The program and its arguments. */
  command: string[];
}

export function parseRequest(args: string[]): Request {
  // Everything from the program's name on is its own, with or without the `--`.
  const { tokens } = parseArgs({ args, options: FLAGS, strict: false, tokens: true });
  const end = tokens.find((token) => token.kind !== 'option');
  const own = args.slice(0, end?.index);
  const { values } = parseArgs({ args: own, options: FLAGS, allowNegative: true }) as {
    values: Record<string, string | boolean | undefined>;
  };

  const options: Record<string, unknown> = { model: 'dsa-2.0' };
  for (const [name, read] of Object.entries(READERS)) {
    const text = values[flagOf(name)];
    if (typeof text === 'string') options[name] = read(text, `--${flagOf(name)}`);
  }
  options.blockOnFault = values['block-on-fault'];
  const command = args.slice(own.length + (end?.kind === 'option-terminator' ? 1 : 0));
  return { help: values.help === true, options, command };
}
