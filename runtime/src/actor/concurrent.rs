//! Actors whose `&self` handlers overlap.
//!
//! The actor's own task takes messages in order. It starts a task for each shared handler, and
//! runs each `&mut self` handler itself once the shared ones before it have ended. A serializer
//! that admits such messages alone makes that wait empty; without one it is what keeps them safe.

use std::any::type_name;
use std::marker::PhantomData;
use std::pin::pin;
use std::sync::Arc;

use frontdesk_trace::Kind;
use futures_util::future::{Either, select};
use tokio::sync::{OwnedRwLockReadGuard, RwLock, RwLockWriteGuard};

use super::{
    Actor, ActorTask, BodyOf, Context, Guarded, Next, OwnActivity, Runner, Serve, ServeShared,
    Serves, finish,
};
use crate::activity::{Fact, survey};
use crate::life::{Core, Life, POLL_INTERVAL, reached};
use crate::message::{Accepts, Letter, Mail, Message, Spanned};
use crate::steer::Choice;

/// The kind of an actor whose `&self` handlers overlap.
#[derive(Debug)]
pub enum Concurrent {}

/// The handler takes `&mut self`.
#[derive(Debug)]
pub struct Alone<How>(PhantomData<How>);
/// The handler takes `&self`.
#[derive(Debug)]
pub struct Together<How>(PhantomData<How>);

/// The state is taken out when the run ends, to be dropped before anyone is told so.
type Shared<A> = Arc<RwLock<Option<A>>>;

/// A received message's place in the actor, and what its handler needs.
#[derive(Debug)]
pub struct Dispatch<A: Actor> {
    state: Shared<A>,
    cx: Context<A>,
}

/// An actor with a handler of any kind for every message in `B`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` lacks a handler for a message of its protocol",
    label = "no `Handle`, `Receive`, `HandleShared` or `ReceiveShared` for `{B}`"
)]
pub trait ServeConcurrent<B, How>: Actor + Sync {
    /// Ends when the actor may take its next message.
    fn begin(body: B, dispatch: Dispatch<Self>) -> impl Future<Output = ()> + Send;
}

impl<A, M: Message, How> ServeConcurrent<Letter<M>, Alone<How>> for A
where
    A: Serve<Letter<M>, How, Protocol: Accepts<M>> + Sync,
{
    async fn begin(letter: Letter<M>, dispatch: Dispatch<A>) {
        let Dispatch { state, mut cx } = dispatch;
        let (cell, msg) = (cx.cell.clone(), cx.msg());
        if let Some(actor) = &mut *alone(cell.core(), &state).await {
            cell.set_overlapping(false);
            // The run may have been ended meanwhile, and this message has not begun.
            let is_over = cell.core().exit().is_some();
            let is_over = cell.site.system.observe_rare(Choice::Ending, None, is_over);
            let extra = cx.extra();
            let outcome = if is_over {
                cx.put_back(A::Protocol::wrap(letter));
                Ok(())
            } else {
                let handler = Spanned::new(extra, async { actor.serve(letter, &mut cx).await });
                Guarded::new(cell.core(), handler).await
            };
            finish(&mut cx, outcome, Some(type_name::<M>));
        }
        cell.free(msg);
    }
}

impl<A: ServeShared<M, How>, M: Message, How: 'static> ServeConcurrent<Letter<M>, Together<How>>
    for A
{
    async fn begin(letter: Letter<M>, dispatch: Dispatch<A>) {
        let Dispatch { state, cx } = dispatch;
        let (state, core): (_, Arc<Core>) = (state.read_owned().await, cx.cell.clone());
        core.set_overlapping(true);
        ActorTask::start(&core, core.clone(), cx.msg(), serve_shared(cx, state, letter));
    }
}

