//! A policy chooses among several resources, and rewrites messages.

use frontdesk::policy::{Departure, Intercept, Layout, Policy, Resource, Step, ThenTo, layout};
use frontdesk::{Complaint, EncasedGroup, Encasing};

use crate::office::{Done, Office, Solo, Work, journal_of, ms, word, work};
use crate::stage::{paused, record};
use crate::support::log::{self, named};

/// Sends one message at a time to the resource that its priority names. One that ends in a complaint goes to the next.
#[derive(Default)]
struct Router {
    changes: Vec<(usize, bool)>,
    next: Option<Resource>,
}

layout!(LAYOUT { queues: WAITING; crowds: INSIDE, AGAIN; });

impl Policy for Router {
    type Request = frontdesk::policies::Demand;
    type Grant = Resource;
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &Self::Request) -> Step<Self> {
        Self::enqueue(WAITING)
            .guarantee(|s, _| s.empty((INSIDE, AGAIN)))
            .then(|_, demand| Step::relay_to(Resource(demand.priority.into()), INSIDE))
    }

    fn leave(&mut self, _: &Self::Request, departure: Departure, Resource(tried): Resource) {
        self.next = (departure.crowd() == INSIDE).then_some(Resource(tried + 1));
    }

    fn resource_changed(&mut self, Resource(index): Resource, is_up: bool) {
        self.changes.push((index, is_up));
    }
}

impl Intercept<Work> for Router {
    fn rewrite(work: &mut Work, &Resource(index): &Resource) {
        work.takes += 10 * (index as u32 + 1);
    }

    fn keep(work: &Work) -> Option<Work> {
        Some(*work)
    }

    fn then_to(
        &mut self,
        kept: Option<Work>,
        outcome: Result<Done, Complaint>,
    ) -> ThenTo<Self, Work> {
        match (kept, self.next, outcome) {
            (Some(work), Some(next), Err(_)) => ThenTo::Again(work, Step::relay_to(next, AGAIN)),
            (.., outcome) => ThenTo::Exit(outcome),
        }
    }
}

fn to(resource: u8, name: &'static str, takes: u32) -> Work {
    work(name, takes).priority(resource)
}

fn pair(office: &Office) -> EncasedGroup<Router, Work> {
    let clerks = [office.solo("zero"), office.team("one", None)];
    Encasing::new("router", Router::default()).around_all(clerks)
}

async fn changes(group: &EncasedGroup<Router, Work>) -> Vec<(usize, bool)> {
    group.adjust(|router| std::mem::take(&mut router.changes)).await.unwrap()
}

#[test]
fn a_message_goes_to_the_chosen_resource_and_is_rewritten_only_on_its_first_way_in() {
    let journal = journal_of(async |office| {
        let clerks = ["zero", "one"].map(|name| office.solo(name));
        let router = Encasing::new("router", Router::default()).intercepting();
        let group = router.around_all(clerks.clone()).address();
        office.ask(0, &group, to(1, "a", 1));
        office.ask(30, &group, to(0, "b", 1));
        office.ask(60, &group, to(0, "c", 1));
        office.until(50).await;
        clerks[0].stop();
    });
    assert_eq!(
        journal,
        "0 one begins a, 21 a ok, 30 zero begins b, 41 b ok, 60 one begins c, 71 c ok"
    );
}

#[test]
fn a_policy_around_one_actor_rewrites_too() {
    let journal = journal_of(async |office| {
        let router = Encasing::new("router", Router::default()).intercepting();
        office.ask(0, &router.around(office.solo("clerk")).address(), to(2, "a", 1));
    });
    assert_eq!(journal, "0 clerk begins a, 31 a ok");
}

