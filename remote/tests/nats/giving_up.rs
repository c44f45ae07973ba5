//! Giving up, deadlines and streamed replies, between nodes.

use std::time::Duration;

use frontdesk::policies::Exclusion;
use frontdesk::{
    Actor, Address, Cause, Complaint, Context, Continuation, Feed, Message, Receive, Streamed,
    System, encase,
};
use frontdesk_remote::Node;
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::time::{self, Instant};

use crate::support::*;

#[derive(Serialize, Deserialize)]
struct Lines;

impl Message for Lines {
    type Reply = Streamed<String>;
}

/// It hands each feed to the test.
struct Printer(mpsc::UnboundedSender<Feed<String>>);

impl Actor for Printer {
    type Protocol = Lines;
}

impl Receive<Lines> for Printer {
    async fn receive(
        &mut self,
        _: Lines,
        caller: Continuation<Streamed<String>>,
        _: &mut Context<Self>,
    ) {
        let _ = self.0.send(caller.feed());
    }
}

async fn printer((system, node): (System, Node)) -> mpsc::UnboundedReceiver<Feed<String>> {
    let (sender, feeds) = mpsc::unbounded_channel();
    node.export("printer", system.spawn("printer", Printer(sender))).await.unwrap();
    feeds
}

async fn print(
    mut feed: Feed<String>,
    lines: impl Iterator<Item = String>,
) -> Result<(), Complaint> {
    for line in lines {
        feed.send(line).await?;
    }
    feed.finish().await;
    Ok(())
}

