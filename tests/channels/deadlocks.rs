//! Channels in deadlock reports.

use std::sync::Arc;
use std::time::Duration;

use frontdesk::csp::{Receiver, Sender, alternative, channel};
use frontdesk::diagnosis::Diagnosis;
use frontdesk::policies::Fcfs;
use frontdesk::snapshot::Want;
use frontdesk::testkit::{Fault, Simulation, run};
use frontdesk::{Actor, Context, Handle, Message, Serializer, System};

const SECOND: Duration = Duration::from_secs(1);

/// What each member of the only cycle waits for, and where.
#[track_caller]
fn cycle(diagnosis: &Diagnosis) -> Vec<(&str, Want)> {
    let [cycle] = &diagnosis.cycles[..] else { panic!("{diagnosis}") };
    let mut waits: Vec<_> = cycle.waits.iter().map(|wait| (&*wait.at, wait.want)).collect();
    waits.sort_by_key(|(at, _)| *at);
    waits
}

/// The two meet once in each direction, and then both send.
async fn talk_over_each_other(system: &System) {
    let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
    system.spawn_task(async move {
        from_a.recv().await;
        b.send(()).await.and(b.send(()).await)
    });
    a.send(()).await.unwrap();
    from_b.recv().await;
    a.send(()).await.unwrap();
}

#[test]
fn two_that_send_to_each_other_are_a_cycle_and_in_a_simulation_a_certain_one() {
    run(async |test| {
        let system = System::clone(test);
        test.spawn_task(async move { talk_over_each_other(&system).await });
        let diagnosis = test.diagnose(SECOND).await;
        assert_eq!(cycle(&diagnosis), [("a", Want::Receiver), ("b", Want::Receiver)]);
        assert!(!diagnosis.is_deadlocked(), "either receiver may have been given away");
    });

    let Fault::Stuck(diagnosis) = Simulation::new().run(0, talk_over_each_other).unwrap_err().fault
    else {
        panic!()
    };
    assert!(diagnosis.is_deadlocked());
    assert!(
        diagnosis
            .to_string()
            .contains("the root scope awaits a receiver on a, which was last with task#"),
        "{diagnosis}"
    );
}

#[test]
fn a_sender_that_was_cloned_and_never_dropped_is_named() {
    let failure = Simulation::new().run(0, async |system| {
        let (sender, results) = channel("results");
        let worker = sender.clone();
        system.spawn_task(async move { worker.send(()).await });
        while results.recv().await.is_some() {}
    });
    let report = failure.unwrap_err().to_string();
    assert!(
        report.ends_with(
            "deadlock:\n  the root scope awaits a sender on results, which was last with the root scope"
        ),
        "{report}"
    );
}

struct Fetch;

impl Message for Fetch {
    type Reply = ();
}

struct Clerk(Receiver<()>);

impl Actor for Clerk {
    type Protocol = Fetch;
}

impl Handle<Fetch> for Clerk {
    async fn handle(&mut self, Fetch: Fetch, _: &mut Context<Self>) {
        self.0.recv().await;
    }
}

#[test]
fn a_cycle_leads_through_channels_actors_and_serializers() {
    run(async |system| {
        let ((sender, receiver), table) =
            (channel("goods"), Arc::new(Serializer::new("table", Fcfs::new(), ())));
        let (clerk, theirs) = (system.spawn("clerk", Clerk(receiver)), table.clone());
        system.spawn_task(async move {
            let _guard = table.write().await;
            clerk.ask(Fetch).await.and(clerk.ask(Fetch).await)
        });
        system.spawn_task(async move {
            sender.send(()).await.unwrap();
            let _guard = theirs.write().await;
        });
        let diagnosis = system.diagnose(SECOND).await;
        assert_eq!(
            cycle(&diagnosis),
            [("clerk", Want::Reply), ("goods", Want::Sender), ("table", Want::Guard)]
        );
    });
}

#[test]
fn an_alternative_is_in_a_cycle_only_when_all_its_partners_are_stuck() {
    async fn stuck(to: Sender<()>, from: Receiver<()>) {
        let _ = to.try_send(());
        from.recv().await;
    }
    run(async |system| {
        let [(a, from_a), (b, from_b), (c, from_c)] = ["a", "b", "c"].map(channel);
        system.spawn_task(async move {
            let _ = c.try_send(());
            // It does not take what the other two try to send.
            tokio::time::sleep(Duration::from_millis(1)).await;
            alternative! { () = recv(from_a) => {} () = recv(from_b) => {} closed => {} }
        });
        system.spawn_task(stuck(a, from_c.clone()));
        let nap = system.sleep(5 * SECOND);
        system.spawn_task(async move {
            let _ = b.try_send(());
            nap.await;
            from_c.recv().await
        });

        system.sleep(SECOND).await;
        let diagnosis = system.diagnose(SECOND).await;
        let mut places: Vec<_> = diagnosis.long_waits.iter().map(|wait| &*wait.at).collect();
        places.sort_unstable();
        assert!(diagnosis.cycles.is_empty() && places == ["a", "b", "c"], "{diagnosis}");
        system.sleep(5 * SECOND).await;
        assert_eq!(cycle(&system.diagnose(SECOND).await).len(), 2);
    });
}

#[test]
fn an_end_that_nobody_has_used_is_blamed_on_nobody() {
    run(async |system| {
        let nap = system.sleep(60 * SECOND);
        let inner = System::clone(system);
        system.spawn_task(async move {
            let (sender, receiver) = channel("slow");
            let theirs = sender.clone();
            inner.spawn_task(async move {
                nap.await;
                theirs.send(()).await
            });
            receiver.recv().await
        });
        let diagnosis = system.diagnose(SECOND).await;
        assert!(
            diagnosis.cycles.is_empty()
                && diagnosis
                    .to_string()
                    .ends_with("awaits a sender on slow, and it is not known who has that end"),
            "{diagnosis}"
        );
    });
}
