//! What the console says of a service.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::thread::sleep;

use frontdesk::csp::channel;
use frontdesk::policies::{Exclusion, Fcfs};
use frontdesk::policy::Backlog;
use frontdesk::{Serializer, actor};
use futures_util::future::poll_immediate;
use serde_json::{Value, json};

use crate::support::subject::{Cmd, Journal, ms, queue, with};
use crate::{Service, column};

struct Shelf;

#[actor(concurrent)]
impl Shelf {
    async fn stall(&self) {
        pending::<()>().await;
    }

    async fn dawdle(&self) {
        pending::<()>().await;
    }

    fn peek(&self) {}
}

#[track_caller]
fn assert_at_least(number: &Value, least: f64) {
    assert!(number.as_f64().is_some_and(|number| number >= least), "{number} is less than {least}");
}

#[test]
fn what_began_before_anyone_attached_has_its_age() {
    let (service, journal) = (Service::new(), Journal::default());
    let (actors, shelf, line) = service.run(async |system| {
        let actors = ["front", "back"].map(|name| system.spawn(name, journal.subject(name)));
        queue(&actors[0], [Cmd::Ask(actors[1].clone(), Box::new(Cmd::Hang))]);
        let shelf = system.spawn_concurrent("shelf", Shelf);
        shelf.tell(Stall).await.unwrap();
        shelf.peek().await.unwrap();
        let (desk, line) = (Serializer::new("desk", Fcfs::new(), ()), line!() + 2);
        system.spawn_task(async move {
            let _first = desk.read().label("first").await;
            let _ = tokio::time::timeout(ms(3_600_000), desk.write().label("second")).await;
        });
        let slow = system.spawn("slow", journal.subject("slow").slow(3_600_000, 0));
        ([actors.to_vec(), vec![slow]], shelf, line)
    });
    sleep(ms(1500));
    service.run(async |_| shelf.tell(Dawdle).await.unwrap());

    let report = service.client().until(|report| report["long_waits"][0].is_object());
    let in_hand = column(&report["actors"], "in_hand");
    let cmd = "console::support::subject::Cmd";
    assert_eq!(
        column(&in_hand, "message_type"),
        json!([cmd, cmd, "console::reports::Stall", "(start)"])
    );
    in_hand.as_array().unwrap().iter().for_each(|it| assert_at_least(&it["age_ms"], 1500.0));
    assert_eq!(report["actors"][0]["awaits"], json!(["a reply from back"]));
    assert_eq!(report["actors"][2]["overlapping"], 2);
    (0..3).for_each(|row| assert_at_least(&report["actors"][row]["busy"], 0.5));

    let desk = &report["serializers"][0];
    assert_eq!(column(&desk["waiters"], "label"), json!(["second"]));
    assert_at_least(&desk["waiters"][0]["age_ms"], 1500.0);
    assert_eq!(desk["inside"][0]["location"], format!("{}:{line}", file!()));
    assert!(desk["inside"][0]["who"].as_str().unwrap().starts_with("task#"));

    let mut waits = report["long_waits"].as_array().unwrap().clone();
    waits.extend(
        column(&report["cycles"], "waits").as_array().unwrap().iter().map(|it| it[0].clone()),
    );
    for wait in &waits {
        assert_at_least(&wait["age_ms"], 1500.0);
    }
    assert!(waits.iter().any(|wait| wait["text"] == "front awaits a reply from back"), "{report}");
    drop(actors);
}

/// The sum over samples of a rate, for as long as that rate was over.
#[derive(Default)]
struct Totals([f64; 5], Value);

impl Totals {
    fn add(&mut self, report: &Value) -> [f64; 5] {
        let (actors, desk) = (&report["actors"], &report["serializers"][0]);
        let rates = [
            &actors[0]["rate"],
            &actors[1]["rate"],
            &desk["admission_rate"],
            &desk["refusal_rate"],
            &report["channels"][0]["rate"],
        ];
        // The same sample may be given twice.
        let sample = json!([rates, report["sampled_ms"]]);
        if std::mem::replace(&mut self.1, sample) != self.1 {
            let seconds = report["sampled_ms"].as_f64().unwrap() / 1000.0;
            self.0
                .iter_mut()
                .zip(rates)
                .for_each(|(sum, rate)| *sum += rate.as_f64().unwrap() * seconds);
        }
        self.0.map(f64::round)
    }
}

#[test]
fn rates_count_each_message_once_also_those_of_keys_that_have_gone() {
    let (service, journal) = (Service::new(), Journal::default());
    let (plain, carts, desk, (sender, receiver)) = service.run(async |system| {
        let (plain, journal) = (system.spawn("plain", journal.subject("plain")), journal.clone());
        let carts = system.actor("carts").keyed().passivate_after(ms(1));
        let desk = Serializer::bare("desk", Exclusion::new().with_backlog(Backlog::refusing(0)));
        plain.ask(Cmd::Count).await.unwrap();
        (plain, carts.spawn(move |_: u32| journal.subject("cart")), desk, channel("jobs"))
    });
    let (mut client, mut totals) = (service.client(), Totals::default());
    assert_eq!(totals.add(&client.report()), [0.0; 5]);
    service.run(async |system| {
        for key in 0..30 {
            plain.ask(Cmd::Count).await.unwrap();
            carts.key(key).ask(Cmd::Count).await.unwrap();
            carts.key(0).ask(Cmd::Count).await.unwrap();
            let _pass = desk.pass(()).await.unwrap();
            assert!(key % 3 > 0 || desk.pass(()).await.is_err());
            assert_eq!(frontdesk::join(sender.send(key), receiver.recv()).await.1, Some(key));
        }
        while system.snapshot().actors[1].family.unwrap().live > 0 {
            system.sleep(ms(1)).await;
        }
    });
    let report = client.until(|report| totals.add(report) == [30.0, 60.0, 30.0, 10.0, 30.0]);
    assert_eq!(column(&report["actors"], "name"), json!(["plain", "carts"]));
    assert_at_least(&report["actors"][1]["keys"]["activations"], 30.0);
    client.until(|report| column(&report["actors"], "busy") == json!([0.0, 0.0]));
}

