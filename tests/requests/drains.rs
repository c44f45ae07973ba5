//! Waiting until everyone has left, and getting a message back from a serializer that closes.

use std::sync::Arc;

use frontdesk::policies::Exclusion;
use frontdesk::{Encasing, Serializer, encase};

use crate::office::{Work, journal_of, word, work};

#[test]
fn a_drain_serves_those_who_wait_turns_later_ones_away_and_ends_with_the_last() {
    let journal = journal_of(async |office| {
        let desk = Arc::new(Serializer::bare("desk", Exclusion::new()));
        for (name, at, until) in [("inside", 0, 20), ("waiting", 1, 30), ("later", 15, 40)] {
            let (request, own) = (desk.clone().pass_owned(()), office.clone());
            office.client(name, at, async move {
                let _pass = request.await?;
                own.until(until).await;
                Ok(())
            });
        }
        office.until(10).await;
        frontdesk::join(desk.drain(), desk.drain()).await;
        office.note("drained");
        desk.drain().await;
        assert!(desk.is_closed());
    });
    assert_eq!(journal, "15 later closed, 20 inside ok, 30 waiting ok, 30 drained");
}

#[test]
fn after_a_close_it_waits_only_for_those_inside() {
    let journal = journal_of(async |office| {
        let desk = Arc::new(Serializer::bare("desk", Exclusion::new()));
        let (pass, own) = (desk.clone().pass_owned(()).await, office.clone());
        office.client("inside", 20, async move { pass.map(|_pass| own.note("leaves")) });
        office.client("waiting", 1, desk.clone().pass_owned(()));
        office.until(10).await;
        desk.close();
        desk.drain().await;
        office.note("drained");
    });
    assert_eq!(journal, "10 waiting closed, 20 leaves, 20 inside ok, 20 drained");
}

#[test]
fn a_message_that_a_close_turns_out_can_go_to_another_replica() {
    let journal = journal_of(async |office| {
        let first = Encasing::new("first", Exclusion::new()).around(office.team("one", None));
        let (front, second) =
            (encase("front", Exclusion::limit(9), first.address()), office.solo("two"));
        office.ask(0, &front, work("inside", 20));
        for (name, at) in [("waiting", 1), ("later", 30)] {
            let (front, second) = (front.clone(), second.clone());
            office.client(name, at, async move {
                let outcome = front.ask(work(name, 1)).await;
                assert_eq!(word(&outcome), "closed");
                second.ask(outcome.unwrap_err().take_message::<Work>().unwrap()).await
            });
        }
        office.until(10).await;
        first.close();
    });
    let expected = "0 one begins inside, 10 two begins waiting, 11 waiting ok, 20 inside ok, \
                    30 two begins later, 31 later ok";
    assert_eq!(journal, expected);
}
