//! The guards of an alternative, and the paper's theorems.

use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use fastrand::Rng;
use frontdesk::csp::{Alternative, Receiver, alternative, channel};
use frontdesk::log::{Recording, Spec};
use frontdesk::testkit::{Simulation, run};
use frontdesk::{Actor, Context, Handle, Message, System, join_all};
use tokio::time::Instant;

use crate::support::{by_hand, seeds, waiting, woken};

const SECOND: Duration = Duration::from_secs(1);

#[track_caller]
fn at_once<F: IntoFuture>(future: F) -> F::Output {
    match by_hand(future.into_future()).poll() {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("it waits"),
    }
}

#[test]
fn a_losing_input_guard_takes_nothing() {
    let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
    let mut alternative = Alternative::new();
    let mut round = waiting(
        alternative
            .guards()
            .recv_any([&from_a, &from_b], |from, value| (from, value))
            .into_future(),
    );
    b.try_send('b').unwrap();
    // The round has not been polled since, and its other offer is still there.
    let mut send = waiting(a.send('a'));
    assert_eq!(woken(&mut round), Some((1, 'b')));
    assert_eq!((from_a.try_recv(), woken(&mut send)), (Ok('a'), Ok(())));
}

#[test]
fn it_meets_another_alternative_and_never_itself() {
    let (sender, receiver) = channel("both ways");
    let either = async |value| {
        alternative! {
            send(sender, &mut Some(value)) => "sent".to_owned(),
            value = recv(receiver) => format!("received {value}"),
            closed => unreachable!(),
        }
    };
    let mut first = waiting(either(1));
    let outcomes = [at_once(either(2)), woken(&mut first)];
    assert!(
        outcomes == ["sent", "received 2"] || outcomes == ["received 1", "sent"],
        "{outcomes:?}"
    );
}

#[test]
fn an_offer_behind_an_alternatives_own_is_found() {
    let (sender, receiver) = channel("both ways");
    let mut own = waiting(async {
        alternative! {
            send(sender, &mut Some(1)) => None,
            value = recv(receiver) => Some(value),
            closed => None,
        }
    });
    assert_eq!((sender.try_send(2), receiver.try_recv().ok()), (Ok(()), None));
    assert_eq!(woken(&mut own), Some(2));
}

#[test]
fn a_round_that_is_dropped_after_a_partner_met_it_loses_nothing() {
    let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
    let (mut alternative, mut slot) = (Alternative::new(), Some(1));
    let round = alternative.guards().send(&a, &mut slot, || panic!()).recv(&from_b, |_| panic!());
    let round = waiting(round.into_future());
    b.try_send(2).unwrap();
    drop(round);
    assert_eq!((slot, from_b.try_recv().ok(), from_a.try_recv().ok()), (Some(1), Some(2), None));

    let round = alternative.guards().send(&a, &mut slot, || ()).recv(&from_b, drop);
    let round = waiting(round.into_future());
    assert_eq!(from_a.try_recv(), Ok(1));
    drop(round);
    assert!(slot.is_none() && b.try_send(3).is_err());
}

#[test]
fn a_leaked_round_cannot_win_for_the_next() {
    let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
    let mut alternative = Alternative::new();
    std::mem::forget(waiting(alternative.guards().recv(&from_a, |value| value).into_future()));
    let mut round = waiting(alternative.guards().recv(&from_b, |value| value).into_future());
    assert!(a.try_send(1).is_err() && b.try_send(2).is_ok());
    assert_eq!(woken(&mut round), Some(2));
}

