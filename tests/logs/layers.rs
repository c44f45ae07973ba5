//! The recorder among other layers and filters.
//!
//! `tracing` keeps one level for the whole process, so a test that depends on it runs in a
//! process of its own.

use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::{env, io, thread};

use frontdesk::log::Log;
use frontdesk::{Actor, Handle, Message, Name, Recorder, Replay, System, event};
use tokio::runtime::Builder;
use tracing::level_filters::LevelFilter;
use tracing::subscriber::with_default;
use tracing::{Dispatch, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::Context;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, Layer, fmt, registry, reload};

use crate::runs::{record, run_under, shop};
use crate::support::log::{Buffer, in_memory};
use crate::support::puppet::{Act, Puppet};

const INFO: LevelFilter = LevelFilter::INFO;

/// Returns whether this is the process in which the calling test runs alone.
fn is_isolated() -> bool {
    if env::var_os("FRONTDESK_TEST_ALONE").is_some() {
        return true;
    }
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap()]).env("FRONTDESK_TEST_ALONE", "");
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(text.contains("1 passed"), "{text}");
    false
}

/// Notes the levels of the application's events.
#[derive(Clone, Default)]
struct Neighbour(Arc<Mutex<Vec<Level>>>);

impl<S: Subscriber> Layer<S> for Neighbour {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        if event.metadata().target() == "app" {
            self.0.lock().unwrap().push(*event.metadata().level());
        }
    }
}

/// Passes on events, and nothing else.
struct Wrapper<L>(L);

impl<S: Subscriber, L: Layer<S>> Layer<S> for Wrapper<L> {
    fn on_event(&self, event: &tracing::Event<'_>, context: Context<'_, S>) {
        self.0.on_event(event, context);
    }
}

async fn program(system: System) {
    tracing::info!(target: "app", "opening");
    shop(system, 1, false).await;
    tracing::debug!(target: "app", "closing");
    tracing::trace!(target: "app", "closed");
}

/// Lets through nothing of ours, at any level.
fn only_app() -> EnvFilter {
    EnvFilter::new("app=debug")
}

fn reloadable<L, S>(layer: L) -> reload::Layer<L, S> {
    reload::Layer::new(layer).0
}

/// Each case is how many of the application's three events the neighbour is to see, and a subscriber.
macro_rules! cases {
    (|$recorder:ident, $neighbour:ident| $($seen:literal: $subscriber:expr;)*) => {
        let whole = record(program);
        $({
            let (($recorder, buffer), $neighbour) =
                (in_memory(Recorder::builder()), Neighbour::default());
            let seen = $neighbour.0.clone();
            run_under($subscriber, program);
            $recorder.finish().unwrap();
            assert_eq!(seen.lock().unwrap().len(), $seen, "{}", stringify!($subscriber));
            assert!(buffer.text() == whole, "{}", stringify!($subscriber));
        })*
    };
}

#[test]
fn it_gets_every_event_and_its_neighbour_gets_what_it_would_have() {
    if !is_isolated() {
        return;
    }
    let (none, quiet) = (None::<LevelFilter>, || fmt().with_writer(io::sink).finish());
    cases! { |r, n|
        3: registry().with(n).with(r.layer());
        3: registry().with(r.layer()).with(n);
        3: registry().with(Some(r.layer())).with(n);
        3: registry().with(r.layer().boxed()).with(n);
        3: registry().with(n.and_then(r.layer()));
        3: registry().with(n.and_then(Some(r.layer())).boxed());
        3: registry().with(r.layer().and_then(n));
        3: registry().with(r.layer()).with(vec![None, Some(n)]);
        3: registry().with(r.layer()).with(none).with(n);
        3: registry().with(reloadable(r.layer())).with(vec![None, Some(n)]);
        3: registry().with(none).with(n.and_then(r.layer()));
        3: registry().with(none).with(r.layer()).with(n);
        3: registry().with(none).with(vec![r.layer().boxed(), n.boxed()]);
        3: registry().with(vec![r.layer().boxed(), fmt::layer().with_writer(io::sink).with_filter(INFO).boxed()]).with(n);
        3: registry().with(reloadable(r.layer())).with(n);
        3: registry().with(n).with(reloadable(Some(r.layer())));
        3: registry().with(n).with(r.layer().with_filter(LevelFilter::OFF));
        3: registry().with(n).with(Wrapper(r.layer()));
        1: registry().with(n.with_filter(INFO)).with(r.layer());
        1: registry().with(r.layer()).with(n.with_filter(INFO));
        1: registry().with(n.with_filter(INFO).and_then(r.layer()));
        1: registry().with(r.layer().and_then(n.with_filter(INFO)));
        1: registry().with(vec![n.with_filter(INFO).boxed(), r.layer().boxed()]);
        1: registry().with(vec![INFO.boxed(), r.layer().boxed()]).with(n);
        1: registry().with(n).with(r.layer().and_then(INFO));
        1: registry().with(n).with(INFO).with(reloadable(r.layer()));
        1: registry().with(n).with(reloadable(Some(r.layer().boxed()))).with(INFO);
        1: registry().with(n).with(reloadable(Some(r.layer().with_filter(INFO)))).with(INFO);
        1: quiet().with(n).with(r.layer());
        1: quiet().with(r.layer()).with(n);
        1: quiet().with(reloadable(Some(r.layer()))).with(n);
        2: registry().with(n).with(r.layer()).with(only_app());
        2: registry().with(only_app()).with(reloadable(Some(r.layer()))).with(n);
        2: registry().with(reloadable(Some(r.layer()))).with(n).with(only_app());
        0: registry().with(vec![Targets::new().with_target("db", Level::TRACE).boxed(), r.layer().boxed()]).with(n);
    }
}

