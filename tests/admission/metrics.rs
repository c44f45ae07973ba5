//! What actors and serializers report to the `metrics` crate.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use frontdesk::policies::*;
use frontdesk::policy::Backlog;
use frontdesk::testkit::run;
use frontdesk::{Encasing, Serializer};
use metrics::{
    Counter, CounterFn, Gauge, GaugeFn, Histogram, HistogramFn, Key, KeyName, Metadata,
    SharedString, Unit,
};

use crate::lobby::{Lobby, ms};
use crate::support::subject::{Cmd, Journal, queue, with};

/// Keeps the sum of what each series is given, and can forget them all as an exporter does.
#[derive(Clone, Default)]
struct Sums(Arc<Mutex<BTreeMap<String, Arc<Series>>>>);

#[derive(Default)]
struct Series(Mutex<f64>);

impl Sums {
    fn series(&self, key: &Key) -> Arc<Series> {
        let labels = key.labels().map(|label| format!(" {}={}", label.key(), label.value()));
        let name = key.name().to_string() + &labels.collect::<String>();
        self.0.lock().unwrap().entry(name).or_default().clone()
    }

    fn lines(&self) -> Vec<String> {
        let sums = self.0.lock().unwrap();
        sums.iter()
            .map(|(name, series)| (name, *series.0.lock().unwrap()))
            .filter(|(_, sum)| *sum != 0.0)
            .map(|(name, sum)| format!("{name} {sum}"))
            .collect()
    }

    /// An exporter goes by the real clock.
    fn time_out(&self) {
        std::thread::sleep(ms(1));
        self.0.lock().unwrap().clear();
    }
}

impl HistogramFn for Series {
    fn record(&self, value: f64) {
        *self.0.lock().unwrap() += value;
    }
}

impl CounterFn for Series {
    fn increment(&self, value: u64) {
        self.record(value as f64);
    }

    fn absolute(&self, value: u64) {
        let mut count = self.0.lock().unwrap();
        *count = count.max(value as f64);
    }
}

impl GaugeFn for Series {
    fn increment(&self, value: f64) {
        self.record(value);
    }

    fn decrement(&self, value: f64) {
        self.record(-value);
    }

    fn set(&self, value: f64) {
        *self.0.lock().unwrap() = value;
    }
}

impl metrics::Recorder for Sums {
    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
        Counter::from_arc(self.series(key))
    }

    fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> Gauge {
        Gauge::from_arc(self.series(key))
    }

    fn register_histogram(&self, key: &Key, _: &Metadata<'_>) -> Histogram {
        Histogram::from_arc(self.series(key))
    }
}

#[test]
fn depth_wait_and_refusals_are_reported() {
    let sums = Sums::default();
    let _installed = metrics::set_default_local_recorder(&sums);
    run(async |test| {
        let pool = Serializer::bare("pool", Lender::new([()]).with_backlog(Backlog::refusing(2)))
            .metered();
        let unmetered = Serializer::bare("unmetered", Exclusion::new());
        let (mut lobby, _pass) = (Lobby::new(&pool), unmetered.try_pass(()));
        lobby.enter("a", 0).enter("b", 0).enter("c", 0).enter("d", 0);
        let refusal = "frontdesk_refusals_total serializer=pool cause=queue-full 1";
        let sizes = [
            "frontdesk_crowd_size serializer=pool crowd=borrowers 1",
            "frontdesk_queue_depth serializer=pool queue=waiting 2",
        ];
        assert_eq!(sums.lines(), [sizes[0], sizes[1], refusal]);
        test.sleep(ms(250)).await;
        lobby.drain();
        assert_eq!(sums.lines(), [refusal, "frontdesk_wait_seconds serializer=pool 0.5"]);
    });
}

#[test]
fn so_they_are_around_an_actor() {
    let sums = Sums::default();
    let _installed = metrics::set_default_local_recorder(&sums);
    run(async |test| {
        let list = Encasing::new("one", Exclusion::new())
            .metered()
            .around(test.spawn("a", Journal::default().subject("a")));
        queue(&list.address(), [Cmd::Count, Cmd::Count, Cmd::Count]);
        let sizes = [
            "frontdesk_crowd_size serializer=one crowd=inside 1",
            "frontdesk_queue_depth serializer=one queue=waiting 2",
        ];
        assert_eq!(sums.lines(), sizes);
        test.idle().await;
        assert!(sums.lines().is_empty());
    });
}

