//! How waiting code says what it waits for, when a survey asks.
//!
//! Nothing is kept about a wait while nobody asks. A survey wakes every task, and while it is open
//! each operation of ours that still has to wait reports itself. That costs the others a load.
//!
//! Code may also wait for what is not ours: a timer, a socket, a queue. So a survey polls it with
//! a waker of its own, and counts the copies that are kept. If there are more than the waits that
//! were reported, something else can wake that code.
//!
//! A [strict](System::strict) system counts so at every poll. There, the waits that are [`recorded`] count as ours too,
//! and any other is *foreign*.

use std::cell::Cell;
use std::panic::Location;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};

use frontdesk_trace::{Id, Kind, Name};
use pin_project_lite::pin_project;
use tokio::task::yield_now;

use crate::System;
use crate::util::drop_rare;

/// How many surveys are open in any system, in units of [`SURVEY`], and below that how many systems are strict.
static OPEN: AtomicUsize = AtomicUsize::new(0);
const SURVEY: usize = 1 << (usize::BITS / 2);

thread_local! {
    /// How many waits the code in the innermost probe has reported.
    static WAITS: Cell<usize> = const { Cell::new(0) };
    /// How many more copies of the waker it has left with what is recorded.
    static RECORDED: Cell<usize> = const { Cell::new(0) };
    static INNERMOST: Cell<Weak<Relay>> = const { Cell::new(Weak::new()) };
    /// A probe has found a foreign wait, which nobody has asked about yet.
    static HAS_FOREIGN: Cell<bool> = const { Cell::new(false) };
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

pub(crate) fn is_any_surveyed() -> bool {
    OPEN.load(Ordering::Relaxed) >= SURVEY
}

/// How many copies of the innermost probe's waker are kept, if there is a probe.
fn kept() -> Option<usize> {
    let relay = INNERMOST.try_with(Cell::take).ok()?;
    let kept = relay.strong_count().checked_sub(2);
    INNERMOST.set(relay);
    kept
}

/// Tells the open surveys of the running activity's system.
pub fn report(fact: impl FnOnce() -> Fact) {
    if is_open() && is_asked() {
        enter(fact());
    }
}

#[cold]
fn is_asked() -> bool {
    is_any_surveyed() || kept().is_some()
}

/// Polls a wait whose end a replay takes from its log, and that a survey need not know of.
#[inline(always)]
pub fn recorded<T>(poll: impl FnOnce() -> T) -> T {
    let before = if is_open() { Tally::now() } else { None };
    let output = poll();
    before.into_iter().for_each(Tally::excuse);
    output
}

/// The same for a whole future.
pub(crate) async fn recorded_wait<F: Future>(wait: F) -> F::Output {
    let mut wait = pin!(wait);
    std::future::poll_fn(|cx| recorded(|| wait.as_mut().poll(cx))).await
}

#[derive(Clone, Copy)]
struct Tally {
    /// The copies of the waker that were not accounted for.
    unexplained: usize,
    has_foreign: bool,
}

impl Tally {
    #[cold]
    fn now() -> Option<Tally> {
        let unexplained = kept()?.saturating_sub(WAITS.get() + RECORDED.get());
        Some(Tally { unexplained, has_foreign: HAS_FOREIGN.get() })
    }

    /// Accounts for what has been added since.
    #[cold]
    fn excuse(self) {
        let added = Tally::now().map_or(0, |now| now.unexplained.saturating_sub(self.unexplained));
        RECORDED.set(RECORDED.get() + added);
        HAS_FOREIGN.set(self.has_foreign);
    }
}

/// Whether the code that was just polled under a probe, or one of its branches, has a foreign wait.
#[inline]
pub(crate) fn take_foreign() -> bool {
    is_open() && HAS_FOREIGN.take()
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

fn answer(fact: Option<Fact>) {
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

struct Relay {
    waker: Waker,
    /// One wake too many is on its way.
    skips_one: AtomicBool,
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        if !self.skips_one.swap(false, Ordering::AcqRel) {
            self.waker.wake_by_ref();
        }
    }
}

/// Finds out whether the code that is polled with its waker waits elsewhere.
pub(crate) struct Probe {
    probed: Probed,
    relay: Arc<Relay>,
    waker: Waker,
    is_strict: bool,
    outer: (usize, usize, Weak<Relay>),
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
    /// One for a poll with `waker`, during a survey or in a strict system. It concludes as it is dropped.
    #[cold]
    pub(crate) fn begin(probed: Probed, waker: &Waker) -> Option<Box<Probe>> {
        let is_strict = is_open() && System::with_current(System::is_strict) == Some(true);
        if !is_strict && !is_any_surveyed() {
            return None;
        }
        if let Probed::Activity = probed {
            answer(None);
        }
        let relay = Arc::new(Relay { waker: waker.clone(), skips_one: AtomicBool::new(false) });
        let outer = (WAITS.take(), RECORDED.take(), INNERMOST.replace(Arc::downgrade(&relay)));
        Some(Box::new(Probe { probed, waker: relay.clone().into(), relay, is_strict, outer }))
    }

    fn kept(&self) -> usize {
        Arc::strong_count(&self.relay) - 2
    }

    /// Whether tokio has one of the copies only for a yield. It keeps no second one for another.
    fn has_yielded(&self) -> bool {
        let (before, Relay { skips_one, .. }) = (self.kept(), &*self.relay);
        skips_one.store(true, Ordering::Release);
        let _ = pin!(yield_now()).poll(&mut Context::from_waker(&self.waker));
        // Outside a runtime, a yield wakes at once and keeps nothing.
        self.kept() == before && skips_one.swap(false, Ordering::AcqRel)
    }

    pub(crate) fn waker(&self) -> &Waker {
        &self.waker
    }
}

impl Drop for Probe {
    #[cold]
    fn drop(&mut self) {
        let (outer_waits, outer_recorded, outer) = std::mem::take(&mut self.outer);
        let (waits, recorded) = (WAITS.replace(outer_waits), RECORDED.replace(outer_recorded));
        INNERMOST.set(outer);
        match (self.probed, self.kept()) {
            (Probed::Activity, kept) if kept > waits => {
                enter(Fact::Elsewhere);
                let unexplained = kept.saturating_sub(waits + recorded);
                if self.is_strict && (unexplained > 1 || unexplained == 1 && !self.has_yielded()) {
                    HAS_FOREIGN.set(true);
                }
            }
            (Probed::Join, 1..) => WAITS.set(outer_waits + 1),
            _ => {}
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