#[test]
fn a_deadlock_that_comes_while_it_is_watched_is_found() {
    let service = Service::new();
    let mut client = service.client();
    assert_eq!(client.report()["cycles"], json!([]));
    let (_sender, receiver) = service.run(async |system| {
        let desk = Arc::new(Serializer::bare("desk", Exclusion::new()));
        system.spawn_task(async move {
            drop((desk.pass(()).await, desk.pass(()).label("again").await))
        });
        channel::<()>("jobs")
    });
    service.run(async |system| drop(system.spawn_task(async move { receiver.recv().await })));

    let report = client.until(|report| report["cycles"][0]["is_certain"] == true);
    let wait = &report["cycles"][0]["waits"][0];
    assert_eq!(
        json!([wait["want"], wait["at"], wait["is_at_least"]]),
        json!(["turn", "desk", false])
    );
    // One that idles at a channel is in that table alone.
    assert_eq!(report["long_waits"], json!([]));
    assert!(report["channels"][0]["receivers"][0].as_str().unwrap().contains(file!()));
}

#[test]
fn rows_come_as_a_tree_or_sorted_and_filtered_and_in_pages_of_one_sample() {
    let (service, journal) = (Service::new(), Journal::default());
    let kept = service.run(async |system| {
        let (shop, lone) =
            (system.supervisor("shop").spawn(), system.spawn("Lone", journal.subject("")));
        let tills = shop.supervisor("tills").spawn();
        let stock = shop.child("stock").spawn(journal.factory(""));
        let [one, two] =
            ["till 1", "TILL 2"].map(|name| tills.child(name).spawn(journal.factory("")));
        let _ = one.ask(Cmd::Panic).await;
        one.ask(Cmd::Count).await.unwrap();
        queue(&two, [Cmd::Hang, Cmd::Count, Cmd::Count]);
        queue(&stock, [Cmd::Hang, Cmd::Count]);
        (shop, lone)
    });
    let mut client = service.client();
    client.until(|report| column(&report["actors"], "queued") == json!([0, 0, 0, 2, 1, 0]));
    let _newcomer = service.run(async |system| system.spawn("new", journal.subject("")));
    let mut names = |query| column(&client.page(query)["report"]["actors"], "name");
    assert_eq!(names(json!({})), json!(["shop", "tills", "till 1", "TILL 2", "stock", "Lone"]));
    assert_eq!(names(json!({ "filter": "ll 2" })), json!(["shop", "tills", "TILL 2"]));
    assert_eq!(
        names(json!({ "filter": "Till", "sort": "name" })),
        json!(["TILL 2", "till 1", "tills"])
    );
    assert_eq!(names(json!({ "sort": "failures" }))[0], "till 1");
    let some = json!({ "start": 1, "end": 3 });
    let rows = json!({ "actors": some, "serializers": some, "channels": some });
    assert_eq!(names(json!({ "sort": "queued", "rows": rows })), json!(["stock", "shop"]));

    let page = client.page(json!({ "filter": "till 1", "chosen": kept.1.id().to_string() }));
    assert_eq!(column(&page["report"]["actors"], "depth"), json!([0, 1, 2]));
    assert_eq!(json!([page["totals"]["actors"], page["matching"]["actors"]]), json!([6, 3]));
    assert_eq!(page["chosen"]["actor"]["name"], "Lone");
}

#[test]
fn a_new_client_is_shown_nothing_that_was_found_before_it_came() {
    let service = Service::new();
    let mut paused = service.client();
    for planted in 1..4 {
        paused.report();
        service.run(async |system| {
            let (tell, told) = tokio::sync::oneshot::channel();
            system.spawn_task(async move {
                let desk = Serializer::bare("desk", Exclusion::new());
                let (_first, mut second) = (desk.pass(()).await, pin!(desk.pass(())));
                assert!(poll_immediate(&mut second).await.is_none() && tell.send(()).is_ok());
                drop(second.await);
            });
            told.await.unwrap();
        });
        let report = service.client().report();
        let waits = ["cycles", "long_waits"].map(|list| report[list].as_array().unwrap().len());
        assert_eq!(waits[0] + waits[1], planted, "{report}");
    }
}

#[test]
fn a_handler_that_ends_its_run_has_been_busy() {
    let (service, journal) = (Service::new(), Journal::default());
    service.run(async |system| {
        let carts = system.actor("carts").keyed().spawn(move |_: u32| journal.subject("cart"));
        system.spawn_task(async move {
            loop {
                let work = with(|cx| {
                    sleep(ms(50));
                    cx.finish();
                });
                let _ = carts.key(0).ask(work).await;
            }
        });
    });
    service.client().until(|report| report["actors"][0]["busy"].as_f64().unwrap() > 0.5);
}
