//! How much of a policy's code one input runs.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use frontdesk::Serializer;
use frontdesk::policies::Conditional;
use frontdesk::policy::{Backlog, Layout, Policy, Queue, Step, layout};
use frontdesk::testkit::run;

use crate::lobby::{Lobby, ms};
use crate::support::{complaint, waiting, woken};

#[test]
fn a_condition_is_evaluated_again_only_when_the_value_may_have_changed() {
    const WAITERS: usize = 300;
    let backlogs = [
        Backlog::UNBOUNDED,
        Backlog::refusing(WAITERS),
        Backlog::evicting(WAITERS / 2),
        Backlog::UNBOUNDED.within(ms(WAITERS as u64 / 2)),
    ];
    for backlog in backlogs {
        run(async |test| {
            let cell = Serializer::bare("cell", Conditional::new(0).with_backlog(backlog));
            let (calls, mut waiters) = (Arc::new(AtomicUsize::new(0)), Vec::new());
            let when_set = || {
                let calls = calls.clone();
                cell.when(move |value| {
                    calls.fetch_add(1, Relaxed);
                    *value == 1
                })
            };
            for _ in 0..WAITERS {
                waiters.push(waiting(when_set()));
                assert!(when_set().try_now().is_err());
                test.sleep(ms(1)).await;
            }
            let mut last = waiters.pop().unwrap();
            drop(waiters);
            assert!(calls.load(Relaxed) <= 2 * WAITERS + 2, "{calls:?} with {backlog:?}");
            *cell.when(|_| true).try_now().unwrap() = 1;
            assert!(woken(&mut last).is_ok());
        });
    }
}

layout!(LAYOUT { crowds: INSIDE; first_ready_queues: SEARCHED; queues: AGAIN; });

/// A request of 0 goes when it waits alone, and one of 1 once somebody has given up.
struct Watchful {
    has_lost_one: bool,
}

impl Policy for Watchful {
    type Request = u8;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;
    const ENTRY_CHANGES_STATE: bool = false;

    fn entry(&mut self, _: &u8) -> Step<Self> {
        Self::enqueue(SEARCHED)
            .guarantee(|s, kind| match kind {
                0 => s.count(SEARCHED) == 1,
                1 => s.state().has_lost_one,
                _ => false,
            })
            .join(INSIDE)
    }

    fn cancel(&mut self, _: &u8, _: Queue) {
        self.has_lost_one = true;
    }
}

#[test]
fn a_guarantee_that_a_cancellation_makes_true_is_noticed() {
    for kind in [0, 1] {
        let desk = Serializer::bare("desk", Watchful { has_lost_one: false });
        let mut lobby = Lobby::new(&desk);
        assert_eq!(lobby.enter("a", 2).enter("b", kind).news(), "");
        assert_eq!(lobby.leave("a").news(), "b");
    }
}

/// Once it is open, a request enqueues again as often as it says.
#[derive(Default)]
struct Rounds {
    is_open: bool,
    taken: std::collections::HashMap<char, u32>,
}

impl Policy for Rounds {
    type Request = (char, u32);
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &(char, u32)) -> Step<Self> {
        Self::enqueue(AGAIN).guarantee(|s, _| s.state().is_open).then(|rounds, request| {
            let taken = rounds.taken.entry(request.0).or_default();
            *taken += 1;
            if *taken > request.1 { Step::join(INSIDE) } else { rounds.entry(request) }
        })
    }
}

#[test]
fn the_limit_on_steps_is_for_one_request_in_one_settling() {
    run(async |_| {
        let desk = Serializer::bare("desk", Rounds::default());
        let mut lobby = Lobby::new(&desk);
        lobby.enter("a", ('a', 20_000)).enter("b", ('b', 20_000));
        desk.adjust(|policy| policy.is_open = true).await.unwrap();
        assert_eq!(lobby.drain(), "a b");
        assert!(desk.try_pass(('c', 20_000)).is_ok());

        let fault = complaint(desk.try_pass(('d', 30_000)));
        assert!(fault.contains("faulty policy") && fault.contains("20000 times"), "{fault}");
        assert!(desk.is_closed());
    });
}

#[test]
fn the_order_of_a_layouts_lines_makes_no_difference() {
    layout!(FORWARDS {
        queues: A, B; priority_queues: C; newest_first_queues: D; per_key_queues: E;
        first_ready_queues: F; crowds: G, H;
    });
    let forwards = (format!("{FORWARDS:?}"), [A, B, C, D, E, F], [G, H]);
    {
        layout!(MIXED {
            crowds: G; first_ready_queues: F; per_key_queues: E; queues: A, B;
            newest_first_queues: D; crowds: H; priority_queues: C;
        });
        assert_eq!((format!("{MIXED:?}"), [A, B, C, D, E, F], [G, H]), forwards);
    }
}
