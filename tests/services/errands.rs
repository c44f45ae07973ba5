//! Timers, piped futures, attached streams and monitors.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use frontdesk::testkit::run;
use frontdesk::{Actor, Address, Context, Errand, Exit, Handle};
use futures_util::{StreamExt, stream};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use crate::support::subject::{Cmd, Journal, Subject, ms, note, queue, with, word};
use crate::support::{capture, complaint};

async fn begin(
    actor: &Address<Cmd>,
    errand: impl FnOnce(&mut Context<Subject>) -> Errand + Send + 'static,
) -> Errand {
    let (sender, handle) = oneshot::channel();
    queue(actor, [with(|cx| drop(sender.send(errand(cx))))]);
    handle.await.unwrap()
}

#[test]
fn timers_fire_on_time_until_they_are_cancelled() {
    run(async |test| {
        let (journal, start) = (Journal::default(), Instant::now());
        let actor = test.spawn("a", journal.subject("a"));
        begin(&actor, |cx| cx.after(ms(250), note("once"))).await;
        begin(&actor, |cx| cx.after(ms(50), note("never"))).await.cancel();
        let ticks =
            begin(&actor, move |cx| cx.every(ms(100), move || note(start.elapsed().as_millis())))
                .await;
        test.sleep(ms(350)).await;
        ticks.cancel();
        test.sleep(ms(1000)).await;
        assert_eq!(journal.take(), "+a, 100, 200, once, 300");
    });
}

#[test]
fn a_timer_that_is_cancelled_after_it_has_fired_is_not_handled_and_frees_its_room() {
    run(async |test| {
        let journal = Journal::default();
        let actor = test.actor("a").capacity(1).spawn(journal.subject("a"));
        let timer = begin(&actor, |cx| cx.after(ms(10), note("late"))).await;
        queue(&actor, [Cmd::Work(100)]);
        test.sleep(ms(50)).await;
        assert_eq!(test.snapshot().actors[0].queued, 1);
        timer.cancel();
        actor.ask(Cmd::Count).await.unwrap();
        assert_eq!(journal.take(), "+a, a");
    });
}

#[test]
fn timers_still_fire_and_a_stop_gets_through_a_flooded_mailbox() {
    run(async |test| {
        let journal = Journal::default();
        let actor = test.actor("a").capacity(10_000).spawn(journal.subject("a"));
        begin(&actor, |cx| cx.every(ms(25), || note("tick"))).await;
        queue(&actor, (0..10_000).map(|_| Cmd::Work(10)));
        test.sleep(ms(65)).await;
        actor.stop();
        actor.stopped().await;
        let entries = journal.take();
        assert!(entries.starts_with("+a, a, a, a, tick, a, a, "), "{entries}");
        assert_eq!((entries.matches("tick").count(), entries.matches(" a,").count()), (2, 7));
    });
}

#[test]
fn slow_ticks_neither_pile_up_nor_starve_other_mail() {
    run(async |test| {
        let actor = test.spawn("a", Journal::default().subject("a"));
        for _ in 0..3 {
            begin(&actor, |cx| cx.every(ms(1), || Cmd::Work(100))).await;
        }
        test.sleep(ms(10_000)).await;
        assert!(test.snapshot().actors[0].queued <= 3);
        actor.ask(Cmd::Count).timeout(ms(101)).await.unwrap();
        actor.stop();
    });
}

#[test]
fn a_timer_or_monitor_keeps_no_actor_alive_but_a_pipe_or_stream_does() {
    run(async |test| {
        let journal = Journal::default();
        let (actor, other) = (
            test.spawn("a", journal.subject("a")),
            test.spawn("b", Journal::default().subject("b")),
        );
        let watched = other.clone();
        let errands = with(move |cx| {
            cx.every(ms(1000), || note("tick"));
            cx.monitor(&watched, |_| note("down"));
            cx.pipe(async {
                sleep(ms(10)).await;
                note("piped")
            });
            cx.attach(stream::once(sleep(ms(20))), |item| note(item.map_or("end", |()| "item")));
        });
        queue(&actor, [errands, note("meanwhile")]);
        let end = actor.stopped();
        drop(actor);
        assert!(matches!(end.await, Exit::Deserted));
        assert_eq!(journal.take(), "+a, meanwhile, piped, item, end, -a deserted");
    });
}

#[test]
fn a_restart_ends_the_errands_of_the_old_run_and_their_requests_complain() {
    run(async |test| {
        let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
        let actor = tree.child("a").spawn(journal.factory("a"));
        let (carried, outcome) = capture::<()>();
        let errands = with(|cx| {
            cx.after(ms(1), note("queued tick"));
            cx.every(ms(30), || note("tick"));
            cx.pipe(async {
                sleep(ms(50)).await;
                carried.resume(());
                note("piped")
            });
        });
        queue(&actor, [errands, Cmd::Hang]);
        test.sleep(ms(10)).await;
        actor.kill();
        test.sleep(ms(100)).await;
        assert_eq!(journal.take(), "+a, +a");
        assert_eq!(complaint(outcome.try_recv().unwrap()), "a: the actor was killed");
    });
}

