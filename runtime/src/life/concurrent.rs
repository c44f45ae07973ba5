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
use tokio::sync::{OwnedRwLockReadGuard, RwLock};

use super::guard::activate;
use super::{ActorTask, BodyOf, Serves, next};
use crate::activity::Activity;
use crate::inbox::{Head, Inbox, Mail};
use crate::mailbox::{Frees, Running};
use crate::protocol::Letter;
use crate::serve::{Serve, ServeShared};
use crate::{Accepts, Actor, Context, Message};

/// The manner of an actor whose `&self` handlers overlap.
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
pub struct Turn<A: Actor> {
    state: Shared<A>,
    head: Head,
    cx: Context<A>,
}

/// An actor with a handler of any kind for every message in `B`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` lacks a handler for a message of its protocol",
    label = "no `Handle`, `Receive`, `HandleShared` or `ReceiveShared` for `{B}`"
)]
pub trait ServeConcurrent<B, How>: Actor + Sync {
    /// Ends when the actor may take its next message.
    fn begin(body: B, turn: Turn<Self>) -> impl Future<Output = ()> + Send;
}

impl<A, M: Message, How> ServeConcurrent<Letter<M>, Alone<How>> for A
where
    A: Serve<Letter<M>, How, Protocol: Accepts<M>> + Sync,
{
    async fn begin(letter: Letter<M>, turn: Turn<A>) {
        let Turn { state, head, mut cx } = turn;
        let mailbox = cx.mailbox.clone();
        if let Some(actor) = &mut *state.write().await {
            // A shared handler may have panicked meanwhile, and left the state half changed.
            let handler = match mailbox.core().exit().is_some_and(|exit| !exit.is_normal()) {
                true => Either::Left(async {
                    mailbox.put_back(cx.remail(A::Protocol::wrap(letter)));
                }),
                false => Either::Right(actor.serve(letter, &mut cx)),
            };
            activate(mailbox.core(), &head, type_name::<M>, pin!(Some(handler))).await;
        }
        drop((cx, head));
        mailbox.free();
    }
}

impl<A: ServeShared<M, How>, M: Message, How: 'static> ServeConcurrent<Letter<M>, Together<How>>
    for A
{
    async fn begin(letter: Letter<M>, turn: Turn<A>) {
        let Turn { state, head, cx } = turn;
        let state = state.read_owned().await;
        let mailbox = cx.mailbox.clone();
        let running = Running { actor: mailbox.clone(), alone: false };
        ActorTask::start(mailbox.core(), running, head.id, serve_shared(head, state, cx, letter));
    }
}

/// Parameters are dropped last to first, so however this ends, `head` outlives the handler.
async fn serve_shared<A: ServeShared<M, How>, M: Message, How>(
    head: Head,
    state: OwnedRwLockReadGuard<Option<A>>,
    mut cx: Context<A>,
    letter: Letter<M>,
) {
    let mailbox = cx.mailbox.clone();
    if let Some(actor) = &*state {
        let handler = pin!(Some(actor.serve(letter, &mut cx)));
        let handler = pin!(activate(mailbox.core(), &head, type_name::<M>, handler));
        // The second is polled only if the first has to wait. The first then sees the interruption.
        let interruption = pin!(mailbox.core().interruption_due());
        if let Either::Right((_, handler)) = select(handler, interruption).await {
            handler.await;
        }
    }
    // A serializer may relay more as `head` goes, so the actor must not look deserted before that.
    drop((cx, head));
    mailbox.free();
    drop(state);
}

impl<A, L, R, HowL, HowR> ServeConcurrent<Either<L, R>, (HowL, HowR)> for A
where
    A: ServeConcurrent<L, HowL> + ServeConcurrent<R, HowR>,
{
    fn begin(body: Either<L, R>, turn: Turn<A>) -> impl Future<Output = ()> + Send {
        match body {
            Either::Left(body) => Either::Left(ServeConcurrent::<L, HowL>::begin(body, turn)),
            Either::Right(body) => Either::Right(ServeConcurrent::<R, HowR>::begin(body, turn)),
        }
    }
}

impl<A: ServeConcurrent<BodyOf<A>, How>, How> Serves<How, Concurrent> for A {
    const KIND: Kind = Kind::ConcurrentActor;

    async fn serve_all(actor: &mut Option<A>, cx: &mut Context<A>) {
        let own = Activity::set_aside();
        let (shared, mut mail) = (Arc::new(RwLock::new(actor.take())), None);
        loop {
            next(cx, &mut mail, Frees::OnFinish).await;
            let Some(Mail { head, body }) = mail.take() else { break };
            let cx = Context { extra: head.extra(), ..Context::new(cx.mailbox.clone(), cx.seq) };
            A::begin(body, Turn { state: shared.clone(), head, cx }).await;
        }
        drop(own);
        // A running handler may be waiting for one of these.
        cx.mailbox.bounce_all();
        // A handler's task may still hold the empty cell after it has let go of the lock.
        *actor = shared.write().await.take();
    }
}
