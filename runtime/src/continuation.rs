//! Where a reply goes.

use std::{fmt, mem};

use frontdesk_trace::{Id, Tracer};
use sync_wrapper::SyncWrapper;
use tokio::sync::oneshot;

use crate::complaint::ending;
use crate::task::Scope;
use crate::{Complaint, activity, containment, trampoline};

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
pub struct Continuation<R: Send + 'static> {
    target: Target<R>,
    /// Set, while tracing is on, by the first send that carries this continuation.
    request: Option<Box<Request>>,
}

type Link<R> = Box<dyn FnOnce(Result<R, Complaint>) + Send>;

enum Target<R> {
    Nobody,
    Caller(oneshot::Sender<Result<R, Complaint>>),
    Link(SyncWrapper<Link<R>>),
}

struct Request {
    id: Id,
    /// The address that it was last sent to.
    at: Id,
    tracer: Tracer,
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
    #[inline]
    pub fn resume(self, reply: R) {
        self.finish(Ok(reply));
    }

    /// Sends a complaint in place of the reply.
    pub fn complain(self, complaint: Complaint) {
        self.finish(Err(complaint));
    }

    /// Sends a reply or a complaint, such as the outcome of another request.
    #[inline]
    pub fn finish(mut self, outcome: Result<R, Complaint>) {
        let (target, request) =
            (mem::replace(&mut self.target, Target::Nobody), self.request.take());
        // Nothing is left in it, and this spares a call to its destructor.
        mem::forget(self);
        if let Some(request) = request {
            request.end(outcome.as_ref().err());
        }
        match target {
            Target::Nobody => {}
            // A caller that has given up has recorded that itself.
            Target::Caller(caller) => drop(caller.send(outcome)),
            Target::Link(link) => trampoline::call(move || link.into_inner()(outcome)),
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
    #[inline]
    pub(crate) fn nobody() -> Self {
        Continuation { target: Target::Nobody, request: None }
    }

    /// The continuation of an `ask`.
    #[inline]
    pub(crate) fn caller(caller: oneshot::Sender<Result<R, Complaint>>) -> Self {
        Continuation { target: Target::Caller(caller), request: None }
    }

    /// Like `from_fn`, for code of ours that sees to its own identity and does not panic.
    #[doc(hidden)]
    pub fn link(then: impl FnOnce(Result<R, Complaint>) + Send + 'static) -> Self {
        Continuation { target: Target::Link(SyncWrapper::new(Box::new(then))), request: None }
    }

    /// The id of the request that this continuation ends, while tracing is on.
    #[doc(hidden)]
    pub fn request(&self) -> Option<Id> {
        self.request.as_ref().map(|request| request.id)
    }

    /// Notes that this continuation travels to `at` with message `msg`, and gives the request's
    /// id. A request keeps its id when it is forwarded, so each id ends exactly once.
    pub(crate) fn attach(&mut self, tracer: &Tracer, msg: Id, at: Id) -> Id {
        if self.request.as_ref().is_some_and(|old| old.tracer.system() != tracer.system()) {
            // Each system's log needs a request of its own.
            let old = mem::replace(self, Continuation::nobody());
            *self = Continuation::link(move |outcome| old.finish(outcome));
        }
        let new = || Box::new(Request { id: msg, at, tracer: tracer.clone() });
        let request = self.request.get_or_insert_with(new);
        request.at = at;
        request.id
    }

    #[cold]
    fn abandon(&mut self) {
        let this = mem::replace(self, Continuation::nobody());
        containment::orphan(move |complaint| this.complain(complaint));
    }
}

impl Request {
    #[cold]
    fn end(&self, complaint: Option<&Complaint>) {
        activity::record(&self.tracer, || {
            ending(self.at, self.id, complaint.map(Complaint::cause))
        });
    }
}

impl<R: Send + 'static> Drop for Continuation<R> {
    #[inline]
    fn drop(&mut self) {
        if self.request.is_some() || !matches!(self.target, Target::Nobody) {
            self.abandon();
        }
    }
}

impl<R: Send + 'static> fmt::Debug for Continuation<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Continuation").finish_non_exhaustive()
    }
}
