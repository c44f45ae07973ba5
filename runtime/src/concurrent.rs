//! Actors whose `&self` handlers overlap.
//!
//! The actor's own task takes messages in order. It starts a task for each shared handler, and
//! runs each `&mut self` handler itself once the shared ones before it have ended. A serializer
//! that admits such messages alone makes that wait empty; without one it is what keeps them safe.

use std::marker::PhantomData;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::Either;
use tokio::sync::{OwnedRwLockReadGuard, RwLock};

use crate::actor_task::ActorTask;
use crate::inbox::{Head, Mail};
use crate::mailbox::{Frees, Mailbox};
use crate::protocol::{Body, Letter};
use crate::receiver::{BodyOf, Receiver, activate};
use crate::serve::{Serve, ServeShared};
use crate::{Actor, Context, Message};

/// The handler takes `&mut self`.
#[derive(Debug)]
pub struct Alone<How>(PhantomData<How>);
/// The handler takes `&self`.
#[derive(Debug)]
pub struct Together<How>(PhantomData<How>);

/// The state is taken out when the actor stops, to be dropped before anyone is told so.
pub(crate) type Shared<A> = Arc<RwLock<Option<A>>>;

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
    fn start(body: B, turn: Turn<Self>) -> impl Future<Output = ()> + Send;
}

impl<A, M: Message, How> ServeConcurrent<Letter<M>, Alone<How>> for A
where
    A: Serve<Letter<M>, How> + Sync,
{
    async fn start(letter: Letter<M>, turn: Turn<A>) {
        let Turn { state, head, mut cx } = turn;
        let mailbox = cx.mailbox.clone();
        if let Some(actor) = &mut *state.write().await {
            // A shared handler may have panicked meanwhile, and left the state half changed.
            let handler = match mailbox.has_panicked() {
                true => Either::Left(async { letter.complain(mailbox.stopped()) }),
                false => Either::Right(actor.serve(letter, &mut cx)),
            };
            activate(&mailbox, &head, pin!(handler)).await;
        }
        drop(head);
        mailbox.free();
    }
}

impl<A: ServeShared<M, How>, M: Message, How: 'static> ServeConcurrent<Letter<M>, Together<How>>
    for A
{
    async fn start(letter: Letter<M>, turn: Turn<A>) {
        let Turn { state, head, cx } = turn;
        let state = state.read_owned().await;
        let mailbox = cx.mailbox.clone();
        ActorTask::start(&mailbox.site, head.id, serve_shared(head, state, cx, letter));
    }
}

/// Parameters are dropped last to first, so however this ends, `head` outlives the handler.
async fn serve_shared<A: ServeShared<M, How>, M: Message, How>(
    head: Head,
    state: OwnedRwLockReadGuard<Option<A>>,
    mut cx: Context<A>,
    letter: Letter<M>,
) {
    let mailbox: Arc<Mailbox<A::Protocol>> = cx.mailbox.clone();
    if let Some(actor) = &*state {
        activate(&mailbox, &head, pin!(actor.serve(letter, &mut cx))).await;
    }
    // A serializer may relay more as `head` goes, so the actor must not look deserted before that.
    drop((state, head));
    mailbox.free();
}

impl<A, L, R, HowL, HowR> ServeConcurrent<Either<L, R>, (HowL, HowR)> for A
where
    A: ServeConcurrent<L, HowL> + ServeConcurrent<R, HowR>,
{
    fn start(body: Either<L, R>, turn: Turn<A>) -> impl Future<Output = ()> + Send {
        match body {
            Either::Left(body) => Either::Left(ServeConcurrent::<L, HowL>::start(body, turn)),
            Either::Right(body) => Either::Right(ServeConcurrent::<R, HowR>::start(body, turn)),
        }
    }
}

/// The life of a concurrent actor.
pub(crate) async fn run<A: ServeConcurrent<BodyOf<A>, How>, How>(
    mut receiver: Receiver<A::Protocol, (Shared<A>, Option<A>)>,
) {
    let mut mail = None;
    loop {
        receiver.next(&mut mail, Frees::OnFinish).await;
        let Some(Mail { head, body }) = mail.take() else { break };
        let cx = Context { mailbox: receiver.mailbox.clone(), seq: receiver.seq };
        A::start(body, Turn { state: receiver.state().0.clone(), head, cx }).await;
    }
    // A running handler may be waiting for one of these.
    receiver.mailbox.bounce_all();
    // A handler's task may still hold the empty cell after it has let go of the lock.
    let (shared, last) = receiver.state();
    *last = shared.write().await.take();
}
