//! Lets a checkpointed actor record the outcomes of its asks, whose replies have no bound that says how.

use std::any::{Any, type_name};
use std::cell::Cell;

use frontdesk_trace::Id;

use crate::System;
use crate::activity::Activity;
use crate::complaint::Complaint;
use crate::message::Message;

type Outcome<M> = Result<<M as Message>::Reply, Complaint>;

/// Each is given an outcome, or an empty `Option` of one, and looks for its type among those that the actor has listed.
#[derive(Clone, Copy)]
pub(crate) struct Outcomes {
    pub(crate) record: fn(Id, &str, &dyn Any),
    #[expect(clippy::type_complexity)]
    pub(crate) restore: fn(&System, &[u8], &mut dyn Any) -> Option<Result<(), String>>,
}

thread_local! {
    /// It is set while a handler of such an actor is polled.
    pub(crate) static OUTCOMES: Cell<Option<Outcomes>> = const { Cell::new(None) };
}

#[inline]
pub(super) fn record<M: Message>(req: Id, outcome: &Outcome<M>) {
    if let Some(outcomes) = OUTCOMES.get().filter(|_| Activity::has_system()) {
        (outcomes.record)(req, type_name::<M>(), outcome);
    }
}

/// If this gives none, the replay has diverged.
#[cold]
pub(super) fn restore<M: Message>(system: &System, bytes: &[u8]) -> Option<Outcome<M>> {
    let (mut outcome, name) = (None, type_name::<M>());
    let restored =
        OUTCOMES.get().and_then(|outcomes| (outcomes.restore)(system, bytes, &mut outcome));
    if let Err(why) = restored.unwrap_or_else(|| Err("it is not among the actor's `Asks`".into())) {
        system.script()?.diverge(&format!("the recorded outcome of {name} cannot be read: {why}"));
    }
    outcome
}
