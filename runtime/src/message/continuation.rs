//! Where a reply goes.

use std::{iter, mem};

use frontdesk_trace::{Id, Tracer};
use sync_wrapper::SyncWrapper;
use tokio::time::Instant;

use super::link::{Passing, Request, Then, Traced};
use super::{Answer, Borrowed, Debt, Destination, Interest, Link, handover};
use crate::activity::{Scope, deadline, inherited_deadline};
use crate::complaint::{Complaint, containment};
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
pub struct Continuation<R: Send + 'static>(Target<R>);

/// Two words, because every message carries one and is moved several times.
enum Target<R: Send + 'static> {
    /// `None` for a `tell`.
    Caller(Option<Answer<R>>),
    Link(Box<dyn Link<R>>),
}

impl<R: Send + 'static> Continuation<R> {
    /// A continuation that runs `then` with the reply or the complaint.
    ///
    /// `then` runs on the thread that resumes or drops the continuation, so keep it short. If it
    /// panics, the continuations that it holds complain, and the resumer carries on.
    ///
    /// It has the [deadline](crate::with_deadline) that a request would inherit here, and until then it
    /// is [wanted](Self::is_wanted).
    pub fn from_fn(then: impl FnOnce(Result<R, Complaint>) + Send + 'static) -> Self {
        Continuation::scoped(Interest::default().until(inherited_deadline()), then)
    }

    fn scoped(
        interest: Interest,
        then: impl FnOnce(Result<R, Complaint>) + Send + 'static,
    ) -> Self {
        let scope = Scope::child();
        Continuation::link_for(interest, move |outcome| scope.run(|| then(outcome)))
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
        let target = mem::replace(&mut self.0, Target::Caller(None));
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
        Continuation::scoped(self.interest(), move |outcome| self.finish(outcome.map(convert)))
    }

    /// Whether anyone still waits for the reply.
    ///
    /// Nobody does once the caller has given up, the [deadline](crate::with_deadline) has passed, a
    /// serializer's policy has dismissed the request, or another branch of a [fork](Self::fork) has
    /// complained. That of a `tell` has no caller to give up. Use it all the same: until then, its request
    /// stays in the crowd of any serializer.
    pub fn is_wanted(&self) -> bool {
        self.interest().is_wanted()
    }

    /// Waits until it is no longer [wanted](Self::is_wanted), which may be never.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn unwanted(&self) -> impl Future<Output = ()> + Send + use<R> {
        self.interest().unwanted()
    }

    /// Awaits `work`, or drops it once this is no longer [wanted](Self::is_wanted).
    ///
    /// # Errors
    ///
    /// Why it is not: [`Cancelled`](crate::Cause::Cancelled), [`DeadlinePassed`](crate::Cause::DeadlinePassed)
    /// or [`Dismissed`](crate::Cause::Dismissed).
    ///
    /// # Cancel safety
    ///
    /// That of `work`.
    pub fn while_wanted<F: Future>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<F::Output, Complaint>> + use<R, F> {
        self.interest().while_wanted(work)
    }

    /// The same continuation, with this [deadline](crate::with_deadline) unless it has an earlier one.
    /// A message that is [sent](crate::Address::send) with a continuation has that one's deadline.
    pub fn with_deadline(self, deadline: Instant) -> Self {
        let deadline = deadline::earlier(self.deadline(), Some(deadline));
        self.until(deadline)
    }

    /// The same continuation, with no deadline.
    pub fn without_deadline(self) -> Self {
        self.until(None)
    }

    fn until(self, deadline: Option<Instant>) -> Self {
        if self.deadline() == deadline {
            return self;
        }
        let interest = self.interest().until(deadline);
        Continuation::from_link(Passing(self, interest))
    }

    /// Itself, and each that is given the same outcome after it.
    pub(super) fn chain(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |link| match &link.0 {
            Target::Caller(answer) => answer.as_ref()?.inner(),
            Target::Link(link) => link.inner(),
        })
    }

    /// Who waits for its outcome.
    #[inline]
    pub(crate) fn interest(&self) -> Interest {
        if self.is_nobody() { Interest::default() } else { self.find_interest() }
    }

    fn find_interest(&self) -> Interest {
        let own = |(depth, link): (usize, &Self)| match &link.0 {
            Target::Caller(answer) => Some((depth, answer.as_ref()?.interest()?)),
            Target::Link(link) => Some((depth, link.interest()?.clone())),
        };
        let (depth, interest) = self.chain().enumerate().find_map(own).unwrap_or_default();
        // A request that is forwarded through one serializer after another is not traced back each time.
        if depth > 4 {
            self.chain().take(2).find_map(Self::answer).inspect(|it| it.remember(&interest));
        }
        interest
    }

    fn answer(&self) -> Option<&Answer<R>> {
        if let Target::Caller(answer) = &self.0 { answer.as_ref() } else { None }
    }

    /// The way to its [`interest`](Self::interest) that costs nothing until it is taken, if there is one.
    #[inline(always)]
    pub(crate) fn borrow_interest(&self) -> Option<Borrowed> {
        match &self.0 {
            Target::Caller(answer) => Some(Borrowed::new(answer.as_ref())),
            Target::Link(_) => None,
        }
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Option<Instant> {
        match &self.0 {
            Target::Caller(answer) => answer.as_ref()?.deadline(),
            Target::Link(_) => self.find_deadline(),
        }
    }

    fn find_deadline(&self) -> Option<Instant> {
        self.chain().find_map(|link| match &link.0 {
            Target::Caller(_) => Some(link.deadline()),
            Target::Link(link) => link.interest().map(Interest::deadline),
        })?
    }

    pub(super) fn as_link(&self) -> Option<&dyn Link<R>> {
        if let Target::Link(link) = &self.0 { Some(&**link) } else { None }
    }

    /// See [`Link::debt`].
    pub(super) fn debt(&mut self) -> Option<&mut Debt> {
        if let Target::Link(link) = &mut self.0 { link.debt() } else { None }
    }

    /// See [`Link::blank_reply`].
    pub(super) fn blank_reply(&self) -> Option<R> {
        self.chain().find_map(|link| link.as_link()?.blank_reply())
    }

    #[inline]
    pub(super) fn is_nobody(&self) -> bool {
        matches!(self.0, Target::Caller(None))
    }

    /// The continuation of a `tell`.
    pub(crate) fn nobody() -> Self {
        Continuation(Target::Caller(None))
    }

    /// The continuation of an `ask`.
    pub(crate) fn caller(caller: handover::Sender<Result<R, Complaint>>) -> Self {
        Continuation::answering(caller.into())
    }

    pub(super) fn answering(answer: Answer<R>) -> Self {
        Continuation(Target::Caller(Some(answer)))
    }

    /// Like `from_fn`, for code of ours that sees to its own identity and does not panic.
    pub(crate) fn link(then: impl FnOnce(Result<R, Complaint>) + Send + 'static) -> Self {
        Continuation::link_for(Interest::default(), then)
    }

    /// The same, where `interest` says who waits.
    pub(crate) fn link_for(
        interest: Interest,
        then: impl FnOnce(Result<R, Complaint>) + Send + 'static,
    ) -> Self {
        Continuation::from_link(Then(SyncWrapper::new(then), interest))
    }

    pub(crate) fn from_link(link: impl Link<R> + 'static) -> Self {
        Continuation(Target::Link(Box::new(link)))
    }

    pub(crate) fn destination(&mut self) -> Destination<'_> {
        match &mut self.0 {
            Target::Caller(None) => Destination::Nobody,
            Target::Caller(Some(_)) => Destination::Here,
            Target::Link(link) => link.destination(),
        }
    }

    /// Ends one that leads to another node, without an outcome.
    pub(crate) fn hand_off(mut self) {
        if let Target::Link(link) = mem::replace(&mut self.0, Target::Caller(None)) {
            link.hand_off();
        }
    }

    /// The id of the request that this continuation ends, while tracing is on.
    pub(crate) fn request(&mut self) -> Option<Id> {
        self.traced().map(|request| request.id)
    }

    /// The first request that it ends, and where that was last sent.
    #[cfg(feature = "checkpoint")]
    pub(crate) fn traced_ids(&self) -> Option<[Id; 2]> {
        self.chain().find_map(|link| link.as_link()?.own_request()).map(|it| [it.id, it.at])
    }

    pub(super) fn traced(&mut self) -> Option<&mut Request> {
        match &mut self.0 {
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
                let interest = self.interest();
                Continuation::from_link(Passing(
                    mem::replace(self, Continuation::nobody()),
                    interest,
                ))
            }
            None => mem::replace(self, Continuation::nobody()),
        };
        let request = Request { id: msg, at, tracer: tracer.clone() };
        self.0 = Target::Link(Box::new(Traced { request, continuation }));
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
        if !self.is_nobody() {
            self.abandon();
        }
    }
}

impl_debug!([R: Send + 'static] Continuation<R>, |_| { .. });
