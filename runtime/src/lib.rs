//! The actors and continuations of frontdesk. Programs use this crate through `frontdesk`.
//!
//! Each folder is a *room*, which may use those before it: `util`, `complaint`, `meter`, `activity`, `steer`,
//! `message`, `mailbox`, `life`, `address`, `actor`, `system`, `services`, `inspect`, `console`, `net`, `checkpoint`. Any may name `System`.
//!
//! What moves a message is forced inline only in optimized builds. In others, each copy that it makes
//! would stay in its caller's frame, and a few large messages would overflow the stack.

mod activity;
mod actor;
mod address;
#[cfg(feature = "checkpoint")]
mod checkpoint;
mod complaint;
#[cfg(all(feature = "console", unix))]
mod console;
mod inspect;
mod life;
#[cfg(test)]
mod loom_tests;
mod mailbox;
mod message;
#[cfg(feature = "metrics")]
mod meter;
#[cfg(feature = "net")]
pub mod net;
#[doc(hidden)]
pub mod plumbing;
mod services;
mod steer;
mod system;
mod util;

pub use crate::activity::{WithDeadline, with_deadline, without_deadline};
pub use crate::actor::{
    Actor, ActorBuilder, Concurrent, Context, Errand, Handle, HandleLocal, HandleShared, Local,
    LocalActor, LocalBuilder, LocalContext, LocalHandlers, Ordinary, Receive, ReceiveLocal,
    ReceiveShared, Spawnable, Unsupervised,
};
#[cfg(feature = "sink")]
pub use crate::address::AddressSink;
pub use crate::address::{Address, Ask, Replies, SendError, Sending, WeakAddress};
#[cfg(feature = "checkpoint")]
pub use crate::checkpoint::{Asks, Checkpoint, Checkpointed, Replayable};
pub use crate::complaint::{BoxError, Cause, Complaint};
#[cfg(all(feature = "console", unix))]
pub use crate::console::Console;
pub use crate::inspect::{diagnosis, snapshot};
pub use crate::life::{Crash, Exit, UnheardFailure};
pub use crate::message::{
    Accepts, Continuation, Feed, Message, Protocol, Streamed, join, join_all,
};
pub use crate::services::supervisor::{
    Restart, Strategy, Supervised, Supervisor, SupervisorBuilder,
};
pub use crate::services::topic::{self, Topic};
pub use crate::services::{Family, FamilyBuilder, Keyed, NameError, Pool, Routing};
pub use crate::system::{DeadLetter, Door, Hazard, Overdue, Reports, System, Task};
