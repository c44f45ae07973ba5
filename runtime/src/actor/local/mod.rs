//! Actors whose state and handlers are not `Send`.
//!
//! [`Local`] makes an [`Actor`] of one, so it has the life that any other has. It claims to be `Send`, as do the
//! futures of its handlers, which is sound because none of them leaves its thread:
//!
//! - Each is made and dropped within one task.
//! - Users can never hold one. They could write a `Handle` for a `Local`, but [`LocalHandlers`] keeps that from being called.
//! - That task is given to a [`Home`], which polls it on one thread, and drops it there or not at all.

#![expect(unsafe_code)]

mod home;

use std::convert::Infallible;
use std::future::ready;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{self, Poll};

use frontdesk_trace::Name;
use futures_util::future::BoxFuture;
use pin_project_lite::pin_project;

pub(super) use self::home::Home;
use super::{
    Actor, ActorBuilder, Context, Continues, Errand, One, Ordinary, Replying, Returns, ServedAlone,
    Spawnable, Unsupervised,
};
use crate::System;
use crate::address::Address;
use crate::complaint::BoxError;
use crate::life::Exit;
use crate::message::{Accepts, Continuation, Letter, Message, Protocol, with_variants};
use crate::util::impl_debug;

/// An [`Actor`] whose state need not be `Send`, because it is built on one thread and stays there.
///
/// For each message of its protocol it implements [`HandleLocal`] or [`ReceiveLocal`], whose futures need not be `Send`
/// either. Its messages and replies are, and its address is like any other.
///
/// # Examples
///
/// ```
/// use std::cell::Cell;
/// use std::rc::Rc;
///
/// use frontdesk::{HandleLocal, LocalActor, LocalContext, Message, System};
///
/// struct Next;
/// impl Message for Next { type Reply = u32; }
///
/// struct Engine(Rc<Cell<u32>>);
/// impl LocalActor for Engine { type Protocol = Next; }
///
/// impl HandleLocal<Next> for Engine {
///     async fn handle(&mut self, _: Next, _: &mut LocalContext<Self>) -> u32 {
///         self.0.replace(self.0.get() + 1)
///     }
/// }
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), frontdesk::Complaint> {
/// let engine = System::new("docs").spawn_on_thread("engine", || Engine(Rc::default()));
/// assert_eq!(engine.ask(Next).await?, 0);
/// # Ok(()) }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a local actor",
    note = "add `impl LocalActor for {Self} {{ type Protocol = …; }}`, or use `#[actor(local)]`"
)]
pub trait LocalActor: Sized + 'static {
    /// See [`Actor::Protocol`].
    type Protocol: Protocol;

    /// See [`Actor::start`].
    #[expect(unused_variables, reason = "the names are for implementers")]
    fn start(&mut self, cx: &mut LocalContext<Self>) -> impl Future<Output = Result<(), BoxError>> {
        ready(Ok(()))
    }

    /// See [`Actor::stop`].
    #[expect(unused_variables, reason = "the names are for implementers")]
    fn stop(&mut self, exit: &Exit, cx: &mut LocalContext<Self>) -> impl Future<Output = ()> {
        ready(())
    }
}

/// [`Handle`](super::Handle), for a [`LocalActor`].
pub trait HandleLocal<M: Message>: LocalActor {
    /// Implement this as an `async fn`.
    fn handle(&mut self, message: M, cx: &mut LocalContext<Self>)
    -> impl Future<Output = M::Reply>;
}

/// [`Receive`](super::Receive), for a [`LocalActor`].
pub trait ReceiveLocal<M: Message>: LocalActor {
    /// Implement this as an `async fn`.
    fn receive(
        &mut self,
        message: M,
        continuation: Continuation<M::Reply>,
        cx: &mut LocalContext<Self>,
    ) -> impl Future<Output = ()>;
}

/// The [`Context`] of a [`LocalActor`]. It also has [`pipe_local`](Context::pipe_local).
pub type LocalContext<A> = Context<Local<A>>;

/// A [`LocalActor`] as an [`Actor`]. It is needed only in types and bounds.
pub struct Local<A>(Unmoved<A>);

