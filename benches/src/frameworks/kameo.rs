//! kameo, without its `tracing` feature.

use kameo::actor::{ActorRef, Spawn};
use kameo::error::Infallible;
use kameo::message::{Context, Message};
use kameo::{Actor, mailbox};

use super::{CAPACITY, Framework, Letter, Living, Role};

#[derive(Clone)]
pub(crate) struct Kameo<const BOUNDED: bool>;

impl<R: Role> Actor for Living<R> {
    type Args = Self;
    type Error = Infallible;

    async fn on_start(state: Self, _: ActorRef<Self>) -> Result<Self, Infallible> {
        Ok(state)
    }
}

impl<R: Role> Message<Letter<R>> for Living<R> {
    type Reply = u64;

    async fn handle(&mut self, Letter(message): Letter<R>, _: &mut Context<Self, u64>) -> u64 {
        self.0.handle(message).await
    }
}

impl<const BOUNDED: bool> Framework for Kameo<BOUNDED> {
    type Ref<R: Role> = ActorRef<Living<R>>;

    fn new() -> Self {
        Kameo
    }

    async fn spawn<R: Role>(&self, role: R) -> Self::Ref<R> {
        let mailbox = if BOUNDED { mailbox::bounded(CAPACITY) } else { mailbox::unbounded() };
        Living::spawn_with_mailbox(Living::new(role), mailbox)
    }

    async fn tell<R: Role>(to: &Self::Ref<R>, message: R::Message) {
        assert!(to.tell(Letter(message)).send().await.is_ok());
    }

    async fn ask<R: Role>(to: &Self::Ref<R>, message: R::Message) -> u64 {
        to.ask(Letter(message)).send().await.ok().unwrap()
    }
}
