//! Makes two actors fail together.

use std::pin::pin;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{Either, select};

use crate::inbox::Inbox;
use crate::mailbox::Signal;
use crate::task::Cancellable;
use crate::{Errand, Exit, Protocol};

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
