// Generated from the Rust crates by `npm run generate`. Do not edit.

/** The most work that costs less to do than to hand to another thread. */
export const HAND_OVER_BYTES = 262144;
export const MAX_BATCH_SLOTS = 4194304;
