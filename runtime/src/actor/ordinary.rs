//! Actors that handle one message at a time.
//!
//! Their loop is as bare as one written by hand. It is guarded as a whole, once for each poll
//! rather than for each message, and is made anew after a panic.

use frontdesk_trace::Kind;

use super::{
    Actor, BodyOf, Broken, Context, Guarded, Next, OwnActivity, Runner, Serve, Serves, finish,
};
use crate::message::{Mail, Spanned};

/// The kind of an actor that handles one message at a time.
#[derive(Debug)]
pub enum Ordinary {}

impl<A: Serve<BodyOf<A>, How>, How> Serves<How, Ordinary> for A {
    const KIND: Kind = Kind::Actor;

    fn serve_all(runner: &mut Runner<A>) -> impl Future<Output = ()> + Send {
        serve_ordinarily::<A, How>(runner, ())
    }
}

/// Sees each message before its handler does. `()` does nothing, and takes no room.
pub(crate) trait Tap<A: Actor>: Copy + Send {
    /// Says whether it takes an interest in the handler.
    fn received(self, actor: &A, cx: &Context<A>, body: &BodyOf<A>) -> bool;

    fn around(
        is_tapped: bool,
        handler: impl Future<Output = ()> + Send,
    ) -> impl Future<Output = ()> + Send;
}

impl<A: Actor> Tap<A> for () {
    #[inline(always)]
    fn received(self, _: &A, _: &Context<A>, _: &BodyOf<A>) -> bool {
        false
    }

    #[inline(always)]
    fn around(
        _: bool,
        handler: impl Future<Output = ()> + Send,
    ) -> impl Future<Output = ()> + Send {
        handler
    }
}

pub(crate) fn serve_ordinarily<A: Serve<BodyOf<A>, How>, How>(
    runner: &mut Runner<A>,
    tap: impl Tap<A>,
) -> impl Future<Output = ()> + Send {
    let own = OwnActivity::new(runner.cx.cell.clone());
    async move {
        while let Err(broken) = Guarded::looping(own.cell.core(), serve_in_turn(runner, tap)).await
        {
            let is_over = matches!(broken, Broken::Interrupted);
            finish(&mut runner.cx, Err(broken), own.cell.core().handling());
            if is_over {
                return;
            }
        }
    }
}

#[expect(clippy::manual_async_fn, reason = "that would keep its argument twice")]
fn serve_in_turn<A: Serve<BodyOf<A>, How>, How, T: Tap<A>>(
    runner: &mut Runner<A>,
    tap: T,
) -> impl Future<Output = ()> + Send {
    async move {
        loop {
            // The slot and the message end with this block, so that the handler can have their memory.
            let handler = {
                let mut slot = None;
                Next::<A, false>(&mut runner.cx, &mut slot).await;
                let Some(Mail { head, body }) = slot else { return };
                let Runner { actor: Some(actor), cx } = runner else {
                    unreachable!("a run has its state")
                };
                let span = cx.begin(head, &body);
                let is_tapped = tap.received(actor, cx, &body);
                if span.is_some() && cx.is_late() {
                    cx.skip(body);
                    finish(cx, Ok(()), None);
                    continue;
                }
                T::around(is_tapped, Spanned::new(span, actor.serve(body, cx)))
            };
            handler.await;
            finish(&mut runner.cx, Ok(()), None);
        }
    }
}
