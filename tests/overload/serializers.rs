//! The forms of a serializer.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Poll, Waker};
use std::thread;
use std::time::Duration;

use frontdesk::policies::{BoundedExclusion, Exclusion, Fcfs};
use frontdesk::policy::Backlog;
use frontdesk::testkit::{Probe, Test, run};
use frontdesk::tower::AdmissionLayer;
use frontdesk::{
    Address, BoxError, Cause, Continuation, Encased, Encasing, Message, Serializer, encase,
};
use tokio::runtime::Builder;
use tokio::task::coop::{consume_budget, has_budget_remaining};
use tower::{Layer, Service, ServiceExt, service_fn};

use crate::heap;
use crate::support::puppet::{Act, puppet};
use crate::support::{waiting, woken};

/// More than any call carries out for others.
const SHARE: usize = 300;
const MINUTE: Duration = Duration::from_secs(60);

/// It runs its code when it is dropped.
struct Parcel(usize, Option<Box<dyn FnOnce() + Send>>);

impl Message for Parcel {
    type Reply = ();
}

impl Drop for Parcel {
    fn drop(&mut self) {
        self.1.take().into_iter().for_each(|code| code());
    }
}

fn parcel(number: usize) -> Parcel {
    Parcel(number, None)
}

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

fn one_at_a_time(
    test: &Test,
    backlog: Backlog,
) -> (Encased<BoundedExclusion, Parcel>, Probe<Parcel>) {
    let worker = test.probe::<Parcel>("worker");
    let policy = Exclusion::new().with_backlog(backlog);
    (Encasing::new("desk", policy).around(worker.address()), worker)
}