#[test]
fn forgotten_series_return_at_the_next_change_with_the_sum_of_all_of_one_name() {
    let sums = Sums::default();
    let _installed = metrics::set_default_local_recorder(&sums);
    run(async |test| {
        let policy = || Lender::new([()]).with_backlog(Backlog::refusing(2));
        let pools = [(); 2].map(|()| Serializer::bare("pool", policy()).metered());
        let mut lobbies = pools.each_ref().map(Lobby::new);
        for lobby in &mut lobbies {
            lobby.enter("a", 0).enter("b", 0).enter("c", 0).enter("d", 0);
        }
        test.sleep(ms(250)).await;
        for (depth, lobby) in [3, 2].into_iter().zip(&mut lobbies) {
            sums.time_out();
            lobby.leave("a");
            let expected = [
                "frontdesk_crowd_size serializer=pool crowd=borrowers 2",
                &format!("frontdesk_queue_depth serializer=pool queue=waiting {depth}"),
                "frontdesk_refusals_total serializer=pool cause=queue-full 2",
                "frontdesk_wait_seconds serializer=pool 0.25",
            ];
            assert_eq!(sums.lines(), expected);
        }
    });
}

#[test]
fn a_serializer_reports_only_to_the_recorder_that_it_was_metered_under() {
    let [own, other] = [(); 2].map(|()| Sums::default());
    let make = || Serializer::bare("one", Exclusion::new()).metered();
    let desks = [&own, &other].map(|sums| metrics::with_local_recorder(sums, make));
    let _passes =
        metrics::with_local_recorder(&other, || desks.each_ref().map(|desk| desk.try_pass(())));
    for sums in [&own, &other] {
        assert_eq!(sums.lines()[0], "frontdesk_crowd_size serializer=one crowd=inside 1");
    }
}

fn of_actor(name: &str, sums: &[(&str, f64)]) -> Vec<String> {
    sums.iter()
        .map(|(metric, sum)| format!("frontdesk_actor_{metric} actor={name} {sum}"))
        .collect()
}

#[test]
fn an_actor_reports_its_mail_and_its_times_until_it_has_ended() {
    let sums = Sums::default();
    let _installed = metrics::set_default_local_recorder(&sums);
    run(async |test| {
        let journal = Journal::default();
        let actor = test.actor("a").capacity(4).metered().spawn(journal.subject("a"));
        queue(&test.spawn("unmetered", journal.subject("b")), [Cmd::Work(1)]);
        queue(&actor, [Cmd::Work(250), Cmd::Later("stashed"), Cmd::Hang, Cmd::Count]);
        assert!(actor.try_tell(Cmd::Count).is_err());
        assert_eq!(sums.lines(), of_actor("a", &[("mailbox_depth", 4.0)]));

        test.sleep(ms(500)).await;
        let times = [
            ("handler_duration_seconds", 0.25),
            ("mailbox_depth", 2.0),
            ("mailbox_wait_seconds", 0.5),
        ];
        assert_eq!(
            sums.lines(),
            of_actor("a", &[&times[..], &[("messages_handled_total", 2.0)]].concat())
        );

        actor.kill();
        actor.stopped().await;
        let last = [
            ("dead_letters_total", 2.0),
            ("handler_duration_seconds", 0.5),
            ("mailbox_wait_seconds", 0.5),
            ("messages_handled_total", 3.0),
        ];
        assert_eq!(sums.lines(), of_actor("a", &last));
    });
}

#[test]
fn restarts_and_timers_messages_count() {
    let sums = Sums::default();
    let _installed = metrics::set_default_local_recorder(&sums);
    run(async |test| {
        let tree = test.supervisor("tree").spawn();
        let child = tree.child("a").metered().spawn(Journal::default().factory("a"));
        queue(&child, [Cmd::Fail, with(|cx| _ = cx.after(ms(1), Cmd::Count))]);
        test.sleep(ms(5000)).await;
        let mut lines = sums.lines();
        lines.retain(|line| line.contains("_total") || line.contains("depth"));
        assert_eq!(
            lines,
            of_actor("a", &[("messages_handled_total", 3.0), ("restarts_total", 1.0)])
        );
    });
}

#[test]
fn a_family_is_one_series_whatever_its_actors_are_called() {
    let sums = Sums::default();
    let _installed = metrics::set_default_local_recorder(&sums);
    run(async |test| {
        let (journal, carts) =
            (Journal::default(), test.actor("carts").concurrent().metered().keyed());
        let carts =
            carts.names(|key| format!("cart {key}")).spawn(move |_: u32| journal.subject("cart"));
        (0..3).for_each(|key| queue(&carts.key(key), [Cmd::Work(250), Cmd::Count]));
        queue(&carts.key(3), [Cmd::Fail]);
        assert_eq!(sums.lines(), of_actor("carts", &[("mailbox_depth", 7.0)]));
        test.sleep(ms(300)).await;
        test.shutdown(ms(1000)).await.unwrap();
        let last = [
            ("handler_duration_seconds", 0.75),
            ("mailbox_wait_seconds", 0.75),
            ("messages_handled_total", 7.0),
            ("restarts_total", 1.0),
        ];
        assert_eq!(sums.lines(), of_actor("carts", &last));
    });
}
