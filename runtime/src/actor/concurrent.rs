//! Actors whose `&self` handlers overlap.
//!
//! The actor's own task takes messages in order. It starts each shared handler, and runs each `&mut self`
//! handler itself once the shared ones before it have ended. A serializer that admits such messages alone
//! makes that wait empty; without one it is what keeps them safe.
//!
//! A shared handler has a task of its own, unless it can be one of the actor's [`Handlers`].

use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{self, Poll};

use frontdesk_trace::Kind;
use futures_util::future::{Either, select};
use scopeguard::ScopeGuard;
use tokio::runtime::{Handle, RuntimeFlavor};

use super::{
    Actor, ActorTask, BodyOf, Context, Guarded, Handlers, Next, OwnActivity, Runner, Serve,
    ServeShared, Serves, Stirred, finish,
};
use crate::activity::{Fact, survey};
use crate::complaint::Cause;
use crate::life::{Core, Exit, Life, POLL_INTERVAL, Receipt, Signal, reached};
use crate::message::{Body, Letter, Mail, Message, Never, OneOf, Spanned, with_variants};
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

/// An actor with a handler of any kind for every message in `B`.
pub trait ServeConcurrent<B, How>: Actor + Sync {
    /// Which of the other two to call.
    fn is_shared(body: &B) -> bool;
    fn together(&self, body: B, cx: &mut Context<Self>) -> impl Future<Output = ()> + Send;
    fn alone(&mut self, body: B, cx: &mut Context<Self>) -> impl Future<Output = ()> + Send;
}

/// A message for which `A` has a handler of any kind. It is a trait of the message so that an error names that.
#[diagnostic::on_unimplemented(
    message = "`{A}` has no handler for `{Self}`",
    label = "its protocol includes `{Self}`",
    note = "implement `Handle<{Self}>`, `Receive<{Self}>`, `HandleShared<{Self}>` or `ReceiveShared<{Self}>`"
)]
pub trait Served<A: Actor, How>: Message {
    const IS_SHARED: bool;

    fn together(_: &A, _: Letter<Self>, _: &mut Context<A>) -> impl Future<Output = ()> + Send {
        poll_fn(|_| unreachable!("its handler takes `&mut self`"))
    }

    fn alone(_: &mut A, _: Letter<Self>, _: &mut Context<A>) -> impl Future<Output = ()> + Send {
        poll_fn(|_| unreachable!("its handler takes `&self`"))
    }
}

#[diagnostic::do_not_recommend]
impl<A: Serve<Letter<M>, How>, M: Message, How> Served<A, Alone<How>> for M {
    const IS_SHARED: bool = false;

    #[inline]
    fn alone(
        actor: &mut A,
        letter: Letter<M>,
        cx: &mut Context<A>,
    ) -> impl Future<Output = ()> + Send {
        actor.serve(letter, cx)
    }
}

#[diagnostic::do_not_recommend]
impl<A: ServeShared<M, How>, M: Message, How> Served<A, Together<How>> for M {
    const IS_SHARED: bool = true;

    #[inline]
    fn together(
        actor: &A,
        letter: Letter<M>,
        cx: &mut Context<A>,
    ) -> impl Future<Output = ()> + Send {
        actor.serve(letter, cx)
    }
}

impl<A: Actor + Sync, M: Served<A, How>, How> ServeConcurrent<Letter<M>, How> for A {
    fn is_shared(_: &Letter<M>) -> bool {
        M::IS_SHARED
    }

    #[inline]
    fn together(&self, letter: Letter<M>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
        M::together(self, letter, cx)
    }

    #[inline]
    fn alone(&mut self, letter: Letter<M>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
        M::alone(self, letter, cx)
    }
}

impl<A: Actor + Sync> ServeConcurrent<Never, ()> for A {
    fn is_shared(never: &Never) -> bool {
        match *never {}
    }

    fn together(&self, never: Never, _: &mut Context<A>) -> impl Future<Output = ()> + Send {
        never
    }

    fn alone(&mut self, never: Never, _: &mut Context<A>) -> impl Future<Output = ()> + Send {
        never
    }
}

