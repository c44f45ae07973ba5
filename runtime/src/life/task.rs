//! A tokio task that runs an actor's own code.

use std::pin::Pin;
use std::task::{Context, Poll};

use frontdesk_trace::Id;
use pin_project_lite::pin_project;

use super::blocking::offload;
use crate::Cause;
use crate::containment::discard;
use crate::mailbox::{Core, Running};
use crate::task::Scope;

pin_project! {
    pub(crate) struct ActorTask<F> {
        home: Home,
        // `None` once it has ended.
        #[pin]
        future: Option<F>,
    }

    impl<F> PinnedDrop for ActorTask<F> {
        // When the runtime drops a handler halfway, its caller is told that the actor has stopped.
        fn drop(this: Pin<&mut Self>) {
            let mut this = this.project();
            if this.future.is_some() && let Some(running) = &this.home.running {
                let actor = running.actor.clone();
                let stopped = || actor.complaint(Cause::Stopped);
                this.home.enter(|| drop(discard(stopped, || this.future.set(None))));
            }
        }
    }
}

struct Home {
    scope: Scope,
    /// `None` only while it is entered.
    running: Option<Running>,
}

impl Home {
    #[inline]
    fn enter<R>(&mut self, work: impl FnOnce() -> R) -> R {
        struct Entered<'a>(&'a mut Option<Running>);

        impl Drop for Entered<'_> {
            #[inline]
            fn drop(&mut self) {
                Running::swap(self.0);
            }
        }

        Running::swap(&mut self.running);
        let _entered = Entered(&mut self.running);
        self.scope.enter(work)
    }
}

impl<F: Future<Output = ()> + Send + 'static> ActorTask<F> {
    /// Runs `future` for `actor`, at first as activity `id`.
    #[inline]
    pub(crate) fn start(actor: &Core, running: Running, id: Id, future: F) {
        let system = &actor.site.system;
        let home = Home { scope: Scope::new(id, Some(system.clone())), running: Some(running) };
        let task = ActorTask { home, future: Some(future) };
        match actor.blocking {
            true => offload(system, Box::pin(task)),
            false => drop(system.start(task)),
        }
    }
}

impl<F: Future<Output = ()>> Future for ActorTask<F> {
    type Output = ();

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut this = self.project();
        this.home.enter(|| {
            let Some(future) = this.future.as_mut().as_pin_mut() else { return Poll::Ready(()) };
            future.poll(cx).map(|()| this.future.set(None))
        })
    }
}
