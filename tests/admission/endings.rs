//! Each policy at a drain and a shutdown, and a batcher whose resource ends.

use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use frontdesk::log::{Log, Spec};
use frontdesk::policies::*;
use frontdesk::policy::{Backlog, Policy};
use frontdesk::testkit::{Simulation, run};
use frontdesk::{
    Access, Actor, Address, Cause, Context, Describe, Encasing, Handle, HandleShared, Message,
    System, join_all,
};

use crate::lobby::ms;
use crate::stage::{fail, record, replay, two_workers};
use crate::support::{seeds, waiting};

const HOUR: std::time::Duration = ms(3_600_000);

struct Job<R>(fn() -> R);

impl<R: 'static> Message for Job<R> {
    type Reply = ();
}

macro_rules! described {
    ($($request:ty),*) => {$(
        impl Describe<$request> for Job<$request> {
            fn describe(&self) -> $request {
                self.0()
            }
        }
    )*};
}

described!(u8, Access, Track, Demand, Tenant<u8>, Keyed<u8>, Condition<u8>);

struct Worker<R>(Arc<AtomicUsize>, PhantomData<fn() -> R>);

impl<R: 'static> Actor for Worker<R> {
    type Protocol = Job<R>;
}

impl<R: 'static> HandleShared<Job<R>> for Worker<R> {
    async fn handle(&self, _: Job<R>, cx: &mut Context<Self>) {
        cx.system().sleep(ms(1)).await;
        self.0.fetch_add(1, Relaxed);
    }
}

#[test]
fn every_policy_serves_all_that_it_has_taken_at_a_drain_and_a_shutdown_even_if_it_is_replaced() {
    fn check<P: Policy>(policy: fn() -> P, request: fn() -> P::Request)
    where
        Job<P::Request>: Describe<P::Request>,
    {
        for (is_shutdown, is_replaced) in [(false, false), (false, true), (true, false)] {
            run(async |test| {
                let done = Arc::new(AtomicUsize::new(0));
                let worker = test.spawn_concurrent("worker", Worker(done.clone(), PhantomData));
                let desk = Encasing::new("desk", policy()).around(worker);
                for _ in 0..7 {
                    desk.address().tell(Job(request)).await.unwrap();
                }
                if is_shutdown {
                    test.shutdown(ms(100)).await.unwrap();
                }
                desk.address().drain();
                desk.adjust(|old| is_replaced.then(|| *old = policy())).await.unwrap();
                test.timeout(ms(100), desk.address().stopped()).await.unwrap();
                assert_eq!(done.load(Relaxed), 7, "{}", std::any::type_name::<P>());
            });
        }
    }

    let write = || Access::Write;
    check(Exclusion::new, || ());
    check(|| Exclusion::new().with_backlog(Backlog::refusing(9)), || ());
    check(Fcfs::new, write);
    check(ReadConcurrently::new, write);
    check(ReaderPriority::new, write);
    check(WriterPriority::new, write);
    check(WriterExcludesOthers::new, write);
    check(SingleWriter::new, write);
    check(Elevator::new, || Track(3));
    check(|| WeightedLimit::new(2), Demand::new);
    check(|| RateLimit::new(1, ms(5)), Demand::new);
    check(|| FairShare::new(1), || Tenant::new(7_u8));
    check(|| FairShare::new(1).with_weight(7, 0), || Tenant::new(7_u8));
    check(PerKey::new, || Keyed::write(7_u8));
    check(|| CoDel::new(1), || ());
    check(|| Aimd::new(1, HOUR), || ());
    check(|| Lender::new([()]), || 0);
    check(|| Batching::new(3, HOUR), || ());
    check(|| Conditional::new(0_u8), || Condition::new(|_| true));
}

struct Row;

impl Message for Row {
    type Reply = ();
}

/// Counts the rows that it has written.
struct Table(Arc<AtomicUsize>);

impl Actor for Table {
    type Protocol = Batch<Row>;
}

impl Handle<Batch<Row>> for Table {
    async fn handle(&mut self, Batch(rows): Batch<Row>, _: &mut Context<Self>) -> Vec<()> {
        self.0.fetch_add(rows.len(), Relaxed);
        vec![(); rows.len()]
    }
}

fn batcher(system: &System) -> (Address<Row>, Address<Batch<Row>>, Arc<AtomicUsize>) {
    let written = Arc::new(AtomicUsize::new(0));
    let table = system.spawn("table", Table(written.clone()));
    (Batching::new(4, HOUR).around(system, "rows", table.clone()).address(), table, written)
}

/// Writers race with a drain of the batcher or of its table, or with a shutdown.
async fn write_until_the_end(system: &System, how: u64) -> usize {
    let (rows, table, written) = batcher(system);
    rows.tell(Row).await.unwrap();
    let writer = |_| {
        let rows = rows.clone();
        system.spawn_task(async move { rows.tell(Row).await.is_ok() })
    };
    let writers: Vec<_> = (1..7).map(writer).collect();
    match how % 3 {
        0 => rows.drain(),
        1 => table.drain(),
        _ => system.shutdown(ms(60_000)).await.unwrap(),
    }
    system.timeout(ms(60_000), rows.stopped()).await.unwrap();
    let taken = join_all(writers).await.into_iter().flatten().filter(|&is_taken| is_taken).count();
    table.drain();
    table.stopped().await;
    assert_eq!(written.load(Relaxed), 1 + taken);
    taken
}

#[test]
fn the_last_batch_is_written_whichever_end_is_drained() {
    for how in 0..3 {
        Simulation::new()
            .explore(seeds(30), async |system| _ = write_until_the_end(system, how).await);
    }
}

