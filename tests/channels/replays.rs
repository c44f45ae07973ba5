//! A replay takes the same guards.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use frontdesk::csp::{ReceiverStream, TryRecvError, alternative, channel};
use frontdesk::log::{Log, Recording, Spec};
use frontdesk::policies::Fcfs;
use frontdesk::testkit::Simulation;
use frontdesk::{Actor, Context, Handle, Message, Replay, Serializer, System};
use futures_util::StreamExt;

use crate::market::market;
use crate::stage::{events, fail, paused, record, replay, two_workers};
use crate::support::seeds;

/// Each way in which a transaction or a value can end.
const SIGNS: [&str; 9] = [
    r#""sent","guard":1,"by""#,
    r#""sent","guard":0,"dropped""#,
    r#""received","guard":0,"dropped""#,
    r#""none","dropped""#,
    r#""outcome":"boolean""#,
    r#""outcome":"timeout""#,
    r#""outcome":"default""#,
    r#""event":"pass-on""#,
    r#""event":"discard""#,
];

/// Checks and replays a log of the market, and counts its signs.
fn verify(plan: u64, seen: crate::market::Seen, log: &str, signs: &mut BTreeMap<&str, usize>) {
    let verdict = Log::read(log.as_bytes()).unwrap().check(&Spec::AXIOMS).unwrap().to_string();
    if verdict != "holds" {
        fail(log, format!("plan {plan}: {verdict}"));
    }
    SIGNS.iter().for_each(|sign| *signs.entry(sign).or_default() += log.matches(sign).count());

    let again = Recording::start();
    let replayed = replay(log, async |system| market(system, plan).await);
    let replayed =
        replayed.unwrap_or_else(|divergence| fail(log, format!("plan {plan}: {divergence}")));
    let again = String::from_utf8(again.into_text()).unwrap();
    if replayed.output != Some(seen) || replayed.cut.is_none() && events(log) != events(&again) {
        fail(log, format!("plan {plan}: the replay differs"));
    }
}

#[test]
fn racy_recordings_keep_the_axioms_and_replay_to_the_same_events_and_state() {
    let (mut signs, mut states, runs) = (BTreeMap::new(), HashSet::new(), seeds(40));
    for plan in runs.clone().map(|run| run / 4) {
        let (seen, log) = record(two_workers(), async |system| market(system, plan).await);
        states.insert(seen.clone());
        verify(plan, seen, &log, &mut signs);
    }
    println!("{} of {} states differ; {signs:?}", states.len(), runs.end);
    assert!(states.len() as u64 > runs.end / 2, "runs of one plan are alike");
}

#[test]
fn so_do_simulated_runs_in_which_transactions_end_in_every_way() {
    let (simulation, mut signs) =
        (Simulation::new().cancellations(0.02).panics(0.01), BTreeMap::new());
    for seed in seeds(60) {
        let recording = Recording::start();
        let seen = simulation.run(seed, async |system| market(system, seed).await).unwrap();
        verify(seed, seen, &String::from_utf8(recording.into_text()).unwrap(), &mut signs);
    }
    assert!(signs.values().all(|&count| count > 0), "{signs:?}");
}

#[test]
fn a_log_replays_up_to_wherever_it_is_cut() {
    for plan in seeds(10) {
        let (_, log) = record(two_workers(), async |system| market(system, plan).await);
        let mut random = Rng::with_seed(plan);
        for _ in 0..4 {
            let log = &log[..random.usize(log.len() / 10..log.len() * 9 / 10)];
            assert!(Log::read(log.as_bytes()).unwrap().check(&Spec::AXIOMS).unwrap().holds());
            let replayed = replay(log, async |system| market(system, plan).await);
            let replayed = replayed
                .unwrap_or_else(|divergence| fail(log, format!("plan {plan}: {divergence}")));
            assert!(replayed.cut.is_some() && replayed.events > log.lines().count() / 4);
        }
    }
}

#[test]
fn try_recv_gets_what_was_waiting_for_it() {
    async fn drain(system: &System) -> Vec<Result<u8, TryRecvError>> {
        let (sender, receiver) = channel("values");
        let mut tries = vec![receiver.try_recv()];
        for (value, sender) in [sender.clone(), sender].into_iter().enumerate() {
            let nap = system.sleep(Duration::from_millis(value as u64 + 1));
            system.spawn_task(async move {
                nap.await;
                sender.send(value as u8).await
            });
        }
        system.sleep(Duration::from_millis(5)).await;
        tries.extend([(); 3].map(|()| receiver.try_recv()));
        system.sleep(Duration::from_millis(5)).await;
        tries.push(receiver.try_recv());
        tries
    }
    let (tries, log) = record(paused(), drain);
    let nobody = Err(TryRecvError::Unmatched);
    assert_eq!(tries, [nobody, Ok(0), Ok(1), nobody, Err(TryRecvError::Closed)]);
    assert_eq!(replay(&log, drain).unwrap().output, Some(tries));
}

#[test]
fn a_receiver_waits_for_a_sender_that_is_slower_than_when_it_was_recorded() {
    /// The delays are unrecorded, like a thread's being held up.
    async fn program(
        system: &System,
        [senders_delay, receivers_delay]: [u64; 2],
        tries: bool,
    ) -> Option<u8> {
        let delay = async |ms| {
            if ms > 0 {
                tokio::time::sleep(Duration::from_millis(ms)).await;
            }
        };
        let ((sender, receiver), nap) = (channel("values"), system.sleep(Duration::from_millis(2)));
        system.spawn_task(async move {
            nap.await;
            delay(senders_delay).await;
            sender.send(7).await
        });
        system.sleep(Duration::from_millis(1)).await;
        delay(receivers_delay).await;
        if tries { receiver.try_recv().ok() } else { receiver.recv().await }
    }
    for (delays, tries) in [([0, 0], true), ([500, 0], false)] {
        let (value, log) = record(paused(), async |system| program(system, [0, 5], tries).await);
        let replayed = replay(&log, async |system| program(system, delays, tries).await).unwrap();
        assert_eq!((value, replayed.output), (Some(7), Some(Some(7))));
    }
}