#[test]
fn one_value_on_offer_to_many_goes_to_one_or_stays() {
    let (senders, receivers): (Vec<_>, Vec<_>) = (0..3).map(|_| channel("worker")).unzip();
    let (mut alternative, mut job) = (Alternative::new(), Some("job"));
    drop(alternative.guards().send_any(&senders, &mut job, |to| to));
    drop(waiting(alternative.guards().send_any(&senders, &mut job, |to| to).into_future()));
    assert_eq!(job, Some("job"));

    let all_but_the_first =
        senders.iter().enumerate().map(|(to, sender)| (to > 0).then_some(sender));
    let mut round =
        waiting(alternative.guards().send_any(all_but_the_first, &mut job, |to| to).into_future());
    assert_eq!([0, 2, 1].map(|at| receivers[at].try_recv().ok()), [None, Some("job"), None]);
    assert_eq!(woken(&mut round), Some(2));
    drop(round);
    assert_eq!(job, None);
}

/// Theorem 4. The other guards come and go at random, and their conditions with them.
#[test]
fn a_guard_that_stays_available_is_taken_within_as_many_rounds_as_there_are_guards() {
    let mut reached = 0;
    for seed in seeds(300) {
        let mut random = Rng::with_seed(seed);
        let (count, eagerness) = (random.usize(1..=9), random.u8(1..=4));
        let (senders, receivers): (Vec<_>, Vec<_>) = (0..count).map(|_| channel("guard")).unzip();
        let (mut rounds, patient, mut waited) = (Alternative::new(), random.usize(..count), 0);
        for _ in 0..50 {
            let mut is_so = |guard| guard == patient || random.u8(..4) < eagerness;
            let _partners: Vec<_> = (0..count)
                .filter(|&guard| is_so(guard))
                .map(|guard| waiting(senders[guard].send(())))
                .collect();
            let enabled = (0..count).map(|guard| is_so(guard).then_some(&receivers[guard]));
            let winner = at_once(rounds.guards().recv_any(enabled, |guard, ()| guard)).unwrap();
            waited += 1;
            assert!(waited <= count, "seed {seed}: not taken in {count} rounds");
            reached += usize::from(waited == count && count > 3);
            if winner == patient {
                waited = 0;
            }
        }
    }
    assert!(reached > 0, "no run came near the bound");
}

#[test]
fn guards_of_every_kind_take_turns() {
    let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
    let (mut rounds, now) = (Alternative::new(), Instant::now());
    let mut round = || {
        let _given_back = from_b.try_recv();
        let _partners = (waiting(a.send(())), waiting(from_b.recv()));
        at_once(async {
            alternative! { rounds;
                () = recv(from_a) => 'r',
                () = recv(from_a), if false => '!',
                send(b, &mut Some(())) => 's',
                if true => 'b',
                if false => '!',
                timeout(Duration::ZERO) => '!',
                deadline(now) => 'd',
                default => '!',
                closed => '!',
            }
        })
    };
    let winners: String = (0..12).map(|_| round()).collect();
    assert!("rsbd".repeat(4).contains(&winners), "{winners}");
}

#[test]
fn without_a_kept_alternative_any_available_guard_may_win() {
    let once = || {
        at_once(async {
            alternative! { if true => 0, if true => 1, closed => 2 }
        })
    };
    let wins: u32 = (0..200).map(|_| once()).sum();
    assert!((40..160).contains(&wins), "{wins}");
}

#[tokio::test(start_paused = true)]
async fn the_earliest_enabled_timer_wins_if_no_partner_comes_before_it() {
    let ((sender, receiver), began) = (channel("values"), Instant::now());
    let wait = async |mut slot| {
        let winner = alternative! {
            send(sender, &mut slot) => "sent",
            timeout(SECOND), if false => "disabled",
            timeout(Duration::MAX) => "never",
            deadline(began + 5 * SECOND) => "deadline",
            timeout(3 * SECOND) => "timeout",
            closed => "closed",
        };
        (winner, slot, began.elapsed().as_secs())
    };
    assert_eq!(wait(Some(1)).await, ("timeout", Some(1), 3));
    // With no guard on a channel, it is a sleep.
    assert_eq!(wait(None).await, ("deadline", None, 5));

    let mut round = waiting(async {
        alternative! { value = recv(receiver) => value, timeout(SECOND) => 0, closed => 0 }
    });
    tokio::time::advance(2 * SECOND).await;
    sender.try_send(7).unwrap();
    assert_eq!(woken(&mut round), 7);
}

