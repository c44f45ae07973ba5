//! Takes an actor's next message.

use std::pin::Pin;
use std::task::{self, Poll, ready};

use frontdesk_trace::{Event, Id};

use crate::inbox::{Inbox, Mail};
use crate::mailbox::{Core, Frees};
use crate::system::{poll_turn, spend_turn};
use crate::{Actor, Context};

/// Puts the next message in an empty slot and records its receipt. The slot stays empty when the
/// run is to end.
///
/// It is a type of its own so that it can be inlined. Returning the message would copy it in and
/// out of each `Poll` and `Option` on the way.
pub(super) struct Next<'a, A: Actor, const OVERLAPS: bool>(
    pub(super) &'a mut Context<A>,
    pub(super) &'a mut Option<Mail<A::Protocol>>,
);

impl<A: Actor, const OVERLAPS: bool> Future for Next<'_, A, OVERLAPS> {
    type Output = ();

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<()> {
        let Next(Context { mailbox, seq, .. }, slot) = self.get_mut();
        ready!(mailbox.poll_woken());
        // The first message after a wait needs no budget: the task has only just yielded.
        let was_waiting = mailbox.is_waiting();
        ready!(poll_turn(cx));
        ready!(mailbox.poll_next(slot, if OVERLAPS { Frees::OnFinish } else { Frees::OnReceipt }));
        if !was_waiting {
            spend_turn(cx);
        }
        if let Some(Mail { head, .. }) = slot {
            *seq += 1;
            if mailbox.site.tracer().is_on() {
                record_receipt(mailbox.core(), *seq, head.id);
            }
        }
        Poll::Ready(())
    }
}

#[cold]
fn record_receipt(core: &Core, seq: u64, msg: Id) {
    core.site.tracer().emit(None, &Event::Receive { at: core.site.id, seq, msg });
}
