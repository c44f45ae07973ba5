//! Who carries out what an encasing has decided, and how much of it.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use frontdesk::policies::Exclusion;
use frontdesk::policy::Backlog;
use frontdesk::testkit::run;
use frontdesk::{Address, Cause, Continuation, Encasing, encase};
use tokio::runtime::Builder;

use super::{MINUTE, Parcel, one_at_a_time, parcel, serve};
use crate::support::puppet::{Act, puppet};
use crate::support::waiting;

/// More than any call carries out for others.
const SHARE: usize = 300;

fn on_drop(code: impl FnOnce() + Send + 'static) -> Parcel {
    Parcel(usize::MAX, Some(Box::new(code)))
}

thread_local!(static DROPPED: Cell<usize> = const { Cell::new(0) });

fn counted() -> Parcel {
    on_drop(|| DROPPED.set(DROPPED.get() + 1))
}

/// Keeps a thread in `code` until this is dropped. `code` is given what stops it.
struct Stuck(Option<(mpsc::Sender<()>, thread::JoinHandle<()>)>);

impl Stuck {
    fn in_(code: impl FnOnce(Box<dyn FnOnce() + Send>) + Send + 'static) -> Stuck {
        let ((arrive, arrived), (release, released)) = (mpsc::channel(), mpsc::channel());
        let stop = Box::new(move || _ = (arrive.send(()), released.recv()));
        let thread = thread::spawn(|| code(stop));
        arrived.recv().unwrap();
        Stuck(Some((release, thread)))
    }
}

impl Drop for Stuck {
    fn drop(&mut self) {
        let (release, thread) = self.0.take().unwrap();
        drop(release);
        thread.join().unwrap();
    }
}

#[test]
fn admitted_work_goes_on_while_a_refused_message_is_being_dropped() {
    for is_nested in [false, true] {
        run(async |test| {
            let (encased, mut worker) = one_at_a_time(test, Backlog::refusing(1));
            let desk = match is_nested {
                true => encase("outer", Exclusion::limit(9), encased.address()),
                false => encased.address(),
            };
            (0..2).for_each(|number| desk.try_tell(parcel(number)).unwrap());
            let other = desk.clone();
            let _stuck = Stuck::in_(move |stop| other.try_tell(on_drop(stop)).unwrap());
            for number in 0..9 {
                let before = DROPPED.get();
                desk.try_tell(counted()).unwrap();
                assert_eq!(DROPPED.get(), before + 1, "each caller drops what it has refused");
                assert_eq!(serve(&mut worker).await, number);
                test.idle().await;
                desk.try_tell(parcel(number + 2)).unwrap();
            }
        });
    }
}

#[test]
fn calls_that_wait_to_exit_count_against_the_capacity_and_keep_their_order() {
    run(async |test| {
        let mut worker = test.probe::<Parcel>("worker");
        let desk = Encasing::new("desk", Exclusion::limit(4)).capacity(4).around(worker.address());
        let (desk, replies) = (desk.address(), Arc::new(Mutex::new(Vec::new())));
        let (give, stop) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        desk.try_send(parcel(0), Continuation::from_fn(move |_| stop.recv().unwrap()())).unwrap();
        for number in 1..4 {
            let replies = replies.clone();
            let note = Continuation::from_fn(move |_| replies.lock().unwrap().push(number));
            desk.try_send(parcel(number), note).unwrap();
        }
        let (_, first) = worker.expect::<Parcel>().await;
        test.idle().await;
        let stuck = Stuck::in_(move |stop| _ = (give.send(stop), first.resume(())));
        for _ in 1..4 {
            serve(&mut worker).await;
        }
        test.idle().await;

        desk.try_tell(parcel(4)).unwrap();
        assert!(matches!(desk.try_tell(parcel(5)).unwrap_err().cause(), Cause::Full));
        drop(stuck);
        assert_eq!(*replies.lock().unwrap(), [1, 2, 3]);
        assert_eq!(serve(&mut worker).await, 4);
    });
}

#[test]
fn a_place_is_free_by_the_time_that_its_caller_has_the_reply() {
    run(async |test| {
        let mut worker = test.probe::<Parcel>("worker");
        let desk = Encasing::new("desk", Exclusion::new()).capacity(1).around(worker.address());
        let again = desk.address();
        let next = Continuation::from_fn(move |_| again.try_tell(parcel(1)).unwrap());
        desk.address().try_send(parcel(0), next).unwrap();
        assert_eq!([serve(&mut worker).await, serve(&mut worker).await], [0, 1]);
    });
}

