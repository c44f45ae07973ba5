//! Greif's primitives, programs and language, under exploration and on real threads.

mod cells;
#[path = "../../examples/classics/clients.rs"]
mod clients;
mod data_bases;
#[path = "../../../tests/overload/heap.rs"]
#[expect(dead_code, reason = "allocations are not counted here")]
mod heap;
mod language;
mod limits;
mod monitors;
mod planner_example;
mod programs;
mod semaphores;
mod spawnable;
mod support;
