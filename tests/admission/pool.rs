//! The pool that makes its objects.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use frontdesk::log::{Log, Spec};
use frontdesk::policy::Backlog;
use frontdesk::pool::{Manager, ObjectPool, PoolError, Pooled};
use frontdesk::testkit::run;
use frontdesk::{Cause, System, join_all};

use crate::lobby::ms;
use crate::stage::{fail, record, replay, two_workers};
use crate::support::{by_hand, seeds, waiting, woken};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Mood {
    #[default]
    Works,
    Fails,
    Hangs,
    Panics,
}

#[derive(Default)]
struct Server {
    /// For making, and for checking.
    moods: Mutex<[Mood; 2]>,
    attempts: AtomicU32,
    open: Arc<()>,
}

#[derive(Debug)]
struct Connection {
    number: u32,
    _open: Arc<()>,
}

impl Server {
    async fn works(&self, step: usize) -> bool {
        let mood = self.moods.lock().unwrap()[step];
        match mood {
            Mood::Hangs => std::future::pending().await,
            Mood::Panics => resume_unwind(Box::new(())),
            _ => mood == Mood::Works,
        }
    }
}

impl Manager for Server {
    type Object = Connection;
    type Error = &'static str;

    async fn make(&self) -> Result<Connection, &'static str> {
        let number = self.attempts.fetch_add(1, SeqCst) + 1;
        self.works(0).await.then(|| Connection { number, _open: self.open.clone() }).ok_or("down")
    }

    async fn check(&self, _: &mut Connection) -> bool {
        self.works(1).await
    }
}

type Pool = ObjectPool<Server>;

fn pool(limit: usize) -> Pool {
    ObjectPool::new("pool", Server::default(), limit)
}

fn set(pool: &Pool, moods: [Mood; 2]) {
    *pool.manager().moods.lock().unwrap() = moods;
}

fn open(pool: &Pool) -> usize {
    Arc::strong_count(&pool.manager().open) - 1
}

async fn take<const N: usize>(pool: &Pool) -> [Pooled<Connection>; N] {
    let all = join_all((0..N).map(|_| pool.get())).await;
    all.into_iter().map(Result::unwrap).collect::<Vec<_>>().try_into().unwrap()
}

#[test]
fn objects_are_made_on_demand_lent_again_and_replaced_when_broken() {
    run(async |_| {
        let pool = pool(2);
        assert_eq!(open(&pool), 0);
        let [first, second] = take(&pool).await;
        let [mut third, mut fourth] = [(); 2].map(|()| waiting(pool.get()));
        drop(first);
        assert_eq!(woken(&mut third).unwrap().number, 1);
        let fourth = woken(&mut fourth).unwrap();

        Pooled::discard(second);
        assert_eq!((open(&pool), pool.get().await.unwrap().number), (1, 3));
        set(&pool, [Mood::Works, Mood::Fails]);
        assert_eq!(pool.get().await.unwrap().number, 4);
        let status = pool.status().await;
        assert_eq!((status.lent, status.idle, open(&pool), fourth.number), (1, 1, 2, 1));
    });
}

#[test]
fn a_failure_to_connect_reaches_each_waiter_after_one_try() {
    run(async |_| {
        let pool = pool(1);
        let [only] = take(&pool).await;
        let mut waiters = [(); 3].map(|()| waiting(pool.get()));
        set(&pool, [Mood::Fails, Mood::Works]);
        Pooled::discard(only);
        for waiter in &mut waiters {
            assert!(matches!(woken(waiter), Err(PoolError::Make("down"))));
        }
        assert_eq!(pool.manager().attempts.load(SeqCst), 4);
    });
}

#[test]
fn giving_up_or_panicking_at_any_await_leaks_no_place() {
    use Mood::*;
    run(async |_| {
        for moods in [[Works, Hangs], [Works, Panics], [Hangs, Fails], [Panics, Fails]] {
            let pool = pool(1);
            let [holder] = take(&pool).await;
            let [leaves, never_notices, mut unlucky, mut last] =
                [(); 4].map(|()| waiting(pool.get()));
            set(&pool, moods);
            drop((leaves, holder, never_notices));
            assert!(unlucky.is_woken());
            let poll = catch_unwind(AssertUnwindSafe(move || unlucky.poll().is_pending()));
            assert_eq!(poll.ok(), moods.contains(&Hangs).then_some(true));

            assert_eq!(open(&pool), 0, "{moods:?}");
            set(&pool, [Works; 2]);
            woken(&mut last).unwrap().number = 0;
            assert_eq!((pool.status().await.lent, open(&pool)), (0, 1));
        }
    });
}