with_nats! {
    async fn a_handler_hears_that_its_caller_has_given_up_or_is_gone(server) {
        let (_, _, mut kept) = exporter(server.url(), "north").await;
        let cable = Cable::to(server.port).await;
        let desk: Address<Desk> = node_at(cable.url.clone()).await.1.lookup("desk").unwrap();
        for address in [desk.clone(), encase("here", Exclusion::limit(9), desk.clone())] {
            let asked = keep(&address, 1);
            let (_, caller) = kept.recv().await.unwrap();
            assert!(caller.is_wanted());
            asked.abort();
            caller.unwanted().await;
        }
        desk.tell(Keep(2)).await.unwrap();
        let (_, told) = kept.recv().await.unwrap();
        let _asked = keep(&desk, 3);
        let (_, caller) = kept.recv().await.unwrap();
        cable.cut(true);
        caller.unwanted().await;
        assert!(told.is_wanted());
    }

    async fn a_deadline_travels_and_mail_that_is_late_is_skipped(server) {
        let (_, clerk, mut kept) = exporter(server.url(), "north").await;
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        // These continuations are wanted until their deadlines, so only those can end them.
        let (sender, mut outcomes) = mpsc::unbounded_channel();
        let send = async |n| {
            let sender = sender.clone();
            let caller = Continuation::from_fn(move |outcome| sender.send(outcome).unwrap());
            desk.send(Keep(n), caller.with_deadline(Instant::now() + PATIENCE / 2)).await.unwrap();
        };
        send(1).await;
        let (_, caller) = kept.recv().await.unwrap();
        let why = caller.while_wanted(std::future::pending::<()>()).await.unwrap_err();
        assert_eq!(*why.cause(), Cause::DeadlinePassed);
        caller.resume(1);
        assert_eq!(outcomes.recv().await.unwrap().unwrap(), 1);

        clerk.tell(Keep(2)).await.unwrap();
        clerk.tell(Keep(3)).await.unwrap();
        send(4).await;
        time::sleep(PATIENCE).await;
        assert_eq!((kept.recv().await.unwrap().0, kept.recv().await.unwrap().0), (2, 3));
        assert_eq!(*outcomes.recv().await.unwrap().unwrap_err().cause(), Cause::DeadlinePassed);
        assert!(kept.try_recv().is_err());
    }

    async fn a_stream_comes_in_order_and_a_slow_reader_holds_up_its_handler(server) {
        let mut feeds = printer(node(&server).await).await;
        let printer: Address<Lines> = node(&server).await.1.lookup("printer").unwrap();
        let mut lines = printer.ask_stream(Lines, 4);
        let (first, mut feed) = tokio::join!(lines.next(), async {
            let mut feed = feeds.recv().await.unwrap();
            feed.send("0".into()).await.unwrap();
            feed
        });
        assert_eq!(first.unwrap().unwrap(), "0");
        let mut sent = 1;
        while time::timeout(2 * PATIENCE, feed.send(sent.to_string())).await.is_ok() {
            sent += 1;
            assert!(sent < 16, "nothing holds the handler up");
        }
        let (rest, _) = tokio::join!(lines.try_collect::<Vec<_>>(), print(feed, (sent..1000).map(|n| n.to_string())));
        assert!(rest.unwrap().into_iter().eq((1..1000).map(|n| n.to_string())));
    }

    async fn a_stream_that_fails_on_either_side_ends_on_the_other(server) {
        let cable = Cable::to(server.port).await;
        let mut feeds = printer(node_at(cable.url.clone()).await).await;
        let printer: Address<Lines> = node(&server).await.1.lookup("printer").unwrap();
        let read = || tokio::spawn(printer.ask_stream(Lines, 8).map(|it| it.unwrap_or_else(|why| why.cause().to_string())).collect::<Vec<_>>());

        let (lines, mut feed) = (read(), feeds.recv().await.unwrap());
        feed.send("one".into()).await.unwrap();
        feed.complain(Complaint::failed("no paper"));
        assert_eq!(lines.await.unwrap(), ["one", "no paper"]);

        let (lines, feed) = (read(), feeds.recv().await.unwrap());
        let too_long = ["one".into(), "x".repeat(2 << 20)].into_iter().chain(std::iter::repeat("more".into()));
        assert_eq!(*print(feed, too_long).await.unwrap_err().cause(), Cause::Cancelled);
        let lines = lines.await.unwrap();
        assert!(lines.len() == 2 && lines[1].starts_with("the reply is unusable: it has"), "{lines:?}");

        let (lines, feed) = (read(), feeds.recv().await.unwrap());
        lines.abort();
        assert!(print(feed, std::iter::repeat("more".into())).await.is_err());

        let (lines, feed) = (read(), feeds.recv().await.unwrap());
        cable.cut(true);
        assert!(print(feed, std::iter::repeat("more".into())).await.is_err());
        assert_eq!(lines.await.unwrap(), ["the outcome is unknown"]);
    }

    async fn a_node_that_closes_sends_the_rest_of_a_stream_that_its_handler_has_ended(server) {
        let far = node(&server).await;
        let mut feeds = printer(far.clone()).await;
        let printer: Address<Lines> = node(&server).await.1.lookup("printer").unwrap();
        let lines = tokio::spawn(printer.ask_stream(Lines, 16).try_collect::<Vec<_>>());
        print(feeds.recv().await.unwrap(), (0..10).map(|n| n.to_string())).await.unwrap();
        far.1.close().await;
        assert_eq!(lines.await.unwrap().unwrap().len(), 10);
    }

    async fn a_stream_loses_and_repeats_nothing_through_restarts_of_the_server(server) {
        let connect = async |url| node_with(async_nats::ConnectOptions::new(), url, Duration::from_secs(4)).await;
        let mut feeds = printer(connect(server.url()).await).await;
        let printer: Address<Lines> = connect(server.url()).await.1.lookup("printer").unwrap();
        tokio::spawn(async move { print(feeds.recv().await.unwrap(), (0..2000).map(|n| n.to_string())).await });
        let (mut lines, mut server) = (printer.ask_stream(Lines, 16), server);
        for n in 0..2000 {
            assert_eq!(lines.next().await.unwrap().unwrap(), n.to_string());
            if n % 500 == 250 {
                server = restart(server)();
            }
        }
        assert!(lines.next().await.is_none());
    }
}
