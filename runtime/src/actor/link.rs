//! Makes two actors fail together, or one end with another.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{Either, select};

use super::{Actor, Context, Errand};
use crate::address::{Address, Inbox, Owed};
use crate::life::{Exit, Signal, reached};
use crate::message::{Accepts, Message, Protocol};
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
    let (owed, end, shut) = (Owed::new(back.inbox().clone()), front.stopped(), shut(back));
    let front = front.inbox().clone().into_life();
    front
        .clone()
        .actors()
        .iter()
        .for_each(|actor| actor.set_place_in_shutdown(crate::life::ShutdownPlace::Front));
    front.site().system.clone().spawn_own(async move {
        let follow = async {
            shut.await;
            front.signal(Signal::Drain { for_shutdown: false });
            pending::<()>().await;
        };
        select(pin!(end), pin!(follow)).await;
        drop(owed);
    });
}

/// Like [`Context::monitor`], but `message` comes as soon as `other` takes no new mail.
pub fn monitor_intake<A: Actor, P: Protocol, M: Message>(
    cx: &Context<A>,
    other: &Address<P>,
    message: M,
) -> Errand
where
    A::Protocol: Accepts<M>,
{
    let (inbox, shut): (Arc<dyn Inbox<A::Protocol>>, _) = (cx.cell.clone(), shut(other));
    cx.errand(|_| async move {
        shut.await;
        inbox.post(message);
    })
}

/// Waits until an actor takes no new mail.
fn shut<P: Protocol>(address: &Address<P>) -> impl Future<Output = ()> + Send + use<P> {
    let (life, end) = (address.inbox().clone().into_life(), address.stopped());
    async move {
        // Only its end is known of an actor on another node.
        let turns_away = reached(&*life, Choice::Draining, |state| !state.is_open());
        select(pin!(turns_away), pin!(end)).await;
    }
}
