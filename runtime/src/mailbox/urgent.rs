//! Mail that its actor can take ahead of its turn, when it is held up by whoever sent that.

use frontdesk_trace::Id;

use super::Mailbox;
use super::lanes::Urgent;
use crate::Protocol;
use crate::inbox::{Inbox, Mail, Offer};
use crate::protocol::Body;
use crate::room::Knock;

impl<P: Protocol> Mailbox<P> {
    #[inline(never)]
    pub(super) fn offer_urgent(
        &self,
        mail: &mut Option<Mail<P>>,
        knock: Knock<'_>,
        sender: Id,
        subject: Id,
    ) -> Offer {
        let Mail { head, body } = mail.as_ref().expect("an offer has mail");
        let (urgent, priority) = (Urgent { msg: head.id, sender, subject }, body.priority());
        let passes = matches!(knock, Knock::Wait(..)) && !self.core().is_draining();
        let offer = self.accept(if passes { Knock::Force } else { knock }, |queue| {
            queue.note_urgent(urgent);
            if self.prioritized { queue.push_ranked(priority, mail) } else { queue.push(mail) }
        });
        self.core().change(|_| ());
        offer
    }

    /// Waits until the mailbox has an urgent message that `is_wanted`.
    pub(crate) async fn urgent(&self, is_wanted: impl Fn(&Urgent) -> bool) -> Id {
        loop {
            let changed = self.core().changed();
            let urgent = self.state.lock().queue.urgent();
            match urgent.into_iter().find(&is_wanted) {
                Some(urgent) => return urgent.msg,
                None => changed.await,
            }
        }
    }

    /// Makes `msg` the next message.
    pub(crate) fn promote(&self, msg: Id) {
        self.state.lock().queue.promote(msg);
    }
}
