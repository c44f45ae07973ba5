//! What a handler knows of its own actor.

use std::ops::Deref;
use std::sync::Arc;

use frontdesk_trace::Id;
use tokio::time::Instant;

use super::{Actor, BodyOf, Caller, KeyOf};
use crate::System;
use crate::address::{Address, Owed, SendError};
use crate::complaint::{BoxError, Cause, Complaint};
use crate::life::{ActorCell, Exit, Life, Phase};
use crate::mailbox::Mailbox;
use crate::message::{Accepts, Body, Continuation, Extra, Head, Inherited, Letter, Mail, Message};
use crate::steer::{Choice, Expected};
use crate::util::{Sendable, impl_debug};

/// A handler's view of its own actor.
pub struct Context<A: Actor> {
    pub(crate) cell: Sendable<CellOf<A>>,
    /// The number of the actor's last event.
    pub(crate) seq: u64,
    /// The head of the message that is being handled.
    pub(crate) head: Option<Head>,
    pub(super) caller: Caller,
    pub(super) key: Sendable<KeyOf<A>>,
}

pub(crate) struct CellOf<A: Actor>(Arc<ActorCell<A::Protocol>>);

impl<A: Actor> Deref for CellOf<A> {
    type Target = Arc<ActorCell<A::Protocol>>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<A: Actor> Context<A> {
    pub(crate) fn new(cell: Arc<ActorCell<A::Protocol>>, seq: u64) -> Self {
        let (cell, key) = (Sendable::new(CellOf(cell)), Sendable::new(KeyOf(None)));
        Context { cell, seq, head: None, caller: Caller::default(), key }
    }

    /// Makes a message the one in hand and the running activity, and gives its [`span`](Self::span).
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn begin(&mut self, head: Head, body: &BodyOf<A>) -> Option<Extra> {
        self.cell.site.activity(head.id).take_over();
        let span = head.span().map(|extra| Inherited::for_handler(extra, &self.cell.site, body));
        // The last head is gone, and forgetting its empty place spares a check.
        std::mem::forget(self.head.replace(head));
        span
    }

    /// What the handler of the message in hand, which is `body`, runs in.
    pub(crate) fn span(&self, body: &BodyOf<A>) -> Option<Extra> {
        Some(Inherited::for_handler(self.head.as_ref()?.span()?, &self.cell.site, body))
    }

    /// Whether the message in hand is to be [skipped](Self::skip), since its deadline has passed.
    #[inline(never)]
    pub(crate) fn is_late(&self) -> bool {
        let deadline = self.head.as_ref().and_then(Head::deadline).filter(|_| A::SKIPS_LATE_MAIL);
        deadline.is_some_and(|deadline| self.system().has_passed(deadline, self.msg()))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn skip(&self, body: BodyOf<A>) {
        std::hint::cold_path();
        body.complain(Complaint::unserved(Cause::DeadlinePassed, &self.cell.site.name));
    }

    /// The id of the message in hand, or in a hook the actor's.
    pub(crate) fn msg(&self) -> Id {
        self.head.as_ref().map_or(self.cell.site.id, |head| head.id)
    }

    /// What came with the message, and goes with it if it is passed on.
    pub(crate) fn extra(&self) -> Option<Extra> {
        self.head.as_ref()?.extra()
    }

    /// The actor's own address, which passes no serializer that encases it. For one of a [`Family`](crate::Family)
    /// it is that of its [key](crate::Family::key).
    ///
    /// What a handler sends to its own actor does not wait for room.
    pub fn address(&self) -> Address<A::Protocol> {
        self.key.0.as_ref().map_or_else(|| Address::new(self.cell.clone()), |key| key.address())
    }

    /// A continuation that comes back to this actor as a message, so that a handler can make a
    /// request without holding up its mailbox. See [`Address::continuation`].
    pub fn continuation<R: Send + 'static, M: Message>(
        &self,
        into_message: impl FnOnce(Result<R, Complaint>) -> M + Send + 'static,
    ) -> Continuation<R>
    where
        A::Protocol: Accepts<M>,
    {
        Owed::new(self.cell.clone()).continuation(into_message)
    }

    /// The actor's id, which a restart does not change.
    pub fn id(&self) -> Id {
        self.cell.site.id
    }

    /// The actor's name.
    pub fn name(&self) -> &str {
        &self.cell.site.name
    }

    /// This message's place in the actor's order of events: 1, 2, 3… Each receipt is one, and for
    /// a supervised actor so are the start and the end of each run.
    pub fn seq(&self) -> u64 {
        self.seq
    }

    /// The system that the actor belongs to.
    pub fn system(&self) -> &System {
        &self.cell.site.system
    }

    /// Ends the run after this message, with [`Exit::Finished`]. Only a
    /// [permanent](crate::Restart::Permanent) child is then restarted.
    pub fn finish(&self) {
        self.cell.core().halt_itself(Exit::Finished);
    }

    /// Ends the run after this message, with [`Exit::Failed`]. In the stop hook, that [reports](System::crashes) a failure.
    pub fn fail(&self, error: impl Into<BoxError>) {
        let failure = self.cell.site.complaint(Cause::Failed(error.into()));
        self.cell.core().halt_itself(Exit::Failed(failure.clone()));
        if self.cell.core().phase() == Phase::Stopping {
            self.system().report_crash(self.cell.crash(Exit::Failed(failure)));
        }
    }

    /// Whether the actor is [draining](Address::drain), and so should begin nothing new.
    pub fn is_draining(&self) -> bool {
        self.system().observe(Choice::Draining, None, self.cell.refs().is_draining())
    }

    /// Whether anyone still waits for the message in hand. See [`Continuation::is_wanted`].
    ///
    /// It stays true once the caller has had its reply, and is true in a hook.
    pub fn is_wanted(&self) -> bool {
        self.caller.interest().is_wanted()
    }

    /// Waits until the message in hand is no longer [wanted](Self::is_wanted), which may be never.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn unwanted(&self) -> impl Future<Output = ()> + Send + use<A> {
        self.caller.interest().unwanted()
    }

