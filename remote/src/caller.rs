//! The continuation of a request from another node.

use std::sync::Arc;

use frontdesk_runtime::plumbing::{
    Activity, Arrival, ComplaintExt, ContinuationExt, Destination, Flag, Interest, Link, Loss,
    Scope, impl_debug, wake,
};
use frontdesk_runtime::{Cause, Complaint, Continuation, Streamed};
use parking_lot::Mutex;
use serde::Serialize;
use tokio::time::Instant;

use crate::frame::{Fault, Frame};
use crate::packet::outbound;
use crate::slot::Sender;
use crate::wire::{Gate, Visit, Wire};
use crate::{Node, contents, stream};

pub struct Caller {
    pub(crate) node: Node,
    /// `None` in a replay.
    pub(crate) visit: Option<Visit>,
    is_wanted: bool,
    /// It is raised when the caller gives up.
    pub(crate) flag: Flag,
    pub(crate) deadline: Option<Instant>,
    /// How many items of a streamed reply it has room for.
    pub(crate) room: usize,
}

/// The means to say that a request is accepted, once its caller has been passed on.
pub(crate) struct Receipt(Option<(Arc<Wire>, Arc<Gate>, Sender, Flag)>);

impl Receipt {
    /// `withdraw` backs it out of any queue that it waits in.
    pub(crate) fn accept(self, withdraw: impl FnOnce() + Send + 'static) {
        let Some((wire, gate, sender, flag)) = self.0 else { return };
        let withdraw = move || {
            wake(flag.raise(Loss::Cancelled));
            withdraw();
        };
        // A replay does not withdraw, so nothing that comes of it may be this activity's.
        Activity::outside().enter(|| wire.accept(&gate, &sender, Box::new(withdraw)));
    }
}

impl Caller {
    pub(crate) fn new(
        node: Node,
        visit: Option<Visit>,
        is_wanted: bool,
        deadline: Option<Instant>,
    ) -> Caller {
        Caller { node, visit, is_wanted, flag: Flag::until(deadline), deadline, room: 0 }
    }

    pub(crate) fn receipt(&self) -> Receipt {
        let parts = |it: &Visit| {
            (it.wire().clone(), it.gate().clone(), it.sender().clone(), self.flag.clone())
        };
        Receipt(self.visit.as_ref().map(parts))
    }

    /// Answers as the running activity.
    pub(crate) fn answer<R: Serialize>(self, outcome: Result<R, Complaint>) {
        let what = if outcome.is_ok() { "reply" } else { "complaint" };
        let packet = outbound(self.node.system(), what, None).into();
        let Some(visit) = self.visit else { return };
        let reply = outcome.and_then(|reply| {
            let bytes = contents::encode(&reply).map(|json| Frame::Reply(packet).encode(&json));
            let bytes = bytes.and_then(|bytes| visit.wire().check_size(&bytes).map(|()| bytes));
            bytes.map_err(|why| Complaint::new(Cause::BadReply(why.into()), None))
        });
        let answer = match reply {
            Ok(reply) => reply,
            Err(why) => match why.cause() {
                // Only `deliver` and `answer_closed` say both.
                Cause::Unreachable if why.is_unserved() => {
                    return Activity::outside().enter(|| visit.give_back());
                }
                // The name goes on, though this actor does not.
                Cause::Stopped if visit.gate().turns_away() => {
                    Fault::from(Cause::OutcomeUnknown).encode(packet)
                }
                _ => Fault::from(&why).encode(packet),
            },
        };
        visit.end(Some(answer));
    }

    /// Its serializer is closed. If that is offered, its tenure ends and the next owner is asked.
    pub(crate) fn answer_closed(self, closed: Complaint) {
        let is_offered = self.visit.as_ref().is_some_and(|visit| visit.gate().office.is_some());
        let unserved = || Complaint::unserved(Cause::Unreachable, &"serializer".into());
        self.answer::<()>(Err(if is_offered { unserved() } else { closed }));
    }

    /// Turns away a message of type `name`, which did not decode for this reason, or is unknown.
    pub(crate) fn reject(self, name: &str, why: Option<String>) {
        let why = match why {
            Some(why) => format!("this {name} does not decode: {why}"),
            None => format!("{name:?} is not among the exported messages"),
        };
        self.answer::<()>(Err(Complaint::new(Cause::Rejected(why.into()), None)));
    }
}

impl Arrival for Caller {
    fn whole<R: Serialize + Send + 'static>(self) -> Continuation<R> {
        let (interest, scope) = (self.flag.interest(), Scope::child().into());
        Continuation::from_link(Answer { caller: self, interest, scope })
    }

    fn streamed<T: Serialize + Send + 'static>(self) -> Continuation<Streamed<T>> {
        stream::send_to(self)
    }
}

struct Answer {
    caller: Caller,
    interest: Interest,
    scope: Mutex<Scope>,
}

impl<R: Serialize + Send + 'static> Link<R> for Answer {
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>) {
        let Answer { caller, scope, .. } = *self;
        scope.into_inner().run(|| caller.answer(outcome));
    }

    fn destination(&mut self) -> Destination<'_> {
        let Caller { visit, is_wanted, .. } = &self.caller;
        visit.as_ref().map_or(Destination::Here, |visit| Destination::Remote {
            by: visit.wire().id,
            to: visit.caller(),
            is_wanted: *is_wanted,
        })
    }

    fn interest(&self) -> Option<&Interest> {
        Some(&self.interest)
    }

    fn is_heard(&self) -> bool {
        self.caller.is_wanted
    }

    fn hand_off(self: Box<Self>) {
        self.caller.visit.into_iter().for_each(|visit| visit.end(None));
    }
}

impl_debug!(Caller, |_| { .. });
