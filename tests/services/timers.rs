//! The order of an actor's timers, and their part in its end.

use std::sync::Arc;
use std::time::Duration;

use frontdesk::{Actor, BoxError, Context, HandleShared, Message, System};
use tokio::sync::Notify;

use crate::schedules::always;
use crate::stage::{paused, record, replay};
use crate::support::subject::{Journal, ms, note, queue, with, word};

#[test]
fn timers_come_in_order_of_deadline_and_then_of_setting() {
    always("+a, first, 0, 1, tick, 2, 3, last, tick, 4", async |system| {
        let journal = Journal::default();
        let actor = system.spawn("a", journal.subject("a"));
        let set = with(|cx| {
            cx.after(ms(11), note("last"));
            cx.after(ms(10), note("cancelled")).cancel();
            cx.after(ms(10), note(0));
            cx.after(ms(10), note(1));
            cx.every(ms(10), || note("tick"));
            cx.after(ms(10), note(2));
            cx.after(ms(10), note(3));
            cx.after(ms(20), note(4));
            cx.after(ms(9), note("first"));
        });
        queue(&actor, [set]);
        system.sleep(ms(25)).await;
        journal.take()
    });
}

enum Chime {
    Tick,
    /// Is answered after the next tick but one.
    Wait,
}

impl Message for Chime {
    type Reply = ();
}

/// One of its ticks is always being handled.
#[derive(Default)]
struct Clock(Arc<Notify>);

impl Actor for Clock {
    type Protocol = Chime;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        for _ in 0..2 {
            cx.every(ms(100), || Chime::Tick);
            cx.system().sleep(ms(50)).await;
        }
        Ok(())
    }
}

impl HandleShared<Chime> for Clock {
    async fn handle(&self, chime: Chime, cx: &mut Context<Self>) {
        match chime {
            Chime::Tick => {
                self.0.notify_waiters();
                cx.system().sleep(ms(70)).await;
            }
            Chime::Wait => {
                self.0.notified().await;
                self.0.notified().await;
            }
        }
    }
}

#[test]
fn ticks_whose_shared_handlers_overlap_keep_no_actor_from_ending() {
    for why in ["stopped", "deserted", "shutdown"] {
        always(&format!("{why} after 60ms"), async |system| {
            let clock = system.spawn_concurrent("clock", Clock::default());
            system.sleep(ms(310)).await;
            let (end, start) = (clock.stopped(), system.now());
            match why {
                "stopped" => clock.drain(),
                "deserted" => drop(clock),
                _ => system.shutdown(ms(9000)).await.unwrap(),
            }
            format!("{} after {:?}", word(&end.await), system.now() - start)
        });
    }
}

#[test]
fn ticks_go_on_in_a_drain_while_a_request_is_being_handled() {
    frontdesk::testkit::run(async |test| {
        let clock = test.spawn_concurrent("clock", Clock::default());
        test.sleep(ms(310)).await;
        let start = test.now();
        clock.tell(Chime::Wait).await.unwrap();
        clock.drain();
        clock.stopped().await;
        assert_eq!(test.now() - start, ms(90 + 70));
    });
}

#[test]
fn a_recorded_clock_goes_on_past_three_centuries() {
    const YEAR: Duration = Duration::from_secs(365 * 86_400);
    let main = async |system: &System| {
        let start = system.now();
        for _ in 0..400 {
            system.sleep(YEAR).await;
        }
        system.now() - start
    };
    let (live, log) = record(paused(), main);
    assert_eq!((live, replay(&log, main).unwrap().output), (400 * YEAR, Some(400 * YEAR)));
}
