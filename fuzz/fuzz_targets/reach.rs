//! Whatever the reach check admits touches nothing outside its views.

#![no_main]

#[path = "../../crates/emulator/tests/device/mapping.rs"]
mod mapping;
#[path = "../../crates/emulator/tests/device/reach.rs"]
mod reach;

use std::sync::{LazyLock, Mutex};

static RANGE: LazyLock<Mutex<reach::Range>> = LazyLock::new(|| Mutex::new(reach::Range::new()));

libfuzzer_sys::fuzz_target!(|choices: &[u8]| {
    RANGE.lock().unwrap().fire(choices);
});
