//! The actors and continuations of frontdesk. Programs use this crate through `frontdesk`.
//!
//! What moves a message is forced inline only in optimized builds. In others, each copy that it makes
//! would stay in its caller's frame, and a few large messages would overflow the stack.

mod abroad;
mod activity;
mod actor;
mod address;
mod ask;
mod budget;
mod complaint;
mod containment;
mod context;
mod continuation;
pub mod diagnosis;
mod door;
mod errand;
mod exit;
mod fork;
mod handover;
mod inbox;
mod input;
mod join;
mod life;
mod link;
#[cfg(test)]
mod loom_tests;
mod mailbox;
mod narrow;
mod pool;
mod protocol;
mod registry;
pub mod replay;
mod reports;
mod room;
mod roster;
mod scope;
mod send;
mod sendable;
mod serve;
#[cfg(feature = "tower")]
mod service;
mod shutdown;
#[cfg(feature = "sink")]
mod sink;
pub mod snapshot;
mod span;
mod spawn;
mod steer;
mod supervisor;
mod sync;
mod system;
mod task;
#[cfg(feature = "test-util")]
pub mod testkit;
mod time;
mod timer;
pub mod topic;
mod trampoline;
#[doc(hidden)]
pub mod trim;
mod user_event;
mod weak;
mod weak_list;

pub use actor::{Actor, Handle, HandleShared, Receive, ReceiveShared};
pub use address::Address;
pub use ask::Ask;
pub use complaint::{BoxError, Cause, Complaint};
pub use context::Context;
pub use continuation::Continuation;
pub use door::Door;
pub use errand::Errand;
pub use exit::{Crash, Exit};
pub use join::{join, join_all};
pub use life::{Concurrent, Ordinary};
pub use pool::{Pool, Routing};
pub use protocol::{Accepts, Message, Protocol};
pub use registry::NameError;
pub use replay::Replay;
pub use reports::{DeadLetter, Reports};
pub use send::{SendError, Sending};
pub use shutdown::Overdue;
#[cfg(feature = "sink")]
pub use sink::AddressSink;
pub use spawn::{ActorBuilder, Spawnable, Unsupervised};
pub use supervisor::{Restart, Strategy, Supervised, Supervisor, SupervisorBuilder};
pub use system::System;
pub use task::Task;
pub use topic::Topic;
pub use weak::WeakAddress;

/// Drops what is seldom there. Spelt out like this, the usual case is not a call.
#[inline(always)]
fn drop_rare<T>(value: Option<T>) {
    match value {
        None => std::mem::forget(value),
        Some(_) => drop(value),
    }
}

/// What the other frontdesk crates and the macros build on. It may change in any release.
#[doc(hidden)]
pub mod plumbing {
    pub use frontdesk_trace::plumbing::{Field, LEVEL, TARGET, check_fields};
    pub use futures_util::future::{BoxFuture, Either};
    pub use tracing;

    pub use crate::abroad::{Sequel, Voyage, deliver, inbound, outbound};
    pub use crate::activity::{Activity, Minted, mint, record, stamp};
    pub use crate::budget::{poll_turn, spend_turn, spend_turns, take_recorded_turn, take_turn};
    pub use crate::complaint::{ending, panic_text};
    pub use crate::containment::{contain, wake};
    pub use crate::continuation::{Destination, Link};
    pub use crate::diagnosis::survey::{Courting, Fact, Holder, report};
    pub use crate::inbox::{Head, Inbox, Mail, Offer, Site};
    pub use crate::input::to_exact_json;
    pub use crate::link::put_in_front;
    pub use crate::mailbox::{Claim, Core, Watcher};
    pub use crate::protocol::{Body, Holds, Letter};
    pub use crate::replay::prompter::{Next, Prompter};
    pub use crate::replay::script::Cue;
    pub use crate::room::{Abandoned, Knock, Room, Ticket};
    pub use crate::scope::done;
    pub use crate::steer::Matter;
    pub use crate::system::{block_on, current_tracer};
    pub use crate::trim;
    pub use crate::user_event::listener;
}
