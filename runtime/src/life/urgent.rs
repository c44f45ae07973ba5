//! Mail that its actor takes ahead of its turn, when it is held up by whoever sent that.

use std::sync::Arc;

use frontdesk_trace::Id;
use futures_util::future::select_all;

use super::{ActorCell, Dependencies, Life, Phase, running};
use crate::mailbox::{Offer, SendMode, Urgent};
use crate::message::{Body, Mail, Protocol};

/// How many urgent messages one actor may have in a mailbox before it waits for room like others.
const PASSES: usize = 64;

impl<P: Protocol> ActorCell<P> {
    #[inline(never)]
    pub(crate) fn offer_urgent(
        &self,
        mail: &mut Option<Mail<P>>,
        mode: SendMode<'_>,
        subject: Id,
    ) -> Offer {
        let Mail { head, body } = mail.as_ref().expect("an offer has mail");
        let (sender, phase) = running::with(|actor| (actor.site.id, actor.phase())).unzip();
        let is_from_hook = phase.is_some_and(|phase| phase != Phase::Running);
        let (urgent, priority) =
            (Urgent { msg: head.id, subject, sender, is_from_hook }, body.priority());
        let passes = matches!(mode, SendMode::Wait(..))
            && sender.is_some()
            && !self.refs.is_draining()
            && self.has_few_from(sender);
        let offer = self.accept(if passes { SendMode::Force } else { mode }, |queue| {
            queue.note_urgent(urgent);
            if self.prioritized {
                queue.push_ranked(priority, mail)
            } else {
                queue.plain.push(mail)
            }
        });
        self.core().change(|_| ());
        offer
    }

    /// Only the latest are counted, which is enough to find a flood.
    fn has_few_from(&self, sender: Option<Id>) -> bool {
        let state = self.state.lock();
        let latest = state.mailbox.queue.urgent().rev().take(16 * PASSES);
        latest.filter(|mail| mail.sender == sender).count() < PASSES
    }

    /// Waits until the mailbox has an urgent message that `blocker` may be waiting for. Messages
    /// about one subject keep their order, so it gives the first about the same.
    pub(crate) async fn urgent(&self, blocker: Arc<dyn Life>) -> Id {
        loop {
            let arrival = Box::pin(self.core().changed());
            let has_any =
                self.state.lock().mailbox.queue.urgent().any(|mail| mail.sender.is_some());
            let mut found = Dependencies::default();
            if has_any {
                blocker
                    .clone()
                    .actors()
                    .iter()
                    .for_each(|actor| actor.add_dependencies(&mut found));
            }
            let Dependencies { actors, has_one_down, mut changes } = found;
            // A restart waits for the hooks of other children.
            let is_awaited = |mail: &&Urgent| {
                mail.is_from_hook && has_one_down
                    || mail.sender.is_some_and(|sender| actors.contains(&sender))
            };
            let first = {
                let queue = &self.state.lock().mailbox.queue;
                let subject = queue.urgent().find(is_awaited).map(|mail| mail.subject);
                subject.and_then(|id| Some(queue.urgent().find(|mail| mail.subject == id)?.msg))
            };
            if let Some(msg) = first {
                return msg;
            }
            changes.push(arrival);
            select_all(changes).await;
        }
    }

    /// Makes `msg` the next message.
    pub(crate) fn promote(&self, msg: Id) {
        self.state.lock().mailbox.queue.promote(msg);
    }
}
