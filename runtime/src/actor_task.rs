//! A tokio task that runs an actor's handlers.

use std::pin::Pin;
use std::task::{Context, Poll};

use frontdesk_trace::{Id, Name};
use pin_project_lite::pin_project;

use crate::containment::discard;
use crate::inbox::Site;
use crate::task::Scope;

pin_project! {
    pub(crate) struct ActorTask<F> {
        scope: Scope,
        actor: Name,
        // `None` once it has ended.
        #[pin]
        future: Option<F>,
    }

    impl<F> PinnedDrop for ActorTask<F> {
        // When the runtime drops a handler halfway, its caller is told that the actor has stopped.
        fn drop(this: Pin<&mut Self>) {
            let mut this = this.project();
            if this.future.is_some() {
                this.scope.enter(|| discard(this.actor, || this.future.set(None)));
            }
        }
    }
}

impl<F: Future<Output = ()> + Send + 'static> ActorTask<F> {
    /// Runs `future` for the actor at `site`, at first as activity `id`.
    pub(crate) fn start(site: &Site, id: Id, future: F) {
        let scope = Scope::new(id, Some(site.system.clone()));
        site.system.start(ActorTask { scope, actor: site.name.clone(), future: Some(future) });
    }
}

impl<F: Future<Output = ()>> Future for ActorTask<F> {
    type Output = ();

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut this = self.project();
        let Some(future) = this.future.as_mut().as_pin_mut() else { return Poll::Ready(()) };
        this.scope.enter(|| future.poll(cx)).map(|()| this.future.set(None))
    }
}
