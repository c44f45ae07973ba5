//! Makes two actors fail together, or one end with another.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{Either, select};

use super::Errand;
use crate::address::{Address, Owed};
use crate::life::{Exit, Signal};
use crate::message::{Inbox, Protocol};
use crate::system::Cancellable;

pub(crate) fn link<P: Protocol, Q: Protocol>(
    first: Arc<dyn Inbox<P>>,
    second: Arc<dyn Inbox<Q>>,
) -> Errand {
    let ends = (first.clone().ended(), second.clone().ended());
    let (first, second) = (first.into_core(), second.into_core());
    first.stop_on_panic();
    second.stop_on_panic();
    let ((errand, cancellation), system) = (Errand::new(), first.site.system.clone());
    let link = async move {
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
    };
    system.spawn_own(Cancellable::new(&system, cancellation, false, link).map(drop));
    errand
}

/// Makes `front`, which passes its mail on to `back`, drain once `back` takes no new mail. Until
/// `front` has ended, a draining `back` waits for it. What `front` sends then has to be
/// forced.
pub fn put_in_front<P: Protocol, Q: Protocol>(front: &Address<P>, back: &Address<Q>) {
    let (owed, ends) = (Owed::new(back.inbox().clone()), (front.stopped(), back.stopped()));
    let (front, back) = (front.inbox().clone().into_core(), back.inbox().clone().into_core());
    front.set_front();
    front.site.system.clone().spawn_own(async move {
        let follow = async {
            // Only its end is known of an actor on another node.
            select(pin!(back.turning_away()), pin!(ends.1)).await;
            front.signal(Signal::Drain { for_shutdown: false });
            pending::<()>().await;
        };
        select(pin!(ends.0), pin!(follow)).await;
        drop(owed);
    });
}
