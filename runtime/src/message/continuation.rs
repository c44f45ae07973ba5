//! Where a reply goes.

use std::mem;

use frontdesk_trace::{Event, Id, Tracer};
use sync_wrapper::SyncWrapper;

use super::{Answer, handover, trampoline};
use crate::activity::{self, Scope};
use crate::complaint::{Complaint, containment, ending};
use crate::util::impl_debug;

/// Where the reply to a request goes, and where a complaint goes if there is no reply.
///
/// A continuation is used exactly once. A handler that is given one, through
/// [`Receive`](crate::Receive), can [`resume`](Self::resume) it, keep it for later,
/// [`map`](Self::map) it, [`fork`](Self::fork) it, or forward it by passing it to
/// [`Address::send`](crate::Address::send). If it is dropped instead, it complains with the
/// cause, so no caller waits for ever.
///
/// Chains of continuations may be of any length: they do not grow the stack.
///
/// # Examples
///
/// ```
/// use frontdesk::Continuation;
///
/// let (sender, receiver) = std::sync::mpsc::channel();
/// let total = Continuation::from_fn(move |outcome| sender.send(outcome).unwrap());
///
/// let parts = total.map(|parts: Vec<u32>| parts.iter().sum::<u32>()).fork(3);
/// for part in parts {
///     part.resume(14);
/// }
/// assert_eq!(receiver.recv().unwrap().unwrap(), 42);
/// ```
#[must_use = "a continuation that is dropped complains"]
pub struct Continuation<R: Send + 'static>(SyncWrapper<Target<R>>);

/// Two words, because every message carries one and is moved several times.
enum Target<R> {
    /// `None` for a `tell`.
    Caller(Option<Answer<R>>),
    Link(Box<dyn Link<R>>),
}

/// A continuation that is code. It sees to its own identity, and does not panic.
pub trait Link<R>: Send {
    /// Takes the reply or the complaint.
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>);

    /// The request that it ends, while tracing is on.
    fn request(&mut self) -> Option<&mut Request> {
        None
    }

    /// Who gets what it is given.
    fn destination(&mut self) -> Destination<'_> {
        Destination::Here
    }

    /// Another node has taken over the duty to answer.
    fn hand_off(self: Box<Self>) {}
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

impl<R: 'static, F: FnOnce(Result<R, Complaint>) + Send + 'static> Link<R> for F {
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>) {
        trampoline::call(move || self(outcome));
    }
}

/// What the first send makes of a continuation while tracing is on.
struct Traced<R: Send + 'static> {
    request: Request,
    continuation: Continuation<R>,
}

impl<R: Send + 'static> Link<R> for Traced<R> {
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>) {
        self.request.record_ending(outcome.as_ref().err());
        self.continuation.finish(outcome);
    }

    fn request(&mut self) -> Option<&mut Request> {
        Some(&mut self.request)
    }

    fn destination(&mut self) -> Destination<'_> {
        self.continuation.destination()
    }

    fn hand_off(self: Box<Self>) {
        let Request { id, at, tracer } = &self.request;
        activity::record(tracer, || Event::Reply { at: *at, req: *id, forwarded: Some(true) });
        self.continuation.hand_off();
    }
}

#[derive(Debug)]
pub struct Request {
    id: Id,
    /// The address that it was last sent to.
    at: Id,
    tracer: Tracer,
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

impl<R: Send + 'static> Continuation<R> {
    /// A continuation that runs `then` with the reply or the complaint.
    ///
    /// `then` runs on the thread that resumes or drops the continuation, so keep it short. If it
    /// panics, the continuations that it holds complain, and the resumer carries on.
    pub fn from_fn(then: impl FnOnce(Result<R, Complaint>) + Send + 'static) -> Self {
        let scope = Scope::child();
        Continuation::link(move |outcome| scope.run(|| then(outcome)))
    }

    /// Sends the reply.
    pub fn resume(self, reply: R) {
        self.finish(Ok(reply));
    }

