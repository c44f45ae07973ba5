//! The failure of a message that was only told.

use std::fmt::Display;

use frontdesk::log::Recording;
use frontdesk::policies::Exclusion;
use frontdesk::testkit::run;
use frontdesk::{
    Address, Context, Continuation, Exit, Handle, Message, Pool, Reports, System, UnheardFailure,
    actor, encase,
};

use crate::stage::{events, fail, record, replay, two_workers};
use crate::support::log::{self, Buffer, named};
use crate::support::subject::ms;

type Printed = Result<(), String>;

#[derive(Debug)]
struct Jam;

struct Secret;

/// It says nothing of failures.
struct Plain;

impl Message for Plain {
    type Reply = Printed;
}

/// Its replies from 400 up are failures.
struct Fetch(u16);

impl Message for Fetch {
    type Reply = u16;

    fn failure(status: &u16) -> Option<impl Display> {
        (*status >= 400).then_some(status)
    }
}

struct Printer;

#[actor(concurrent, also(Plain))]
impl Printer {
    fn print(&self, page: u8) -> Printed {
        if page == 0 { Ok(()) } else { Err(format!("page {page}")) }
    }

    fn feed(&mut self) -> Result<(), Jam> {
        Err(Jam)
    }

    fn unlock(&mut self) -> Result<(), Secret> {
        Err(Secret)
    }

    #[message(ignore_errors)]
    fn probe(&mut self) -> Printed {
        Err("as usual".into())
    }

    fn print_later(&mut self, caller: Continuation<Printed>, cx: &Context<Self>) {
        cx.system().spawn_task(async move { caller.resume(Err("later".into())) });
    }

    fn schedule(&mut self, cx: &Context<Self>) {
        cx.after(ms(1), Print { page: 1 });
        cx.pipe(async { Print { page: 2 } });
        cx.every(ms(60), || Print { page: 3 });
        cx.every(ms(70), || PrintLater);
    }

    #[handle]
    fn fetch(&self, Fetch(status): Fetch) -> u16 {
        status
    }
}

impl Handle<Plain> for Printer {
    async fn handle(&mut self, _: Plain, _: &mut Context<Self>) -> Printed {
        Err("as before".into())
    }
}

struct Secretary(Address<Print>);

#[actor]
impl Secretary {
    #[handle]
    async fn forward(&self, print: Print, caller: Continuation<Printed>) {
        let caller = if print.page == 9 { caller.map(|_| Err("reworded".into())) } else { caller };
        let _ = self.0.send(print, caller).await;
    }
}

fn heard(reports: &mut Reports<UnheardFailure>) -> String {
    let each =
        std::iter::from_fn(|| reports.try_recv()).map(|it| format!("{} {}", it.name, it.error));
    each.collect::<Vec<_>>().join(", ")
}

#[test]
fn only_a_failure_that_is_told_is_reported() {
    run(async |system| {
        let (mut reports, printer) =
            (system.unheard_failures(), system.spawn_concurrent("printer", Printer));
        assert!(
            printer.print(1).await.unwrap().is_err()
                && printer.print_later().await.unwrap().is_err()
        );
        printer.tell(Print { page: 0 }).await.unwrap();
        printer.tell(Plain).await.unwrap();
        printer.tell(Probe).await.unwrap();
        printer.tell(Fetch(200)).await.unwrap();
        system.idle().await;
        assert_eq!(heard(&mut reports), "");

        printer.tell(Print { page: 2 }).await.unwrap();
        let report = reports.recv().await.unwrap();
        assert_eq!(
            (report.to, report.to_string()),
            (printer.id(), "printer, handling actors::unheard::Print: page 2".into())
        );
        printer.tell(Fetch(503)).await.unwrap();
        printer.tell(Feed).await.unwrap();
        printer.tell(Unlock).await.unwrap();
        printer.tell(PrintLater).await.unwrap();
        system.idle().await;
        assert_eq!(
            heard(&mut reports),
            "printer 503, printer Jam, printer actors::unheard::Secret, printer later"
        );
        assert!(!printer.is_closed() && system.crashes().is_empty());
    });
}

