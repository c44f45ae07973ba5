//! actix. Its handlers are synchronous and its actors stay on one thread. `do_send` ignores the
//! mailbox's bound, so it counts as unbounded.

use actix::{Actor, Addr, Context, Handler, Message};
use futures_util::FutureExt;
use tokio::runtime::Runtime;
use tokio::task::{LocalSet, spawn_local};

use super::{CAPACITY, Framework, Letter, Living, Role};

#[derive(Clone)]
pub(crate) struct Actix;

impl<R: Role> Message for Letter<R> {
    type Result = u64;
}

impl<R: Role> Actor for Living<R> {
    type Context = Context<Self>;

    fn started(&mut self, cx: &mut Context<Self>) {
        // So that many askers are not held up at the default of 16.
        cx.set_mailbox_capacity(CAPACITY);
    }
}

impl<R: Role> Handler<Letter<R>> for Living<R> {
    type Result = u64;

    fn handle(&mut self, Letter(message): Letter<R>, _: &mut Context<Self>) -> u64 {
        self.0.handle(message).now_or_never().expect("actix runs only roles that never wait")
    }
}

impl Framework for Actix {
    type Ref<R: Role> = Addr<Living<R>>;

    fn new() -> Self {
        Actix
    }

    async fn spawn<R: Role>(&self, role: R) -> Self::Ref<R> {
        Living::new(role).start()
    }

    async fn tell<R: Role>(to: &Self::Ref<R>, message: R::Message) {
        to.do_send(Letter(message));
    }

    async fn ask<R: Role>(to: &Self::Ref<R>, message: R::Message) -> u64 {
        to.send(Letter(message)).await.unwrap()
    }

    fn task<F>(&self, future: F) -> impl Future<Output = F::Output> + Send + 'static
    where
        F: Future<Output: Send> + Send + 'static,
    {
        spawn_local(future).map(Result::unwrap)
    }

    fn block_on<T>(runtime: &Runtime, future: impl Future<Output = T>) -> T {
        LocalSet::new().block_on(runtime, future)
    }
}
