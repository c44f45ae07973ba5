//! One way to write an actor, and an adapter for each crate that runs it.
//!
//! Everything is generic, so each crate runs its own machine code for the same handlers.

mod actix;
mod by_hand;
mod kameo;
mod ours;
mod ractor;
mod xtra;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use tokio::runtime::Runtime;

pub(crate) use self::actix::Actix;
pub(crate) use self::by_hand::{Crossfire, Tokio, TokioUnbounded};
pub(crate) use self::kameo::Kameo;
pub(crate) use self::ours::Ours;
pub(crate) use self::ractor::Ractor;
pub(crate) use self::xtra::Xtra;

/// The size of every bounded mailbox.
const CAPACITY: usize = 1024;

/// An actor's state and its handler.
pub(crate) trait Role: Send + Unpin + 'static {
    type Message: Send + Unpin + 'static;

    fn handle(&mut self, message: Self::Message) -> impl Future<Output = u64> + Send;
}

pub(crate) trait Framework: Clone + Send + Sync + Unpin + 'static {
    type Ref<R: Role>: Clone + Send + Sync + Unpin + 'static;

    fn new() -> Self;

    fn spawn<R: Role>(&self, role: R) -> impl Future<Output = Self::Ref<R>> + Send;

    fn tell<R: Role>(to: &Self::Ref<R>, message: R::Message) -> impl Future<Output = ()> + Send;

    fn ask<R: Role>(to: &Self::Ref<R>, message: R::Message) -> impl Future<Output = u64> + Send;

    /// Ends an idle actor once nobody else refers to it.
    fn release<R: Role>(actor: Self::Ref<R>) {
        drop(actor);
    }

    fn task<F>(&self, future: F) -> impl Future<Output = F::Output> + Send + 'static
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let task = tokio::spawn(future);
        async { task.await.unwrap() }
    }

    fn block_on<T>(runtime: &Runtime, future: impl Future<Output = T>) -> T {
        runtime.block_on(future)
    }
}

/// Work that any framework can do.
pub(crate) trait Workload: Copy + Send + 'static {
    /// Does it, checks the result, releases its actors, and gives the figure.
    fn run<F: Framework>(self, framework: F) -> impl Future<Output = f64> + Send;
}

/// Runs `workload` as a task, and waits until its actors are gone, so that they cost the next
/// contestant nothing.
pub(crate) fn measure<F: Framework>(runtime: &Runtime, workload: impl Workload) -> f64 {
    F::block_on(runtime, async {
        let framework = F::new();
        let figure = framework.task(workload.run(framework.clone())).await;
        while LIVING.load(Ordering::Acquire) > 0 {
            tokio::task::yield_now().await;
        }
        figure
    })
}

/// Nanoseconds since `start`, for each of `operations`.
pub(crate) fn each(start: Instant, operations: u64) -> f64 {
    start.elapsed().as_nanos() as f64 / operations as f64
}

static LIVING: AtomicUsize = AtomicUsize::new(0);

/// A role as an adapter holds it, counted while it lives.
pub(crate) struct Living<R>(R);

impl<R> Living<R> {
    fn new(role: R) -> Self {
        LIVING.fetch_add(1, Ordering::Relaxed);
        Living(role)
    }
}

impl<R> Drop for Living<R> {
    fn drop(&mut self) {
        LIVING.fetch_sub(1, Ordering::Release);
    }
}

/// A role's message, as a type that this crate can implement the others' traits for.
pub(crate) struct Letter<R: Role>(R::Message);
