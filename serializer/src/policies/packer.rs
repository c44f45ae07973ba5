//! The actor between a [`Batching`](super::Batching) and a resource that takes batches.

use std::sync::mpsc;
use std::{iter, mem};

use frontdesk_runtime::plumbing::{
    AddressExt, Choice, Offer, SendMode, Site, SystemExt, put_in_front,
};
use frontdesk_runtime::{
    Accepts, Actor, Address, Cause, Complaint, Context, Continuation, Message, Receive, System,
    without_deadline,
};
use frontdesk_trace::Name;

use super::Batch;

/// Makes one message of a batch's, and hands out the replies.
pub(super) struct Packer<M: Message, Q: Accepts<Batch<M>>> {
    resource: Address<Q>,
    sizes: mpsc::Receiver<usize>,
    size: usize,
    messages: Vec<M>,
    callers: Vec<Continuation<M::Reply>>,
}

impl<M: Message, Q: Accepts<Batch<M>>> Packer<M, Q> {
    /// `sizes` has the size of each batch before any of its messages comes.
    pub(super) fn spawn(
        system: &System,
        name: &Name,
        resource: Address<Q>,
        sizes: mpsc::Receiver<usize>,
    ) -> Address<M> {
        // The resource waits for this mail, and so takes it even while it drains.
        let awaiting = resource.adapt(|inbox, mail, mode| match inbox.offer(mail, mode) {
            Offer::Closed(_) if inbox.life().refs().is_draining() => {
                inbox.offer(mail, SendMode::Force)
            }
            offer => offer,
        });
        let packer = Packer {
            resource: awaiting,
            sizes,
            size: 0,
            messages: Vec::new(),
            callers: Vec::new(),
        };
        let packer = system.actor(format!("{name} packer")).stop_on_panic().spawn(packer);
        put_in_front(&packer, &resource);
        packer
    }

    /// Whether `complaint` comes of a serializer in front of the resource that has closed for good.
    /// Nobody is told of that, as they are of an actor's end.
    fn is_shut_out(&self, complaint: &Complaint) -> bool {
        let inbox = self.resource.inbox();
        let Site { id, system, .. } = inbox.site();
        matches!(complaint.cause(), Cause::Closed | Cause::FaultyPolicy(_))
            && system.observe(Choice::Closed, Some(*id), inbox.refusal().is_some())
    }
}

impl<M: Message, Q: Accepts<Batch<M>>> Actor for Packer<M, Q> {
    type Protocol = M;
    // It counts a batch's messages.
    const SKIPS_LATE_MAIL: bool = false;
}

impl<M: Message, Q: Accepts<Batch<M>>> Receive<M> for Packer<M, Q> {
    async fn receive(
        &mut self,
        message: M,
        caller: Continuation<M::Reply>,
        cx: &mut Context<Self>,
    ) {
        if self.messages.is_empty() {
            self.size = self.sizes.try_recv().expect("a batch is announced before it is relayed");
        }
        self.messages.push(message);
        self.callers.push(caller);
        if self.messages.len() < self.size {
            return;
        }
        let (batch, callers) = (Batch(mem::take(&mut self.messages)), mem::take(&mut self.callers));
        // The deadline in force here is only the last caller's.
        let complaint = match without_deadline(self.resource.ask(batch)).await {
            Ok(replies) if replies.len() == callers.len() => {
                return iter::zip(callers, replies)
                    .for_each(|(caller, reply)| caller.resume(reply));
            }
            Ok(replies) => Complaint::failed(format!(
                "a batch of {} got {} replies",
                callers.len(),
                replies.len()
            )),
            Err(complaint) => complaint,
        };
        if self.is_shut_out(&complaint) {
            cx.finish();
        }
        let mut refused = complaint.take_message().into_iter().flat_map(|Batch::<M>(all)| all);
        for caller in callers {
            caller.complain(
                refused.next().map_or_else(|| complaint.clone(), |own| complaint.with_message(own)),
            );
        }
    }
}
