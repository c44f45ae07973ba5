//! Actors, keyed actors, nested serializers and alternatives under load, with cancellations, panics and restarts,
//! and under more load than they can take.
//!
//! `SOAK_SECONDS` lengthens the run, and `SEED` chooses another. `docs/architecture.md` has the
//! command for ten minutes.

#[path = "../keyed/market.rs"]
mod market;
mod overload;
#[path = "../replay/stage.rs"]
#[expect(dead_code, reason = "the replay tests use more of it")]
mod stage;
mod town;

use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Once, mpsc};
use std::time::{Duration, Instant};
use std::{env, panic, thread};

use frontdesk::log::{Log, Spec};
use frontdesk::{Cause, System};
use peak_alloc::PeakAlloc;

use self::market::{Setting, market};
use self::overload::Service;
use self::stage::{fail, record, replay, two_workers};
use self::town::{Ledger, town};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// The heap is the whole process's, so the tests take turns.
static ALONE: Mutex<()> = Mutex::new(());

/// Only a failure reaches it.
const LIMIT: Duration = Duration::from_secs(60);

fn setting(name: &str, usual: u64) -> u64 {
    env::var(name).map_or(usual, |value| value.parse().unwrap())
}

/// How many there have been that nobody planned. Tokio and actors would both swallow them.
fn panics() -> u64 {
    static PANICS: AtomicU64 = AtomicU64::new(0);
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            PANICS.fetch_add(1, SeqCst);
            usual(panic);
        }));
    });
    PANICS.load(SeqCst)
}

#[track_caller]
fn balances(ledger: &Ledger) {
    assert_eq!((ledger.unended(), ledger.faults.load(SeqCst), panics()), (0, 0, 0), "{ledger:?}");
}

/// Records a short run, checks it and replays it. Gives how many requests it had.
fn recorded_share(seed: u64) -> u64 {
    let short = async |system: &System| {
        let ledger = Arc::default();
        town(system, (seed, 8), &ledger, |step| step < 60).await.unwrap();
        ledger
    };
    let (ledger, text) = record(two_workers(), short);
    balances(&ledger);
    let log = Log::read(text.as_bytes()).unwrap();
    let specs = [Spec::WRITER_PRIORITY.at("turns"), Spec::l_exclusion(8).at("limit")];
    for spec in [Spec::AXIOMS, Spec::READERS_WRITERS.at("turns"), Spec::READERS_WRITERS.at("till")]
        .iter()
        .chain(&specs)
    {
        let verdict = log.check(spec).unwrap();
        if !verdict.holds() || !log.losses().is_empty() {
            fail(&text, format!("seed {seed}: {spec}: {verdict}"));
        }
    }
    let replayed = replay(&text, short).unwrap_or_else(|divergence| fail(&text, divergence));
    let again = replayed.output.unwrap_or_else(|| fail(&text, "the replay was cut short"));
    assert_eq!(format!("{again:?}"), format!("{ledger:?}"));
    ledger.begun.load(SeqCst)
}

#[test]
fn every_request_ends_once_in_flat_memory_and_a_recorded_share_replays() {
    let (_alone, _) = (ALONE.lock(), panics());
    let (seed, length) = (setting("SEED", 0), Duration::from_secs(setting("SOAK_SECONDS", 4)));
    let (runtime, system) = (two_workers(), System::new("soak"));
    let (ledger, is_over) = (Arc::<Ledger>::default(), Arc::new(AtomicBool::new(false)));
    let (own, stop, (ended, end)) = (ledger.clone(), is_over.clone(), mpsc::channel());
    runtime.spawn(async move {
        let town = town(&system, (seed, 32), &own, move |_| !stop.load(SeqCst));
        ended.send(system.run(town).await).unwrap();
    });

    // The recorded runs go on beside the long one, whose heap is measured between them.
    let (began, mut heaps, mut recorded) = (Instant::now(), Vec::new(), 0);
    while began.elapsed() < length || heaps.len() < 3 {
        recorded += recorded_share(seed << 32 | heaps.len() as u64);
        assert!(end.recv_timeout(Duration::from_millis(500)).is_err(), "it has ended by itself");
        heaps.push(HEAP.current_usage() >> 10);
    }
    is_over.store(true, SeqCst);
    end.recv_timeout(LIMIT).unwrap_or_else(|_| panic!("it does not end: {ledger:?}")).unwrap();
    balances(&ledger);

    let [first, _, last] = [0, 1, 2].map(|third| {
        let mut heaps = heaps[heaps.len() * third / 3..heaps.len() * (third + 1) / 3].to_vec();
        heaps.sort_unstable();
        heaps[heaps.len() / 2]
    });
    println!("{ledger:?}\n{recorded} more in {} recorded runs", heaps.len());
    println!("heap: {first} KiB in the first third, {last} KiB in the last");
    assert!(last < first + 256, "the heap grows: {heaps:?} KiB");
    for count in [&ledger.complaints, &ledger.given_up, &ledger.parcels] {
        assert!(count.load(SeqCst) > 0 && ledger.starts.load(SeqCst) > 4, "too little went wrong");
    }
}

