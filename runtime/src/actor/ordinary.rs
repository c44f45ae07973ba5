//! Actors that handle one message at a time.
//!
//! Their loop is as bare as one written by hand. It is guarded as a whole, once for each poll
//! rather than for each message, and is made anew after a panic.

use frontdesk_trace::Kind;

use super::{BodyOf, Broken, Guarded, Next, OwnActivity, Runner, Serve, Serves, finish};
use crate::message::{Mail, Spanned};

/// The kind of an actor that handles one message at a time.
#[derive(Debug)]
pub enum Ordinary {}

impl<A: Serve<BodyOf<A>, How>, How> Serves<How, Ordinary> for A {
    const KIND: Kind = Kind::Actor;

    fn serve_all(runner: &mut Runner<A>) -> impl Future<Output = ()> + Send {
        let own = OwnActivity::new(runner.cx.cell.clone());
        async move {
            while let Err(broken) = Guarded::looping(own.cell.core(), serve_in_turn(runner)).await {
                let is_over = matches!(broken, Broken::Interrupted);
                finish(&mut runner.cx, Err(broken), own.cell.core().handling());
                if is_over {
                    return;
                }
            }
        }
    }
}

#[expect(clippy::manual_async_fn, reason = "that would keep its argument twice")]
fn serve_in_turn<A: Serve<BodyOf<A>, How>, How>(
    runner: &mut Runner<A>,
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
                if span.is_some() && cx.is_late() {
                    cx.skip(body);
                    finish(cx, Ok(()), None);
                    continue;
                }
                Spanned::new(span, actor.serve(body, cx))
            };
            handler.await;
            finish(&mut runner.cx, Ok(()), None);
        }
    }
}