#[test]
fn by_itself_it_leaves_the_level_of_the_process_as_it_was() {
    if !is_isolated() {
        return;
    }
    let level = |subscriber: Dispatch| {
        tracing::dispatcher::with_default(&subscriber, || {
            System::new("north");
            LevelFilter::current()
        })
    };
    let (r, n) = (in_memory(Recorder::builder()).0, Neighbour::default);
    assert_eq!(level(registry().with(r.layer()).into()), LevelFilter::OFF);
    assert_eq!(level(registry().with(Some(r.layer())).with(n().with_filter(INFO)).into()), INFO);
    assert_eq!(level(registry().with(n().with_filter(INFO)).with(r.layer()).into()), INFO);
    assert_eq!(level(registry().with(INFO).with(n()).with(Some(r.layer())).into()), INFO);
    assert_eq!(level(fmt().finish().with(r.layer()).into()), INFO);
}

#[test]
fn what_only_a_neighbours_own_filter_refuses_stays_disabled() {
    if !is_isolated() {
        return;
    }
    let (r, n) = (in_memory(Recorder::builder()).0, Neighbour::default);
    let subscribers: [Dispatch; 3] = [
        registry().with(n().with_filter(only_app())).with(r.layer()).into(),
        registry().with(r.layer()).with(n().with_filter(only_app())).into(),
        registry().with(r.layer().boxed()).with(n().with_filter(only_app())).into(),
    ];
    for subscriber in &subscribers {
        tracing::dispatcher::with_default(subscriber, || {
            System::new("north");
            assert!(tracing::enabled!(target: "app", Level::DEBUG));
            assert!(!tracing::enabled!(target: "db", Level::DEBUG));
        });
    }
}

#[test]
fn two_recorders_get_the_same_whatever_the_filter() {
    let whole = record(program);
    for filter in ["trace", "info", "off"] {
        let both = [(); 2].map(|()| in_memory(Recorder::builder()));
        let layers: Vec<_> = both.iter().map(|(recorder, _)| recorder.layer()).collect();
        run_under(registry().with(layers).with(EnvFilter::new(filter)), program);
        for (recorder, buffer) in both {
            recorder.finish().unwrap();
            assert!(buffer.text() == whole, "{filter}");
        }
    }
}

#[test]
fn a_reload_switches_it_on_and_off_for_a_system_that_is_running() {
    if !is_isolated() {
        return;
    }
    for filter in ["trace", "info", "app=debug"] {
        let (recorder, buffer) = in_memory(Recorder::builder());
        let (slot, handle) = reload::Layer::new(None::<Box<dyn Layer<_> + Send + Sync>>);
        run_under(registry().with(slot).with(EnvFilter::new(filter)), async |_| {
            event!("before");
            handle.reload(Some(recorder.layer().boxed())).unwrap();
            event!("during");
            // Another subscriber's events are not this recorder's, even if its filter is as strict.
            with_default(registry().with(only_app()), || drop(System::new("other")));
            handle.reload(None).unwrap();
            event!("after");
        });
        assert_eq!(recorder.finish().unwrap().written, 1, "{filter}");
        assert!(buffer.text().contains("user:during"));
    }
}

#[test]
fn events_are_made_only_while_a_filter_wants_our_target() {
    if !is_isolated() {
        return;
    }
    let (filter, handle) = reload::Layer::new(EnvFilter::new("info,app=debug"));
    let subscriber = registry().with(filter).with(fmt::layer().with_writer(io::sink));
    run_under(subscriber, async |system| {
        let (actor, made) = (system.spawn("quiet", Quiet), Arc::new(AtomicU32::new(0)));
        for (directives, is_wanted) in [
            ("info,app=debug", false),
            ("info,frontdesk=debug", true),
            ("trace,frontdesk=info", false),
            ("debug", true),
        ] {
            handle.reload(EnvFilter::new(directives)).unwrap();
            actor.ask(Labelled(made.clone())).await.unwrap();
            assert_eq!(made.swap(0, Ordering::Relaxed) > 0, is_wanted, "{directives}");
        }
    });
}

/// While a process has one subscriber, `tracing` keeps the answer of the first thread at a callsite.
#[test]
fn a_system_without_a_subscriber_silences_no_other() {
    if !is_isolated() {
        return;
    }
    let crash = async |system: &System| _ = system.spawn("a", Puppet).ask(Act::panic()).await;
    let (log, buffer) = (record(async |_| event!("begun")), Buffer::default());
    let subscriber = Dispatch::new(registry().with(fmt::layer().with_writer(buffer.clone())));

    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(async {
        crash(&System::new("unheard")).await;
        // A replay makes events for itself.
        Replay::new(Log::read(log.as_bytes()).unwrap()).unwrap().run(crash).await.unwrap_err();
    });

    run_under(subscriber, async |system| crash(&system).await);
    let text = buffer.text();
    assert_eq!(
        ["an actor crashed", "\"spawn\""].map(|part| text.contains(part)),
        [true; 2],
        "{text}"
    );
}

/// Counts how often its label is made, which only an event needs.
struct Labelled(Arc<AtomicU32>);

impl Message for Labelled {
    type Reply = ();

    fn label(&self) -> Option<Name> {
        Some(self.0.fetch_add(1, Ordering::Relaxed).to_string().into())
    }
}

struct Quiet;

impl Actor for Quiet {
    type Protocol = Labelled;
}

impl Handle<Labelled> for Quiet {
    async fn handle(&mut self, _: Labelled, _: &mut frontdesk::Context<Self>) {}
}
