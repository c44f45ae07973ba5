//! xtra.

use xtra::{Actor, Address, Context, Handler, Mailbox};

use super::{CAPACITY, Framework, Letter, Living, Role};

#[derive(Clone)]
pub(crate) struct Xtra;

impl<R: Role> Actor for Living<R> {
    type Stop = ();

    async fn stopped(self) {}
}

impl<R: Role> Handler<Letter<R>> for Living<R> {
    type Return = u64;

    async fn handle(&mut self, Letter(message): Letter<R>, _: &mut Context<Self>) -> u64 {
        self.0.handle(message).await
    }
}

impl Framework for Xtra {
    type Ref<R: Role> = Address<Living<R>>;

    fn new() -> Self {
        Xtra
    }

    async fn spawn<R: Role>(&self, role: R) -> Self::Ref<R> {
        xtra::spawn_tokio(Living::new(role), Mailbox::bounded(CAPACITY))
    }

    async fn tell<R: Role>(to: &Self::Ref<R>, message: R::Message) {
        assert!(to.send(Letter(message)).detach().await.is_ok());
    }

    async fn ask<R: Role>(to: &Self::Ref<R>, message: R::Message) -> u64 {
        to.send(Letter(message)).await.unwrap()
    }
}