#[test]
fn a_caller_relays_only_a_share_of_what_others_send_meanwhile_and_the_rest_follows_in_order() {
    run(async |test| {
        let mut worker = test.probe::<Parcel>("worker");
        let inner = Encasing::new("inner", Exclusion::new()).around(worker.address());
        let desk = encase("desk", Exclusion::limit(usize::MAX), inner.address());
        let other = desk.clone();
        let flood = move || (0..2_000).for_each(|number| other.try_tell(parcel(number)).unwrap());
        let meanwhile = Continuation::from_fn(|_| thread::spawn(flood).join().unwrap());
        desk.try_send(parcel(0), meanwhile).unwrap();
        let (_, caller) = worker.expect::<Parcel>().await;
        test.idle().await;

        caller.resume(());
        assert!(inner.snapshot().waiters().count() < SHARE);
        drop(desk);
        for number in 0..2_000 {
            assert_eq!(serve(&mut worker).await, number);
        }
    });
}

#[test]
fn the_entry_that_finds_many_expired_drops_only_a_share_of_them() {
    run(async |test| {
        let (encased, _worker) = one_at_a_time(test, Backlog::UNBOUNDED.within(MINUTE));
        let desk = encased.address();
        desk.try_tell(parcel(0)).unwrap();
        (0..2_000).for_each(|_| desk.try_tell(counted()).unwrap());
        // This moves the clock, and gives the alarm no turn.
        drop(waiting(tokio::time::advance(MINUTE)));
        desk.try_tell(parcel(1)).unwrap();
        assert!((1..SHARE).contains(&DROPPED.get()), "{}", DROPPED.get());
        test.idle().await;
        assert_eq!(DROPPED.get(), 2_000);
    });
}

#[test]
fn a_resource_that_refuses_everything_costs_no_caller_the_whole_queue() {
    run(async |test| {
        let (inner, mut worker) = one_at_a_time(test, Backlog::UNBOUNDED);
        let desk = encase("outer", Exclusion::new(), inner.address());
        desk.try_tell(parcel(0)).unwrap();
        (0..2_000).for_each(|_| desk.try_tell(counted()).unwrap());
        let (_, caller) = worker.expect::<Parcel>().await;
        test.idle().await;
        inner.close();
        caller.resume(());
        assert!((1..SHARE).contains(&DROPPED.get()), "{}", DROPPED.get());
        test.idle().await;
        assert_eq!(DROPPED.get(), 2_000);
    });
}

/// Sends a message that sends the next when it is dropped.
fn chain(desk: Address<Parcel>, links: Arc<AtomicUsize>) {
    if links.fetch_sub(1, SeqCst) > 1 {
        desk.clone().try_tell(on_drop(move || chain(desk, links))).unwrap();
    }
}

#[test]
fn refusals_that_lead_to_refusals_neither_recurse_nor_keep_the_thread() {
    run(async |test| {
        let (encased, _worker) = one_at_a_time(test, Backlog::refusing(0));
        encased.address().try_tell(parcel(0)).unwrap();
        let links = Arc::new(AtomicUsize::new(20_000));
        chain(encased.address(), links.clone());
        assert!(links.load(SeqCst) > 20_000 - SHARE);
        tokio::task::yield_now().await;
        assert!(links.load(SeqCst) > 0);
        test.idle().await;
        assert_eq!(links.load(SeqCst), 0);
    });
}

#[test]
fn what_is_left_over_is_carried_out_with_no_runtime_and_beside_one_that_idles() {
    let runtime = Builder::new_current_thread().build().unwrap();
    let resource = runtime.block_on(async { puppet() });
    for is_entered in [false, true] {
        let _entered = is_entered.then(|| runtime.enter());
        let policy = Exclusion::new().with_backlog(Backlog::refusing(0));
        let desk = encase("desk", policy, resource.clone());
        desk.try_tell(Act::reply(0)).unwrap();
        let (done, is_done) = mpsc::channel();
        retry(desk, 2_000, done);
        is_done.recv_timeout(MINUTE).unwrap();
    }
}

fn retry(desk: Address<Act>, times: usize, done: mpsc::Sender<()>) {
    if times == 0 {
        return done.send(()).unwrap();
    }
    let again = desk.clone();
    desk.try_send(Act::reply(0), Continuation::from_fn(move |_| retry(again, times - 1, done)))
        .unwrap();
}
