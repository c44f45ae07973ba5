//! Publish and subscribe.

use frontdesk::testkit::{Test, run};
use frontdesk::topic::{Publish, Subscribe, Unsubscribe, WhenFull};
use frontdesk::{Actor, Address, Context, Handle, Message, Topic};
use tokio::time::Instant;

use crate::support::subject::{Journal, ms};

#[derive(Clone)]
struct News(u32);

impl Message for News {
    type Reply = ();
}

/// Takes 10 ms over each piece.
struct Reader(Journal);

impl Actor for Reader {
    type Protocol = News;
}

impl Handle<News> for Reader {
    async fn handle(&mut self, News(number): News, cx: &mut Context<Self>) {
        cx.system().sleep(ms(10)).await;
        self.0.note(number.to_string());
    }
}

fn reader(test: &Test, capacity: usize) -> (Address<News>, Journal) {
    let journal = Journal::default();
    (test.actor("reader").capacity(capacity).spawn(Reader(journal.clone())), journal)
}

#[test]
fn a_burst_to_a_slow_subscriber_meets_backpressure_if_it_chose_that() {
    run(async |test| {
        let (topic, (slow, seen)) =
            (test.actor("news").capacity(1).spawn(Topic::new()), reader(test, 2));
        let subscription = topic.ask(Subscribe::new(&slow, WhenFull::Wait)).await.unwrap();
        let start = Instant::now();
        for number in 1..=9 {
            topic.tell(Publish(News(number))).await.unwrap();
        }
        // Five were on their way when the last was accepted.
        assert_eq!(start.elapsed(), ms(40));
        test.sleep(ms(1000)).await;
        assert_eq!((&*seen.take(), subscription.lost()), ("1, 2, 3, 4, 5, 6, 7, 8, 9", 0));
    });
}

#[test]
fn a_burst_to_a_slow_subscriber_is_a_counted_loss_if_it_chose_that() {
    run(async |test| {
        let (topic, (slow, seen), (roomy, all)) =
            (test.spawn("news", Topic::new()), reader(test, 2), reader(test, 9));
        topic.ask(Subscribe::new(&slow, WhenFull::Wait)).await.unwrap();
        let subscription = topic.ask(Subscribe::new(&slow, WhenFull::Skip)).await.unwrap();
        topic.ask(Subscribe::new(&roomy, WhenFull::Skip)).await.unwrap();
        let (mut delivered, mut lost) = (0, 0);
        for number in 1..=7 {
            let published = topic.ask(Publish(News(number))).await.unwrap();
            (delivered, lost) = (delivered + published.delivered, lost + published.lost);
        }
        test.sleep(ms(1000)).await;
        assert_eq!((&*seen.take(), &*all.take()), ("1, 2, 3", "1, 2, 3, 4, 5, 6, 7"));
        assert_eq!((delivered, lost, subscription.lost()), (10, 4, 4));
    });
}

#[test]
fn subscribers_leave_by_unsubscribing_or_stopping() {
    run(async |test| {
        let topic = test.spawn("news", Topic::new());
        let [(a, _), (b, _), (c, seen)] = [(); 3].map(|()| reader(test, 9));
        for subscriber in [&a, &b, &c] {
            topic.ask(Subscribe::new(subscriber, WhenFull::Wait)).await.unwrap();
        }
        assert!(topic.ask(Unsubscribe(a.id())).await.unwrap());
        b.stop();
        assert_eq!(topic.ask(Publish(News(1))).await.unwrap().delivered, 1);
        for (subscriber, was_there) in [(&a, false), (&b, false), (&c, true)] {
            assert_eq!(topic.ask(Unsubscribe(subscriber.id())).await.unwrap(), was_there);
        }
        assert_eq!(topic.ask(Publish(News(2))).await.unwrap().delivered, 0);
        test.sleep(ms(100)).await;
        assert_eq!(seen.take(), "1");
    });
}
