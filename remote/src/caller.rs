//! The continuation of a request from another node.

use std::sync::Arc;

use async_nats::Subject;
use frontdesk_runtime::plumbing::{
    Activity, ComplaintExt, ContinuationExt, Destination, Link, Scope, impl_debug,
};
use frontdesk_runtime::{Cause, Complaint, Continuation};
use parking_lot::Mutex;
use serde::Serialize;

use crate::frame::{Fault, Frame};
use crate::packet::outbound;
use crate::wire::{Visit, Wire};
use crate::{Node, contents};

pub struct Caller {
    pub(crate) node: Node,
    /// `None` in a replay.
    pub(crate) visit: Option<Visit>,
    pub(crate) is_wanted: bool,
}

/// The means to say that a request is accepted, once its caller has been passed on.
pub(crate) struct Receipt(Option<(Arc<Wire>, Subject)>);

impl Receipt {
    /// `withdraw` backs it out of any queue that it waits in.
    pub(crate) fn accept(self, withdraw: impl FnOnce() + Send + 'static) {
        if let Some((wire, sender)) = self.0 {
            // A replay does not withdraw, so nothing that comes of it may be this activity's.
            Activity::outside().enter(|| wire.accept(&sender, Box::new(withdraw)));
        }
    }
}

impl Caller {
    pub(crate) fn receipt(&self) -> Receipt {
        Receipt(self.visit.as_ref().map(|visit| (visit.wire().clone(), visit.sender().clone())))
    }

    pub(crate) fn into_continuation<R: Serialize + Send + 'static>(self) -> Continuation<R> {
        Continuation::from_link(Answer { caller: self, scope: Scope::child().into() })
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
        let complain = |complaint: Complaint| Fault::from(&complaint).encode(packet);
        visit.end(Some(reply.unwrap_or_else(complain)));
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

struct Answer {
    caller: Caller,
    scope: Mutex<Scope>,
}

impl<R: Serialize + Send + 'static> Link<R> for Answer {
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>) {
        let Answer { caller, scope } = *self;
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

    fn is_heard(&self) -> bool {
        self.caller.is_wanted
    }

    fn hand_off(self: Box<Self>) {
        self.caller.visit.into_iter().for_each(|visit| visit.end(None));
    }
}

impl_debug!(Caller, |_| { .. });