macro_rules! serve {
    ($($variant:ident $how:ident $_number:literal),*) => {
        // `Actor` is named for the same reason as in the impl of `Serve`.
        impl<A, $($variant, $how),*> ServeConcurrent<OneOf<$($variant),*>, ($($how),*)> for A
        where
            A: Actor $(+ ServeConcurrent<$variant, $how>)*,
        {
            fn is_shared(body: &OneOf<$($variant),*>) -> bool {
                match body {
                    $(OneOf::$variant { it } => <A as ServeConcurrent<$variant, $how>>::is_shared(it),)*
                }
            }

            #[inline]
            fn together(&self, body: OneOf<$($variant),*>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
                match body {$(
                    OneOf::$variant { it } => {
                        OneOf::$variant { it: ServeConcurrent::<$variant, $how>::together(self, it, cx) }
                    }
                )*}
            }

            #[inline]
            fn alone(&mut self, body: OneOf<$($variant),*>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
                match body {$(
                    OneOf::$variant { it } => {
                        OneOf::$variant { it: ServeConcurrent::<$variant, $how>::alone(self, it, cx) }
                    }
                )*}
            }
        }
    };
}

with_variants!(serve);

/// The state during a run. Each shared handler has a reference, and drops it before it stops being
/// counted as running. So the actor's task has the only one whenever none is.
struct State<A> {
    actor: A,
    core: Arc<Core>,
}

const ALONE: &str = "no shared handler is running";

/// A shared handler's place in the actor, which it leaves as this is dropped.
struct Share<A: Actor> {
    /// Until the handler begins.
    body: Option<BodyOf<A>>,
    /// `None` only as this is dropped.
    state: Option<Arc<State<A>>>,
    cx: Context<A>,
    receipt: Receipt,
}

impl<A: Actor> Drop for Share<A> {
    fn drop(&mut self) {
        // However this ends, the head outlives the handler.
        self.body = None;
        // A serializer may relay more as the head goes, and the actor must not look deserted first.
        self.cx.head = None;
        self.state = None;
        self.cx.cell.free(self.receipt, self.cx.seq);
    }
}

#[expect(clippy::manual_async_fn, reason = "that would keep its argument twice")]
#[cfg_attr(not(debug_assertions), inline(always))]
fn serve_shared<A: ServeConcurrent<BodyOf<A>, How>, How>(
    mut share: Share<A>,
) -> impl Future<Output = ()> + Send {
    async move {
        let Share { body, state: Some(state), cx, .. } = &mut share else { return };
        let (state, name) = (&**state, body.as_ref().map(Body::type_name));
        // The handler drops the message even if it is interrupted before it has begun.
        let (body, inner) = (scopeguard::guard(body, |body| *body = None), &mut *cx);
        let outcome = Guarded::new(&state.core, async move {
            let body = ScopeGuard::into_inner(body).take().expect("it begins once");
            let (shares, span) = (|| Fact::Shares(state.core.site.id), inner.span(&body));
            if span.is_some() && inner.is_late() {
                return inner.skip(body);
            }
            if state.core.checks().may_have_term() && misses_its_term(&state.core) {
                return body.complain(state.core.site.complaint(Cause::Stopped));
            }
            survey::during(shares, Spanned::new(span, state.actor.together(body, inner))).await;
        })
        .await;
        finish(cx, outcome, name);
    }
}

/// Whether the actor's term has ended between a message's receipt and its handler.
#[cold]
fn misses_its_term(core: &Core) -> bool {
    core.site.system.observe_rare(Choice::PastTerm, None, core.is_past_term())
}

