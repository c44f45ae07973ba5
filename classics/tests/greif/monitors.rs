//! 6.2, and the appendix's axioms.

use std::time::Duration;

use frontdesk::{System, event, join, join_all};
use frontdesk_classics::greif::{Axioms, Monitor};

use crate::support::{broken, checking, replays, seeds, simulate};

const MOMENT: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Slot {
    Full,
    Empty,
}

/// A buffer of one, whose waits have no loop round them.
async fn buffer(system: &System) -> Vec<u32> {
    let monitor = Monitor::new(system, "buffer", None);
    let put = async |item| {
        let mut inside = monitor.enter().await.unwrap();
        if inside.is_some() {
            inside = inside.wait(Slot::Empty).await.unwrap();
        }
        assert_eq!(inside.replace(item), None);
        inside.signal(Slot::Full);
    };
    let take = async |_| {
        let mut inside = monitor.enter().await.unwrap();
        if inside.is_none() {
            inside = inside.wait(Slot::Full).await.unwrap();
        }
        let item = inside.take().expect("nobody comes between a signal and its waiter");
        inside.signal(Slot::Empty);
        item
    };
    let (_, taken) = join(join_all((0..4).map(put)), join_all((0..4).map(take))).await;
    system.shutdown(Duration::MAX).await.unwrap();
    taken
}

#[test]
fn a_signal_hands_over_possession() {
    checking(&[Axioms::Monitor]).explore(seeds(40), async |system| {
        let mut taken = buffer(system).await;
        taken.sort_unstable();
        assert_eq!(taken, [0, 1, 2, 3]);
    });
    replays(&[Axioms::Monitor], buffer);
}

#[test]
fn whoever_gives_up_passes_on_its_turn_and_its_signal() {
    checking(&[Axioms::Monitor]).explore(seeds(10), async |system| {
        let monitor = Monitor::new(system, "monitor", 0);
        let wait = async |delay, limit| {
            system.sleep(MOMENT * delay).await;
            let wait = async { *monitor.enter().await.unwrap().wait(Slot::Full).await.unwrap() };
            system.timeout(MOMENT * limit, wait).await.ok()
        };
        let signal = async {
            system.sleep(MOMENT * 3).await;
            let mut inside = monitor.enter().await.unwrap();
            system.sleep(MOMENT * 5).await;
            *inside = 7;
            inside.signal(Slot::Full);
        };
        // The first gives up on the condition, and the last outside.
        let waits = join_all([wait(0, 2), wait(1, 100), wait(4, 1)]);
        assert_eq!(join(waits, signal).await.0, [None, Some(7), None]);
        assert_eq!(*monitor.enter().await.unwrap(), 7);
    });
}

#[test]
fn the_axioms_catch_a_faulty_monitor() {
    // `q`, `a` or `r` for the event, a ticket, and `c` for the condition.
    let breaks = |history: &str| {
        let (_, log) = simulate(0, async |_| {
            for word in history.split(' ') {
                let (monitor, ticket) = ("m", word[1..2].parse::<u8>().unwrap());
                let signal = word.ends_with('c').then_some("c");
                let queue = signal.unwrap_or("(outside)");
                match &word[..1] {
                    "q" => event!("monitor-queued", monitor, ticket, queue),
                    "a" => event!("monitor-admitted", monitor, ticket, queue),
                    _ => event!("monitor-released", monitor, ticket, signal),
                }
            }
        });
        broken(&log, Axioms::Monitor)
    };
    let waiting = "q1 a1 q2c r1 q3 a3";
    assert_eq!(breaks(&format!("{waiting} q4 r3c a2c r2 a4 r4")), [""; 0]);
    assert_eq!(breaks("q1 a1 q2 a2 r1 r2"), ["one-inside"]);
    assert_eq!(breaks("q1 q2 a2 r2 a1 r1"), ["in-order"]);
    assert_eq!(breaks(&format!("{waiting} q4c r3 q5 a5 r5c a4c r4")), ["in-order"]);
    assert_eq!(breaks("q1 a1 q2 r1"), ["all-get-in"]);
    assert_eq!(breaks(&format!("{waiting} r3 a2c r2")), ["only-a-signal-ends-a-wait"]);
    assert_eq!(breaks(&format!("{waiting} q4 r3c a4 r4")), ["a-signal-hands-over"]);
}

#[tokio::test(start_paused = true)]
async fn a_monitor_forgets_a_burst_of_waiters_and_of_conditions() {
    const BURST: u32 = 5_000;
    let monitor = Monitor::new(&frontdesk::System::new("test"), "monitor", ());
    let idle = || tokio::time::sleep(std::time::Duration::from_secs(1));
    let before = crate::heap::live();
    for condition in 0..BURST {
        let monitor = monitor.clone();
        tokio::spawn(async move { drop(monitor.enter().await.unwrap().wait(condition).await) });
    }
    idle().await;
    for condition in 0..BURST {
        monitor.enter().await.unwrap().signal(condition);
    }
    idle().await;
    let kept = crate::heap::live() - before;
    assert!(kept < 256 << 10, "it keeps {kept} bytes");
}
