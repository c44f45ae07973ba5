//! What an actor notes for the console: how many messages it has received, how long it has been busy, and since when.
//!
//! While the [clock](crate::util::clock) stands still, which is nearly always, that is a count and a comparison. An
//! ordinary actor's task writes these alone. A concurrent actor's are written under its lock.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use frontdesk_trace::Id;

use super::{Core, Phase, State};
use crate::mailbox::{Frees, Queue};
use crate::message::TypeName;
use crate::util::clock::Moment;
use crate::util::cut;

#[derive(Default)]
pub(super) struct Pulse {
    received: AtomicU32,
    /// In milliseconds, up to `noted`.
    busy: AtomicU32,
    /// When its handler or hook began, or it last had none. While shared handlers run, any time since the first began.
    noted: AtomicU32,
    /// That of a concurrent actor's last receipt.
    listing: AtomicU32,
}

/// The totals of an actor. They wrap.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Work {
    pub(crate) received: u32,
    pub(crate) busy_ms: u32,
}

impl Work {
    pub(crate) fn and(self, other: Work) -> Work {
        let received = self.received.wrapping_add(other.received);
        Work { received, busy_ms: self.busy_ms.wrapping_add(other.busy_ms) }
    }
}

/// A message whose handler is under way.
#[derive(Clone, Copy)]
pub(crate) struct InHand {
    pub(crate) msg: Id,
    pub(crate) message_type: TypeName,
    pub(crate) began: Moment,
}

/// Where a concurrent actor has listed a handler, if it has.
#[derive(Clone, Copy)]
pub(super) struct Listing(u32);

impl Listing {
    const NONE: Listing = Listing(u32::MAX);
}

impl Pulse {
    #[inline]
    pub(super) fn new() -> Pulse {
        Pulse { noted: Moment::now().0.into(), ..Pulse::default() }
    }

    #[inline(always)]
    fn noted(&self) -> Moment {
        Moment(self.noted.load(Relaxed))
    }

    /// For one that is busy. If that began before the clock did, it counts from the clock's start.
    fn busy_until(&self, now: Moment) -> u32 {
        self.busy.load(Relaxed).wrapping_add(now.since(self.noted()).unwrap_or(now.0))
    }

    #[cold]
    #[inline(never)]
    fn advance(&self, was_busy: bool) {
        let now = Moment::now();
        if was_busy {
            self.busy.store(self.busy_until(now), Relaxed);
        }
        self.noted.store(now.0, Relaxed);
    }
}

impl<Q: ?Sized> Core<Q> {
    /// Comes before the cell itself has noted the receipt.
    #[inline(always)]
    pub(super) fn note_receipt(&self, state: &mut State<Q>, message: (Id, TypeName), frees: Frees) {
        let pulse = &self.pulse;
        pulse.received.store(pulse.received.load(Relaxed).wrapping_add(1), Relaxed);
        if !pulse.noted().is_now() {
            pulse.advance(match frees {
                Frees::OnReceipt => !self.is_waiting(),
                Frees::OnFinish => state.mailbox.running > 0,
            });
        }
        if frees == Frees::OnFinish {
            let (began, (msg, message_type)) = (pulse.noted(), message);
            let list = || state.rare().in_hand.insert(InHand { msg, message_type, began }) as u32;
            self.pulse
                .listing
                .store(began.is_known().then(list).unwrap_or(Listing::NONE.0), Relaxed);
        }
    }

    /// That of the message that a concurrent actor has just received.
    #[inline(always)]
    pub(super) fn listing(&self) -> Listing {
        Listing(self.pulse.listing.load(Relaxed))
    }

    /// A concurrent actor's handler has ended.
    #[inline(always)]
    pub(super) fn note_end(&self, state: &mut State<Q>, Listing(key): Listing) {
        if !self.pulse.noted().is_now() {
            self.pulse.advance(true);
        }
        if let Some(rare) = state.rare.as_mut().filter(|_| key != Listing::NONE.0) {
            rare.in_hand.remove(key as usize);
            if rare.in_hand.is_empty() && cut(0, rare.in_hand.capacity()).is_some() {
                rare.in_hand.shrink_to_fit();
            }
        }
    }

    /// Comes before the cell itself has noted that its task waits.
    #[inline(always)]
    pub(super) fn note_wait(&self) {
        if !self.pulse.noted().is_now() && !self.site.is_concurrent() {
            self.pulse.advance(!self.is_waiting());
        }
    }
}

impl<Q: ?Sized> State<Q> {
    pub(crate) fn shared_handlers(&self) -> impl Iterator<Item = InHand> {
        self.rare.iter().flat_map(|rare| &rare.in_hand).map(|(_, handler)| *handler)
    }
}

impl Core {
    fn is_at_work(&self, state: &State<dyn Queue>) -> bool {
        match self.site.is_concurrent() {
            true => state.mailbox.running > 0,
            false => !self.is_waiting() && state.life.phase() == Phase::Running,
        }
    }

    /// Comes before a change of phase. No receipt or wait follows a handler that has ended the run.
    #[inline]
    pub(super) fn note_phase(&self, state: &State<dyn Queue>) {
        if !self.pulse.noted().is_now() {
            self.pulse.advance(self.is_at_work(state));
        }
    }

    pub(crate) fn work(&self, state: &State<dyn Queue>, now: Moment) -> Work {
        let busy_ms = match self.is_at_work(state) {
            true => self.pulse.busy_until(now),
            false => self.pulse.busy.load(Relaxed),
        };
        Work { received: self.pulse.received.load(Relaxed), busy_ms }
    }

    /// What it is doing, and since when. Of shared handlers this is the oldest.
    pub(crate) fn doing(
        &self,
        state: &State<dyn Queue>,
        now: Moment,
    ) -> Option<(&'static str, Moment)> {
        let shared = state.shared_handlers().max_by_key(|handler| now.since(handler.began));
        let last = state.handling.map(|(_, message_type)| message_type);
        Some(match (state.life.phase(), shared) {
            (_, Some(handler)) => ((handler.message_type)(), handler.began),
            (Phase::Starting, _) => ("(start)", self.pulse.noted()),
            (Phase::Stopping, _) => ("(stop)", self.pulse.noted()),
            // They began before the clock did.
            _ if state.mailbox.running > 0 => (last?(), Moment::default()),
            (Phase::Running, _) if !self.site.is_concurrent() => {
                (self.in_hand(state)?.1(), self.pulse.noted())
            }
            _ => return None,
        })
    }

    /// If it is in a handler or a hook that waits for one thing: that activity, and when the wait began.
    pub(crate) fn only_wait(&self) -> Option<(Id, Moment)> {
        let state = self.state.lock();
        let waits = Some(&state.rare.as_ref()?.waits).filter(|waits| waits.len() == 1)?;
        let handler = self.in_hand(&state).filter(|_| state.life.phase() == Phase::Running);
        Some((handler.map_or(self.site.id, |(msg, _)| msg), waits.iter().next()?.1.began))
    }

    /// For the actor that stands for a family: takes over the totals of one that has ended.
    pub(crate) fn inherit_work(&self, member: &Core) {
        self.pulse.received.fetch_add(member.pulse.received.swap(0, Relaxed), Relaxed);
        self.pulse.busy.fetch_add(member.pulse.busy.swap(0, Relaxed), Relaxed);
    }
}
