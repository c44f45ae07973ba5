//! A log that ends early replays as far as it goes.

use fastrand::Rng;
use frontdesk::log::Loss;
use frontdesk::policies::Fcfs;
use frontdesk::replay::Cut;
use frontdesk::{Serializer, System, Topic};

use crate::bazaar::bazaar;
use crate::stage::{fail, paused, record, replay, two_workers};
use crate::support::seeds;

#[test]
fn a_racy_log_replays_up_to_wherever_it_is_cut() {
    for plan in seeds(12) {
        let (_, log) = record(two_workers(), async |system| bazaar(system, plan).await);
        let mut random = Rng::with_seed(plan);
        for _ in 0..6 {
            let log = &log[..random.usize(log.len() / 10..log.len() * 9 / 10)];
            let replayed = replay(log, async |system| bazaar(system, plan).await);
            let replayed = replayed
                .unwrap_or_else(|divergence| fail(log, format!("plan {plan}: {divergence}")));
            assert!(replayed.output.is_none() && matches!(replayed.cut, Some(Cut::Lost(_))));
            assert!(replayed.events > log.lines().count() / 4, "plan {plan}: {}", replayed.events);
        }
    }
}

#[test]
fn a_supervisor_that_acts_on_a_signal_beyond_the_cut_ends_the_replay_there() {
    async fn kill_a_tree(system: &System) {
        let tree = system.supervisor("tree").spawn();
        system.sleep(std::time::Duration::from_millis(1)).await;
        tree.kill();
        tree.stopped().await;
    }
    let ((), log) = record(paused(), kill_a_tree);
    let lines: Vec<_> = log.lines().collect();
    let place = |text| lines.iter().position(|line| line.contains(text)).unwrap();
    // A thread may be held up between sending a signal and recording that.
    let cut =
        [&lines[..place("\"signal\"")], &lines[place("\"signal\"") + 1..=place("\"wind-down\"")]];
    let replayed = replay(&cut.concat().join("\n"), kill_a_tree);
    assert!(matches!(replayed.unwrap().cut, Some(Cut::Lost(_))));
}

#[test]
fn branches_go_on_to_the_cut_though_their_task_has_been_told_to_end() {
    async fn cancel_late(system: &System) {
        let nap = system.sleep(std::time::Duration::from_millis(1));
        let task =
            system.spawn_task(async { frontdesk::join(nap, std::future::pending::<()>()).await });
        system.sleep(std::time::Duration::from_millis(2)).await;
        task.cancel();
        let _ = task.await;
    }
    let ((), log) = record(paused(), cancel_late);
    // On another thread, the branch can still be running when its task is cancelled.
    let mut lines: Vec<_> =
        log.lines().take_while(|line| !line.contains("interrupt")).map(String::from).collect();
    let branch = lines.iter().position(|line| line.contains("\"wake\"")).unwrap();
    for line in &mut lines[branch..=branch + 1] {
        *line = format!("{},\"t_us\":9000000}}", line.split(",\"t_us\"").next().unwrap());
    }
    let replayed = replay(&lines.join("\n"), cancel_late).unwrap();
    assert_eq!(replayed.events, lines.len() - 3);
}

#[test]
fn a_cut_log_still_shows_a_divergence() {
    let (_, log) = record(paused(), async |system| bazaar(system, 1).await);
    assert!(replay(&log[..log.len() / 2], async |system| bazaar(system, 2).await).is_err());
}

async fn count(_: &System) {
    let count = Serializer::new("count", Fcfs::new(), 0);
    for _ in 0..10 {
        *count.write().await.unwrap() += 1;
    }
}

#[test]
fn a_log_with_a_line_missing_replays_only_what_is_before_it() {
    let ((), log) = record(two_workers(), count);
    let holed: Vec<_> = log.lines().filter(|line| !line.contains("\"seq\":31,")).collect();
    let replayed = replay(&holed.join("\n"), count).unwrap();
    assert!(matches!(replayed.cut, Some(Cut::Lost(Loss::Shortfall { .. }))));
    assert!(
        replayed.output.is_none() && (30..60).contains(&replayed.events),
        "{}",
        replayed.events
    );
}

#[test]
fn actors_that_were_left_running_are_replayed_until_the_runtime_dropped_them() {
    let main = async |system: &System| system.spawn("news", Topic::<crate::bazaar::Chore>::new());
    let (_address, log) = record(paused(), main);
    let replayed = replay(&log, main).unwrap();
    assert!(replayed.output.is_some() && matches!(replayed.cut, Some(Cut::Teardown { .. })));
}
