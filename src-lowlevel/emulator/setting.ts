// The value of `DML_EMULATOR`: 1 or a model, with any options after it, or else a file's path.

import type { PlatformSpec } from '../platforms/types.js';
import { MODELS } from './defaults.js';
import { emulatorSpec } from './options.js';
import { printable } from './schema.js';

const PATHS = ['config', 'sysfsRoot'];

export function specOfSetting(setting: string): PlatformSpec {
  const [first, ...pairs] = setting.split(',');
  const model = MODELS.find((name) => name === first);
  const isFile =
    (first !== '1' && !model) ||
    (pairs.length > 0 && process.getBuiltinModule('node:fs').existsSync(setting));
  try {
    return emulatorSpec(
      isFile ? { config: setting } : optionsOf(model ? [`model=${model}`, ...pairs] : pairs),
    );
  } catch (cause) {
    const { message } = cause as Error;
    throw new Error(
      isFile
        ? `DML_EMULATOR, unless it is 1, names an accel-config file: ${message} (or else a model: ${MODELS.join(' or ')}; options follow 1 or a model, as in 1,sockets=2)`
        : `in DML_EMULATOR, ${printable(message)}`,
      { cause },
    );
  }
}

function optionsOf(pairs: string[]): object {
  const options = new Map<string, unknown>();
  for (const pair of pairs) {
    const [, name, text] = /^\s*([^=]+?)\s*=\s*(.*?)\s*$/s.exec(pair) ?? [];
    if (!name || !text)
      throw new Error(`${JSON.stringify(pair)} must be an option and its value, as in sockets=2`);
    if (options.has(name)) throw new Error(`${name} is given twice; leave one out`);
    if (name === 'operations')
      throw new Error('operations cannot be set, as it is a list; use a model or a config file');
    options.set(name, PATHS.includes(name) ? text : valueOf(text));
  }
  return Object.fromEntries(options);
}

function valueOf(text: string): boolean | number | string {
  if (text === 'true' || text === 'false') return text === 'true';
  return Number.isNaN(Number(text)) ? text : Number(text);
}
