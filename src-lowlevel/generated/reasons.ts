// Generated from the Rust crates by `npm run generate`. Do not edit.

/** In the order of their numbers. */
export const REASONS = ["below_threshold", "cpu_faster", "no_queue", "unsupported", "queue_full", "page_fault", "device_error", "timeout", "memory_not_held"] as const;
