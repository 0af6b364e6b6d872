// The checking of a platform's options is a fifth of this layer, and most programs never pass any.
// So it is built as a file of its own, which is loaded on first use.

import type * as Options from '../emulator/index.js';
import type { PlatformSpec } from './types.js';

const load = (): typeof Options => require('../emulator/index.js') as typeof Options;

export const openSpec = (options: unknown): PlatformSpec => load().openSpec(options);

export const emulatorSpec = (options: unknown): PlatformSpec => load().emulatorSpec(options);

export const specOfSetting = (setting: string): PlatformSpec => load().specOfSetting(setting);