    /// Sends a complaint in place of the reply.
    pub fn complain(self, complaint: Complaint) {
        self.finish(Err(complaint));
    }

    /// Sends a reply or a complaint, such as the outcome of another request.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn finish(mut self, outcome: Result<R, Complaint>) {
        let target = mem::replace(self.0.get_mut(), Target::Caller(None));
        // Nothing is left in it, and this spares a call to its destructor.
        mem::forget(self);
        match target {
            Target::Caller(None) => {}
            // A caller that has given up has recorded that itself.
            Target::Caller(Some(caller)) => caller.send(outcome),
            Target::Link(link) => link.finish(outcome),
        }
    }

    /// A continuation that passes its reply through `convert` on the way to this one.
    /// Complaints pass unchanged.
    pub fn map<T: Send + 'static>(
        self,
        convert: impl FnOnce(T) -> R + Send + 'static,
    ) -> Continuation<T> {
        Continuation::from_fn(move |outcome| self.finish(outcome.map(convert)))
    }

    /// The continuation of a `tell`.
    pub(crate) fn nobody() -> Self {
        Continuation(SyncWrapper::new(Target::Caller(None)))
    }

    /// The continuation of an `ask`.
    pub(crate) fn caller(caller: handover::Sender<Result<R, Complaint>>) -> Self {
        Continuation::answering(caller.into())
    }

    pub(super) fn answering(answer: Answer<R>) -> Self {
        Continuation(SyncWrapper::new(Target::Caller(Some(answer))))
    }

    /// Like `from_fn`, for code of ours that sees to its own identity and does not panic.
    pub(crate) fn link(then: impl FnOnce(Result<R, Complaint>) + Send + 'static) -> Self {
        Continuation::from_link(then)
    }

    pub(crate) fn from_link(link: impl Link<R> + 'static) -> Self {
        Continuation(SyncWrapper::new(Target::Link(Box::new(link))))
    }

    pub(crate) fn destination(&mut self) -> Destination<'_> {
        match self.0.get_mut() {
            Target::Caller(None) => Destination::Nobody,
            Target::Caller(Some(_)) => Destination::Here,
            Target::Link(link) => link.destination(),
        }
    }

    /// Ends one that leads to another node, without an outcome.
    pub(crate) fn hand_off(mut self) {
        if let Target::Link(link) = mem::replace(self.0.get_mut(), Target::Caller(None)) {
            link.hand_off();
        }
    }

    /// The id of the request that this continuation ends, while tracing is on.
    pub(crate) fn request(&mut self) -> Option<Id> {
        self.traced().map(|request| request.id)
    }

    fn traced(&mut self) -> Option<&mut Request> {
        match self.0.get_mut() {
            Target::Caller(_) => None,
            Target::Link(link) => link.request(),
        }
    }

    /// Notes that this continuation travels to `at` with message `msg`, and gives the request's
    /// id. A request keeps its id when it is forwarded, so each id ends exactly once.
    pub(crate) fn attach(&mut self, tracer: &Tracer, msg: Id, at: Id) -> Id {
        let continuation = match self.traced() {
            Some(request) if request.tracer.system() == tracer.system() => {
                request.at = at;
                return request.id;
            }
            // Each system's log needs a request of its own.
            Some(_) => {
                let old = mem::replace(self, Continuation::nobody());
                Continuation::link(move |outcome| old.finish(outcome))
            }
            None => mem::replace(self, Continuation::nobody()),
        };
        let request = Request { id: msg, at, tracer: tracer.clone() };
        *self.0.get_mut() = Target::Link(Box::new(Traced { request, continuation }));
        msg
    }

    #[cold]
    fn abandon(&mut self) {
        let this = mem::replace(self, Continuation::nobody());
        containment::orphan(move |complaint| this.complain(complaint));
    }
}

impl<R: Send + 'static> Drop for Continuation<R> {
    fn drop(&mut self) {
        if !matches!(self.0.get_mut(), Target::Caller(None)) {
            self.abandon();
        }
    }
}

impl_debug!([R: Send + 'static] Continuation<R>, |_| { .. });
