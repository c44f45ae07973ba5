//! What the other frontdesk crates and the macros build on. It may change in any release.

pub use frontdesk_trace::plumbing::{Field, LEVEL, TARGET, check_fields};
pub use futures_util::future::{BoxFuture, Either};
pub use tracing;

pub use crate::activity::{
    Activity, ChannelWait, Fact, Holder, Minted, done, listener, mint, poll_turn, record, report,
    spend_turn, spend_turns, stamp, take_turn,
};
pub use crate::actor::put_in_front;
pub use crate::address::Inbox;
pub use crate::complaint::{contain, ending, panic_text, wake};
pub use crate::life::{
    Core, KeepAlive, Life, Lifecycle, RefCounts, Signal, Watcher, ended, is_users_actor,
};
pub use crate::mailbox::{Abandoned, Bound, Offer, SendMode, Ticket};
pub use crate::message::{Body, Destination, Head, Holds, Letter, Link, Mail, Site};
pub use crate::services::{ContinuationScope, RemoteCall, deliver, inbound, outbound};
pub use crate::steer::{
    Change, Choice, Control, Cutoff, Expected, Followed, Gain, Held, INJECTED_PANIC, Injection,
    Meeting, PanicPoint, Refusal, Script, Steer, SteeredActor, SteeredChannel, SteeredSerializer,
    Step, take_recorded_turn,
};
pub use crate::system::{block_on, current_tracer, to_exact_json};
pub use crate::util::trim;