#[test]
fn the_end_of_a_batcher_replays() {
    for how in seeds(15) {
        let main = async |system: &System| write_until_the_end(system, how).await;
        let (taken, log) = record(two_workers(), main);
        Log::read(log.as_bytes()).unwrap().assert(&Spec::AXIOMS);
        let again = replay(&log, main).unwrap_or_else(|why| fail(&log, why));
        assert_eq!(again.output, Some(taken));
    }
}

#[test]
fn a_batcher_ends_with_its_resource_and_tells_those_whom_it_had_gathered() {
    for end in [Address::stop, Address::kill] {
        run(async |test| {
            let (rows, table, _) = batcher(test);
            let gathered = waiting(rows.ask(Row));
            end(&table);
            table.stopped().await;
            assert!(rows.is_closed());
            assert!(matches!(rows.tell(Row).await.unwrap_err().cause(), Cause::Stopped));
            assert!(matches!(gathered.await.unwrap_err().cause(), Cause::Stopped));
            rows.stopped().await;
            test.crashes();
        });
    }
}

#[test]
fn a_batcher_ends_once_a_closed_serializer_has_refused_its_batch() {
    run(async |test| {
        let table = test.spawn("table", Table(Arc::default()));
        let door = Encasing::new("door", Exclusion::new()).around(table);
        let rows = Batching::new(1, HOUR).around(test, "rows", door.address()).address();
        door.close();
        assert!(matches!(rows.ask(Row).await.unwrap_err().cause(), Cause::Closed));
        test.timeout(ms(1), rows.stopped()).await.unwrap();
    });
}

#[test]
fn a_batcher_and_its_resource_end_when_nobody_has_their_addresses() {
    run(async |test| {
        let (rows, table, written) = batcher(test);
        let ended = table.stopped();
        join_all((0..4).map(|_| rows.tell(Row))).await;
        drop((rows, table));
        test.timeout(ms(1), ended).await.unwrap();
        assert_eq!(written.load(Relaxed), 4);
    });
}

#[test]
fn evictions_at_the_bound_on_all_waiters_keep_the_axioms_and_replay() {
    async fn flood(system: &System) -> Vec<&'static str> {
        let policy = FairShare::new(1).with_backlog(Backlog::refusing(3).in_all(4));
        let workers = Arc::new(frontdesk::Serializer::bare("workers", policy));
        let holder = workers.pass(Tenant::new(0)).await.unwrap();
        let client = |tenant: u8| {
            let workers = workers.clone();
            system.spawn_task(async move {
                let outcome = workers.pass(Tenant::new(tenant)).await;
                outcome.map_or_else(|why| why.cause().word(), |_| "served")
            })
        };
        let clients = [1, 1, 1, 1, 2, 2, 3, 4, 1, 5].map(client);
        system.sleep(ms(2)).await;
        workers.adjust(|policy| *policy = policy.clone().with_weight(2, 3)).await.unwrap();
        drop(holder);
        join_all(clients).await.into_iter().flatten().collect()
    }

    let racy = seeds(5).map(|_| two_workers());
    for (run, runtime) in [crate::stage::paused()].into_iter().chain(racy).enumerate() {
        let (endings, log) = record(runtime, flood);
        assert!(run > 0 || endings.contains(&"evicted") && endings.contains(&"queue-full"));
        Log::read(log.as_bytes()).unwrap().assert(&Spec::AXIOMS);
        let again = replay(&log, flood).unwrap_or_else(|why| fail(&log, why));
        assert_eq!(again.output, Some(endings));
    }
}

/// Waits for each row to be written, and for a pass.
struct Feeder(Address<Row>, Arc<frontdesk::Serializer<(), Batching>>);

impl Actor for Feeder {
    type Protocol = Row;
}

impl Handle<Row> for Feeder {
    async fn handle(&mut self, row: Row, _: &mut Context<Self>) {
        drop(self.1.pass(()).await.unwrap());
        self.0.ask(row).await.unwrap();
    }
}

#[test]
fn a_shutdown_lets_go_the_batches_that_newer_actors_wait_for_and_that_replays() {
    for is_supervised in [false, true] {
        let main = async |system: &System| {
            let (written, tree) =
                (Arc::new(AtomicUsize::new(0)), system.supervisor("tree").spawn());
            let count = written.clone();
            let table = tree.child("table").spawn(move || Table(count.clone()));
            let rows = Batching::new(100, HOUR).around(system, "rows", table).address();
            let passes = Arc::new(frontdesk::Serializer::bare("passes", Batching::new(100, HOUR)));
            let feeder = move || Feeder(rows.clone(), passes.clone());
            let feeder = match is_supervised {
                true => tree.child("feeder").spawn(feeder),
                false => system.spawn("feeder", feeder()),
            };
            (0..7).for_each(|_| feeder.try_tell(Row).unwrap());
            (system.shutdown(ms(60_000)).await.is_ok(), written.load(Relaxed))
        };
        assert_eq!(run(async |test| main(test).await), (true, 7));
        for _ in seeds(5) {
            let (output, log) = record(two_workers(), main);
            Log::read(log.as_bytes()).unwrap().assert(&Spec::AXIOMS);
            let replayed = replay(&log, main).unwrap_or_else(|why| fail(&log, why));
            assert_eq!((output, replayed.output), ((true, 7), Some((true, 7))));
        }
    }
}

#[test]
fn the_last_batch_goes_when_the_last_address_does() {
    run(async |test| {
        let written = Arc::new(AtomicUsize::new(0));
        let table = test.spawn("table", Table(written.clone()));
        let never = std::time::Duration::MAX;
        let rows = Batching::new(5, never).around(test, "rows", table).address();
        (0..7).for_each(|_| rows.try_tell(Row).unwrap());
        drop(rows);
        test.idle().await;
        assert_eq!(written.load(Relaxed), 7);
    });
}
