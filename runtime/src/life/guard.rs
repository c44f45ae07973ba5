//! Runs a piece of the user's code so that it can panic or be interrupted, and lose no request.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};

use frontdesk_trace::Event;
use pin_project_lite::pin_project;

use crate::activity::{Activity, Counts};
use crate::containment::{contain, discard};
use crate::inbox::Inbox;
use crate::mailbox::{Core, Mailbox};
use crate::protocol::TypeName;
use crate::task::done;
use crate::{Actor, Complaint, Context, Protocol};

/// Why a future did not complete.
pub(crate) enum Broken {
    Panicked(Complaint),
    Interrupted,
}

impl Broken {
    /// For a hook. An interruption has ended the run already.
    #[cold]
    pub(crate) fn end_run(self, core: &Core) {
        match self {
            Broken::Panicked(panic) => core.panicked(panic, None, true),
            Broken::Interrupted => core.site.record(|| Event::Interrupt {}),
        }
    }
}

pin_project! {
    /// Awaits a future until it panics or its actor is interrupted. The continuations that it loses
    /// either way complain with the cause, provided that it is an `async` block: only those drop
    /// what they hold as a panic unwinds.
    pub(crate) struct Guarded<'a, F> {
        core: &'a Core,
        #[pin]
        future: Option<F>,
    }
}

impl<'a, F: Future> Guarded<'a, F> {
    #[inline(always)]
    pub(crate) fn new(core: &'a Core, future: F) -> Self {
        Guarded { core, future: Some(future) }
    }

    /// Polls the future, or drops it if it is `interrupted`.
    #[inline(always)]
    pub(crate) fn poll_unless(
        self: Pin<&mut Self>,
        interrupted: bool,
        cx: &mut task::Context<'_>,
    ) -> Poll<Result<F::Output, Broken>> {
        let mut this = self.project();
        let Some(future) = this.future.as_mut().as_pin_mut().filter(|_| !interrupted) else {
            return Poll::Ready(Err(interrupt(this.core, &mut || this.future.set(None))));
        };
        match contain(Some(&this.core.site.name), || future.poll(cx)) {
            Ok(poll) => poll.map(Ok),
            Err(panic) => Poll::Ready(Err(Broken::Panicked(panic))),
        }
    }
}

impl<F: Future> Future for Guarded<'_, F> {
    type Output = Result<F::Output, Broken>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Self::Output> {
        let interrupted = self.core.is_interrupted();
        self.poll_unless(interrupted, cx)
    }
}

#[cold]
fn interrupt(core: &Core, drop_future: &mut dyn FnMut()) -> Broken {
    let dropped = discard(|| core.interruption(), drop_future);
    dropped.map_or_else(Broken::Panicked, |()| Broken::Interrupted)
}

/// Ends the activity of the message in `cx`, if there is one, once its handler is gone.
///
/// Only now is its head dropped, so a serializer keeps the request in its crowd until then.
#[inline(always)]
pub(super) fn finish<A: Actor>(
    cx: &mut Context<A>,
    outcome: Result<(), Broken>,
    message: Option<TypeName>,
) {
    match outcome {
        Ok(()) => cx.mailbox.site.record(|| done(None)),
        Err(broken) if cx.head.is_some() => finish_broken(cx.mailbox.core(), broken, message),
        Err(_) => {}
    }
    cx.head = None;
}

#[cold]
fn finish_broken(core: &Core, broken: Broken, message: Option<TypeName>) {
    let panic = match broken {
        Broken::Panicked(panic) => Some(panic),
        Broken::Interrupted => None,
    };
    match &panic {
        Some(panic) => core.panicked(panic.clone(), message, false),
        None => core.site.record(|| Event::Interrupt {}),
    }
    core.site.record(|| done(panic.as_ref()));
}

/// The actor's own activity, while handlers take its place. It is back when this is dropped.
pub(super) struct Aside<P: Protocol> {
    pub(super) mailbox: Arc<Mailbox<P>>,
    counts: Counts,
}

impl<P: Protocol> Aside<P> {
    #[inline]
    pub(super) fn new(mailbox: Arc<Mailbox<P>>) -> Self {
        Aside { mailbox, counts: Activity::counts() }
    }
}

impl<P: Protocol> Drop for Aside<P> {
    #[inline]
    fn drop(&mut self) {
        let site = &self.mailbox.site;
        site.activity(site.id).having(self.counts).take_over();
    }
}
