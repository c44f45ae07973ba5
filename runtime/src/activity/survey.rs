//! How waiting code says what it waits for, when a survey asks.
//!
//! Nothing is kept about a wait while nobody asks. A survey wakes every task, and while it is open
//! each operation of ours that still has to wait reports itself. That costs the others a load.
//!
//! Code may also wait for what is not ours: a timer, a socket, a queue. So a survey polls it with
//! a waker of its own, and counts the copies that are kept. If there are more than the waits that
//! were reported, something else can wake that code.

use std::cell::Cell;
use std::panic::Location;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use frontdesk_trace::{Id, Kind, Name};
use pin_project_lite::pin_project;

use crate::System;
use crate::util::drop_rare;

/// How many surveys are open, in any system.
pub(crate) static OPEN: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// How many waits the code in the innermost probe has reported.
    static WAITS: Cell<usize> = const { Cell::new(0) };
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

/// Whether any system is being surveyed.
#[inline]
pub(crate) fn is_open() -> bool {
    OPEN.load(Ordering::Relaxed) > 0
}

/// Tells the open surveys of the running activity's system.
pub fn report(fact: impl FnOnce() -> Fact) {
    if is_open() {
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
    System::current().inspect(|system| system.answer_surveys(Some(fact)));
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

struct Relay(Waker);

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        self.0.wake_by_ref();
    }
}

/// Finds out whether the code that is polled with its waker waits elsewhere.
pub(crate) struct Probe {
    probed: Probed,
    relay: Arc<Relay>,
    waker: Waker,
    outer_waits: usize,
}

/// What a probe is put around.
#[derive(Clone, Copy)]
pub(crate) enum Probed {
    /// All of an activity's code.
    Activity,
    /// A join, which is one wait however it polls its branches.
    Join,
}

impl Probe {
    /// One for a poll with `waker`, during a survey. It concludes as it is dropped.
    #[cold]
    pub(crate) fn begin(probed: Probed, waker: &Waker) -> Option<Box<Probe>> {
        if !is_open() {
            return None;
        }
        if let Probed::Activity = probed {
            System::current().inspect(|system| system.answer_surveys(None));
        }
        let relay = Arc::new(Relay(waker.clone()));
        Some(Box::new(Probe {
            probed,
            waker: relay.clone().into(),
            relay,
            outer_waits: WAITS.replace(0),
        }))
    }

    pub(crate) fn waker(&self) -> &Waker {
        &self.waker
    }
}

impl Drop for Probe {
    #[cold]
    fn drop(&mut self) {
        let (kept, waits) = (Arc::strong_count(&self.relay) - 2, WAITS.replace(self.outer_waits));
        match self.probed {
            Probed::Activity if kept > waits => enter(Fact::Elsewhere),
            Probed::Join if kept > 0 => WAITS.set(self.outer_waits + 1),
            Probed::Activity | Probed::Join => {}
        }
    }
}

/// Polls some code, under a probe if there is a survey.
#[inline(always)]
pub(crate) fn probe<T>(
    probed: Probed,
    cx: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> T,
) -> T {
    let (mut waker, mut probe) = (cx.waker(), None);
    if is_open() {
        probe = Probe::begin(probed, waker);
        waker = probe.as_deref().map_or(waker, Probe::waker);
    }
    let output = poll(&mut Context::from_waker(waker));
    drop_rare(probe);
    output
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
    /// Somebody to send on a channel. Only a diagnosis knows of this.
    Sender,
    /// Somebody to receive on a channel. Only a diagnosis knows of this.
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
