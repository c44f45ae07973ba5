//! Runs a piece of the user's code so that it can panic or be interrupted, and lose no request.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use frontdesk_trace::Event;

use crate::Complaint;
use crate::containment::{contain, discard};
use crate::inbox::Head;
use crate::mailbox::Core;
use crate::protocol::TypeName;
use crate::span::Inherited;
use crate::task::done;

/// Why a future did not complete.
pub(crate) enum Broken {
    Panicked(Complaint),
    Interrupted,
}

impl Broken {
    /// For a hook. An interruption has ended the run already.
    #[cold]
    pub(crate) fn end_run(self, core: &Core) {
        if let Broken::Panicked(panic) = self {
            core.panicked(panic, None, true);
        }
    }
}

/// Polls `future`, or drops it if `interrupted`. The continuations that it loses either way
/// complain with the cause.
#[inline]
pub(crate) fn poll_guarded<F: Future>(
    core: &Core,
    interrupted: bool,
    mut future: Pin<&mut Option<F>>,
    cx: &mut Context<'_>,
) -> Poll<Result<F::Output, Broken>> {
    match future.as_mut().as_pin_mut() {
        Some(future) if !interrupted => match contain(Some(&core.site.name), || future.poll(cx)) {
            Ok(poll) => poll.map(Ok),
            Err(panic) => Poll::Ready(Err(Broken::Panicked(panic))),
        },
        _ => Poll::Ready(Err(interrupt(core, &mut || future.set(None)))),
    }
}

#[cold]
fn interrupt(core: &Core, drop_future: &mut dyn FnMut()) -> Broken {
    core.site.record(|| Event::Interrupt {});
    discard(|| core.interruption(), drop_future)
        .map_or_else(Broken::Panicked, |()| Broken::Interrupted)
}

/// Awaits `future` until the actor is interrupted.
#[inline]
pub(crate) fn guarded<F: Future>(
    core: &Core,
    mut future: Pin<&mut Option<F>>,
) -> impl Future<Output = Result<F::Output, Broken>> {
    poll_fn(move |cx| poll_guarded(core, core.is_interrupted(), future.as_mut(), cx))
}

/// Runs one handler as the activity of its message, in its sender's span.
///
/// The caller drops the handler before `head`, so that a serializer keeps the request in its
/// crowd until the handler is really gone.
#[inline]
pub(super) fn activate(
    core: &Core,
    head: &Head,
    message: TypeName,
    mut handler: Pin<&mut Option<impl Future<Output = ()> + Send>>,
) -> impl Future<Output = ()> + Send {
    core.site.activity(head.id).take_over();
    poll_fn(move |cx| {
        let _span = head.span().map(Inherited::enter);
        match ready!(poll_guarded(core, core.is_interrupted(), handler.as_mut(), cx)) {
            Err(Broken::Panicked(panic)) => {
                core.panicked(panic.clone(), Some(message), false);
                core.site.record(|| done(Some(&panic)));
            }
            _ => core.site.record(|| done(None)),
        }
        Poll::Ready(())
    })
}
