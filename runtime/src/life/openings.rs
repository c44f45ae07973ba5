//! An actor's receipts, and what it tells a segment that begins while it is at work.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use frontdesk_trace::plumbing::{Resident, Restated, enlist, epoch};
use frontdesk_trace::{Event, Id};

use super::{ActorCell, Core, Phase};
use crate::activity::done;
use crate::complaint::Complaint;
use crate::message::Protocol;

impl<P: Protocol> ActorCell<P> {
    #[cold]
    pub(crate) fn record_receipt(self: &Arc<Self>, seq: u64, msg: Id) {
        if self.core().record_receipt_and_epoch(seq, msg) {
            self.enlist();
        }
    }

    /// Puts it on the roll, if a recorder calls that.
    #[cold]
    pub(crate) fn enlist(self: &Arc<Self>) {
        if self.site.tracer().has_segments() && !self.site.is_listed.swap(true, Relaxed) {
            enlist(Arc::downgrade(self) as Weak<dyn Resident>);
        }
    }
}

impl Core {
    /// Says whether it is the first receipt of its epoch.
    #[inline(never)]
    fn record_receipt_and_epoch(&self, seq: u64, msg: Id) -> bool {
        let (site, place) = (&self.site, self.site.place());
        let is_first = site.received.load(Relaxed) != place.epoch as u16;
        site.received.store(place.epoch as u16, Relaxed);
        site.tracer().emit_often(
            Some(place),
            None,
            #[inline(always)]
            move || Event::Receive { at: site.id, seq, msg },
        );
        is_first
    }

    /// Records the end of the handler of `msg`.
    #[inline(never)]
    pub(crate) fn record_handled(&self, msg: Id, panic: Option<&Complaint>) {
        if self.site.received.load(Relaxed) != epoch() as u16 {
            self.restate_handler(msg);
        }
        match panic {
            None => self.site.record_done(false),
            _ => self.site.record(|| done(panic)),
        }
    }

    /// Or a reader that begins in this epoch would not know that the next receipt follows the handler.
    #[cold]
    fn restate_handler(&self, msg: Id) {
        if self.site.tracer().has_segments() {
            let mut opening = self.site.opening(epoch());
            opening.present.push(Restated::Handling(msg, None));
            self.site.tracer().emit_opening(&opening);
        }
    }
}

impl<P: Protocol> Resident for ActorCell<P> {
    fn answer(&self) -> bool {
        let (site, mut state) = (&self.site, self.state.lock());
        let mut opening = site.opening(epoch());
        let in_hand = self.core().in_hand(&*state).filter(|_| state.life.phase() == Phase::Running);
        opening.present.extend(in_hand.map(|(msg, name)| Restated::Handling(msg, Some(name()))));
        state.mailbox.queue.restate(site.id, &mut opening.present);
        let is_busy = !opening.present.is_empty() || state.mailbox.running > 0;
        // Its next receipt in another epoch puts it back, and that comes after this lock.
        let has_received = site.received.load(Relaxed) == opening.epoch as u16;
        let is_between = !matches!(state.life.phase(), Phase::Running | Phase::Ended);
        let stays = (is_busy || has_received || is_between) && site.tracer().has_segments();
        site.is_listed.store(stays, Relaxed);
        drop(state);
        if is_busy {
            site.tracer().emit_opening(&opening);
        }
        stays
    }
}