#[tokio::test(start_paused = true)]
async fn it_says_when_every_partner_has_gone_whatever_its_timeout_or_default() {
    let [(a, from_a), (b, from_b), (_c, from_c)] = ["a", "b", "c"].map(channel);
    let round = |has_default| {
        let (from_a, b, from_c) = (&from_a, &b, &from_c);
        async move {
            alternative! {
                () = recv(from_a) => "met",
                send(b, &mut Some(())) => "met",
                () = recv(from_c), if false => "met",
                timeout(SECOND) => "timeout",
                default, if has_default => "default",
                closed => "closed",
            }
        }
    };
    let mut first = waiting(round(false));
    drop(a);
    assert!(first.poll().is_pending() && at_once(round(true)) == "default");
    drop(from_b);
    assert_eq!([woken(&mut first), at_once(round(true))], ["closed"; 2]);

    let nobody: [&Receiver<()>; 0] = [];
    assert_eq!(at_once(Alternative::new().guards().recv_any(nobody, |_, ()| ())), None);
    assert_eq!(at_once(Alternative::new().guards().boolean(false, || ())), None);
}

#[tokio::test(start_paused = true)]
async fn a_deadline_that_has_passed_does_not_hide_closing_and_a_true_boolean_does() {
    let ((_, closed), past) = (channel::<()>("closed"), Instant::now());
    let mut rounds = Alternative::new();
    for is_true in [false, false, true, true] {
        let winner = alternative! { rounds; recv(closed) => 'r', deadline(past) => 'd', if is_true => 'b', closed => 'c' };
        assert_eq!(winner, if is_true { 'b' } else { 'c' });
    }
}

#[test]
fn a_simulation_cuts_a_timeout_short_and_never_a_deadline() {
    let was_early = std::cell::Cell::new(false);
    Simulation::new().cancellations(0.5).explore(0..20, async |_| {
        let due = Instant::now() + SECOND;
        alternative! { timeout(SECOND) => was_early.set(was_early.get() || Instant::now() < due), closed => {} }
        alternative! { deadline(due) => assert!(Instant::now() >= due), closed => {} }
    });
    assert!(was_early.get());
}

#[test]
fn the_closing_of_an_essential_guards_channel_ends_the_round_whatever_is_available() {
    let [(quit, quits), (job, jobs)] = ["quit", "jobs"].map(channel);
    let round = async |is_enabled: bool| {
        alternative! {
            () = recv(quits), essential, if is_enabled => "quit",
            recv(jobs) => "job",
            closed => "closed",
        }
    };
    let mut first = waiting(round(true));
    drop(quit);
    assert_eq!(woken(&mut first), "closed");
    let _send = waiting(job.send(()));
    assert_eq!([true, false].map(|is_enabled| at_once(round(is_enabled))), ["closed", "job"]);
}

#[tokio::test]
async fn the_macro_takes_what_people_write() {
    struct Process {
        rounds: [Alternative; 1],
        inputs: Vec<Arc<Receiver<u8>>>,
        maybe: Option<Receiver<u8>>,
        patience: Mutex<Duration>,
    }
    macro_rules! wrapped {
        ($rounds:expr, $guard:expr, $otherwise:expr) => {
            alternative! { $rounds; (_, value) = recv_any($guard,) => value, default => $otherwise, closed => 0 }
        };
    }
    impl Process {
        fn patience(&self) -> Duration {
            *self.patience.lock().unwrap()
        }

        async fn run(&mut self) -> u8 {
            let first = alternative! { &mut self.rounds[0];
                (_, value) = recv_any(&self.inputs) => value,
                (_, value) = recv_any([&self.maybe]) => { value }
                timeout(self.patience()) => { 1 },
                timeout(*self.patience.lock().unwrap() + SECOND) => 0,
                deadline(std::time::Instant::now() + SECOND * 60) => 0,
                closed => 0
            };
            first + wrapped!(self.rounds[0], &self.inputs, 2)
        }
    }
    let (_sender, receiver) = channel("values");
    let (rounds, inputs) = ([Alternative::new()], vec![Arc::new(receiver)]);
    let mut process = Process { rounds, inputs, maybe: None, patience: Mutex::default() };
    assert_eq!(tokio::spawn(async move { process.run().await }).await.unwrap(), 3);
}

