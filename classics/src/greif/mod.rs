//! The synchronization actors of Greif (1975), and the programs that she writes with them.
//!
//! They are made of frontdesk's own actors and serializers, so a run can be recorded, checked
//! against the [`Axioms`], simulated and replayed. Make and use them under
//! [`System::run`](frontdesk::System::run). Unlike the rest of frontdesk, cells and data bases put
//! their values in the log, since their axioms are about those.
//!
//! ```
//! use frontdesk::testkit::Simulation;
//! use frontdesk::{System, join};
//! use frontdesk_classics::greif::{Axioms, Cell, Semaphore};
//!
//! async fn count_to_two(system: &System) {
//!     let (count, mutex) = (Cell::new(system, "count", 0), Semaphore::fair("mutex"));
//!     let add_one = async || {
//!         mutex.p().await?;
//!         count.update(count.contents().await? + 1).await?;
//!         mutex.v().await
//!     };
//!     let (first, second) = join(add_one(), add_one()).await;
//!     first.and(second).unwrap();
//!     assert_eq!(count.contents().await.unwrap(), 2);
//! }
//!
//! let simulation = Simulation::new().spec(Axioms::Cell.spec()).spec(Axioms::Semaphore.spec());
//! simulation.explore(0..20, count_to_two);
//! ```

mod axioms;
mod cell;
pub mod data_base;
mod monitor;
pub mod programs;
mod semaphore;

pub use self::axioms::Axioms;
pub use self::cell::Cell;
pub use self::monitor::{Condition, Inside, Monitor};
pub use self::semaphore::Semaphore;
