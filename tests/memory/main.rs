//! What allocates, and that nothing leaks. `allocation_counter` is this program's allocator.

mod allocations;
mod stress;
#[path = "../support/mod.rs"]
mod support;