#[track_caller]
fn replays_whole(main: impl AsyncFn(&System), sign: &str) {
    let ((), log) = record(paused(), &main);
    assert!(log.contains(sign), "{log}");
    Log::read(log.as_bytes()).unwrap().assert(&Spec::AXIOMS);
    assert_eq!(replay(&log, main).unwrap().cut, None);
}

#[test]
fn a_discarded_value_may_have_events_as_it_is_dropped() {
    let main = async |system: &System| {
        let (table, (sender, receiver)) =
            (Arc::new(Serializer::new("table", Fcfs::new(), ())), channel("guards"));
        let task = system.spawn_task(async move { drop(receiver.recv().await) });
        system.sleep(Duration::from_millis(1)).await;
        assert!(sender.try_send(table.clone().write_owned().await.unwrap()).is_ok());
        task.cancel();
        drop(table.write().await);
        task.await.unwrap_err();
    };
    replays_whole(main, "discard");
}

#[test]
fn a_stream_that_has_a_value_may_be_dropped_as_a_dead_letter() {
    struct Take(#[expect(dead_code, reason = "it is only dropped")] ReceiverStream<()>);
    impl Message for Take {
        type Reply = ();
    }
    struct Taker;
    impl Actor for Taker {
        type Protocol = Take;
    }
    impl Handle<Take> for Taker {
        async fn handle(&mut self, _: Take, _: &mut Context<Self>) {}
    }
    let main = async |system: &System| {
        let ((sender, receiver), taker) = (channel("values"), system.spawn("taker", Taker));
        let mut stream = receiver.into_stream();
        system.timeout(Duration::from_millis(1), stream.next()).await.unwrap_err();
        sender.try_send(()).unwrap();
        assert!(taker.tell(Take(stream)).await.is_ok());
        taker.kill();
        taker.stopped().await;
    };
    replays_whole(main, "\"cause\":\"killed\"");
}

#[derive(Clone, Copy, PartialEq)]
enum Change {
    None,
    OtherChannel,
    FewerGuards,
    FalseCondition,
    KeptSender,
    TrueCondition,
}

async fn changeable(system: &System, change: Change) {
    let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
    let _kept = (change == Change::KeptSender).then(|| a.clone());
    system.spawn_task(
        async move { if change == Change::OtherChannel { b } else { a }.send(()).await },
    );
    for _ in 0..2 {
        alternative! {
            () = recv(from_a) => {}
            () = recv(from_b), if change != Change::FewerGuards => {}
            closed => {}
        }
    }
    alternative! { if change != Change::FalseCondition => {} closed => {} }
    alternative! { if change == Change::TrueCondition => {} default => {} closed => {} }
}

#[test]
fn a_program_with_other_guards_or_partners_diverges() {
    let ((), log) = record(paused(), async |system| changeable(system, Change::None).await);
    let outcome = |change| replay(&log, async |system| changeable(system, change).await);
    assert!(outcome(Change::None).unwrap().cut.is_none());
    for (change, expected, happened) in [
        (Change::OtherChannel, "offer at=a", "offer at=b"),
        (Change::FewerGuards, "offer at=b", "a transaction that has made all its offers"),
        (Change::FalseCondition, "outcome=boolean", "an alternative without that guard"),
        (Change::KeptSender, "outcome=closed", "nothing for 5s"),
        (Change::TrueCondition, "outcome=default", "whose boolean guard is true"),
    ] {
        let divergence = outcome(change).unwrap_err();
        assert!(divergence.expected.as_ref().unwrap().contains(expected), "{divergence}");
        assert!(divergence.happened.contains(happened), "{divergence}");
    }
}

#[test]
fn a_channel_from_outside_the_system_cannot_be_replayed_and_that_is_said() {
    let (early, _receiver) = channel("early");
    let main = async |_: &System| _ = early.try_send(());
    let ((), log) = record(paused(), main);
    assert!(
        replay(&log, main)
            .unwrap_err()
            .happened
            .contains(r#"the channel "early", which was made outside"#)
    );

    let ((), log) = record(paused(), async |_| {
        let (sender, receiver) = channel("shared");
        tokio::spawn(async move { sender.send(()).await });
        receiver.recv().await.unwrap()
    });
    let refusal = Replay::new(Log::read(log.as_bytes()).unwrap()).unwrap_err().to_string();
    assert!(refusal.contains("comes from outside the system: offer at=shared"), "{refusal}");
}

#[test]
fn a_loop_of_sends_from_an_empty_slot_is_cut_off_where_it_was() {
    let main = async |system: &System| {
        let ((to, _from), mut turns) = (channel::<()>("empty"), 0_u64);
        let busy = async {
            loop {
                to.send_from(&mut None).await.unwrap();
                turns += 1;
            }
        };
        system.timeout(Duration::from_millis(1), busy).await.unwrap_err();
        turns
    };
    let (turns, text) = record(two_workers(), main);
    assert_eq!(replay(&text, main).unwrap().output, Some(turns));
}