pin_project! {
    struct Unmoved<T> {
        #[pin]
        value: T,
    }
}

// SAFETY: see the module.
unsafe impl<T> Send for Unmoved<T> {}

impl<F: Future> Future for Unmoved<F> {
    type Output = F::Output;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<F::Output> {
        self.project().value.poll(cx)
    }
}

impl<A: LocalActor> Actor for Local<A> {
    type Protocol = A::Protocol;
    const IS_LOCAL: bool = true;

    fn start(
        &mut self,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = Result<(), BoxError>> + Send {
        Unmoved { value: self.0.value.start(cx) }
    }

    fn stop(&mut self, exit: &Exit, cx: &mut Context<Self>) -> impl Future<Output = ()> + Send {
        Unmoved { value: self.0.value.stop(exit, cx) }
    }
}

/// The handler is a local one, that [`Returns`] or [`Continues`].
#[derive(Debug)]
pub struct Locally<How>(PhantomData<How>);

#[diagnostic::do_not_recommend]
impl<A: HandleLocal<M>, M: Message> ServedAlone<Local<A>, Locally<Returns>> for M {
    #[inline]
    fn serve(
        actor: &mut Local<A>,
        letter: Letter<M>,
        cx: &mut LocalContext<A>,
    ) -> impl Future<Output = ()> + Send {
        Replying::<_, M>::new(letter.continuation, cx, |cx| Unmoved {
            value: actor.0.value.handle(letter.message, cx),
        })
    }
}

#[diagnostic::do_not_recommend]
impl<A: ReceiveLocal<M>, M: Message> ServedAlone<Local<A>, Locally<Continues>> for M {
    #[inline]
    fn serve(
        actor: &mut Local<A>,
        letter: Letter<M>,
        cx: &mut LocalContext<A>,
    ) -> impl Future<Output = ()> + Send {
        Unmoved {
            value: actor.0.value.receive(
                letter.message,
                cx.hand_over::<M>(letter.continuation),
                cx,
            ),
        }
    }
}

/// The `How` of a [`Spawnable`] whose handlers are all [`HandleLocal`] or [`ReceiveLocal`]. It is needed only as a bound.
#[diagnostic::on_unimplemented(
    message = "each handler of a local actor must be a `HandleLocal` or a `ReceiveLocal`"
)]
pub trait LocalHandlers: sealed::AllLocal + 'static {}

#[diagnostic::do_not_recommend]
impl<How: sealed::AllLocal + 'static> LocalHandlers for How {}

mod sealed {
    use super::{Locally, One, with_variants};

    pub trait AllLocal {}

    impl<How> AllLocal for One<Locally<How>> {}
    impl AllLocal for () {}

    macro_rules! all {
        ($($_variant:ident $how:ident $_number:literal),*) => {
            impl<$($how: AllLocal),*> AllLocal for ($($how),*) {}
        };
    }

    with_variants!(all);
}

impl<A: LocalActor> Context<Local<A>> {
    /// [`pipe`](Self::pipe), for a future that is not `Send`. It runs on the actor's thread.
    #[track_caller]
    pub fn pipe_local<M: Message>(&self, future: impl Future<Output = M> + 'static) -> Errand
    where
        A::Protocol: Accepts<M>,
    {
        let (errand, task) = self.make_pipe(Unmoved { value: future });
        Home::Here.start(self.system(), Box::pin(task));
        errand
    }
}

impl System {
    /// Starts a [`LocalActor`] on a thread of its own, where `state` builds it. See [`ActorBuilder::on_thread`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, or if no thread can be started.
    pub fn spawn_on_thread<A: LocalActor, How: LocalHandlers>(
        &self,
        name: impl Into<Name>,
        state: impl FnOnce() -> A + Send + 'static,
    ) -> Address<A::Protocol>
    where
        Local<A>: Spawnable<How, Protocol = A::Protocol>,
    {
        self.actor(name).on_thread().spawn(state)
    }

