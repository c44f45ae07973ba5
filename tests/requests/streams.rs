//! Streamed replies.

use frontdesk::policies::Exclusion;
use frontdesk::policy::Backlog;
use frontdesk::{Actor, Context, Continuation, Pool, Receive, Streamed, encase, with_deadline};
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::office::{Generate, generate, journal_of, ms, word};

#[test]
fn a_stream_stays_in_its_crowd_until_its_last_item_is_taken() {
    let journal = journal_of(async |office| {
        let model = encase("slot", Exclusion::new(), office.model());
        office.read(0, 10, &model, generate("a", 3));
        office.read(1, 0, &model, generate("b", 2));
    });
    assert_eq!(journal, "0 a begins, 21 b begins, 23 b has 12, 31 a has 123");
}

#[test]
fn the_buffer_holds_the_handler_back_and_a_dropped_stream_stops_it() {
    let journal = journal_of(async |office| {
        let model = encase("slot", Exclusion::new(), office.model());
        office.read(1, 0, &model, generate("b", 1));
        let mut replies = model.ask_stream(generate("a", 100), 4);
        assert_eq!(replies.try_next().await.unwrap(), Some(1));
        office.until(50).await;
    });
    assert_eq!(journal, "0 a begins, 50 a stops at 6: cancelled, 50 b begins, 51 b has 1");
}

#[test]
fn a_stream_that_is_shed_ends_in_the_complaint_which_has_its_message() {
    let journal = journal_of(async |office| {
        let model =
            encase("slot", Exclusion::new().with_backlog(Backlog::evicting(1)), office.model());
        office.read(0, 0, &model, generate("a", 9));
        office.read(2, 0, &model, generate("c", 1));
        office.until(1).await;
        let items: Vec<_> = model.ask_stream(generate("b", 1), 1).collect().await;
        let [Err(complaint)] = &items[..] else { panic!("{items:?}") };
        office.note(format!(
            "{} {}",
            complaint.take_message::<Generate>().unwrap().name,
            word(&items[0])
        ));
    });
    assert!(
        journal.starts_with("0 a begins, 2 b evicted, ") && journal.ends_with("10 c has 1"),
        "{journal}"
    );
}

#[test]
fn a_crash_comes_after_the_items_before_it_and_frees_the_slot() {
    let journal = journal_of(async |office| {
        let model = encase("slot", Exclusion::new(), office.model());
        office.read(0, 10, &model, Generate { panics_at: 3, ..generate("a", 9) });
        office.read(1, 0, &model, generate("b", 1));
    });
    assert_eq!(journal, "0 a begins, 3 b begins, 4 b has 1, 31 a has 12 panicked");
}

#[test]
fn so_does_the_end_of_an_actor_that_is_killed() {
    let journal = journal_of(async |office| {
        let model = office.model();
        office.read(0, 10, &model, generate("a", 9));
        office.until(5).await;
        model.kill();
    });
    assert_eq!(journal, "0 a begins, 41 a has 123 killed");
}

#[test]
fn a_deadline_ends_a_stream_that_nobody_reads() {
    let journal = journal_of(async |office| {
        let mut replies = office.model().ask_stream(generate("a", 100), 1);
        with_deadline(office.at(20), replies.next()).await.unwrap().unwrap();
        office.until(50).await;
        let rest: Vec<_> = replies.map(|item| word(&item)).collect().await;
        assert_eq!(rest, ["ok", "deadline-passed"]);
    });
    assert_eq!(journal, "0 a begins, 20 a stops at 3: deadline-passed");
}

/// Answers from a task, with a stream that never has more than its first items.
struct Relay;

impl Actor for Relay {
    type Protocol = Generate;
}

impl Receive<Generate> for Relay {
    async fn receive(
        &mut self,
        job: Generate,
        to: Continuation<Streamed<u32>>,
        cx: &mut Context<Self>,
    ) {
        cx.system().spawn_task(to.stream(stream::iter(1..=job.count).chain(stream::pending())));
    }
}

#[test]
fn a_feed_in_a_task_keeps_its_place_through_a_pool_and_lets_go_while_it_waits_for_an_item() {
    let journal = journal_of(async |office| {
        let pool = office.system.spawn("pool", Pool::new([office.system.spawn("relay", Relay)]));
        let relay = encase("slot", Exclusion::new(), pool);
        let [mut first, mut second] = ["a", "b"].map(|name| relay.ask_stream(generate(name, 1), 1));
        assert_eq!(first.try_next().await.unwrap(), Some(1));
        assert!(office.system.timeout(ms(30), second.next()).await.is_err());
        drop(first);
        office.note(second.try_next().await.unwrap().unwrap());
    });
    assert_eq!(journal, "30 1");
}

#[test]
fn a_plain_ask_is_told_what_to_use_and_a_tell_has_its_items_dropped() {
    let journal = journal_of(async |office| {
        let model = office.model();
        office.note(model.ask(generate("asked", 0)).await.unwrap_err());
        office.until(10).await;
        model.tell(generate("told", 100)).await.unwrap();
    });
    assert!(journal.contains("has to be asked for with `ask_stream`"), "{journal}");
    assert!(journal.ends_with("10 told begins"), "{journal}");
}
