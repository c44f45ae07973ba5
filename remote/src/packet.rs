//! How what leaves for another node, or comes from one, is recorded.
//!
//! The network is outside the system. All that comes from it is recorded as an input, so one node's
//! log replays alone. An `outbound` and an `inbound` event share an id, which orders two nodes' logs.

use std::future::{pending, poll_fn};
use std::task::{Context, Poll, ready};

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{Activity, Head, OpenScope, Step, SystemExt, to_exact_json};
use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::{Event, Id, Name};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Records that the running activity sends something to another node, and gives the id to go with
/// it. There is none while nothing is recorded.
pub(crate) fn outbound(system: &System, what: &'static str, msg: Option<Id>) -> Option<Id> {
    let stamp = system.tracer().is_on().then(|| Activity::next_stamp(system.id()))??;
    // Counting down from the top, it is no id that the activity mints.
    let packet = stamp.by.child(!stamp.n);
    system.note(|| Event::Outbound { packet, what, msg });
    Some(packet)
}

/// Records that the running activity has what left another node as `packet`.
pub(crate) fn inbound(system: &System, packet: Option<Id>) {
    packet.into_iter().for_each(|packet| system.note(|| Event::Inbound { packet }));
}

/// The activity of a message that another node handles: its departure, and then its outcome.
pub(crate) struct RemoteCall {
    scope: OpenScope,
    system: System,
    /// It comes last, so that the message stays in any crowd until the activity is done.
    head: Head,
}

impl RemoteCall {
    /// Records the departure, and gives its packet's id too.
    pub(crate) fn begin(system: &System, head: Head) -> (RemoteCall, Option<Id>) {
        let mut scope = OpenScope::of(head.id, system);
        let record = || scope.enter(|| outbound(system, "request", Some(head.id)));
        let packet = system.tracer().is_on().then(record).flatten();
        (RemoteCall { scope, system: system.clone(), head }, packet)
    }

    /// Runs `work` as this activity.
    pub(crate) fn enter<R>(&mut self, work: impl FnOnce() -> R) -> R {
        self.scope.enter(work)
    }

    /// Ends this activity with `last`, for a request whose outcome a task waits for.
    pub(crate) fn end(self, last: impl FnOnce(&System)) {
        self.scope.run(|| last(&self.system));
    }

    /// Gives what to call with the outcome. That records it as an input, and passes it to `then` as
    /// the rest of this activity. A replay takes the outcome from the log, and gives nothing.
    ///
    /// It is what a task would do with `System::input`, without the task.
    pub(crate) fn on_outcome<T, F>(
        mut self,
        name: Name,
        then: F,
    ) -> Option<impl FnOnce(T) + Send + use<T, F>>
    where
        T: Serialize + DeserializeOwned + Send + 'static,
        F: FnOnce(T) + Send + 'static,
    {
        if self.system.script().is_none() {
            return Some(move |outcome: T| {
                let RemoteCall { scope, system, head } = self;
                scope.run(|| {
                    system.record_input(&name, || to_exact_json(&outcome));
                    then(outcome);
                });
                drop(head);
            });
        }
        self.system.clone().start(async move {
            let RemoteCall { scope, system, .. } = &mut self;
            let recorded = |cx: &mut Context<'_>| {
                ready!(system.poll_step(Step::Remote(&name), cx));
                Poll::Ready(system.replay_input(&name))
            };
            let Some(outcome) = poll_fn(|cx| scope.enter(|| recorded(cx))).await else {
                return pending().await;
            };
            self.scope.run(|| then(outcome));
            drop(self.head);
        });
        None
    }
}
