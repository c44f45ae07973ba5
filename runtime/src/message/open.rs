//! Counts a request as open at an actor, for as long as that keeps its continuation.

use std::sync::Arc;

use super::link::Request;
use super::{Continuation, Destination, Link, trampoline};
use crate::complaint::Complaint;

/// An actor that counts its open requests.
pub(crate) trait Answerer: Send + Sync {
    fn opened(&self);

    fn answered(&self);
}

/// One open request, until this is dropped.
#[expect(missing_debug_implementations, reason = "only this crate can name it")]
pub struct Debt(Arc<dyn Answerer>);

impl Drop for Debt {
    fn drop(&mut self) {
        self.0.answered();
    }
}

struct Open<R: Send + 'static>(Continuation<R>, Debt);

impl<R: Send + 'static> Link<R> for Open<R> {
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>) {
        let Open(inner, debt) = *self;
        drop(debt);
        trampoline::call(move || inner.finish(outcome));
    }

    fn request(&mut self) -> Option<&mut Request> {
        self.0.traced()
    }

    fn destination(&mut self) -> Destination<'_> {
        self.0.destination()
    }

    fn hand_off(self: Box<Self>) {
        self.0.hand_off();
    }

    fn inner(&self) -> Option<&Continuation<R>> {
        Some(&self.0)
    }

    fn debt(&mut self) -> Option<&mut Debt> {
        Some(&mut self.1)
    }
}

impl<R: Send + 'static> Continuation<R> {
    /// Has `actor` count its request, unless that was only told. One that has been forwarded from another such actor
    /// stops counting there, so the chain does not grow.
    #[inline(never)]
    pub(crate) fn open_at(mut self, actor: Arc<dyn Answerer>) -> Self {
        if matches!(self.destination(), Destination::Nobody) {
            return self;
        }
        actor.opened();
        let Some(debt) = self.debt() else { return Self::from_link(Open(self, Debt(actor))) };
        *debt = Debt(actor);
        self
    }
}
