//! What only a replay is asked: for code that cannot wait, and for what nobody asks for.
//!
//! What is shared has numbered inputs, and a replay applies each at its number. A primitive hands over
//! the input, and a way to see how many it has had.
#![expect(missing_debug_implementations, reason = "these hold closures")]

use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_trace::{Event, Id};

use super::{Expected, Refusal};
use crate::complaint::Cause;

/// What a replay knows of the run ahead.
pub trait Script {
    /// What the running activity did next, if the log says.
    fn peek(&self) -> Option<Expected>;

    /// Why a message was turned away as it came to a serializer, if it was.
    fn refusal(&self, msg: Id) -> Option<Refusal>;

    /// Which actor of a family got a message that was sent to that, if the log says.
    fn receiver(&self, msg: Id) -> Option<Id>;

    /// Whom a transaction met, if anyone.
    fn meeting(&self, txn: Id) -> Option<Meeting>;

    /// Whether a request that does not wait may enter now. If not, it is busy, and its entry is held.
    fn may_try(&self, at: Arc<dyn SteeredSerializer>, req: Id) -> bool;

    /// Calls `apply` at the input's turn. That may be now, later or never.
    fn hold(&self, input: Held, apply: Box<dyn FnOnce() + Send>);

    /// From now on, brings about what happened at `at` without the program's asking.
    fn follow(&self, at: Id, followed: Followed);

    /// Ends the replay, because the running activity cannot do what it did next.
    fn diverge(&self, happened: &str);
}

type Look<T> = Arc<dyn Fn() -> T + Send + Sync>;

/// An input from code that cannot wait for its turn.
pub enum Held {
    /// The running activity's signal, and how many changes its actor has had.
    Signal(Look<u64>),
    /// This branch's arrival, and how many its join has had.
    Arrival(Id, Look<u64>),
    /// This message's refusal, and whether its complaint can be had yet.
    Bounce(Id, Look<bool>),
    /// The closing of a serializer.
    Close(Arc<dyn SteeredSerializer>),
    /// A request's gain of possession.
    Gain(Arc<dyn SteeredSerializer>, Id, Gain),
}

/// Why a request gains possession.
pub enum Gain {
    /// It enters an encasing, as this message.
    Message(Id),
    /// The resource of an encasing has finished with it.
    Return,
    /// It enters, and will not wait.
    Try,
    /// Its guard is dropped.
    Leave,
    /// Its future is dropped. This says whether it has been turned away.
    Withdraw(Look<bool>),
    /// Its guard is downgraded. This says whether it has left since.
    Downgrade(Look<bool>),
}

/// What has events that no activity causes.
#[expect(missing_docs)]
pub enum Followed {
    Actor(Arc<dyn SteeredActor>),
    Serializer(Arc<dyn SteeredSerializer>),
    Channel(Arc<dyn SteeredChannel>),
    /// It has none, but a divergence says where it was spawned.
    Task(&'static Location<'static>),
}

/// An actor, as a replay ends the mail that it never handled. Each says whether it could.
pub trait SteeredActor: Send + Sync {
    /// Cancels a timer's message.
    fn revoke(&self, msg: Id) -> bool;

    /// Refuses a message, once its complaint can be had or if that `is_lost` from the log.
    fn bounce(&self, msg: Id, why: &Refusal, is_lost: bool) -> bool;
}

/// A serializer of any form.
pub trait SteeredSerializer: Send + Sync {
    /// Its id, and how many numbered events and control inputs it has had.
    fn position(&self) -> (Id, u64, u64);

    /// Applies a control input.
    fn control(self: Arc<Self>, control: Control);
}

/// A serializer's input that a replay takes from its log alone.
#[derive(Debug)]
pub enum Control {
    /// Its clock shows this.
    Tick(Duration),
    /// No more will come.
    Drain,
    /// It closes.
    Close(Cause),
    /// The caller of this message gives up.
    Withdraw(Id),
}

/// A channel.
pub trait SteeredChannel: Send + Sync {
    /// Has a meeting.
    fn emit(&self, event: &Event);

    /// Makes a dead letter of the value of `sender`, which the receiver `from` has left.
    fn discard(&self, seq: u64, sender: Id, from: Id);
}

/// A transaction's part in a meeting.
#[derive(Clone, Copy, Debug)]
pub struct Meeting {
    /// The channel.
    pub at: Id,
    /// Whose value it was.
    pub sender: Id,
    /// The transaction's own guard.
    pub guard: usize,
}
