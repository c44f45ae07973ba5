//! Seeded runs with random panics, kills and cancellations: no request is lost, and nothing leaks.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use frontdesk::policies::Exclusion;
use frontdesk::{
    Actor, Address, BoxError, Context, Continuation, Exit, Message, Pool, Receive, ReceiveShared,
    Restart, Strategy, Supervisor, System, encase, join_all, protocol,
};
use futures_util::FutureExt;
use tokio::runtime::Builder;
use tokio::task::yield_now;

use crate::support::log::Recording;
use crate::support::seeds;
use crate::support::subject::ms;

const CLIENTS: u64 = 6;
const REQUESTS: u64 = 60;
/// How many of the addresses are not encased. They come first.
const BARE: usize = 9;

/// Every actor, message and continuation holds a reference to this, so its count shows a leak.
struct Ledger {
    /// How often each request has ended.
    endings: Vec<AtomicU32>,
    replies: AtomicU32,
    starts: AtomicU32,
}

/// Its seed decides what its handler does.
struct Job {
    number: u64,
    seed: u64,
    /// Where it may be passed on to.
    onward: Option<Address<Job>>,
    _ledger: Arc<Ledger>,
}

/// A job that comes back by a timer or a pipe.
struct Back(u64, Continuation<u64>);

impl Message for Job {
    type Reply = u64;
}

impl Message for Back {
    type Reply = ();
}

protocol!(Work = Job | Back);

struct Worker<const SHARED: bool> {
    ledger: Arc<Ledger>,
    kept: Vec<(u64, Continuation<u64>)>,
    random: Rng,
}

/// Panics without the hook, which would print, and allocate in doing so.
fn crash() -> ! {
    resume_unwind(Box::new("chaos"))
}

impl<const SHARED: bool> Actor for Worker<SHARED> {
    type Protocol = Work;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        self.ledger.starts.fetch_add(1, Relaxed);
        cx.every(ms(1), || Back(0, Continuation::from_fn(drop)));
        yield_now().await;
        match self.random.u8(..16) {
            0 => crash(),
            1 => Err("chaos".into()),
            _ => Ok(()),
        }
    }

    async fn stop(&mut self, _: &Exit, _: &mut Context<Self>) {
        yield_now().await;
        if self.random.u8(..8) == 0 {
            crash();
        }
    }
}

async fn work<A: Actor<Protocol = Work>>(job: Job, caller: Continuation<u64>, cx: &Context<A>) {
    let (mut random, number) = (Rng::with_seed(job.seed), job.number);
    for _ in 0..random.u8(..3) {
        yield_now().await;
    }
    let again = |onward| Job { seed: Rng::with_seed(!job.seed).u64(..), onward, ..job };
    match (random.u8(..40), job.onward.clone()) {
        (0, _) => crash(),
        (1, _) => cx.fail("chaos"),
        (2, _) => cx.finish(),
        (3, _) => drop(caller),
        (4..=6, _) => drop(cx.after(ms(random.u64(..2)), Back(number, caller))),
        (7..=9, _) => drop(cx.pipe(yield_now().map(move |()| Back(number, caller)))),
        (10..=11, _) => drop(cx.stash(again(None), caller)),
        (12..=15, Some(onward)) => drop(onward.try_send(again(None), caller)),
        (16..=18, Some(onward)) => caller.finish(onward.ask(again(None)).timeout(ms(2)).await),
        _ => caller.resume(number),
    }
}

impl Receive<Job> for Worker<false> {
    async fn receive(&mut self, job: Job, caller: Continuation<u64>, cx: &mut Context<Self>) {
        match job.seed % 16 {
            0 => self.kept.push((job.number, caller)),
            _ => work(job, caller, cx).await,
        }
    }
}

impl ReceiveShared<Job> for Worker<true> {
    async fn receive(&self, job: Job, caller: Continuation<u64>, cx: &mut Context<Self>) {
        work(job, caller, cx).await;
    }
}

