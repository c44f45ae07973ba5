//! Work that runs beside an actor and comes back as messages: timers, futures, streams, monitors.
//!
//! Each is a task of its own, so it makes progress while a handler waits. It belongs to the run
//! that began it, and that run's end waits until it has been dropped.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{AbortHandle, AbortRegistration, Abortable};
use futures_util::{Stream, StreamExt};

use super::{Actor, Broken, Context, Guarded};
use crate::System;
use crate::activity::{inherited_deadline, recorded, with_deadline};
use crate::address::{Address, Delivery, Inbox, Owed};
use crate::life::Exit;
use crate::message::{Accepts, Continuation, Message, Protocol};
use crate::steer::Choice;

/// A handle to cancel a timer, a piped future, an attached stream, a monitor or a link.
///
/// Dropping it cancels nothing. All but links are cancelled when the run that began them ends.
#[derive(Clone, Debug)]
pub struct Errand(pub(super) AbortHandle);

impl Errand {
    pub(crate) fn new() -> (Errand, AbortRegistration) {
        let (handle, cancellation) = AbortHandle::new_pair();
        (Errand(handle), cancellation)
    }

    /// Cancels it. A timer's message is not handled after this even if it is already in the
    /// mailbox. What any other errand has already delivered is still handled.
    pub fn cancel(&self) {
        System::current().inspect(|system| system.record_choice(Choice::Cancel, None));
        self.0.abort();
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        let seen = self.0.is_aborted();
        System::current().map_or(seen, |system| system.observe(Choice::Cancelled, None, seen))
    }
}

/// Errands. A panic in one counts as a panic in a handler.
impl<A: Actor> Context<A> {
    /// Runs `future` beside the actor, and sends it the message that results.
    ///
    /// The actor goes on with other mail meanwhile, and does not end by itself or finish draining
    /// until the message has come. The message passes the mailbox's bound. The requests that `future` makes
    /// inherit this handler's [deadline](crate::with_deadline).
    #[track_caller]
    pub fn pipe<M: Message>(&self, future: impl Future<Output = M> + Send + 'static) -> Errand
    where
        A::Protocol: Accepts<M>,
    {
        let (errand, task) = self.make_pipe(future);
        self.system().start(task);
        errand
    }

    /// Also gives its task, which is yet to be started.
    #[track_caller]
    pub(super) fn make_pipe<M: Message, F>(
        &self,
        future: F,
    ) -> (Errand, impl Future<Output = ()> + Send + use<A, M, F>)
    where
        A::Protocol: Accepts<M>,
        F: Future<Output = M> + Send + 'static,
    {
        let owed = Owed::new(self.cell.clone());
        let future = with_deadline(inherited_deadline(), future);
        let (errand, cancellation) = Errand::new();
        let work = async move { owed.deliver(future.await) };
        (errand, self.errand_task(work, cancellation, A::IS_USERS))
    }

    /// Sends this actor the message that `into_message` makes of each item of `stream`, and then
    /// of `None` for its end.
    ///
    /// The stream is read only as fast as the mailbox has room, and an item that has been read is
    /// not lost by a restart or a cancellation. It keeps the actor alive, as an address would.
    #[track_caller]
    pub fn attach<S, M: Message>(
        &self,
        stream: S,
        mut into_message: impl FnMut(Option<S::Item>) -> M + Send + 'static,
    ) -> Errand
    where
        S: Stream<Item: Send> + Send + 'static,
        A::Protocol: Accepts<M>,
    {
        let address = self.address();
        let work = async move {
            let (mut stream, mut more) = (pin!(stream), true);
            let (system, refs) = (&address.site().system, address.inbox().life().refs());
            while more && !system.observe_rare(Choice::Draining, None, refs.is_draining()) {
                let item = stream.next().await;
                more = item.is_some();
                let mail = address.mail(into_message(item), Continuation::nobody());
                let mut item = InHand(Delivery::new(&address, mail));
                if poll_fn(|cx| item.0.poll(cx)).await.is_err() {
                    return item.0.turned_away();
                }
            }
        };
        let (errand, cancellation) = Errand::new();
        self.system().start(self.errand_task(work, cancellation, A::IS_USERS));
        errand
    }

    /// Sends this actor the message that `into_message` makes of `other`'s [`Exit`], once that has
    /// ended for good. A restart is no end. A monitor keeps neither actor alive.
    pub fn monitor<P: Protocol, M: Message>(
        &self,
        other: &Address<P>,
        into_message: impl FnOnce(Exit) -> M + Send + 'static,
    ) -> Errand
    where
        A::Protocol: Accepts<M>,
    {
        let (inbox, end): (Arc<dyn Inbox<A::Protocol>>, _) = (self.cell.clone(), other.stopped());
        self.errand(|_| async move { inbox.post(into_message(end.await)) })
    }

    pub(crate) fn errand<F>(&self, work: impl FnOnce(Errand) -> F) -> Errand
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (errand, cancellation) = Errand::new();
        self.system().start(self.errand_task(work(errand.clone()), cancellation, false));
        errand
    }

    #[track_caller]
    fn errand_task<F>(
        &self,
        work: F,
        cancellation: AbortRegistration,
        is_users: bool,
    ) -> impl Future<Output = ()> + Send + use<A, F>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let cell = self.cell.clone();
        let run = cell.core().errand();
        let mut task = self.system().own_task(async move {
            // Declared first, so that the run waits until all the rest has been dropped.
            let mut run = run;
            let core = cell.core();
            let mut work = pin!(Guarded::new(core, work));
            let mut over = pin!(Abortable::new(run.changed(), cancellation));
            let mut is_over = false;
            let outcome = poll_fn(|cx| {
                // A replay goes on for as long as the recorded errand did.
                is_over = is_over || recorded(cx, |cx| over.as_mut().poll(cx)).is_ready();
                work.as_mut().poll_unless(is_over, cx)
            });
            if let Err(Broken::Panicked(panic)) = outcome.await {
                core.panicked(panic, None, false);
            }
        });
        task.is_users = is_users;
        task
    }
}

/// An item that has left its stream. It cannot go back, so if it cannot wait it passes the bound.
struct InHand<'a, P: Protocol>(Delivery<'a, P>);

impl<P: Protocol> Drop for InHand<'_, P> {
    fn drop(&mut self) {
        if let Some(mut mail) = self.0.mail.take() {
            self.0.leave_line();
            if !self.0.has_begun {
                mail.announce(self.0.to.site());
            }
            self.0.to.inbox().force(mail);
        }
    }
}
