//! A task that loops on a channel, and answers through tokio's oneshot.

use crossfire::MTx;
use crossfire::mpsc::List;
use tokio::sync::{mpsc, oneshot};

use super::{CAPACITY, Framework, Living, Role};

type Request<R> = (<R as Role>::Message, Option<oneshot::Sender<u64>>);

macro_rules! by_hand {
    ($name:ident, $sender:ty, $channel:expr, $received:ident $(, .$wait:tt)?) => {
        #[derive(Clone)]
        pub(crate) struct $name;

        impl Framework for $name {
            type Ref<R: Role> = $sender;

            fn new() -> Self {
                $name
            }

            async fn spawn<R: Role>(&self, role: R) -> Self::Ref<R> {
                #[allow(unused_mut, reason = "crossfire receives by a shared reference")]
                let (sender, mut requests): (Self::Ref<R>, _) = $channel;
                let mut actor = Living::new(role);
                tokio::spawn(async move {
                    let actor = &mut actor;
                    while let $received((message, caller)) = requests.recv().await {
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

by_hand!(Tokio, mpsc::Sender<Request<R>>, mpsc::channel(CAPACITY), Some, .await);
by_hand!(TokioUnbounded, mpsc::UnboundedSender<Request<R>>, mpsc::unbounded_channel(), Some);
by_hand!(Crossfire, MTx<List<Request<R>>>, crossfire::mpsc::unbounded_async(), Ok);
