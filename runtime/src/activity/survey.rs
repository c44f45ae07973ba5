//! How waiting code says what it waits for, when a survey asks.
//!
//! Nothing is kept about a wait while nobody asks. A survey wakes every task, and while it is open
//! each operation of ours that still has to wait reports itself. That costs the others a load.
//!
//! Code may also wait for what is not ours: a timer, a socket, a queue. A [`probe`](mod@super::probe) finds that out.

use std::cell::Cell;
use std::panic::Location;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll};

use frontdesk_trace::{Id, Kind, Name};
use pin_project_lite::pin_project;

use super::probe::is_strict_here;
use crate::System;

/// How many surveys are open in any system, in units of [`SURVEY`], and below that how many systems are strict.
static OPEN: AtomicUsize = AtomicUsize::new(0);
const SURVEY: usize = 1 << (usize::BITS / 2);

thread_local! {
    /// How many waits the code in the innermost probe has reported.
    pub(super) static WAITS: Cell<usize> = const { Cell::new(0) };
}

/// Has code polled under probes, until this is dropped.
#[derive(Debug)]
pub(crate) struct Opened(usize);

impl Opened {
    pub(crate) fn for_survey() -> Opened {
        Opened::by(SURVEY)
    }

    pub(crate) fn for_strictness() -> Opened {
        Opened::by(1)
    }

    fn by(count: usize) -> Opened {
        OPEN.fetch_add(count, Ordering::Relaxed);
        Opened(count)
    }
}

impl Drop for Opened {
    fn drop(&mut self) {
        OPEN.fetch_sub(self.0, Ordering::Relaxed);
    }
}

/// What an activity that has to wait says of itself.
#[derive(Clone, Debug)]
pub enum Fact {
    /// It waits for the reply to a request, which it sent to `at`.
    #[expect(missing_docs)]
    Reply { req: Id, at: Id },
    /// It waits for room for a message.
    #[expect(missing_docs)]
    Room { msg: Id, at: Id },
    /// It waits for this request to be given its guard.
    Turn(Id),
    /// It waits for a task.
    Awaits(Id),
    /// It waits for a branch.
    Joins(Id),
    /// It waits for an actor's start or end.
    End(Id),
    /// It waits for this actor's shared handlers.
    Alone(Id),
    /// It waits for any one of these guards on channels.
    Partner(Vec<ChannelWait>),
    /// It also waits for something that is not ours.
    Elsewhere,
    /// It has the continuation of this request, or else of its own message.
    Answers(Option<Id>),
    /// It is a shared handler of this actor.
    Shares(Id),
    /// It is a root scope or a task from here.
    Began(Kind, &'static Location<'static>),
}

/// A guard that waits on a channel.
#[derive(Clone, Debug)]
pub struct ChannelWait {
    /// What no other wait has.
    pub key: Id,
    /// The channel's name.
    pub at: Name,
    /// A sender or a receiver.
    pub want: Want,
    /// Who last used each end on the other side. It is empty unless that is known of them all.
    pub holders: Vec<Holder>,
}

/// Who has an end of a channel.
#[derive(Clone, Copy, Debug)]
pub enum Holder {
    /// An actor, whichever of its handlers used the end.
    Actor(Id),
    /// A root scope, a task or a branch.
    Activity(Id),
}

/// Whether any system is being surveyed, or is strict.
#[inline]
pub(crate) fn is_open() -> bool {
    OPEN.load(Ordering::Relaxed) > 0
}

pub(super) fn is_any_surveyed() -> bool {
    OPEN.load(Ordering::Relaxed) >= SURVEY
}

#[cold]
fn is_asked() -> bool {
    is_any_surveyed() || is_strict_here()
}

/// Tells the open surveys of the running activity's system.
pub fn report(fact: impl FnOnce() -> Fact) {
    if is_open() && is_asked() {
        enter(fact());
    }
}

/// Says that the copy of the waker that was just kept is for something that is no wait, such as a
/// cancellation.
pub(crate) fn disregard_waker() {
    if is_open() {
        WAITS.set(WAITS.get() + 1);
    }
}

#[cold]
fn enter(fact: Fact) {
    use Fact::*;
    if let Reply { .. } | Room { .. } | Turn(_) | Awaits(_) | Joins(_) | End(_) | Partner(_) = fact
    {
        WAITS.set(WAITS.get() + 1);
    }
    answer(Some(fact));
}

pub(super) fn answer(fact: Option<Fact>) {
    is_any_surveyed().then(System::current).flatten().inspect(|system| system.answer_surveys(fact));
}

pin_project! {
    pub(crate) struct During<G, F> {
        fact: G,
        #[pin]
        future: F,
    }
}

/// Reports `fact` for as long as `future` has to wait.
pub(crate) fn during<G: Fn() -> Fact, F: Future>(fact: G, future: F) -> During<G, F> {
    During { fact, future }
}

impl<G: Fn() -> Fact, F: Future> Future for During<G, F> {
    type Output = F::Output;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let poll = this.future.poll(cx);
        if poll.is_pending() {
            report(this.fact);
        }
        poll
    }
}

/// What an actor waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Want {
    /// The reply to an `ask`.
    Reply,
    /// Room for a message.
    Room,
    /// A guard or pass. This is known only for the handler in [`handling`](crate::snapshot::ActorSnapshot::handling).
    Guard,
    /// The start or the end of an actor, or the end of a task. Only a
    /// [diagnosis](crate::System::diagnose) knows of this.
    End,
    /// Somebody to send on a channel. A snapshot knows this as it knows of a guard.
    Sender,
    /// Somebody to receive on a channel. A snapshot knows this as it knows of a guard.
    Receiver,
}

impl Want {
    /// What follows "awaits".
    pub(crate) fn words(self) -> &'static str {
        match self {
            Want::Reply => "a reply from",
            Want::Room => "room at",
            Want::Guard => "its turn at",
            Want::End => "the end of",
            Want::Sender => "a sender on",
            Want::Receiver => "a receiver on",
        }
    }
}