#[test]
fn so_is_that_of_a_timer_or_a_pipe() {
    run(async |system| {
        let (mut reports, printer) =
            (system.unheard_failures(), system.spawn_concurrent("printer", Printer));
        printer.schedule().await.unwrap();
        system.sleep(ms(100)).await;
        assert_eq!(
            heard(&mut reports),
            "printer page 2, printer page 1, printer page 3, printer later"
        );
    });
}

async fn office(system: &System) -> String {
    let mut reports = system.unheard_failures();
    let mut front = system.spawn_concurrent("printer", Printer).narrow::<Print>();
    for name in ["inner", "outer"] {
        let pool = system.spawn("pool", Pool::new([encase("desk", Exclusion::new(), front)]));
        front = system.spawn(name, Secretary(pool)).narrow();
    }
    assert!(front.print(1).await.unwrap().is_err());
    for page in [2, 9] {
        front.tell(Print { page }).await.unwrap();
        front.print(0).await.unwrap().unwrap();
    }
    system.shutdown(ms(60_000)).await.unwrap();
    heard(&mut reports)
}

#[test]
fn the_last_actor_to_have_the_continuation_reports_it_once() {
    let expected = "printer page 2, outer reworded";
    assert_eq!(run(async |system| office(system).await), expected);

    let (output, text) = record(two_workers(), office);
    assert_eq!((&*output, named(&log::read(&text), "unheard").count()), (expected, 2));
    assert!(!text.contains("page 2"));
    let again = Recording::start();
    assert_eq!(
        replay(&text, office).unwrap_or_else(|divergence| fail(&text, divergence)).output,
        Some(output)
    );
    assert_eq!(events(&String::from_utf8(again.into_text()).unwrap()), events(&text));
}

#[test]
fn an_actor_may_fail_on_it() {
    run(async |system| {
        let tree = system.supervisor("tree").spawn();
        let printer = tree.child("printer").concurrent().fail_on_unheard().spawn(|| Printer);
        assert!(printer.print(1).await.unwrap().is_err());
        printer.tell(Feed).await.unwrap();
        printer.print(0).await.unwrap().unwrap();
        let [crash] = &system.crashes()[..] else { panic!("there was not one crash") };
        assert!(matches!(&crash.exit, Exit::Failed(why) if why.to_string() == "printer: Jam"));
    });
}

#[test]
fn a_failure_that_comes_after_a_restart_does_not_end_the_new_run() {
    struct Slow;

    #[actor]
    impl Slow {
        fn begin(&self, caller: Continuation<Printed>, cx: &Context<Self>) {
            let delay = cx.system().sleep(ms(5_000));
            cx.system().spawn_task(async move {
                delay.await;
                caller.resume(Err("late".into()));
            });
            cx.finish();
        }
    }

    run(async |system| {
        let (mut reports, tree) = (system.unheard_failures(), system.supervisor("tree").spawn());
        tree.child("slow").fail_on_unheard().spawn(|| Slow).tell(Begin).await.unwrap();
        system.sleep(ms(6_000)).await;
        assert_eq!((&*heard(&mut reports), system.crashes().len()), ("slow late", 0));
    });
}

#[test]
fn a_batch_fails_if_any_of_it_does() {
    let failure =
        |replies| frontdesk::policies::Batch::<Fetch>::failure(&replies).map(|it| it.to_string());
    assert_eq!([failure(vec![200, 404]), failure(vec![200])], [Some("404".into()), None]);
}

#[test]
fn a_subscriber_is_warned_a_few_times() {
    let buffer = Buffer::default();
    let subscriber =
        tracing_subscriber::fmt().with_ansi(false).with_writer(buffer.clone()).finish();
    tracing::subscriber::with_default(subscriber, || {
        run(async |system| {
            let printer = system.spawn_concurrent("printer", Printer);
            (0..50).for_each(|_| printer.try_tell(Feed).unwrap());
        })
    });
    let text = buffer.text();
    assert_eq!(
        text.matches("WARN frontdesk::unheard: a message that was told has failed").count(),
        10,
        "{text}"
    );
    assert!(text.contains(r#"message_type="Feed" error="Jam""#), "{text}");
}