    /// Awaits `work`, or drops it once the message in hand is no longer [wanted](Self::is_wanted). The requests
    /// that `work` has made are then given up in their turn.
    ///
    /// # Errors
    ///
    /// Why it is not: [`Cause::Cancelled`], [`Cause::DeadlinePassed`] or [`Cause::Dismissed`].
    ///
    /// # Cancel safety
    ///
    /// That of `work`.
    pub fn while_wanted<F: Future>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<F::Output, Complaint>> + use<A, F> {
        self.caller.interest().while_wanted(work)
    }

    /// The [deadline](crate::with_deadline) of the message in hand. It is recorded, as [`System::now`] is.
    pub fn deadline(&self) -> Option<Instant> {
        Some(self.system().observe_instant("deadline", self.head.as_ref()?.deadline()?))
    }

    /// Sets a request aside until [`unstash`](Self::unstash) or a restart.
    ///
    /// If the actor ends first, the request complains. One that came through a serializer stays
    /// in its crowd meanwhile.
    ///
    /// # Errors
    ///
    /// [`Cause::Full`], if the stash already holds as many messages as the mailbox can.
    pub fn stash<M: Message>(
        &self,
        message: M,
        continuation: Continuation<M::Reply>,
    ) -> Result<(), SendError<M>>
    where
        A::Protocol: Accepts<M>,
    {
        let deadline = continuation.deadline();
        let head = Head::successor(self.extra()).until(deadline);
        let mail = self.announce(Mail::new(head, Letter { message, continuation }));
        match self.stash_mail(mail, false) {
            None => Ok(()),
            mail => {
                Err(SendError::new(&self.cell.site, mail, self.cell.site.complaint(Cause::Full)))
            }
        }
    }

    /// Puts all stashed requests ahead of the other mail, in the order in which they were stashed.
    pub fn unstash(&self) {
        self.cell.with_mailbox(Mailbox::unstash);
    }

    /// Sets mail aside, or gives it back if the stash is full and it is not `forced`.
    pub(crate) fn stash_mail(
        &self,
        mail: Mail<A::Protocol>,
        forced: bool,
    ) -> Option<Mail<A::Protocol>> {
        // An actor that is replayed alone has not what it stashed before its checkpoint.
        let was_full = |next| matches!(next, Expected::Full(msg) if msg == mail.head.id);
        let (was_full, mut refused) = (self.system().peek().map(was_full), None);
        self.cell.site.posting(mail.head.id, || {
            let mailbox = &mut self.cell.state.lock().mailbox;
            match was_full.unwrap_or_else(|| mailbox.is_stash_full()) && !forced {
                true => refused = Some(mail),
                false => mailbox.queue.stash(mail),
            }
            refused.is_none()
        });
        refused
    }

    /// Makes the message that is being handled the next one, as it was before it was received.
    pub(crate) fn put_back(&self, body: BodyOf<A>) {
        let mail = self.remail(body);
        self.cell.site.posting(mail.head.id, || {
            self.cell.with_mailbox(|mailbox| mailbox.put_back(mail));
            true
        });
    }

    /// Sends the message that is being handled to this actor again.
    pub(crate) fn remail(&self, body: BodyOf<A>) -> Mail<A::Protocol> {
        self.announce(Mail { head: Head::successor(self.extra()), body })
    }

    fn announce(&self, mut mail: Mail<A::Protocol>) -> Mail<A::Protocol> {
        mail.announce_as(&self.cell.site, Some(true));
        mail
    }
}

impl_debug!([A: Actor] Context<A>, |it| { actor: it.name(), seq: it.seq });
