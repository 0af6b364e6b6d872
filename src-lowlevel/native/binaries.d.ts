/** `scripts/bundle.js` writes this module, from the binaries that it finds. */
declare module 'virtual:binaries' {
  /** For each target, such as `linux-x64-gnu`, a function that loads its binary. */
  export const binaries: Partial<Record<string, () => unknown>>;
}