    /// Starts a [`LocalActor`] on the caller's `LocalSet`. See [`ActorBuilder::on_local_set`].
    ///
    /// # Panics
    ///
    /// Where tokio's `spawn_local` would.
    pub fn spawn_local<A: LocalActor, How: LocalHandlers>(
        &self,
        name: impl Into<Name>,
        state: impl FnOnce() -> A + Send + 'static,
    ) -> Address<A::Protocol>
    where
        Local<A>: Spawnable<How, Protocol = A::Protocol>,
    {
        self.actor(name).on_local_set().spawn(state)
    }
}

impl<'a, S> ActorBuilder<'a, Ordinary, S> {
    /// Gives a [`LocalActor`] a thread of its own, through all its restarts. Call this after the other settings.
    ///
    /// The thread uses the caller's tokio runtime for timers, I/O and spawning, and has a `LocalSet`. Handlers may block
    /// it. It ends with the last task on that set, or shortly after the runtime. In a simulation the actor has no thread,
    /// and runs on the scheduler's.
    pub fn on_thread(self) -> LocalBuilder<'a, S> {
        LocalBuilder { builder: self, has_thread: true }
    }

    /// Runs a [`LocalActor`] on the `LocalSet` or `LocalRuntime` that spawns it. Call this after the other settings.
    ///
    /// The test kit, a simulation and a replay need none. Such a replay must stay on one thread, so await it in `main`.
    pub fn on_local_set(self) -> LocalBuilder<'a, S> {
        LocalBuilder { builder: self, has_thread: false }
    }
}

/// The settings of a [`LocalActor`] that is yet to start.
#[derive(Debug)]
#[must_use = "nothing starts until `spawn` is called"]
pub struct LocalBuilder<'a, S = Unsupervised> {
    builder: ActorBuilder<'a, Ordinary, S>,
    has_thread: bool,
}

type Making<A> = BoxFuture<'static, Result<Local<A>, BoxError>>;

impl<'a, S> LocalBuilder<'a, S> {
    /// A builder that has its home, and the factory that is to be called only in the task which that builder starts.
    pub(crate) fn settle<A: LocalActor, E: Into<BoxError>, F>(
        self,
        mut state: impl FnMut() -> F + Send + 'static,
    ) -> (ActorBuilder<'a, Ordinary, S>, impl FnMut() -> Making<A> + Send + 'static)
    where
        F: Future<Output = Result<A, E>> + 'static,
    {
        let LocalBuilder { mut builder, has_thread } = self;
        builder.home =
            Some(if has_thread { Home::thread(builder.system, &builder.name) } else { Home::Here });
        let factory = move || -> Making<A> {
            let state = state();
            let value = async { Ok(Local(Unmoved { value: state.await.map_err(E::into)? })) };
            Box::pin(Unmoved { value })
        };
        (builder, factory)
    }
}

impl LocalBuilder<'_> {
    /// Starts the actor, and returns its address. `state` is called on the actor's thread.
    ///
    /// # Panics
    ///
    /// As [`System::spawn_on_thread`] or [`System::spawn_local`] does.
    pub fn spawn<A: LocalActor, How: LocalHandlers>(
        self,
        state: impl FnOnce() -> A + Send + 'static,
    ) -> Address<A::Protocol>
    where
        Local<A>: Spawnable<How, Protocol = A::Protocol>,
    {
        self.spawn_with(|| ready(Ok::<_, Infallible>(state())))
    }

    /// Like [`spawn`](Self::spawn), for state that takes time to build, or may fail to. An error counts as that of
    /// [`LocalActor::start`].
    pub fn spawn_with<A: LocalActor, How: LocalHandlers, E: Into<BoxError>, F>(
        self,
        state: impl FnOnce() -> F + Send + 'static,
    ) -> Address<A::Protocol>
    where
        Local<A>: Spawnable<How, Protocol = A::Protocol>,
        F: Future<Output = Result<A, E>> + 'static,
    {
        let mut state = Some(state);
        let (builder, mut factory) = self.settle(move || state.take().expect("it has one run")());
        builder.spawn_with(async move { factory().await })
    }
}

impl_debug!([A] Local<A>, |_| { .. });
