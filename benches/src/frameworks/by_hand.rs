//! A task that loops on a tokio channel, and answers through a oneshot.

use tokio::sync::{mpsc, oneshot};

use super::{CAPACITY, Framework, Living, Role};

type Request<R> = (<R as Role>::Message, Option<oneshot::Sender<u64>>);

macro_rules! by_hand {
    ($name:ident, $sender:ident, $channel:expr $(, .$wait:tt)?) => {
        #[derive(Clone)]
        pub(crate) struct $name;

        impl Framework for $name {
            type Ref<R: Role> = mpsc::$sender<Request<R>>;

            fn new() -> Self {
                $name
            }

            async fn spawn<R: Role>(&self, role: R) -> Self::Ref<R> {
                let (sender, mut requests): (Self::Ref<R>, _) = $channel;
                let mut actor = Living::new(role);
                tokio::spawn(async move {
                    let actor = &mut actor;
                    while let Some((message, caller)) = requests.recv().await {
                        let reply = actor.0.handle(message).await;
                        if let Some(caller) = caller {
                            let _ = caller.send(reply);
                        }
                    }
                });
                sender
            }

            async fn tell<R: Role>(to: &Self::Ref<R>, message: R::Message) {
                assert!(to.send((message, None))$(.$wait)?.is_ok());
            }

            async fn ask<R: Role>(to: &Self::Ref<R>, message: R::Message) -> u64 {
                let (caller, reply) = oneshot::channel();
                assert!(to.send((message, Some(caller)))$(.$wait)?.is_ok());
                reply.await.unwrap()
            }
        }
    };
}

by_hand!(Tokio, Sender, mpsc::channel(CAPACITY), .await);
by_hand!(TokioUnbounded, UnboundedSender, mpsc::unbounded_channel());
