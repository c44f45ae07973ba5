//! Takes an actor's next message.

use std::pin::Pin;
use std::task::{self, Poll, ready};

use super::{Actor, Context};
use crate::activity::{poll_turn_to_receive, spend_turn};
use crate::mailbox::Frees;
use crate::message::Mail;

/// Puts the next message in an empty slot and records its receipt. The slot stays empty when the
/// run is to end.
///
/// It is a type of its own so that it can be inlined. Returning the message would copy it in and
/// out of each `Poll` and `Option` on the way.
pub(crate) struct Next<'a, A: Actor, const OVERLAPS: bool>(
    pub(crate) &'a mut Context<A>,
    pub(crate) &'a mut Option<Mail<A::Protocol>>,
);

impl<A: Actor, const OVERLAPS: bool> Future for Next<'_, A, OVERLAPS> {
    type Output = ();

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<()> {
        let Next(Context { cell, seq, .. }, slot) = self.get_mut();
        let frees = if OVERLAPS { Frees::OnFinish } else { Frees::OnReceipt };
        // In a replay it is never idle.
        ready!(cell.poll_woken());
        let is_checked = cell.core().checks().any();
        if is_checked && cell.is_steered {
            if cell.poll_steered(slot, frees, *seq, cx).is_pending() {
                return cell.wait();
            }
        } else {
            // The first message after a wait needs no budget: the task has only just yielded.
            let was_waiting = cell.is_waiting();
            if is_checked && cell.core().check(*seq) || poll_turn_to_receive(cx).is_pending() {
                return cell.wait();
            }
            ready!(cell.poll_next(slot, frees, *seq));
            if !was_waiting {
                spend_turn(cx);
            }
        }
        if let Some(Mail { head, .. }) = slot {
            *seq += 1;
            if cell.site.tracer().is_on() {
                cell.record_receipt(*seq, head.id);
            }
            #[cfg(feature = "metrics")]
            if let Some(meter) = &cell.site.meter {
                meter.received(head.id);
            }
        }
        Poll::Ready(())
    }
}
