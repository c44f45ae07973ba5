//! Finds out what else than our own operations can wake some code.
//!
//! A probe polls it with a waker of its own, and counts the copies that are kept. If there are more than the waits that
//! were [reported](super::report), it waits elsewhere, which is all that a survey asks.
//!
//! A [strict](System::strict) system probes every poll, and also accounts for the waits that are [`recorded`]. Any other
//! is *foreign*. Such code may only be talking to itself, as hyper does through a channel, so it is reported when a wake
//! comes that is neither ours nor its own.

use std::cell::{Cell, RefCell};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Context, Poll, Wake, Waker};

use frontdesk_trace::Id;
use pin_project_lite::pin_project;
use tokio::task::yield_now;

use super::survey::{WAITS, answer, is_any_surveyed, is_open};
use super::{Fact, Minted};
use crate::System;
use crate::complaint::containment::{is_waking, wake};
use crate::util::drop_rare;

thread_local! {
    /// If the innermost probe is strict, how many copies of its waker are with what is recorded.
    static RECORDED: Cell<Option<usize>> = const { Cell::new(None) };
    /// What probes have found, and nobody has asked about yet.
    static FOUND: RefCell<Option<Foreign>> = const { RefCell::new(None) };
}

type Alarm = Arc<dyn Fn() + Send + Sync>;

struct Relay {
    waker: Waker,
    /// One wake too many is on its way.
    skips_one: AtomicBool,
    /// The activity that waits, and what is called at a foreign wake.
    alarm: OnceLock<(Option<Id>, Alarm)>,
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        let is_own = || self.alarm.get().is_some_and(|(activity, _)| *activity == Minted::maker());
        if !is_waking() && !is_own() {
            if self.skips_one.swap(false, Ordering::AcqRel) {
                return;
            }
            self.alarm.get().inspect(|(_, alarm)| alarm());
        }
        self.waker.wake_by_ref();
    }
}

/// Passes a wake on as one of ours.
struct Vouched(Waker);

impl Wake for Vouched {
    fn wake(self: Arc<Self>) {
        wake(self.0.clone());
    }
}

/// Polls a wait whose end a replay takes from its log, and that a survey need not know of.
#[inline(always)]
pub(crate) fn recorded<T>(cx: &mut Context<'_>, poll: impl FnOnce(&mut Context<'_>) -> T) -> T {
    let mut voucher = if is_open() { Voucher::begin(cx.waker()) } else { None };
    let output =
        poll(&mut Context::from_waker(voucher.as_ref().map_or(cx.waker(), |it| &it.waker)));
    drop_rare(voucher.take());
    output
}

/// The same for a whole future. An `async fn` would keep that twice.
pub(crate) fn recorded_wait<F: Future>(wait: F) -> RecordedWait<F> {
    RecordedWait { wait }
}

pin_project! {
    pub(crate) struct RecordedWait<F> {
        #[pin]
        wait: F,
    }
}

impl<F: Future> Future for RecordedWait<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        recorded(cx, |cx| self.project().wait.poll(cx))
    }
}

/// Stands for all that is polled with its waker, as one recorded wait.
struct Voucher {
    vouched: Weak<Vouched>,
    waker: Waker,
    outer: (usize, usize, Option<Foreign>),
}

impl Voucher {
    #[cold]
    fn begin(waker: &Waker) -> Option<Box<Voucher>> {
        let recorded = RECORDED.get()?;
        let (vouched, outer) =
            (Arc::new(Vouched(waker.clone())), (WAITS.get(), recorded, FOUND.take()));
        Some(Box::new(Voucher { vouched: Arc::downgrade(&vouched), waker: vouched.into(), outer }))
    }
}

impl Drop for Voucher {
    #[cold]
    fn drop(&mut self) {
        let (waits, recorded, found) = &mut self.outer;
        WAITS.set(*waits);
        RECORDED.set(Some(*recorded + usize::from(self.vouched.strong_count() > 1)));
        FOUND.set(found.take());
    }
}

/// The foreign waits of some code and of its branches.
#[derive(Default)]
pub(crate) struct Foreign(Vec<(Option<Id>, Arc<Relay>)>);

impl Foreign {
    /// Those of the code that was just polled under a probe.
    pub(crate) fn take() -> Option<Foreign> {
        FOUND.try_with(RefCell::take).ok()?
    }

    /// Has `alarm` called at a foreign wake.
    pub(crate) fn watch(self, alarm: impl Fn() + Send + Sync + 'static) {
        let alarm: Alarm = Arc::new(alarm);
        self.0
            .into_iter()
            .for_each(|(activity, relay)| _ = relay.alarm.set((activity, alarm.clone())));
    }
}

pub(crate) struct Probe {
    probed: Probed,
    relay: Arc<Relay>,
    waker: Waker,
    outer: (usize, Option<usize>),
}

/// What a probe is put around.
#[derive(Clone, Copy, PartialEq)]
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
        let is_surveyed = is_any_surveyed();
        // What is recorded has to show as a wait elsewhere in a survey of its own system.
        let is_strict =
            System::with_current(|it| it.is_strict() && !(is_surveyed && it.is_surveyed()));
        let is_strict = is_strict == Some(true);
        if !is_strict && !is_surveyed {
            return None;
        }
        if probed == Probed::Activity {
            answer(None);
        }
        let (skips_one, alarm) = Default::default();
        let relay = Arc::new(Relay { waker: waker.clone(), skips_one, alarm });
        let outer = (WAITS.take(), RECORDED.replace(is_strict.then_some(0)));
        Some(Box::new(Probe { probed, waker: relay.clone().into(), relay, outer }))
    }

    pub(crate) fn waker(&self) -> &Waker {
        &self.waker
    }

    fn kept(&self) -> usize {
        Arc::strong_count(&self.relay) - 2
    }

    /// Whether tokio has one of the copies only for a yield. It then keeps no second one for another.
    fn has_yielded(&self) -> bool {
        let (before, Relay { skips_one, .. }) = (self.kept(), &*self.relay);
        skips_one.store(true, Ordering::Release);
        let _ = pin!(yield_now()).poll(&mut Context::from_waker(&self.waker));
        // Outside a runtime, a yield wakes at once and keeps nothing.
        self.kept() == before && skips_one.swap(false, Ordering::AcqRel)
    }
}

impl Drop for Probe {
    #[cold]
    fn drop(&mut self) {
        let (kept, (outer_waits, outer_recorded)) = (self.kept(), self.outer);
        // It has a copy of the outer probe's waker, and a join is one wait there.
        let [as_join, as_activity] =
            [Probed::Join, Probed::Activity].map(|it| usize::from(kept > 0 && self.probed == it));
        let waits = WAITS.replace(outer_waits + as_join);
        let recorded = RECORDED.replace(outer_recorded.map(|count| count + as_activity));
        if self.probed == Probed::Join || kept <= waits {
            return;
        }
        answer(Some(Fact::Elsewhere));
        if recorded.is_some_and(|recorded| kept > recorded + waits) && !self.has_yielded() {
            let mut found = FOUND.take().unwrap_or_default();
            found.0.push((Minted::maker(), self.relay.clone()));
            FOUND.set(Some(found));
        }
    }
}

/// Polls some code, under a probe if there is a survey or its system is strict.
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

/// Whether this thread is inside a strict probe.
pub(super) fn is_strict_here() -> bool {
    RECORDED.get().is_some()
}
