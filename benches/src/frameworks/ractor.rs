//! ractor, without span propagation. Its mailboxes are unbounded.

use std::marker::PhantomData;

use ractor::{Actor, ActorProcessingErr, ActorRef, RpcReplyPort};

use super::{Framework, Living, Role};

#[derive(Clone)]
pub(crate) struct Ractor;

type Request<R> = (<R as Role>::Message, Option<RpcReplyPort<u64>>);

struct Handler<R>(PhantomData<fn() -> R>);

impl<R: Role> Actor for Handler<R> {
    type Msg = Request<R>;
    type State = Living<R>;
    type Arguments = Living<R>;

    async fn pre_start(
        &self,
        _: ActorRef<Request<R>>,
        state: Living<R>,
    ) -> Result<Living<R>, ActorProcessingErr> {
        Ok(state)
    }

    async fn handle(
        &self,
        _: ActorRef<Request<R>>,
        (message, caller): Request<R>,
        state: &mut Living<R>,
    ) -> Result<(), ActorProcessingErr> {
        let reply = state.0.handle(message).await;
        if let Some(caller) = caller {
            let _ = caller.send(reply);
        }
        Ok(())
    }
}

impl Framework for Ractor {
    type Ref<R: Role> = ActorRef<Request<R>>;

    fn new() -> Self {
        Ractor
    }

    async fn spawn<R: Role>(&self, role: R) -> Self::Ref<R> {
        Actor::spawn(None, Handler::<R>(PhantomData), Living::new(role)).await.unwrap().0
    }

    async fn tell<R: Role>(to: &Self::Ref<R>, message: R::Message) {
        assert!(to.cast((message, None)).is_ok());
    }

    async fn ask<R: Role>(to: &Self::Ref<R>, message: R::Message) -> u64 {
        to.call(|caller| (message, Some(caller)), None).await.ok().unwrap().unwrap()
    }

    fn release<R: Role>(actor: Self::Ref<R>) {
        actor.stop(None);
    }
}
