//! The library that `dml emulate` preloads, to give an unchanged program emulated DSA devices.
//!
//! The command lays a machine out in a temporary folder. [`files`] sends the program's paths there,
//! [`queues`] makes the device nodes take descriptors, and [`traps`] carries out the instructions
//! that submit to a mapped portal. The emulator runs inside each process that opens a queue.
//!
//! The library is a guest: it can be entered before its constructor, from a signal handler, or from
//! inside the program's `malloc`. So it leaves its state with the kernel where it can, which also
//! gets `dup`, `fork`, `exec` and `siglongjmp` right, and [`runtime`] keeps it from calling anything
//! that a program may have replaced.

#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]

#[macro_use]
mod runtime;

mod files;
mod folder;
mod queues;
mod traps;

on_load!({
    if folder::root().is_some() {
        traps::install();
        queues::watch_main_thread();
    }
});
