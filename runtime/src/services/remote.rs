//! What messages to and from other nodes need of the runtime.
//!
//! The network is outside the system. All that comes from it is recorded as an input, so one node's
//! log replays alone. An `outbound` and an `inbound` event share an id, which orders two nodes' logs.

use std::future::{pending, poll_fn};
use std::task::{Context, Poll, ready};

use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::{Event, Id, Kind, Name};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::activity::{Activity, OpenScope, Scope};
use crate::address::{Address, Delivery};
use crate::complaint::{Cause, Complaint};
use crate::message::{Body, Head, Mail, Protocol};
use crate::steer::Step;
use crate::system::{System, to_exact_json};
use crate::util::impl_debug;

/// Records that the running activity sends something to another node, and gives the id to go with
/// it. There is none while nothing is recorded.
pub fn outbound(system: &System, what: &'static str, msg: Option<Id>) -> Option<Id> {
    let stamp = system.tracer().is_on().then(|| Activity::next_stamp(system.id()))??;
    // Counting down from the top, it is no id that the activity mints.
    let packet = stamp.by.child(!stamp.n);
    system.note(|| Event::Outbound { packet, what, msg });
    Some(packet)
}

/// Records that the running activity has what left another node as `packet`.
pub fn inbound(system: &System, packet: Option<Id>) {
    packet.into_iter().for_each(|packet| system.note(|| Event::Inbound { packet }));
}

/// The activity of a message that another node handles: its departure, and then its outcome.
pub struct RemoteCall {
    scope: OpenScope,
    system: System,
    /// It comes last, so that the message stays in any crowd until the activity is done.
    head: Head,
}

impl RemoteCall {
    /// Records the departure, and gives its packet's id too.
    pub fn begin(system: &System, head: Head) -> (RemoteCall, Option<Id>) {
        let mut scope = OpenScope::of(head.id, system);
        let record = || scope.enter(|| outbound(system, "request", Some(head.id)));
        let packet = system.tracer().is_on().then(record).flatten();
        (RemoteCall { scope, system: system.clone(), head }, packet)
    }

    /// Runs `work` as this activity.
    pub fn enter<R>(&mut self, work: impl FnOnce() -> R) -> R {
        self.scope.enter(work)
    }

    /// Gives what to call with the outcome. That records it as an input, and passes it to `then` as
    /// the rest of this activity. A replay takes the outcome from the log, and gives nothing.
    ///
    /// It is what a task would do with [`System::input`], without the task.
    pub fn on_outcome<T, F>(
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
                    system.record_input(&name, None, || to_exact_json(&outcome));
                    then(outcome);
                });
                drop(head);
            });
        }
        self.system.clone().start(async move {
            let RemoteCall { scope, system, .. } = &mut self;
            let recorded = |cx: &mut Context<'_>| {
                ready!(system.poll_step(Step::Remote(&name), cx));
                Poll::Ready(system.replay_input(&name, None))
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

/// The identity of a continuation's code, for a [`Link`](crate::continuation::Link).
pub struct ContinuationScope(Scope);

impl ContinuationScope {
    /// One that the running activity makes.
    pub fn mint() -> ContinuationScope {
        ContinuationScope(Scope::child())
    }

    /// Runs `work` as the whole of it. Its panic goes no further.
    pub fn run(self, work: impl FnOnce()) {
        OpenScope::begin(self.0, Kind::Continuation, None).run(work);
    }
}

/// Sends a message from another node, and gives its id and the wait for room. If the actor has
/// stopped, its caller is told that nobody is there.
pub fn deliver<P: Protocol>(to: &Address<P>, body: P::Body) -> (Id, impl Future<Output = ()>) {
    let head = Head::new(to.is_heard());
    let (id, mut delivery) = (head.id, Delivery::new(to, Mail { head, body }));
    let sent = async move {
        let Err(complaint) = poll_fn(|cx| delivery.poll(cx)).await else { return };
        let Mail { body, .. } = delivery.mail.take().expect("mail that is refused stays");
        to.site().dead_letter(id, &body, &complaint);
        body.complain(match complaint.cause() {
            Cause::Stopped => Complaint::new(Cause::Unreachable, Some(&to.site().name)),
            _ => complaint,
        });
    };
    (id, sent)
}

impl_debug!(RemoteCall, |it| (it.head));

impl_debug!(ContinuationScope, |it| (it.0.id));
