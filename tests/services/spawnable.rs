//! The runtime's futures can be spawned, whatever lifetimes their types name.
//!
//! rustc forgets that those are `'static` when it checks that a future is `Send`.

use std::fmt::Display;
use std::future::ready;

use frontdesk::testkit::run;
use frontdesk::topic::{Publish, Subscribe, WhenFull};
use frontdesk::{
    Actor, Address, Context, Continuation, Handle, HandleShared, Message, Pool, System, Topic,
    join, join_all, protocol,
};
use futures_util::SinkExt;
use tokio::task::yield_now;

use crate::support::subject::ms;

#[derive(Clone)]
struct Echo<T>(T);

impl<T: Send + 'static> Message for Echo<T> {
    type Reply = T;
}

type Text = &'static str;
type Boxed = Box<dyn Display + Send>;

struct Wall<T>(T);

impl Actor for Wall<Text> {
    type Protocol = Either;
}

protocol!(Either = Echo<Text> | Echo<Boxed>);

impl Handle<Echo<Text>> for Wall<Text> {
    async fn handle(&mut self, Echo(text): Echo<Text>, cx: &mut Context<Self>) -> Text {
        cx.system().sleep(ms(1)).await;
        if cx.name() == "wall" { text } else { self.0 }
    }
}

impl HandleShared<Echo<Boxed>> for Wall<Text> {
    async fn handle(&self, Echo(boxed): Echo<Boxed>, _: &mut Context<Self>) -> Boxed {
        yield_now().await;
        boxed
    }
}

/// Holds each future and error across an await in a task, with messages of this one type.
macro_rules! all_of_them {
    ($system:expr, $type:ty, $value:expr) => {{
        let system = System::clone($system);
        let wall: Address<Echo<$type>> = system.spawn_concurrent("wall", Wall("")).narrow();
        let echo = || Echo::<$type>($value);
        tokio::spawn(async move {
            let mut heard = vec![wall.ask(echo()).await.unwrap()];
            wall.started().await.unwrap();
            wall.tell(echo()).await.unwrap();
            let continuation = Continuation::<$type>::from_fn(drop);
            yield_now().await;
            wall.send(echo(), continuation).await.unwrap();
            heard.push(wall.ask(echo()).timeout(ms(99)).await.unwrap());
            heard.push(system.timeout(ms(99), wall.ask(echo())).await.unwrap().unwrap());
            heard.push(system.run(wall.ask(echo())).await.unwrap());
            heard.push(join(wall.ask(echo()), wall.tell(echo())).await.0.unwrap());
            heard.push(join_all([wall.ask(echo())]).await.remove(0).unwrap());
            heard.push(system.spawn_task(ready(echo())).await.unwrap().0);
            let pool = system.spawn("pool", Pool::new([wall.clone()]));
            heard.push(pool.ask(echo()).await.unwrap());
            wall.clone().into_sink().send(echo()).await.unwrap();
            wall.drain();
            let refused = wall.try_tell(echo()).unwrap_err();
            wall.downgrade().stopped().await;
            heard.push(refused.into_message().0);
            heard.iter().map(ToString::to_string).collect::<String>()
        })
    }};
}

#[test]
fn messages_may_have_a_str_or_a_trait_object_in_their_type() {
    run(async |test| {
        assert_eq!(all_of_them!(test, Text, "a").await.unwrap(), "a".repeat(9));
        assert_eq!(all_of_them!(test, Boxed, Box::new(7)).await.unwrap(), "7".repeat(9));
    });
}

#[test]
fn so_may_those_of_a_topic_and_a_probe() {
    run(async |test| {
        let (topic, mut probe) = (test.spawn("news", Topic::new()), test.probe::<Echo<Text>>("p"));
        let task = tokio::spawn(async move {
            topic.ask(Subscribe::new(&probe.address(), WhenFull::Wait)).await.unwrap();
            probe.expect_nothing(ms(1)).await;
            topic.ask(Publish(Echo("extra"))).await.unwrap();
            probe.expect::<Echo<Text>>().await.0.0
        });
        assert_eq!(task.await.unwrap(), "extra");
    });
}
