//! The primitives and algorithms of the papers that frontdesk is built on, for study.
//!
//! [`greif`] has her synchronization actors, and [`planner73`] her language.
//!
//! The rest are busy-waiting algorithms, each written once. An [`Algorithm`] is a step function over
//! shared cells. [`protect`] runs it on atomics as a lock for real threads, and a
//! [`Checker`](check::Checker) runs the same steps in every order.
//!
//! ```
//! use frontdesk_classics::check::{Checker, Claim};
//! use frontdesk_classics::{Dijkstra, Knuth, protect};
//!
//! let mut processes = protect("count", Knuth::new(3), 0);
//! std::thread::scope(|scope| {
//!     for process in &mut processes {
//!         scope.spawn(|| *process.lock() += 1);
//!     }
//! });
//! assert_eq!(*processes[0].lock(), 3);
//!
//! assert!(Checker::new(Knuth::new(3)).exhaust().holds(Claim::NoLockout));
//! let report = Checker::new(Dijkstra::new(2)).exhaust();
//! println!("{}", report.counterexample(Claim::NoLockout).unwrap());
//! ```

pub mod check;
mod dijkstra;
pub mod fujimoto_feng;
pub mod goodman;
pub mod greif;
mod knuth;
mod listing;
mod lock;
pub mod lynch_fischer;
pub mod planner73;

pub use self::dijkstra::Dijkstra;
pub use self::knuth::Knuth;
pub use self::listing::{Algorithm, Growing};
pub use self::lock::{Guard, Process, protect, protect_all};

/// Compiles and runs the code in the manual.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../docs/classics.md")]
    mod classics {}
    #[doc = include_str!("../../docs/greif.md")]
    mod greif {}
}
