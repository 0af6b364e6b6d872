// What `platforms/specs.ts` loads on first use.

export { emulatorSpec, openSpec } from './options.js';
export { specOfSetting } from './setting.js';