impl<const SHARED: bool> Receive<Back> for Worker<SHARED> {
    async fn receive(&mut self, back: Back, done: Continuation<()>, cx: &mut Context<Self>) {
        self.kept.drain(..).chain([(back.0, back.1)]).for_each(|(number, to)| to.resume(number));
        cx.unstash();
        done.resume(());
    }
}

/// Two levels of supervisors with random rules, and addresses of every kind.
fn build(
    system: &System,
    ledger: &Arc<Ledger>,
    random: &mut Rng,
) -> (Vec<Supervisor>, Vec<Address<Job>>) {
    let strategies = [Strategy::OneForOne, Strategy::OneForAll, Strategy::RestForOne];
    let root = system.supervisor("root").strategy(strategies[random.usize(..3)]);
    let mut trees = vec![root.limit(random.usize(5..200), ms(60_000)).spawn()];
    for _ in 0..2 {
        let branch = trees[0].supervisor("branch").strategy(strategies[random.usize(..3)]);
        let branch = branch.limit(random.usize(..6), ms(20)).backoff(ms(random.u64(..2)), ms(2));
        trees.push(branch.spawn());
    }
    let mut addresses = Vec::new();
    for index in 0..7 {
        let restart = [Restart::Transient, Restart::Temporary].get(random.usize(..12)).copied();
        let child = trees[index % 3].child("worker").restart(restart.unwrap_or_default());
        let child = child.grace(ms(20)).capacity(random.usize(1..8));
        let child = if random.bool() { child.prioritized() } else { child };
        let (ledger, mut random) = (ledger.clone(), random.fork());
        let address = match index % 2 {
            0 => child.spawn(move || worker::<false>(&ledger, &mut random)),
            _ => child.concurrent().spawn(move || worker::<true>(&ledger, &mut random)),
        };
        addresses.push(address.narrow());
    }
    addresses.push(system.spawn("alone", worker::<false>(ledger, random)).narrow());
    addresses[7].link(&addresses[6]);
    addresses.push(system.spawn("pool", Pool::new(addresses[..3].to_vec())));
    for inner in [1, 2, BARE - 1, BARE] {
        addresses.push(encase("desk", Exclusion::limit(2), addresses[inner].clone()));
    }
    system.register("first", &addresses[0]).unwrap();
    (trees, addresses)
}

fn worker<const SHARED: bool>(ledger: &Arc<Ledger>, random: &mut Rng) -> Worker<SHARED> {
    Worker { ledger: ledger.clone(), kept: Vec::new(), random: random.fork() }
}

async fn client(
    first: u64,
    mut random: Rng,
    ledger: Arc<Ledger>,
    trees: Vec<Supervisor>,
    all: Vec<Address<Job>>,
) {
    for number in first..first + REQUESTS {
        // A request that was forwarded from one serializer to another could deadlock them.
        let (to, onward) = (&all[random.usize(..all.len())], all[random.usize(..BARE)].clone());
        let job =
            Job { number, seed: random.u64(..), onward: Some(onward), _ledger: ledger.clone() };
        let books = ledger.clone();
        let caller = Continuation::from_fn(move |outcome| {
            books.endings[number as usize].fetch_add(1, Relaxed);
            books.replies.fetch_add(u32::from(outcome.is_ok_and(|reply| reply == number)), Relaxed);
        });
        match random.u8(..8) {
            0 => drop(to.try_send(job, caller)),
            1 => drop(to.send(job, caller).now_or_never()),
            2 => drop(async { caller.finish(to.ask(job).await) }.now_or_never()),
            3 => caller.finish(to.ask(job).timeout(ms(random.u64(..5))).await),
            _ => drop(tokio::time::timeout(ms(5), to.send(job, caller)).await),
        }
        match random.u16(..1000) {
            0..20 => to.kill(),
            20..25 => trees[random.usize(1..3)].kill(),
            25 => to.stop(),
            26 => to.drain(),
            27..300 => yield_now().await,
            300..400 => tokio::time::sleep(ms(1)).await,
            _ => {}
        }
    }
}

