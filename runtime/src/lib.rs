//! The actors and continuations of frontdesk. Programs use this crate through `frontdesk`.

mod activity;
mod actor;
mod actor_task;
mod address;
mod ask;
mod complaint;
mod concurrent;
mod containment;
mod context;
mod continuation;
mod fork;
mod inbox;
#[cfg(test)]
mod loom_tests;
mod mailbox;
mod narrow;
mod protocol;
mod receiver;
mod room;
mod send;
mod serve;
mod span;
mod spawn;
mod sync;
mod system;
mod task;
mod trampoline;

pub use actor::{Actor, Handle, HandleShared, Receive, ReceiveShared};
pub use address::Address;
pub use ask::Ask;
pub use complaint::{Cause, Complaint};
pub use context::Context;
pub use continuation::Continuation;
pub use protocol::{Accepts, Message, Protocol};
pub use send::{SendError, Sending};
pub use spawn::{ActorBuilder, Spawnable, SpawnableConcurrent};
pub use system::System;
pub use task::{Task, join, join_all};

/// What the other frontdesk crates and the macros build on. It may change in any release.
#[doc(hidden)]
pub mod plumbing {
    pub use futures_util::future::Either;

    pub use crate::activity::{Activity, Minted, mint, record, stamp};
    pub use crate::complaint::{ending, panic_text};
    pub use crate::containment::contain;
    pub use crate::inbox::{Head, Inbox, Mail, Offer, Site, Watcher};
    pub use crate::protocol::{Holds, Letter};
    pub use crate::room::{Knock, Room, Ticket};
    pub use crate::system::{current_tracer, poll_turn, spend_turn};
    pub use crate::task::done;
}
