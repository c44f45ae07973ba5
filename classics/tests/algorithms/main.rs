//! The busy-waiting algorithms, under the checker and on real threads.

mod checker;
mod claims;
mod example;
mod faults;
mod threads;