/// Runs one seed, checks its books, and gives how many replies and starts there were.
fn chaos(seed: u64, runtime: &mut Builder) -> (u32, u32) {
    let endings = (0..CLIENTS * REQUESTS).map(|_| AtomicU32::new(0)).collect();
    let ledger = Arc::new(Ledger { endings, replies: 0.into(), starts: 0.into() });
    runtime.enable_time().build().unwrap().block_on(async {
        let (system, mut random) = (System::with_incarnation("stress", seed), Rng::with_seed(seed));
        let main = async {
            let (trees, all) = build(&system, &ledger, &mut random);
            let clients = (0..CLIENTS).map(|index| {
                let (random, ledger) = (random.fork(), ledger.clone());
                system.spawn_task(client(
                    index * REQUESTS,
                    random,
                    ledger,
                    trees.clone(),
                    all.clone(),
                ))
            });
            assert!(join_all(clients).await.iter().all(Result::is_ok), "seed {seed}");
            // Every other run has too little time, and ends in interruptions.
            let is_hurried = seed % 2 == 1;
            let outcome = system.shutdown(ms(if is_hurried { 1 } else { 60_000 })).await;
            assert!(outcome.is_ok() || is_hurried, "seed {seed}: {outcome:?}");
            join_all(trees.iter().map(Supervisor::stopped)).await;
            join_all(all.iter().map(Address::stopped)).await;
        };
        let ended = tokio::time::timeout(ms(100_000), system.run(main)).await;
        let left = system.snapshot();
        assert!(ended.is_ok() && left.actors.is_empty(), "seed {seed}:\n{left}");
        // The runtime is still there, so none of these can be owed to its being dropped.
        for (number, endings) in ledger.endings.iter().enumerate() {
            assert_eq!(endings.load(Relaxed), 1, "seed {seed}, request {number}");
        }
    });
    let ledger = Arc::into_inner(ledger).unwrap_or_else(|| panic!("seed {seed} leaks"));
    (ledger.replies.into_inner(), ledger.starts.into_inner())
}

fn paused() -> Builder {
    let mut builder = Builder::new_current_thread();
    builder.start_paused(true);
    builder
}

/// Checks that the runs were neither too calm nor too wild to show anything.
fn assert_lively(runs: impl Iterator<Item = (u32, u32)>) {
    let (count, replies, starts) =
        runs.fold((0, 0, 0), |sum, run| (sum.0 + 1, sum.1 + run.0, sum.2 + run.1));
    let share = f64::from(replies) / f64::from(count) / (CLIENTS * REQUESTS) as f64;
    assert!((0.1..0.9).contains(&share) && starts > 16 * count, "{share} replied, {starts} starts");
}

#[test]
fn every_request_ends_exactly_once_and_all_memory_is_freed() {
    // What tokio, tracing and this thread allocate once and keep.
    (0..10).for_each(|seed| _ = chaos(seed, &mut paused()));
    assert_lively(seeds(300).map(|seed| {
        let mut figures = (0, 0);
        let heap = allocation_counter::measure(|| figures = chaos(seed, &mut paused()));
        assert_eq!(heap.count_current, 0, "seed {seed} leaks {} bytes", heap.bytes_current);
        figures
    }));
}

#[test]
fn the_same_holds_on_racing_threads() {
    assert_lively(seeds(60).map(|seed| chaos(seed, Builder::new_multi_thread().worker_threads(3))));
}

#[test]
fn the_log_of_such_a_run_is_whole() {
    assert_lively(seeds(10).map(|seed| {
        let recording = Recording::new();
        let figures = recording.capture(|| chaos(seed, &mut paused()));
        recording.finish();
        figures
    }));
}
