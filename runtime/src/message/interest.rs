//! Whether anyone still waits for a request.
//!
//! An interest is a chain of [`Flag`]s that ends in a caller or in nobody. It is lost when any flag is raised,
//! the caller gives up, or the deadline passes. It keeps no request in a crowd and no reply alive.
//!
//! Each look is an event, and a replay gives what was seen.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::task::{Wake, Waker};
use std::{iter, mem};

use futures_util::future::{select, select_all};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use super::handover::Watch;
use crate::System;
use crate::activity::{Minted, budget, recorded_wait};
use crate::complaint::{Cause, Complaint};
use crate::steer::{Choice, Limit};
use crate::util::impl_debug;

/// Who waits for a request's outcome, and until when. By default somebody does, for ever.
#[derive(Clone, Default)]
pub struct Interest(Option<Source>);

#[derive(Clone)]
enum Source {
    Caller(Watch),
    Flag(Flag),
}

/// The means to end an interest, besides those that end the one that it is under.
#[derive(Clone)]
pub struct Flag(Arc<Node>);

struct Node {
    /// The number of a [`Loss`], or 0.
    loss: AtomicU8,
    raised: Notify,
    under: Interest,
    /// It holds in place of any further on.
    deadline: Option<Instant>,
}

/// Why nobody waits. The numbers are those of a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "they are those of `Cause`")]
pub enum Loss {
    Cancelled = 1,
    DeadlinePassed = 2,
    Dismissed = 3,
}

impl Loss {
    pub(super) fn from_number(number: u64) -> Option<Loss> {
        let all = [Loss::Cancelled, Loss::DeadlinePassed, Loss::Dismissed];
        all.into_iter().find(|&loss| loss as u64 == number)
    }

    pub(super) fn number(loss: Option<Loss>) -> u64 {
        loss.map_or(0, |loss| loss as u64)
    }

    pub(super) fn complaint(self) -> Complaint {
        let cause = match self {
            Loss::Cancelled => Cause::Cancelled,
            Loss::DeadlinePassed => Cause::DeadlinePassed,
            Loss::Dismissed => Cause::Dismissed,
        };
        Complaint::new(cause, None)
    }
}

impl Flag {
    /// One that is not raised.
    pub fn under(interest: Interest) -> Flag {
        let deadline = interest.deadline();
        Flag::new(interest, deadline)
    }

    /// The same for a caller on another node, of whom nothing else is known.
    pub fn until(deadline: Option<Instant>) -> Flag {
        Flag::new(Interest::default(), deadline)
    }

    fn new(under: Interest, deadline: Option<Instant>) -> Flag {
        Flag(Arc::new(Node { loss: AtomicU8::new(0), raised: Notify::new(), under, deadline }))
    }

    /// The interest that it can end.
    pub fn interest(&self) -> Interest {
        Interest(Some(Source::Flag(self.clone())))
    }

    /// Ends that. Those who await it are told when the result is woken, which must be with no lock held.
    #[must_use]
    pub fn raise(&self, loss: Loss) -> Waker {
        self.0.loss.swap(loss as u8, AcqRel);
        self.0.clone().into()
    }
}

impl Wake for Node {
    fn wake(self: Arc<Self>) {
        self.raised.notify_waiters();
    }
}

/// A chain may be of any length.
impl Drop for Node {
    fn drop(&mut self) {
        let mut next = mem::take(&mut self.under);
        while let Some(Source::Flag(Flag(node))) = next.0 {
            next = Arc::into_inner(node).map(|mut it| mem::take(&mut it.under)).unwrap_or_default();
        }
    }
}

impl From<Watch> for Interest {
    fn from(caller: Watch) -> Interest {
        Interest(Some(Source::Caller(caller)))
    }
}