#[test]
fn floods_busy_futures_and_bursts_starve_nothing_and_leave_no_memory_behind() {
    /// For the whole service, in KiB.
    const KEPT: usize = 1536;
    let (_alone, _) = (ALONE.lock(), panics());
    let length = Duration::from_secs(setting("SOAK_SECONDS", 4)) / 4;
    // A worker that is never given back must fail the test, and not hang the runtime's drop.
    let runtime = ManuallyDrop::new(two_workers());
    let service = runtime.block_on(async { Service::new(&System::new("overload")) });
    let (began, before, mut waves) = (Instant::now(), HEAP.current_usage() >> 10, 0);
    let (mut peak, mut kept) = (0, 0);
    while began.elapsed() < length || waves < 2 {
        let (own, (ended, end)) = (service.clone(), mpsc::channel());
        HEAP.reset_peak_usage();
        runtime.spawn(async move {
            own.flood().await;
            own.burst().await;
            ended.send(())
        });
        end.recv_timeout(LIMIT).unwrap_or_else(|why| panic!("{why}: {:?}", service.tallies));
        [peak, kept] = [HEAP.peak_usage(), HEAP.current_usage()]
            .map(|bytes| (bytes >> 10).saturating_sub(before));
        assert!(kept < KEPT && peak > 4 * KEPT, "wave {waves} keeps {kept} KiB of {peak}");
        waves += 1;
    }
    println!("{waves} waves: {:?}\nheap: {kept} KiB kept of a peak of {peak}", service.tallies);
    drop(ManuallyDrop::into_inner(runtime));
    assert_eq!(panics(), 0);
}

#[test]
fn keyed_actors_come_and_go_in_flat_memory_and_lose_nothing() {
    let (_alone, _) = (ALONE.lock(), panics());
    let (seed, length) = (setting("SEED", 0), Duration::from_secs(setting("SOAK_SECONDS", 4)) / 2);
    let (runtime, system, ledger) =
        (two_workers(), System::new("market"), market::Ledger::default());
    let (own, began, (ended, end)) = (ledger.clone(), Instant::now(), mpsc::channel());
    runtime.spawn(async move {
        let setting = Setting { seed, keys: 200, clients: 64, ..Setting::default() };
        system.run(market(&system, setting, &own, move |_| began.elapsed() < length)).await;
        ended.send(()).unwrap();
    });
    // The ledger's own share grows until each client has been to each key, and is at most this many KiB.
    const LEDGER: usize = 512;
    let mut heaps = Vec::new();
    while let Err(mpsc::RecvTimeoutError::Timeout) = end.recv_timeout(length / 10) {
        assert!(began.elapsed() < length + LIMIT, "it does not end");
        heaps.push(HEAP.current_usage() >> 10);
    }
    assert_eq!((ledger.audit(), panics()), (Ok(()), 0));
    let counts = ledger.with(|books| books.counts.clone());
    println!("{counts:?}\nheap: {heaps:?} KiB");
    assert!(counts["consent"] > 100 && counts["failed"] > 0, "too little went on");
    assert!(
        heaps.iter().all(|&heap| heap < heaps[0] + LEDGER + 512),
        "the heap grows: {heaps:?} KiB"
    );
}

#[test]
fn dropping_the_runtime_with_work_in_flight_ends_it_all_without_a_panic() {
    let (_alone, _) = (ALONE.lock(), panics());
    for seed in 0..setting("SEEDS", 30) {
        let (runtime, system) = (two_workers(), System::new("teardown"));
        let (ledger, (reached, at_work)) = (Arc::<Ledger>::default(), mpsc::channel());
        let goes_on = move |step| {
            let _ = (step == 1 + seed % 20).then(|| reached.send(()));
            true
        };
        let own = ledger.clone();
        runtime.spawn(async move {
            // One worker may still poll this while the other drops its clients.
            let ended = system.run(town(&system, (seed, 32), &own, goes_on)).await;
            assert!(matches!(ended.unwrap_err().cause(), Cause::Cancelled));
        });
        at_work.recv_timeout(LIMIT).unwrap();

        let (dropped, gone) = mpsc::channel();
        thread::spawn(move || {
            drop(runtime);
            dropped.send(())
        });
        gone.recv_timeout(LIMIT).expect("dropping the runtime hangs");
        balances(&ledger);
        assert!(ledger.given_up.load(SeqCst) > 0, "nothing was in flight");
    }
}
