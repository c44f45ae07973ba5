//! Channels in snapshots, and in the report of a test that hangs.

use frontdesk::actor;
use frontdesk::csp::{Alternative, Sender, channel};
use frontdesk::testkit::run;

struct Clerk(Sender<u8>);

#[actor]
impl Clerk {
    async fn post(&mut self) {
        let _ = self.0.send(1).await;
    }
}

#[test]
fn a_snapshot_says_who_waits_at_each_channel_that_is_left() {
    run(async |test| {
        let [(orders, _unread), (left, from_left), (_right, from_right), gone] =
            ["orders", "left", "right", "gone"].map(channel::<u8>);
        drop(gone);
        let clerk = test.spawn("clerk", Clerk(orders.clone()));
        clerk.tell(Post).await.unwrap();
        test.idle().await;
        tokio::spawn(async move { orders.send(2).await });
        let task = test.spawn_task(async move {
            Alternative::new().guards().recv(&from_left, drop).recv(&from_right, drop).await
        });
        test.idle().await;

        let snapshot = test.snapshot();
        let waiter = &snapshot.channels[1].receivers[0];
        assert!(waiter.title.starts_with("task#") && waiter.title.contains(file!()), "{waiter:?}");
        let expected = format!(
            "actor clerk: running, 0 queued\n  handles channels::snapshots::Post\n  awaits a receiver on orders\n\
             channel orders\n  clerk waits to send\n  a task outside the system waits to send\n\
             channel left\n  {0} waits to receive\nchannel right\n  {0} waits to receive",
            waiter.title,
        );
        assert_eq!(snapshot.to_string(), expected);

        // Its other offer is yet to be taken back.
        left.try_send(3).unwrap();
        assert_eq!(test.snapshot().channels[2].to_string(), "channel right: nobody waits");
        assert!(task.await.is_ok());
    });
}

#[test]
#[should_panic(expected = "channel jobs\n  the root scope waits to receive")]
fn a_test_that_hangs_at_a_channel_says_so() {
    run(async |_| {
        let (_sender, receiver) = channel::<()>("jobs");
        receiver.recv().await;
    });
}
