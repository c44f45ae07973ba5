//! frontdesk.

use frontdesk::{Actor, Address, Context, Handle, Message, System};

use super::{CAPACITY, Framework, Letter, Living, Role};

#[derive(Clone)]
pub(crate) struct Ours<const BOUNDED: bool>(System);

impl<R: Role> Message for Letter<R> {
    type Reply = u64;
}

impl<R: Role> Actor for Living<R> {
    type Protocol = Letter<R>;
}

impl<R: Role> Handle<Letter<R>> for Living<R> {
    async fn handle(&mut self, Letter(message): Letter<R>, _: &mut Context<Self>) -> u64 {
        self.0.handle(message).await
    }
}

impl<const BOUNDED: bool> Framework for Ours<BOUNDED> {
    type Ref<R: Role> = Address<Letter<R>>;

    fn new() -> Self {
        Ours(System::new("bench"))
    }

    async fn spawn<R: Role>(&self, role: R) -> Self::Ref<R> {
        let actor = self.0.actor("actor");
        if BOUNDED { actor.capacity(CAPACITY) } else { actor.unbounded() }.spawn(Living::new(role))
    }

    async fn tell<R: Role>(to: &Self::Ref<R>, message: R::Message) {
        assert!(to.tell(Letter(message)).await.is_ok());
    }

    async fn ask<R: Role>(to: &Self::Ref<R>, message: R::Message) -> u64 {
        to.ask(Letter(message)).await.unwrap()
    }

    fn task<F>(&self, future: F) -> impl Future<Output = F::Output> + Send + 'static
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let task = self.0.spawn_task(future);
        async { task.await.unwrap() }
    }
}
