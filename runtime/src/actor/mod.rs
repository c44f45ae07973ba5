//! An actor's own side: the traits that it implements, its context, its errands and links.
//!
//! `spawn` starts its `task`, and `run` takes that through each run. `ordinary` and `concurrent` are the
//! two loops over its mail, and the latter may run `handlers` beside it. `local` puts state that is not
//! `Send` through the same life, and `keyed` lets one of a family refuse to be passivated. It may use the rooms up to `address`.

mod blocking;
mod concurrent;
mod context;
mod errand;
mod guard;
mod handlers;
mod keyed;
mod link;
mod local;
mod ordinary;
mod receive;
mod replying;
mod run;
mod serve;
mod spawn;
mod task;
mod timer;
mod unheard;

use std::future::ready;

use self::blocking::offload;
pub use self::concurrent::Concurrent;
pub use self::context::Context;
pub use self::errand::Errand;
pub(crate) use self::guard::{Broken, Guarded, OwnActivity, finish};
pub(crate) use self::handlers::Handlers;
use self::keyed::KeyOf;
pub(crate) use self::keyed::{OwnKey, Passivable};
pub use self::link::{monitor_intake, put_in_front};
use self::local::Home;
pub use self::local::{
    HandleLocal, Local, LocalActor, LocalBuilder, LocalContext, LocalHandlers, ReceiveLocal,
};
pub use self::ordinary::Ordinary;
#[cfg(feature = "checkpoint")]
pub(crate) use self::ordinary::{Tap, serve_ordinarily};
use self::receive::Next;
use self::replying::{Caller, Replying};
pub(crate) use self::run::{BodyOf, Runner, Serves};
pub use self::serve::{Alike, Serve};
use self::serve::{Continues, ServedAlone};
pub(crate) use self::serve::{One, Returns, ServeShared};
pub use self::spawn::{ActorBuilder, Spawnable, Unsupervised};
pub(crate) use self::task::ActorTask;
use self::task::Stirred;
pub use self::unheard::listen_in;
use crate::complaint::BoxError;
use crate::life::Exit;
use crate::message::{Continuation, Message, Protocol};

/// State that is reached only by messages.
///
/// For each message of its protocol, an actor implements exactly one of four traits:
///
/// | | returns the reply | takes the continuation |
/// |---|---|---|
/// | one at a time, on `&mut self` | [`Handle`] | [`Receive`] |
/// | overlapping, on `&self` | [`HandleShared`] | [`ReceiveShared`] |
///
/// The second row needs [`System::spawn_concurrent`](crate::System::spawn_concurrent).
///
/// A handler's panic becomes a complaint to its caller. The actor goes on to the next message
/// unless it is [supervised](crate::Supervisor), [linked](crate::Address::link) or spawned with
/// [`stop_on_panic`](crate::ActorBuilder::stop_on_panic).
///
/// # Examples
///
/// ```
/// use frontdesk::{Actor, Context, Handle, Message, System};
///
/// struct Add(u64);
/// impl Message for Add { type Reply = u64; }
///
/// struct Counter(u64);
/// impl Actor for Counter { type Protocol = Add; }
///
/// impl Handle<Add> for Counter {
///     async fn handle(&mut self, Add(amount): Add, _: &mut Context<Self>) -> u64 {
///         self.0 += amount;
///         self.0
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), frontdesk::Complaint> {
/// let counter = System::new("docs").spawn("counter", Counter(0));
/// counter.tell(Add(40)).await?;
/// assert_eq!(counter.ask(Add(2)).await?, 42);
/// # Ok(()) }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an actor",
    note = "add `impl Actor for {Self} {{ type Protocol = …; }}`, with a message or a set from `protocol!`",
    note = "a `LocalActor` needs `spawn_on_thread` or `spawn_local`"
)]
pub trait Actor: Send + Sized + 'static {
    /// The messages that it takes: one type, or a set from [`protocol!`](crate::protocol).
    type Protocol: Protocol;

    /// False for our own actors, into which a simulation injects no panics.
    #[doc(hidden)]
    const IS_USERS: bool = true;

    /// False for one of ours that has to see every message, even after its deadline.
    #[doc(hidden)]
    const SKIPS_LATE_MAIL: bool = true;

    /// True for [`Local`], whose task must stay on one thread.
    #[doc(hidden)]
    const IS_LOCAL: bool = false;

    /// Runs before the first message, and again after each restart. Implement it as an `async fn`.
    ///
    /// # Errors
    ///
    /// An error ends the run with [`Exit::Failed`], and [`stop`](Self::stop) is not called. If the
    /// actor never starts, its callers get that error as their complaint.
    #[expect(unused_variables, reason = "the names are for implementers")]
    fn start(
        &mut self,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = Result<(), BoxError>> + Send {
        ready(Ok(()))
    }

    /// Runs after the last message of a run, also when that panicked. Implement it as an
    /// `async fn`.
    ///
    /// It does not run when the actor is [killed](crate::Address::kill) or the tokio runtime is
    /// dropped. What must happen even then belongs in `Drop`.
    #[expect(unused_variables, reason = "the names are for implementers")]
    fn stop(&mut self, exit: &Exit, cx: &mut Context<Self>) -> impl Future<Output = ()> + Send {
        ready(())
    }

    /// Runs when an actor of a [`Family`](crate::Family) is to be passivated, before [`stop`](Self::stop). With
    /// `false` it refuses, and goes on. Implement it as an `async fn`.
    ///
    /// It is not asked when it crashes, is stopped, or its family ends.
    ///
    /// # Errors
    ///
    /// An error is [reported](crate::System::crashes), and refuses too. So does taking longer than the family's
    /// [grace](crate::FamilyBuilder::grace). So state that is saved here is kept until a save succeeds.
    #[expect(unused_variables, reason = "the name is for implementers")]
    fn may_passivate(
        &mut self,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = Result<bool, BoxError>> + Send {
        ready(Ok(true))
    }
}

/// Handles a message alone, and returns the reply.
pub trait Handle<M: Message>: Actor {
    /// Implement this as an `async fn`.
    fn handle(
        &mut self,
        message: M,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = M::Reply> + Send;
}

/// Handles a message alone, and decides what becomes of its continuation.
pub trait Receive<M: Message>: Actor {
    /// Implement this as an `async fn`.
    fn receive(
        &mut self,
        message: M,
        continuation: Continuation<M::Reply>,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = ()> + Send;
}

/// Handles a message beside other shared ones, and returns the reply.
pub trait HandleShared<M: Message>: Actor + Sync {
    /// Implement this as an `async fn`.
    fn handle(&self, message: M, cx: &mut Context<Self>) -> impl Future<Output = M::Reply> + Send;
}

/// Handles a message beside other shared ones, and decides what becomes of its continuation.
pub trait ReceiveShared<M: Message>: Actor + Sync {
    /// Implement this as an `async fn`.
    fn receive(
        &self,
        message: M,
        continuation: Continuation<M::Reply>,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = ()> + Send;
}