impl Interest {
    /// When it is lost at the latest.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        if let Some(Source::Flag(Flag(node))) = &self.0 { node.deadline } else { None }
    }

    /// The same, with this deadline in place of its own.
    #[inline]
    pub(super) fn until(self, deadline: Option<Instant>) -> Interest {
        if deadline == self.deadline() {
            return self;
        }
        Interest(Some(Source::Flag(Flag::new(self, deadline))))
    }

    fn sources(&self) -> impl Iterator<Item = &Source> {
        iter::successors(self.0.as_ref(), |source| match source {
            Source::Caller(_) => None,
            Source::Flag(Flag(node)) => node.under.0.as_ref(),
        })
    }

    /// Why it is lost, if it is. This is not recorded.
    pub fn loss(&self) -> Option<Loss> {
        let raised = self.sources().find_map(|source| match source {
            Source::Caller(caller) => caller.has_given_up().then_some(Loss::Cancelled),
            Source::Flag(Flag(node)) => Loss::from_number(node.loss.load(Acquire).into()),
        });
        // A caller gives up at its deadline, so that is looked at last and counts first.
        let is_late = self.deadline().is_some_and(|deadline| Instant::now() >= deadline);
        is_late.then_some(Loss::DeadlinePassed).or(raised)
    }

    /// Waits until it is lost. This is not recorded.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub async fn lost(self) {
        let notices = self.sources().map(|source| match source {
            Source::Caller(caller) => Box::pin(caller.on_giving_up().notified()),
            Source::Flag(Flag(node)) => Box::pin(node.raised.notified()),
        });
        let notices: Vec<_> = notices.collect();
        match self.deadline() {
            _ if self.loss().is_some() => {}
            _ if notices.is_empty() => pending().await,
            None => _ = select_all(notices).await,
            Some(deadline) => _ = select(select_all(notices), pin!(sleep_until(deadline))).await,
        }
    }

    /// [`loss`](Self::loss), as an event of the running activity.
    pub(super) fn observe(&self) -> Option<Loss> {
        let seen = self.loss();
        let Some(system) = System::with_current(System::if_traced).flatten() else { return seen };
        Loss::from_number(system.observe_number(Choice::Unwanted, None, Loss::number(seen)))
    }

    /// See [`Continuation::is_wanted`](super::Continuation::is_wanted).
    pub fn is_wanted(&self) -> bool {
        self.observe().is_none()
    }

    /// See [`Continuation::unwanted`](super::Continuation::unwanted).
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn unwanted(self) -> impl Future<Output = ()> + Send {
        let (wait, system) = (Minted::next(), System::with_current(System::if_traced).flatten());
        async move {
            budget::turn().await;
            let lost = recorded_wait(self.clone().lost());
            let Some(system) = system else { return lost.await };
            let id = Some(wait.id());
            if system.await_recalled(Choice::Unwanted, id).await.is_none() {
                lost.await;
            }
            system.observe_number(Choice::Unwanted, id, Loss::number(self.loss()));
        }
    }

    /// See [`Continuation::while_wanted`](super::Continuation::while_wanted).
    ///
    /// # Cancel safety
    ///
    /// That of `work`.
    pub fn while_wanted<F: Future>(
        self,
        work: F,
    ) -> impl Future<Output = Result<F::Output, Complaint>> {
        let limit = Limit::new(System::current().as_ref(), Minted::next(), self.clone().lost());
        async move {
            let mut limit = pin!(limit);
            poll_fn(|cx| limit.as_mut().poll_begin(cx)).await;
            if let Some(loss) = self.observe() {
                return Err(loss.complaint());
            }
            let output = {
                let mut work = pin!(work);
                poll_fn(|cx| limit.as_mut().poll(cx, work.as_mut())).await
            };
            output.ok_or_else(|| self.observe().unwrap_or(Loss::Cancelled).complaint())
        }
    }
}

impl_debug!(Interest, |it| { loss: it.loss(), deadline: it.deadline() });
impl_debug!(Flag, |it| (it.interest()));
