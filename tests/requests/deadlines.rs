//! A deadline travels with its request, and no work begins after it.

use std::sync::Arc;
use std::time::Duration;

use frontdesk::policies::Exclusion;
use frontdesk::policy::{Layout, Policy, Step, layout};
use frontdesk::{Address, Describe, Pool, Serializer, encase, with_deadline, without_deadline};

use crate::office::{Office, Work, journal_of, ms, work};

/// Three actors, each behind a serializer, of which each asks the next. It gives their addresses.
fn chain(office: &Office) -> [Address<Work>; 3] {
    let link = |name, next| encase("desk", Exclusion::new(), office.team(name, next));
    let third = link("third", None);
    let second = link("second", Some(third.clone()));
    [link("first", Some(second.clone())), second, third]
}

/// Who began `a`, and when.
fn beginnings(journal: &str) -> Vec<&str> {
    journal.split(", ").filter_map(|entry| entry.strip_suffix(" begins a")).collect()
}

#[test]
fn a_chain_of_three_begins_no_work_after_the_deadline() {
    let all = ["0 first", "10 second", "20 third"];
    for (deadline, begun, ending) in [
        (0, 0, "0 a deadline-passed"),
        (5, 1, "5 a deadline-passed"),
        (10, 1, "10 a deadline-passed"),
        (15, 2, "15 a deadline-passed"),
        (25, 3, "25 a deadline-passed"),
        (35, 3, "30 a ok"),
    ] {
        // No handler looks at the deadline.
        let job = work("a", 10).heedless();
        let journal = journal_of(async |it| it.ask_until(0, deadline, &chain(it)[0], job));
        assert_eq!(beginnings(&journal), all[..begun], "{journal}");
        assert!(journal.contains(ending), "{journal}");
    }
}

#[test]
fn nor_does_it_for_a_request_that_was_held_up_at_any_of_them() {
    for (place, begun) in [(0, &[][..]), (1, &["1 first"]), (2, &["1 first", "2 second"])] {
        let journal = journal_of(async |office| {
            let links = chain(office);
            office.ask(0, &links[place], work("long", 100));
            office.ask_until(1, 50, &links[0], work("a", 1).heedless());
        });
        assert_eq!(beginnings(&journal), begun, "{journal}");
        assert!(
            journal.contains("50 a deadline-passed") && journal.ends_with("long ok"),
            "{journal}"
        );
    }
}

#[test]
fn a_timeout_does_not_travel() {
    let journal = journal_of(async |office| {
        let links = chain(office);
        let outcome = links[0].ask(work("a", 10).heedless()).timeout(ms(5)).await;
        assert_eq!(outcome.unwrap_err().cause().word(), "timeout");
    });
    assert_eq!(beginnings(&journal), ["0 first", "10 second", "20 third"]);
}

#[test]
fn a_handler_that_has_begun_is_no_longer_wanted() {
    let journal = journal_of(async |it| it.ask_until(0, 10, &it.solo("clerk"), work("a", 100)));
    assert!(journal.contains("10 clerk drops a: deadline-passed"), "{journal}");
}

#[test]
fn late_mail_is_skipped_in_a_mailbox_a_pool_and_the_stash() {
    let fronts: [fn(&Office) -> Address<Work>; 3] = [
        |office| office.solo("clerk"),
        |office| office.system.spawn("pool", Pool::new([office.solo("clerk")])),
        |office| {
            let (clerk, mut is_open) = (office.solo("clerk"), false);
            office.desk("front", move |work, caller, cx| {
                is_open |= work.name == "b";
                if !is_open && work.name == "a" {
                    return cx.stash(work, caller).unwrap();
                }
                assert_ne!(work.name, "a");
                clerk.try_send(work, caller).unwrap();
                if is_open {
                    cx.unstash();
                }
            })
        },
    ];
    for front in fronts {
        let journal = journal_of(async |office| {
            let (front, mut crashes) = (front(office), office.system.crashes());
            office.ask(0, &front, work("long", 50));
            office.ask_until(1, 10, &front, work("a", 5).heedless());
            office.ask(20, &front, work("b", 5));
            office.until(100).await;
            assert!(crashes.try_recv().is_none());
        });
        assert!(beginnings(&journal).is_empty(), "{journal}");
        assert!(
            journal.contains("10 a deadline-passed") && journal.ends_with("55 b ok"),
            "{journal}"
        );
    }
}

