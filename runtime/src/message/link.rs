//! Continuations that are code.

use frontdesk_trace::{Event, Id, Tracer};
use parking_lot::Mutex;
use sync_wrapper::SyncWrapper;

use super::{Continuation, Debt, Interest, Report, trampoline};
use crate::activity::{self, deadline, inherited_deadline};
use crate::complaint::{Complaint, ending};

/// A continuation that is code. It sees to its own identity, and does not panic.
pub trait Link<R: Send + 'static>: Send + Sync {
    /// Takes the reply or the complaint.
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>);

    /// The request that it ends, while tracing is on.
    fn request(&mut self) -> Option<&mut Request> {
        None
    }

    /// The same, if it is this very link that ends it.
    fn own_request(&self) -> Option<&Request> {
        None
    }

    /// Who gets what it is given.
    fn destination(&mut self) -> Destination<'_> {
        Destination::Here
    }

    /// Another node has taken over the duty to answer.
    fn hand_off(self: Box<Self>) {}

    /// The continuation that it gives its outcome to, unchanged.
    fn inner(&self) -> Option<&Continuation<R>> {
        None
    }

    /// Who waits for the outcome. With `None` that is up to the [inner](Self::inner) one.
    fn interest(&self) -> Option<&Interest> {
        None
    }

    /// False if it is known here that nobody looks at the reply.
    fn is_heard(&self) -> bool {
        true
    }

    /// What is to be done about a reply that nobody looks at.
    fn report(&self) -> Option<&Mutex<Option<Report<R>>>> {
        None
    }

    /// A reply that its caller has made ready, for the handler to fill.
    fn blank_reply(&self) -> Option<R> {
        None
    }

    /// If it counts its request as open at an actor, what does that.
    fn debt(&mut self) -> Option<&mut Debt> {
        None
    }
}

/// Where a continuation leads.
#[derive(Clone, Copy, Debug)]
pub enum Destination<'a> {
    /// It is that of a `tell`.
    Nobody,
    /// To code in this process.
    Here,
    /// Straight to a caller on another node.
    Remote {
        /// The connection that its request came by.
        by: Id,
        /// The caller's address on that.
        to: &'a str,
        /// Whether the caller wants the reply.
        is_wanted: bool,
    },
}

/// A closure. The continuations that it makes inherit its deadline, and not its resumer's.
pub(super) struct Then<F>(pub(super) SyncWrapper<F>, pub(super) Interest);

impl<R: Send + 'static, F: FnOnce(Result<R, Complaint>) + Send + 'static> Link<R> for Then<F> {
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>) {
        trampoline::call(move || {
            let Then(then, interest) = *self;
            let own = interest.deadline();
            drop(interest);
            let _entered = (own != inherited_deadline()).then(|| deadline::enter(own));
            then.into_inner()(outcome);
        });
    }

    fn interest(&self) -> Option<&Interest> {
        Some(&self.1)
    }
}

/// Another continuation, under an interest of its own.
pub(super) struct Passing<R: Send + 'static>(pub(super) Continuation<R>, pub(super) Interest);

impl<R: Send + 'static> Link<R> for Passing<R> {
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>) {
        trampoline::call(move || self.0.finish(outcome));
    }

    fn inner(&self) -> Option<&Continuation<R>> {
        Some(&self.0)
    }

    fn interest(&self) -> Option<&Interest> {
        Some(&self.1)
    }
}

/// What the first send makes of a continuation while tracing is on.
pub(super) struct Traced<R: Send + 'static> {
    pub(super) request: Request,
    pub(super) continuation: Continuation<R>,
}

impl<R: Send + 'static> Link<R> for Traced<R> {
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>) {
        self.request.record_ending(outcome.as_ref().err());
        self.continuation.finish(outcome);
    }

    fn request(&mut self) -> Option<&mut Request> {
        Some(&mut self.request)
    }

    fn own_request(&self) -> Option<&Request> {
        Some(&self.request)
    }

    fn destination(&mut self) -> Destination<'_> {
        self.continuation.destination()
    }

    fn hand_off(self: Box<Self>) {
        let Request { id, at, tracer } = &self.request;
        activity::record(tracer, || Event::Reply { at: *at, req: *id, forwarded: Some(true) });
        self.continuation.hand_off();
    }

    fn inner(&self) -> Option<&Continuation<R>> {
        Some(&self.continuation)
    }
}

#[derive(Debug)]
pub struct Request {
    pub(super) id: Id,
    /// The address that it was last sent to.
    pub(super) at: Id,
    pub(super) tracer: Tracer,
}

impl Request {
    #[inline(never)]
    fn record_ending(&self, complaint: Option<&Complaint>) {
        let &Request { id: req, at, ref tracer } = self;
        match complaint {
            None if tracer.is_on() => tracer.emit_often(
                None,
                activity::stamp(tracer),
                #[inline(always)]
                move || Event::Reply { at, req, forwarded: None },
            ),
            None => {}
            Some(complaint) => {
                activity::record(tracer, || ending(at, req, Some(complaint.cause())))
            }
        }
    }
}
