//! A tokio task that runs an actor's own code.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use frontdesk_trace::Id;
use pin_project_lite::pin_project;

use super::offload;
use crate::activity::Activity;
use crate::complaint::{Cause, discard};
use crate::life::{Core, running};
use crate::util::drop_rare;

pin_project! {
    pub(crate) struct ActorTask<F> {
        identity: Identity,
        // `None` once it has ended.
        #[pin]
        future: Option<F>,
    }

    impl<F> PinnedDrop for ActorTask<F> {
        // When the runtime drops a handler halfway, its caller is told that the actor has stopped.
        fn drop(this: Pin<&mut Self>) {
            let mut this = this.project();
            if this.future.is_some() && let Some(actor) = this.identity.actor.clone() {
                actor.site.system.tear_down();
                let stopped = || actor.site.complaint(Cause::Stopped);
                this.identity.enter(|| drop(discard(stopped, || this.future.set(None))));
            }
        }
    }
}

struct Identity {
    activity: Activity,
    /// `None` only while it is entered.
    actor: Option<Arc<Core>>,
}

impl Identity {
    #[inline(always)]
    fn enter<R>(&mut self, work: impl FnOnce() -> R) -> R {
        let subscriber = self.actor.as_ref().and_then(|actor| actor.site.tracer().enter());
        running::swap(&mut self.actor);
        let entered = scopeguard::guard(&mut self.actor, running::swap);
        let output = self.activity.enter(work);
        drop(entered);
        drop_rare(subscriber);
        output
    }
}

impl<F: Future<Output = ()>> ActorTask<F> {
    /// It runs `future` for `actor`, at first as activity `id`. `kept` is the same actor.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(actor: &Core, kept: Arc<Core>, id: Id, future: F) -> Self {
        let identity = Identity { activity: actor.site.activity(id), actor: Some(kept) };
        ActorTask { identity, future: Some(future) }
    }

    /// Makes one, and spawns it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn start(actor: &Core, kept: Arc<Core>, id: Id, future: F)
    where
        F: Send + 'static,
    {
        let task = ActorTask::new(actor, kept, id, future);
        // Nothing could seed the order of other threads.
        match actor.blocking && actor.site.system.seeded().is_none() {
            true => offload(&actor.site.system, Box::pin(task)),
            false => actor.site.system.start(task),
        }
    }
}

impl<F: Future<Output = ()>> Future for ActorTask<F> {
    type Output = ();

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut this = self.project();
        this.identity.enter(|| {
            let Some(future) = this.future.as_mut().as_pin_mut() else { return Poll::Ready(()) };
            future.poll(cx).map(|()| this.future.set(None))
        })
    }
}

pin_project! {
    /// A shared handler in a task of its own. Once it has to wait, it can be [stirred](Core::stir).
    pub(super) struct Stirred<F> {
        // The number of its message's receipt, until its waker has been listed.
        unlisted: Option<u64>,
        #[pin]
        handler: F,
    }
}

impl<F> Stirred<F> {
    pub(super) fn new(seq: u64, handler: F) -> Self {
        Stirred { unlisted: Some(seq), handler }
    }
}

impl<F: Future<Output = ()>> Future for Stirred<F> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let this = self.project();
        let poll = this.handler.poll(cx);
        if let Some(seq) = this.unlisted.take_if(|_| poll.is_pending()) {
            running::with(|actor| actor.list_handler(seq, cx.waker()));
        }
        poll
    }
}
