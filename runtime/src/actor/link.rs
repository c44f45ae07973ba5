//! Makes two actors fail together, or one end with another.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{Either, select};

use super::Errand;
use crate::address::{Address, Owed};
use crate::life::{Exit, Signal, reached};
use crate::message::Protocol;
use crate::steer::Choice;

impl<P: Protocol> Address<P> {
    /// Makes two actors fail together, until the link is cancelled.
    ///
    /// When one ends for good and not [normally](Exit::is_normal), the other's run ends with
    /// [`Exit::Linked`] after its running handlers. From now on, a handler's panic ends the run of
    /// either. A link keeps neither alive.
    pub fn link<Q: Protocol>(&self, other: &Address<Q>) -> Errand {
        let ends = (self.stopped(), other.stopped());
        let (first, second) = (self.inbox().clone().into_life(), other.inbox().clone().into_life());
        first.link();
        second.link();
        let (errand, cancellation) = Errand::new();
        first.site().system.clone().spawn_own_until(cancellation, async move {
            let (exit, ended, other) = match select(pin!(ends.0), pin!(ends.1)).await {
                Either::Left((exit, _)) => (exit, &first, &second),
                Either::Right((exit, _)) => (exit, &second, &first),
            };
            let crash = match exit {
                // The first crash is passed along a chain, so that reports do not nest without limit.
                Exit::Linked(crash) => crash,
                exit if exit.is_normal() => return,
                exit => Arc::new(ended.crash(exit)),
            };
            other.signal(Signal::Halt(Exit::Linked(crash)));
        });
        errand
    }
}

/// Makes `front`, which passes its mail on to `back`, drain once `back` takes no new mail. Until
/// `front` has ended, a draining `back` waits for it. What `front` sends then has to be
/// forced.
pub fn put_in_front<P: Protocol, Q: Protocol>(front: &Address<P>, back: &Address<Q>) {
    let (owed, ends) = (Owed::new(back.inbox().clone()), (front.stopped(), back.stopped()));
    let (front, back) = (front.inbox().clone().into_life(), back.inbox().clone().into_life());
    front.clone().actors().iter().for_each(|actor| actor.set_front());
    front.site().system.clone().spawn_own(async move {
        let follow = async {
            // Only its end is known of an actor on another node.
            let turns_away = reached(&*back, Choice::Draining, |state| !state.is_open());
            select(pin!(turns_away), pin!(ends.1)).await;
            front.signal(Signal::Drain { for_shutdown: false });
            pending::<()>().await;
        };
        select(pin!(ends.0), pin!(follow)).await;
        drop(owed);
    });
}