impl<A: ServeConcurrent<BodyOf<A>, How>, How: 'static> Serves<How, Concurrent> for A {
    const KIND: Kind = Kind::ConcurrentActor;

    async fn serve_all(Runner { actor, cx }: &mut Runner<A>) {
        let own = OwnActivity::new(cx.cell.clone());
        let (cell, core) = (own.cell.clone(), own.cell.clone() as Arc<Core>);
        let mut state = Arc::new(State { actor: actor.take().expect("a run has its state"), core });
        let mut handlers = poll_fn(|cx| Poll::Ready(own_handlers(&state.core, cx))).await;
        loop {
            let mut slot = None;
            beside(&mut handlers, Next::<A, true>(cx, &mut slot)).await;
            let Some(Mail { head, body }) = slot else { break };
            let (receipt, seq) = (cell.receipt(head.id), cx.seq);
            if A::is_shared(&body) {
                cell.set_overlapping(true);
                let (msg, key) = (head.id, cx.key.0.clone());
                let mut cx = Context::new(cell.clone(), seq);
                cx.key.0 = key;
                cx.head = Some(head);
                let share = Share { body: Some(body), state: Some(state.clone()), cx, receipt };
                let handler = || serve_shared::<A, How>(share);
                match &mut handlers {
                    Some(handlers) => handlers.start(cell.site.activity(msg), handler),
                    None => ActorTask::start(
                        cell.core(),
                        cell.clone(),
                        msg,
                        Stirred::new(seq, handler()),
                    ),
                }
                continue;
            }
            let (span, name) = (cx.begin(head, &body), body.type_name());
            let is_over = beside(&mut handlers, pin!(alone(cell.core(), 1))).await;
            let is_over = is_over || cell.core().is_past_term();
            cell.set_overlapping(false);
            // The run may have been ended meanwhile, and this message has not begun.
            let outcome = if cell.site.system.observe_rare(Choice::Ending, None, is_over) {
                cx.put_back(body);
                Ok(())
            } else {
                let State { actor, core } = Arc::get_mut(&mut state).expect(ALONE);
                let handler = async {
                    match span.is_some() && cx.is_late() {
                        true => cx.skip(body),
                        false => Spanned::new(span, actor.alone(body, cx)).await,
                    }
                };
                Guarded::new(core, handler).await
            };
            finish(cx, outcome, Some(name));
            cell.free(receipt, seq);
        }
        drop(own);
        if cell.has_parent {
            cell.core().note_wind_down();
        }
        // A running handler may be waiting for one of these.
        cell.bounce_all();
        beside(&mut handlers, pin!(alone(cell.core(), 0))).await;
        *actor = Some(Arc::into_inner(state).expect(ALONE).actor);
        cell.set_overlapping(false);
    }
}

/// `None` if each needs a task: to run on another thread, or so that a simulation can choose among them.
fn own_handlers<F: Future<Output = ()>>(
    core: &Arc<Core>,
    cx: &task::Context<'_>,
) -> Option<Box<Handlers<F>>> {
    let has_one_thread = || Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread;
    (!core.is_steered && !core.blocking && has_one_thread())
        .then(|| Box::new(Handlers::new(core.clone(), cx.waker().clone())))
}

/// Awaits the actor's `own` work, and meanwhile runs the handlers that are in its task.
fn beside<F: Future<Output = ()>, W: Future + Unpin>(
    handlers: &mut Option<Box<Handlers<F>>>,
    mut own: W,
) -> impl Future<Output = W::Output> {
    poll_fn(move |cx| {
        let mut own = |cx: &mut task::Context<'_>| Pin::new(&mut own).poll(cx);
        match handlers {
            Some(handlers) => handlers.poll_beside(cx, own),
            None => own(cx),
        }
    })
}

/// Waits for the shared handlers to end, while the actor has `in_hand` messages of its own. It says
/// whether the run is to end.
async fn alone(core: &Core, in_hand: usize) -> bool {
    let wait = poll_fn(|_| core.poll_alone(in_hand));
    let mut wait = survey::during(|| Fact::Alone(core.site.id), wait);
    if core.has_parent {
        // These are boxed to keep this future small, and only once they are needed.
        let interrupt_if_stuck = pin!(async { Box::pin(interrupt_if_stuck(core)).await });
        let recorded = pin!(async {
            match core.site.tracer().is_on() {
                true => {
                    Box::pin(core.site.system.await_choice(Choice::Alone, core.site.id, &mut wait))
                        .await
                }
                false => Some((&mut wait).await),
            }
        });
        if let Either::Left((Some(is_over), _)) = select(recorded, interrupt_if_stuck).await {
            return is_over;
        }
    }
    wait.await
}

/// Mail is kept for the next run, so a handler that depends on it would hold up the restart for
/// ever. One that is seen to is interrupted once the others have finished, and any after its grace.
/// The grace of a keyed actor limits only its hooks.
async fn interrupt_if_stuck(core: &Core) {
    reached(core, Choice::Ending, |state| state.exit().is_some()).await;
    if !core.site.system.observe(Choice::Closed, Some(core.site.id), core.is_closed()) {
        let stuck = async {
            core.site.system.sleep(POLL_INTERVAL).await;
            core.poll_until(POLL_INTERVAL, || core.awaits_only_itself()).await;
        };
        if !core.is_keyed {
            return core.interrupt_when(stuck).await;
        }
        stuck.await;
        core.signal(Signal::Interrupt(Exit::Shutdown));
    }
}