#[test]
fn a_forwarded_request_leaves_a_queue_at_its_deadline_though_nobody_withdraws_it() {
    let journal = journal_of(async |office| {
        let one = Exclusion::new().with_backlog(frontdesk::policy::Backlog::refusing(1));
        let back = encase("desk", one, office.team("back", None));
        office.ask(0, &back, work("long", 50));
        office.ask(11, &back, work("b", 5));
        let front =
            office.desk("front", move |work, caller, _| back.try_send(work, caller).unwrap());
        office.ask_until(1, 10, &front, work("a", 5));
    });
    assert!(beginnings(&journal).is_empty() && journal.ends_with("55 b ok"), "{journal}");
}

#[test]
fn a_handler_reads_the_earliest_deadline_unless_its_caller_opts_out() {
    let journal = journal_of(async |office| {
        let own = office.clone();
        let reader = office.desk("reader", move |work, caller, cx| {
            own.note(format!("{} {:?}", work.name, cx.deadline().map(|at| own.millis(at))));
            caller.resume(Ok(0));
        });
        let reader = encase("desk", Exclusion::new(), reader);
        let ask = |name| reader.ask(work(name, 0));
        with_deadline(office.at(50), async {
            let _ = ask("inherited").await;
            let _ = ask("earlier").deadline(office.at(20)).await;
            let _ = ask("later").deadline(office.at(80)).await;
            let _ = without_deadline(ask("without")).await;
            let _ = without_deadline(ask("afresh").deadline(office.at(80))).await;
            reader.tell(work("told", 0)).await.unwrap();
        })
        .await;
        let _ = ask("afterwards").await;
    });
    let expected = "0 inherited Some(50), 0 earlier Some(20), 0 later Some(50), 0 without None, \
                    0 afresh Some(80), 0 told None, 0 afterwards None";
    assert_eq!(journal, expected);
}

#[test]
fn a_request_for_a_guard_has_one_too() {
    let journal = journal_of(async |office| {
        let desk = Arc::new(Serializer::bare("desk", Exclusion::new()));
        let holder = desk.pass(()).await.unwrap();
        office.client("waits", 1, desk.clone().pass_owned(()).deadline(office.at(10)));
        office.client("in time", 2, desk.clone().pass_owned(()).deadline(office.at(30)));
        office.client("late", 40, desk.clone().pass_owned(()).deadline(office.at(30)));
        office.until(20).await;
        drop(holder);
    });
    assert_eq!(journal, "10 waits deadline-passed, 20 in time ok, 40 late deadline-passed");
}

/// Serves the earliest deadline first.
struct Earliest;

struct Due(Duration);

impl Describe<Due> for Work {
    fn describe(&self) -> Due {
        Due(Duration::from_secs(3_600))
    }
}

impl frontdesk::policy::Description for Due {}

layout!(LAYOUT { priority_queues: WAITING; crowds: INSIDE; });

impl Policy for Earliest {
    type Request = Due;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn deadline(&mut self, due: &mut Due, deadline: Duration) {
        due.0 = deadline;
    }

    fn entry(&mut self, due: &Due) -> Step<Self> {
        let millis = due.0.as_millis() as i64;
        Self::enqueue(WAITING).priority(millis).guarantee(|s, _| s.empty(INSIDE)).join(INSIDE)
    }
}

#[test]
fn a_policy_can_order_by_deadline() {
    let journal = journal_of(async |office| {
        let clerk = encase("desk", Earliest, office.team("clerk", None));
        office.ask(0, &clerk, work("long", 20));
        office.ask(1, &clerk, work("none", 5));
        office.ask_until(2, 100, &clerk, work("later", 5));
        office.ask_until(9, 95, &clerk, work("sooner", 5));
    });
    let served: Vec<_> = journal.split(", ").filter(|entry| entry.ends_with(" ok")).collect();
    assert_eq!(served, ["20 long ok", "25 sooner ok", "30 later ok", "35 none ok"]);
}
