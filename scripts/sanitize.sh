#!/usr/bin/env bash
# Runs the Rust tests under AddressSanitizer, and the hand-over between threads under
# ThreadSanitizer. It needs a nightly toolchain with rust-src, on Linux x86-64.
set -euo pipefail
cd "$(dirname "$0")/.."

sanitized() {
  local sanitizer=$1
  shift
  RUSTFLAGS="-Zsanitizer=$sanitizer -Cunsafe-allow-abi-mismatch=sanitizer" \
    cargo +nightly test --quiet --target x86_64-unknown-linux-gnu --target-dir "target/$sanitizer" "$@"
}

sanitized address --workspace --exclude dml-node --exclude dml-preload --lib --tests
# The standard library is built for it too, or it could not see that library's locks.
TSAN_OPTIONS="suppressions=$PWD/scripts/thread-sanitizer.supp" \
  sanitized thread -Zbuild-std --package dml-job --test devices threads::