#[test]
fn a_stream_is_read_only_as_fast_as_there_is_room_and_no_item_that_was_read_is_lost() {
    for end in ["cancel", "drain", "restart"] {
        run(async |test| {
            let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
            let actor = tree.child("a").capacity(2).spawn(journal.factory("a"));
            let read = Arc::new(AtomicU32::new(0));
            let counter = read.clone();
            let items = stream::repeat(()).map(move |()| counter.fetch_add(1, Ordering::Relaxed));
            let stream = begin(&actor, |cx| cx.attach(items, |_| Cmd::Work(10))).await;
            test.sleep(ms(35)).await;
            assert_eq!(read.load(Ordering::Relaxed), 4 + 2 + 1);

            match end {
                "cancel" => stream.cancel(),
                "drain" => actor.drain(),
                _ => actor.kill(),
            }
            test.sleep(ms(1000)).await;
            let handled = journal.take().split(", ").filter(|entry| *entry == "a").count();
            // A kill takes the one that was being handled.
            assert_eq!(
                (read.load(Ordering::Relaxed), handled),
                (7, 7 - usize::from(end == "restart"))
            );
        });
    }
}

#[test]
fn a_panic_in_an_errand_is_a_crash_of_its_actor() {
    run(async |test| {
        let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
        let actor = tree.child("a").spawn(journal.factory("a"));
        begin(&actor, |cx| cx.pipe::<Cmd>(async { panic!("no route") })).await;
        test.idle().await;
        assert_eq!(journal.take(), "+a, -a panicked, +a");
        assert_eq!(test.crashes()[0].to_string(), "a: panicked: no route");
    });
}

#[test]
fn a_monitor_tells_of_the_final_end_only_and_of_one_that_is_already_past() {
    run(async |test| {
        let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
        let watcher = test.spawn("watcher", journal.subject("watcher"));
        let watched = tree.child("b").spawn(Journal::default().factory("b"));
        let monitor = async |text: &'static str| {
            let watched = watched.clone();
            begin(&watcher, move |cx| {
                cx.monitor(&watched, move |exit| note(format!("{text} {}", word(&exit))))
            })
            .await
        };
        monitor("first").await;
        monitor("cancelled").await.cancel();
        watched.ask(Cmd::Fail).await.unwrap();
        watched.ask(Cmd::Count).await.unwrap();
        watched.stop();
        test.idle().await;
        monitor("late").await;
        test.idle().await;
        assert_eq!(journal.take(), "+watcher, first stopped, late stopped");
    });
}

#[test]
fn slow_ticks_that_overlap_keep_no_drained_or_deserted_actor_alive() {
    for why in ["stopped", "deserted"] {
        run(async |test| {
            let journal = Journal::default();
            let actor = test.spawn("a", journal.subject("a"));
            for _ in 0..2 {
                begin(&actor, |cx| cx.every(ms(1000), || Cmd::Work(1500))).await;
            }
            test.sleep(ms(10_000)).await;
            queue(&actor, [note(1), note(2)]);
            let end = actor.stopped();
            if why == "stopped" {
                actor.drain()
            } else {
                drop(actor)
            }
            assert_eq!(word(&end.await), why);
            assert!(journal.take().ends_with(&format!("2, -a {why}")));
        });
    }
}

#[test]
fn ticks_keep_to_multiples_of_the_period_however_long_their_handlers_take() {
    run(async |test| {
        let (journal, start) = (Journal::default(), Instant::now());
        let (actor, times) = (test.spawn("a", Journal::default().subject("a")), journal.clone());
        let tick = move || {
            times.note(start.elapsed().as_millis().to_string());
            Cmd::Work(130)
        };
        begin(&actor, |cx| cx.every(ms(100), tick)).await;
        test.sleep(ms(550)).await;
        assert_eq!(journal.take(), "100, 300, 500");
    });
}

#[test]
fn a_tick_that_a_restart_discards_frees_its_room() {
    run(async |test| {
        let tree = test.supervisor("tree").spawn();
        let actor = tree.child("a").capacity(1).spawn(Journal::default().factory("a"));
        begin(&actor, |cx| cx.after(ms(5), note("late"))).await;
        queue(&actor, [Cmd::Hang]);
        test.sleep(ms(10)).await;
        actor.kill();
        assert_eq!(actor.ask(Cmd::Count).await.unwrap(), 1);
    });
}

/// Its stop hook begins an errand that never ends, and that holds this.
struct Lingering(Arc<()>);

impl Actor for Lingering {
    type Protocol = Cmd;

    async fn stop(&mut self, _: &Exit, cx: &mut Context<Self>) {
        let held = self.0.clone();
        cx.pipe::<Cmd>(async move {
            let _held = held;
            std::future::pending().await
        });
    }
}

impl Handle<Cmd> for Lingering {
    async fn handle(&mut self, _: Cmd, _: &mut Context<Self>) -> u32 {
        0
    }
}

#[test]
fn an_errand_that_the_stop_hook_begins_ends_with_the_run() {
    run(async |test| {
        let held = Arc::new(());
        let end = test.spawn("a", Lingering(held.clone())).stopped();
        end.await;
        assert_eq!(Arc::strong_count(&held), 1);
    });
}
