// What the environment says of the host's platform.

import { specOfSetting } from './specs.js';
import type { PlatformSpec } from './types.js';

export function emulatorSetting(): string | undefined {
  const setting = process.env.DML_EMULATOR;
  return setting === '' || setting === '0' ? undefined : setting;
}

export function queuesSetting(): string[] | undefined {
  const names = process.env.DML_QUEUES?.split(',').map((name) => name.trim());
  return names?.some(Boolean) ? names.filter(Boolean) : undefined;
}

export function hostSpec(): PlatformSpec {
  const setting = emulatorSetting();
  const machine =
    setting === undefined ? { sysfsRoot: '/sys', devRoot: '/dev' } : specOfSetting(setting);
  return { ...machine, sharedAs: setting ?? '', queues: queuesSetting() };
}
