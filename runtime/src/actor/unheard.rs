//! Reports the failure of a message that was only told.

use std::any::type_name;
use std::fmt::Display;
use std::sync::Arc;

use frontdesk_trace::{Event, Id, Name};

use crate::activity::{self, Minted};
use crate::complaint::Cause;
use crate::life::{Core, Exit, Life, Signal, UnheardFailure, running};
use crate::message::{Continuation, Message, can_fail};
use crate::steer::Choice;

/// For a handler that has returned `reply`, and is still the running activity.
#[inline(always)]
pub(super) fn check<M: Message>(reply: &M::Reply, caller: &Continuation<M::Reply>) {
    if let Some(error) = M::failure(reply)
        && caller.take_over_report()
        && let Some(actor) = running::with(Arc::clone)
    {
        let msg = Minted::maker().unwrap_or(actor.site.id);
        report(&actor, (msg, type_name::<M>()), &error, actor.fails_on_unheard);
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
        let run = actor.fails_on_unheard.then(|| actor.runs());
        Box::new(move |reply| {
            let Some(error) = M::failure(reply) else { return };
            // A later run is not to blame.
            let is_current =
                |run| actor.site.system.observe(Choice::Fatal, None, run == actor.runs());
            report(&actor, (msg, type_name::<M>()), &error, run.is_some_and(is_current));
        })
    })
}

#[cold]
fn report(
    actor: &Core,
    (msg, message_type): (Id, &'static str),
    error: &dyn Display,
    is_fatal: bool,
) {
    let (site, error) = (&actor.site, Name::from(error.to_string()));
    activity::record(site.tracer(), || Event::Unheard { msg, to: site.id });
    if is_fatal {
        actor.signal(Signal::Halt(Exit::Failed(site.complaint(Cause::Failed((*error).into())))));
    }
    let name = site.name.clone();
    site.system.report_unheard(UnheardFailure { id: msg, to: site.id, name, message_type, error });
}