#[test]
fn an_object_that_is_held_in_a_panic_is_not_lent_again() {
    run(async |_| {
        let pool = pool(1);
        let held = take::<1>(&pool).await;
        let _ = catch_unwind(AssertUnwindSafe(move || {
            let _held = held;
            resume_unwind(Box::new(()))
        }));
        assert_eq!((open(&pool), pool.get().await.unwrap().number), (0, 2));
    });
}

#[test]
fn the_limit_can_change() {
    run(async |_| {
        let pool = pool(3);
        let [first, second, third] = take(&pool).await;
        drop(third);
        pool.set_limit(1).await;
        assert_eq!(open(&pool), 2);
        let mut next = waiting(pool.get());
        drop(second);
        assert_eq!((open(&pool), next.is_woken()), (1, false));
        pool.set_limit(2).await;
        assert_eq!((first.number, woken(&mut next).unwrap().number), (1, 4));
    });
}

#[test]
fn the_idle_and_the_old_are_retired() {
    run(async |system| {
        let pool = ObjectPool::builder("pool", Server::default(), 3)
            .max_idle(ms(160))
            .max_age(ms(800))
            .build();
        drop(take::<3>(&pool).await);
        let mut history = Vec::new();
        for _ in 0..10 {
            system.sleep(ms(95)).await;
            history.push((pool.get().await.unwrap().number, open(&pool)));
        }
        history.dedup();
        assert_eq!(history, [(3, 3), (3, 1), (4, 1)]);

        let [lent] = take(&pool).await;
        system.sleep(ms(900)).await;
        assert_eq!(open(&pool), 1);
        drop(lent);
        assert_eq!(open(&pool), 0);
    });
}

#[test]
fn a_backlog_and_a_close_turn_borrowers_away() {
    run(async |_| {
        let pool =
            ObjectPool::builder("pool", Server::default(), 1).backlog(Backlog::refusing(1)).build();
        let is = |outcome, cause| matches!(outcome, Err(PoolError::Refused(why)) if *why.cause() == cause);
        let ([holder], mut waiter) = (take(&pool).await, waiting(pool.get()));
        assert!(is(pool.get().await, Cause::QueueFull));

        let mut closing = by_hand(pool.close());
        assert!(closing.poll().is_pending() && is(woken(&mut waiter), Cause::Closed));
        drop(holder);
        woken(&mut closing);
        assert_eq!(open(&pool), 0);
    });
}

/// Its objects are random numbers, and so are its failures.
struct Flaky(System);

impl Manager for Flaky {
    type Object = u64;
    type Error = ();

    async fn make(&self) -> Result<u64, ()> {
        self.0.sleep(ms(self.0.random() % 2)).await;
        Some(self.0.random()).filter(|number| number % 5 > 0).ok_or(())
    }

    async fn check(&self, _: &mut u64) -> bool {
        !self.0.random().is_multiple_of(5)
    }
}

async fn rush(system: &System) -> Vec<Vec<Option<u64>>> {
    let pool = ObjectPool::builder("pool", Flaky(system.clone()), 2)
        .max_idle(ms(2))
        .max_age(ms(5))
        .build();
    let client = |_| {
        let (pool, own) = (pool.clone(), system.clone());
        system.spawn_task(async move {
            let mut lent = Vec::new();
            for _ in 0..6 {
                let object =
                    own.timeout(ms(own.random() % 5), pool.get()).await.ok().and_then(Result::ok);
                lent.push(object.as_deref().copied());
                own.sleep(ms(own.random() % 2)).await;
            }
            lent
        })
    };
    let lent = join_all((0..6).map(client)).await.into_iter().map(Result::unwrap).collect();
    pool.close().await;
    lent
}

#[test]
fn a_run_on_real_threads_keeps_the_limit_and_replays() {
    for _ in seeds(10) {
        let (lent, log) = record(two_workers(), rush);
        Log::read(log.as_bytes()).unwrap().assert(&Spec::l_exclusion(2));
        let replayed = replay(&log, rush).unwrap_or_else(|divergence| fail(&log, divergence));
        assert_eq!(replayed.output, Some(lent));
    }
}
