//! Each future and guard can be held in `tokio::spawn`, with values whose types name a lifetime.

use std::borrow::Cow;
use std::sync::Arc;

use frontdesk::policies::{FairShare, Tenant};
use frontdesk::{Actor, Address, Context, Handle, Message, Serializer, System};
use frontdesk_remote::Node;
use futures_util::future::select;
use serde::{Deserialize, Serialize};
use tokio::task::yield_now;

use crate::support::*;

/// Neither `&'static str` nor a trait object can be deserialized.
type Text = Cow<'static, str>;

#[derive(Serialize, Deserialize)]
struct Mirror<T>(T);

impl<T: Send + 'static> Message for Mirror<T> {
    type Reply = T;
}

struct Glass;

impl Actor for Glass {
    type Protocol = Mirror<Text>;
}

impl Handle<Mirror<Text>> for Glass {
    async fn handle(&mut self, Mirror(text): Mirror<Text>, _: &mut Context<Self>) -> Text {
        text
    }
}

with_nats! {
    async fn a_task_can_hold_each_of_them(server) {
        let url = server.url();
        let task = tokio::spawn(async move {
            let system = System::new("test");
            let node = Node::connect(&system, async_nats::connect(url)).await.unwrap();
            let glass = system.spawn("glass", Glass);
            let export = node.export("glass", glass.clone()).await.unwrap();
            node.export_shard("panes", 0, 1, glass).await.unwrap();
            let shares = Arc::new(Serializer::bare("shares", FairShare::<Text>::new(1)));
            node.export_serializer("shares", shares, PATIENCE).await.unwrap();

            let shares = node.lookup_serializer::<Tenant<Text>>("shares").unwrap();
            let lease = shares.pass(Tenant::new("trial".into())).await.unwrap();
            select(Box::pin(lease.lost()), Box::pin(yield_now())).await;
            let glass: Address<Mirror<Text>> = node.lookup("glass").unwrap();
            let text = glass.ask(Mirror("x".into())).await.unwrap();
            drop(lease);
            export.close().await;
            node.close().await;
            text
        });
        assert_eq!(task.await.unwrap(), "x");
    }
}