async fn serve(worker: &mut Probe<Parcel>) -> usize {
    let (parcel, caller) = worker.expect::<Parcel>().await;
    caller.resume(());
    parcel.0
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

/// Checks that a loop on `turn` lets other tasks run.
async fn expect_yield<T>(what: &str, mut turn: impl AsyncFnMut() -> T) {
    let other = tokio::spawn(async {});
    for _ in 0..1_000 {
        drop(turn().await);
    }
    assert!(other.is_finished(), "a loop that {what} does not yield");
}

#[tokio::test(start_paused = true)]
async fn a_loop_yields_though_each_turn_ends_at_once() {
    let policy = Exclusion::new().with_backlog(Backlog::refusing(0));
    let desk = Arc::new(Serializer::bare("desk", policy));
    let layer = AdmissionLayer::new(desk.clone(), |(): &()| ());
    let mut service = layer.layer(service_fn(async |()| Ok::<_, BoxError>(())));
    let busy = Serializer::bare("busy", Exclusion::new());
    let (_held, mut holder) = (busy.try_pass(()), None);
    expect_yield("will not wait", async || busy.pass(()).unless_busy().await).await;
    expect_yield("times out", async || busy.pass(()).timeout(Duration::ZERO).await).await;
    for state in ["is admitted", "is refused", "finds it closed"] {
        expect_yield(state, async || desk.pass(()).await).await;
        expect_yield(state, async || desk.pass(()).timeout(MINUTE).await).await;
        expect_yield(state, async || desk.adjust(|_| ()).await).await;
        expect_yield(state, async || service.call(()).await).await;
        match holder {
            None => holder = Some(desk.try_pass(())),
            Some(_) => desk.close(),
        }
    }
    expect_yield("is never ready", async || service.ready().await.is_ok()).await;
}

#[test]
fn a_loop_on_an_encased_address_yields_though_each_turn_ends_at_once() {
    run(async |test| {
        let (encased, _worker) = one_at_a_time(test, Backlog::refusing(0));
        let desk = encased.address();
        desk.try_tell(parcel(0)).unwrap();
        for state in ["is refused", "finds it closed"] {
            expect_yield(state, async || desk.ask(parcel(1)).await).await;
            expect_yield(state, async || desk.tell(parcel(1)).await).await;
            expect_yield(state, async || encased.adjust(|_| ()).await).await;
            encased.close();
        }
    });
}

async fn time_out_with_no_budget_left() {
    let desk = Serializer::bare("desk", Exclusion::new());
    let _held = desk.try_pass(());
    let mut request = pin!(desk.pass(()).timeout(MINUTE));
    let mut poll_starved = async || {
        poll_fn(|cx| {
            while has_budget_remaining() {
                let _ = pin!(consume_budget()).poll(cx);
            }
            Poll::Ready(request.as_mut().poll(cx))
        })
        .await
    };
    assert!(poll_starved().await.is_pending());
    tokio::time::sleep(2 * MINUTE).await;
    let Poll::Ready(Err(complaint)) = poll_starved().await else { panic!("it did not fire") };
    assert!(matches!(complaint.cause(), Cause::Timeout));
}

#[tokio::test(start_paused = true)]
async fn a_time_limit_fires_with_no_budget_left() {
    time_out_with_no_budget_left().await;
    frontdesk::System::new("test").run(time_out_with_no_budget_left()).await;
}

const BURST: usize = 20_000;
const SMALL: isize = 32 << 10;

#[test]
fn an_encasing_gives_back_what_a_burst_took_however_that_ends() {
    for ending in ["served", "expired", "given up", "closed"] {
        run(async |test| {
            let (encased, mut worker) = one_at_a_time(test, Backlog::UNBOUNDED.within(MINUTE));
            let (desk, before) = (encased.address(), heap::live());
            let asks: Vec<_> = (0..BURST).map(|number| waiting(desk.ask(parcel(number)))).collect();
            match ending {
                "served" => {
                    for _ in 1..BURST {
                        serve(&mut worker).await;
                    }
                }
                "expired" => test.sleep(2 * MINUTE).await,
                "closed" => encased.close(),
                _ => {}
            }
            drop(asks);
            serve(&mut worker).await;
            test.idle().await;
            let kept = heap::live() - before;
            assert!(kept < 8 * SMALL, "{ending}: it keeps {kept} bytes");
        });
    }
}

#[test]
fn a_thread_keeps_little_for_having_woken_many() {
    let table = Serializer::new("table", Fcfs::new(), ());
    let mut cx = std::task::Context::from_waker(Waker::noop());
    let writer = table.try_write().unwrap();
    let mut readers: Vec<_> = (0..10_000).map(|_| table.read()).collect();
    readers.iter_mut().for_each(|reader| assert!(pin!(reader).poll(&mut cx).is_pending()));
    let before = heap::live();
    drop(writer);
    assert!(heap::live() - before < SMALL, "it keeps {} bytes", heap::live() - before);
}

/// Runs its code when it is woken, or else when it is dropped.
struct Hook(Mutex<Option<Box<dyn FnOnce() + Send>>>);

impl Hook {
    fn waker(code: impl FnOnce() + Send + 'static) -> Waker {
        Arc::new(Hook(Mutex::new(Some(Box::new(code))))).into()
    }

    fn bomb() -> Waker {
        Hook::waker(|| std::panic::resume_unwind(Box::new("a waker panics")))
    }
}

impl std::task::Wake for Hook {
    fn wake(self: Arc<Self>) {}
}

impl Drop for Hook {
    fn drop(&mut self) {
        self.0.get_mut().unwrap().take().into_iter().for_each(|code| code());
    }
}

#[track_caller]
fn wait_with(future: &mut (impl Future + Unpin), waker: Waker) {
    assert!(pin!(future).poll(&mut std::task::Context::from_waker(&waker)).is_pending());
}

#[test]
fn a_waker_that_panics_costs_no_other_waiter_for_a_guard_its_wake() {
    for closes in [false, true] {
        let table = Serializer::new("table", Fcfs::new(), ());
        let writer = table.try_write().unwrap();
        let mut bombs = [table.read(), table.read(), table.read()];
        bombs.iter_mut().for_each(|reader| wait_with(reader, Hook::bomb()));
        // This one's waker panics as it is replaced.
        wait_with(&mut bombs[2], Waker::noop().clone());
        let mut last = waiting(table.read());
        if closes {
            table.close();
        }
        drop(writer);
        assert_eq!(woken(&mut last).is_err(), closes);
        drop(bombs);
        assert_eq!(table.snapshot().members().count(), 0);
    }
}

#[test]
fn a_waker_that_panics_costs_no_other_sender_its_wake() {
    run(async |test| {
        let mut worker = test.probe::<Parcel>("worker");
        let desk = Encasing::new("desk", Exclusion::new()).capacity(1).around(worker.address());
        let address = desk.address();
        let (mut asker, mut sender) = (address.ask(parcel(0)), address.tell(parcel(1)));
        wait_with(&mut asker, Hook::bomb());
        wait_with(&mut sender, Hook::bomb());
        let mut next = waiting(address.tell(parcel(2)));
        assert_eq!(serve(&mut worker).await, 0);
        test.idle().await;
        drop(sender);
        woken(&mut next).unwrap();

        let mut sender = address.tell(parcel(3));
        wait_with(&mut sender, Hook::bomb());
        let mut last = waiting(address.tell(parcel(4)));
        desk.close();
        assert!(woken(&mut last).is_err());
        assert_eq!(serve(&mut worker).await, 2);
    });
}

#[test]
fn a_waker_that_is_replaced_or_given_up_may_use_the_serializer_as_it_is_dropped() {
    for is_replaced in [false, true] {
        run(async |test| {
            let (worker, looks) = (test.probe::<Parcel>("worker"), Arc::new(AtomicUsize::new(0)));
            let desk = Encasing::new("desk", Exclusion::new()).capacity(1).around(worker.address());
            let lock = Arc::new(Serializer::bare("lock", Exclusion::new()));
            let looker = || {
                let (desk, lock, looks) = (desk.clone(), lock.clone(), looks.clone());
                Hook::waker(move || {
                    _ = (desk.snapshot(), lock.snapshot(), looks.fetch_add(1, SeqCst))
                })
            };
            let (address, _held) = (desk.address(), lock.try_pass(()));
            address.try_tell(parcel(0)).unwrap();
            let (mut sender, mut waiter) = (address.tell(parcel(1)), lock.pass(()));
            wait_with(&mut sender, looker());
            wait_with(&mut waiter, looker());
            if is_replaced {
                wait_with(&mut sender, Waker::noop().clone());
                wait_with(&mut waiter, Waker::noop().clone());
            }
            drop((sender, waiter));
            assert_eq!(looks.load(SeqCst), 2);
        });
    }
}
