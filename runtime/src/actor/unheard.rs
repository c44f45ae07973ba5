//! Reports the failure of a message that was only told.

use std::any::type_name;
use std::fmt::Display;
use std::sync::Arc;

use frontdesk_trace::{Event, Id, Name};

use super::{Actor, Context};
use crate::activity::{self, Minted};
use crate::complaint::Cause;
use crate::life::{Core, Exit, Life, Signal, UnheardFailure, running};
use crate::message::{Continuation, Message, can_fail};

/// For a handler that has returned `reply`, and is still the running activity.
#[inline(always)]
pub(super) fn check<M: Message>(reply: &M::Reply, caller: &Continuation<M::Reply>) {
    if let Some(error) = M::failure(reply)
        && caller.take_over_report()
        && let Some(actor) = running::with(Arc::clone)
    {
        report(&actor, Minted::maker().unwrap_or(actor.site.id), type_name::<M>(), &error);
    }
}

impl<A: Actor> Context<A> {
    /// For a handler that is given `caller`, and may use it at any time.
    #[inline(always)]
    pub(super) fn listen_in<M: Message>(
        &self,
        caller: Continuation<M::Reply>,
    ) -> Continuation<M::Reply> {
        listen_in::<M>(caller, || (self.cell.clone(), self.msg()))
    }
}

/// Has a failure that `caller` would not hear of reported. `whose` gives the actor and the message's id.
#[inline(always)]
pub fn listen_in<M: Message>(
    caller: Continuation<M::Reply>,
    whose: impl FnOnce() -> (Arc<Core>, Id),
) -> Continuation<M::Reply> {
    if !can_fail::<M>() {
        return caller;
    }
    caller.reporting(|| {
        let (actor, msg) = whose();
        Box::new(move |reply| {
            M::failure(reply).inspect(|error| report(&actor, msg, type_name::<M>(), error));
        })
    })
}

#[cold]
fn report(actor: &Core, msg: Id, message_type: &'static str, error: &dyn Display) {
    let (site, error) = (&actor.site, Name::from(error.to_string()));
    activity::record(site.tracer(), || Event::Unheard { msg, to: site.id });
    if actor.fails_on_unheard {
        actor.signal(Signal::Halt(Exit::Failed(site.complaint(Cause::Failed((*error).into())))));
    }
    let name = site.name.clone();
    site.system.report_unheard(UnheardFailure { id: msg, to: site.id, name, message_type, error });
}