#[test]
fn the_log_says_where_each_message_went() {
    let ((), text) = record(paused(), async |system| {
        let group = pair(&Office::new(system)).address();
        for resource in [1, 0, 1] {
            group.ask(to(resource, "a", 1)).await.unwrap().unwrap();
        }
        system.shutdown(ms(10)).await.unwrap();
    });
    let events = log::read(&text);
    let places = named(&events, "resource-request").map(|relay| {
        let to = &named(&events, "send").find(|send| send.msg == relay.msg).unwrap().to;
        &*named(&events, "spawn").find(|spawn| spawn.child == *to).unwrap().name
    });
    assert_eq!(places.collect::<Vec<_>>(), ["one", "zero", "one"]);
}

#[test]
fn the_policy_hears_of_a_resource_that_stops_but_not_of_one_that_restarts() {
    let journal = journal_of(async |office| {
        let (tree, own) = (office.system.supervisor("tree").spawn(), office.clone());
        let clerks = [tree.child("zero").spawn(move || Solo(own.clerk())), office.solo("one")];
        let group = Encasing::new("router", Router::default()).around_all(clerks.clone());
        assert_eq!(changes(&group).await, [(0, true), (1, true)]);
        office.ask(0, &group.address(), to(0, "poison", 1));
        office.ask(400, &group.address(), to(1, "gone", 1));
        office.ask(500, &group.address(), to(0, "a", 1));
        clerks[1].stop();
        office.until(600).await;
        assert_eq!(changes(&group).await, [(1, false)]);
    });
    assert_eq!(journal, "0 poison panicked, 400 gone stopped, 500 zero begins a, 501 a ok");
}

#[test]
fn a_resource_that_is_replaced_finishes_what_it_was_given_and_then_ends() {
    let journal = journal_of(async |office| {
        let group = pair(office);
        office.ask(0, &group.address(), to(0, "inside", 20));
        office.ask(1, &group.address(), to(0, "waiting", 1));
        office.ask(30, &group.address(), to(2, "added", 1));
        office.until(10).await;
        let old = group.replace(Resource(0), office.solo("new")).await.unwrap().unwrap().stopped();
        assert!(group.replace(Resource(2), office.solo("two")).await.unwrap().is_none());
        let gap = group.replace(Resource(4), office.solo("four")).await.unwrap_err();
        assert_eq!(gap.to_string(), "there is no place 4 in a group of 3 resources");
        old.await;
        office.until(25).await;
        assert_eq!(changes(&group).await, [(0, true), (1, true), (0, true), (2, true)]);
    });
    for entry in ["20 inside ok", "20 new begins waiting", "30 two begins added"] {
        assert!(journal.contains(entry), "{journal}");
    }
}

#[test]
fn a_choice_outside_the_group_fails_that_request_alone() {
    let journal = journal_of(async |office| {
        let group = pair(office).address();
        office.note(group.ask(to(2, "a", 1)).await.unwrap_err());
        office.note(word(&group.ask(to(0, "b", 1)).await));
    });
    let expected =
        "0 router: faulty policy: it chose resource 2, and the group has 2, 0 zero begins b, 1 ok";
    assert_eq!(journal, expected);
}

#[test]
fn a_drain_of_the_group_waits_for_its_queue_and_its_members() {
    let journal = journal_of(async |office| {
        let group = pair(office).address();
        for work in [to(0, "inside", 20), to(1, "waiting", 20)] {
            group.tell(work).await.unwrap();
        }
        group.drain();
        office.ask(5, &group, to(0, "later", 1));
        group.stopped().await;
        office.note("drained");
    });
    assert_eq!(journal, "0 zero begins inside, 5 later stopped, 20 one begins waiting, 40 drained");
}

#[test]
fn resources_end_once_the_groups_last_address_has_gone_and_its_mail_is_served() {
    let journal = journal_of(async |office| {
        let clerk = office.solo("clerk");
        let stopped = clerk.stopped();
        let group = Encasing::new("router", Router::default()).around_all([clerk]).address();
        for name in ["a", "b"] {
            group.tell(to(0, name, 10)).await.unwrap();
        }
        drop(group);
        stopped.await;
        office.note("ended");
    });
    assert_eq!(journal, "0 clerk begins a, 10 clerk begins b, 20 ended");
}