#[test]
fn the_macro_takes_as_many_guards_as_it_says() {
    macro_rules! with_guards {
        ($($number:literal)*) => { alternative! { $(timeout(SECOND), if false => $number,)* closed => 0 } };
    }
    assert_eq!(
        at_once(async {
            with_guards!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24)
        }),
        0
    );
}

/// Theorem 3, and 5.5: each process offers both of its channels until it has met its neighbours.
#[test]
fn a_ring_of_alternatives_ends_under_every_schedule() {
    Simulation::new().explore(seeds(200), async |system: &System| {
        let (senders, mut receivers): (Vec<_>, Vec<_>) = (0..3).map(|_| channel("link")).unzip();
        receivers.rotate_left(1);
        let processes =
            senders.into_iter().zip(receivers).zip(0..).map(|((right, left), value)| {
                system.spawn_task(async move {
                    let (mut rounds, mut slot, mut got) = (Alternative::new(), Some(value), None);
                    loop {
                        alternative! { rounds;
                            send(right, &mut slot) => {}
                            value = recv(left), if got.is_none() => got = Some(value),
                            closed => return got,
                        }
                    }
                })
            });
        let got: Vec<_> = join_all(processes).await.into_iter().map(Result::unwrap).collect();
        assert_eq!(got, [1, 2, 0].map(Some));
    });
}

#[test]
fn an_actor_can_keep_an_alternative_and_use_it_in_a_handler() {
    struct Next;
    impl Message for Next {
        type Reply = Option<(usize, &'static str)>;
    }
    struct Merger(Alternative, Vec<Receiver<&'static str>>);
    impl Actor for Merger {
        type Protocol = Next;
    }
    impl Handle<Next> for Merger {
        async fn handle(
            &mut self,
            Next: Next,
            _: &mut Context<Self>,
        ) -> Option<(usize, &'static str)> {
            alternative! { self.0; line = recv_any(&self.1) => Some(line), closed => None }
        }
    }

    run(async |system| {
        let [(_, silent), (sender, lines)] = ["silent", "lines"].map(channel);
        let merger = system.spawn("merger", Merger(Alternative::new(), vec![silent, lines]));
        system.spawn_task(async move { sender.send("hello").await });
        assert_eq!(merger.ask(Next).await.unwrap(), Some((1, "hello")));
        assert_eq!(merger.ask(Next).await.unwrap(), None);
    });
}

#[test]
fn each_log_is_sound_when_an_alternative_spans_several() {
    let (unheard, from_unheard) = channel("unheard");
    let outer = Recording::start();
    let (a, from_a) = channel("outer");
    let inner = Recording::start();
    let [(b, from_b), (_c, from_c)] = ["inner", "inner too"].map(channel);
    let mut rounds = Alternative::new();
    for (place, sender) in [&unheard, &a, &b].into_iter().enumerate() {
        let guards =
            rounds.guards().recv_any([&from_unheard, &from_a, &from_b, &from_c], |from, ()| from);
        let mut round = waiting(guards.into_future());
        sender.try_send(()).unwrap();
        assert_eq!(woken(&mut round), Some(place));
    }
    for log in [inner.finish(), outer.finish()] {
        log.assert(&Spec::AXIOMS);
        assert_eq!(log.events().filter(|event| event.name() == "conclude").count(), 4);
    }
}