/// Parameters are dropped last to first, so however this ends, the head outlives the handler.
async fn serve_shared<A: ServeShared<M, How>, M: Message, How>(
    mut cx: Context<A>,
    state: OwnedRwLockReadGuard<Option<A>>,
    letter: Letter<M>,
) {
    let (cell, msg) = (cx.cell.clone(), cx.msg());
    if let Some(actor) = &*state {
        let outcome = {
            let handler = Spanned::new(cx.extra(), actor.serve(letter, &mut cx));
            let handler = Guarded::new(cell.core(), handler);
            let handler = pin!(survey::during(|| Fact::Shares(cell.site.id), handler));
            // A signal wakes only the actor's own task. The second is polled only if the first has to wait.
            match select(handler, pin!(interruption(cell.core()))).await {
                Either::Left((outcome, _)) => outcome,
                Either::Right((_, handler)) => handler.await,
            }
        };
        // A serializer may relay more as the head goes, and the actor must not look deserted first.
        finish(&mut cx, outcome, Some(type_name::<M>));
    }
    cell.free(msg);
}

// `Actor` is named for the same reason as in the impl of `Serve`.
impl<A, L, R, HowL, HowR> ServeConcurrent<Either<L, R>, (HowL, HowR)> for A
where
    A: Actor + ServeConcurrent<L, HowL> + ServeConcurrent<R, HowR>,
{
    fn begin(body: Either<L, R>, dispatch: Dispatch<A>) -> impl Future<Output = ()> + Send {
        match body {
            Either::Left(body) => Either::Left(ServeConcurrent::<L, HowL>::begin(body, dispatch)),
            Either::Right(body) => Either::Right(ServeConcurrent::<R, HowR>::begin(body, dispatch)),
        }
    }
}

impl<A: ServeConcurrent<BodyOf<A>, How>, How> Serves<How, Concurrent> for A {
    const KIND: Kind = Kind::ConcurrentActor;

    async fn serve_all(Runner { actor, cx }: &mut Runner<A>) {
        let (own, shared) =
            (OwnActivity::new(cx.cell.clone()), Arc::new(RwLock::new(actor.take())));
        let mut slot = None;
        loop {
            Next::<A, true>(cx, &mut slot).await;
            let Some(Mail { head, body }) = slot.take() else { break };
            let mut cx = Context::new(cx.cell.clone(), cx.seq);
            cx.begin(head);
            A::begin(body, Dispatch { state: shared.clone(), cx }).await;
        }
        drop(own);
        if cx.cell.has_parent {
            cx.cell.core().note_wind_down();
        }
        // A running handler may be waiting for one of these.
        cx.cell.bounce_all();
        // A handler's task may still hold the emptied `Shared` after it has let go of the lock.
        *actor = alone(cx.cell.core(), &shared).await.take();
        cx.cell.set_overlapping(false);
    }
}

async fn interruption(core: &Core) {
    while let changed = Box::pin(core.changed())
        && !core.is_interrupted()
    {
        changed.await;
    }
}

/// Waits for the shared handlers to end.
async fn alone<'a, A>(core: &Core, state: &'a Shared<A>) -> RwLockWriteGuard<'a, Option<A>> {
    let mut write = pin!(survey::during(|| Fact::Alone(core.site.id), state.write()));
    if core.has_parent {
        // These are boxed to keep this future small, and only once they are needed.
        let interrupt_if_stuck = pin!(async { Box::pin(interrupt_if_stuck(core)).await });
        let recorded = pin!(async {
            match core.site.tracer().is_on() {
                true => {
                    Box::pin(core.site.system.await_choice(Choice::Alone, core.site.id, &mut write))
                        .await
                }
                false => Some((&mut write).await),
            }
        });
        if let Either::Left((Some(guard), _)) = select(recorded, interrupt_if_stuck).await {
            return guard;
        }
    }
    write.await
}

/// Mail is kept for the next run, so a handler that depends on it would hold up the restart for
/// ever. One that is seen to is interrupted once the others have finished, and any after its grace.
async fn interrupt_if_stuck(core: &Core) {
    reached(core, Choice::Ending, |state| state.exit().is_some()).await;
    if !core.site.system.observe(Choice::Closed, Some(core.site.id), core.is_closed()) {
        let stuck = async {
            core.site.system.sleep(POLL_INTERVAL).await;
            core.poll_until(|| core.awaits_only_itself()).await;
        };
        core.interrupt_when(stuck).await;
    }
}
