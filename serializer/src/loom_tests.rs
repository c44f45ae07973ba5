//! Every interleaving of the desk and its forms with up to three preemptions, on loom's mutex.
//!
//! The value is loom's `Cell`, which fails a test if a write is not ordered with every other
//! access.

use std::sync::Arc;
use std::task::{Context, Waker};

use frontdesk_runtime::plumbing::{
    AddressExt, ContinuationExt, Inbox, Life, Mail, Offer, SendMode, Site, Ticket,
};
use frontdesk_runtime::{Address, Continuation, Message, System, Topic};
use frontdesk_trace::Kind;
use loom::future::block_on;
use loom::sync::Mutex;
use loom::thread;

use crate::guard::OwnedWriteGuard;
use crate::policies::{Exclusion, Fcfs, ReadConcurrently};
use crate::policy::{Backlog, Policy};
use crate::{Access, Describe, Encasing, Serializer, encase};

struct Value(loom::cell::Cell<u8>);

#[expect(unsafe_code)]
// SAFETY: loom runs one thread at a time, and reports the accesses that would have been a race.
unsafe impl Sync for Value {}

type Shared<P> = Arc<Serializer<Value, P>>;

fn shared<P: Policy>(policy: P) -> Shared<P> {
    Arc::new(Serializer::new("value", policy, Value(loom::cell::Cell::new(0))))
}

fn spawn<T: Clone + 'static, R: 'static>(shared: &T, work: fn(T) -> R) -> thread::JoinHandle<R> {
    let shared = shared.clone();
    thread::spawn(move || work(shared))
}

fn increment<P: Policy<Request: From<Access>>>(value: Shared<P>) -> bool {
    block_on(value.write()).map(|guard| guard.0.set(guard.0.get() + 1)).is_ok()
}

fn read<P: Policy<Request: From<Access>>>(value: Shared<P>) -> u8 {
    block_on(value.read()).unwrap().0.get()
}

fn assert_vacant<P: Policy>(value: &Shared<P>) {
    let snapshot = value.snapshot();
    assert_eq!(snapshot.members().chain(snapshot.waiters()).count(), 0);
}

fn model(test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(test);
}

fn two_writers_and_a_reader<P: Policy<Request: From<Access>> + Default>() {
    model(|| {
        let value = shared(P::default());
        let writers = [spawn(&value, increment), spawn(&value, increment)];
        read(value.clone());
        assert!(writers.into_iter().all(|writer| writer.join().unwrap()));
        assert_eq!(read(value), 2);
    });
}

#[test]
fn writes_are_ordered_with_every_access_and_no_wake_up_is_lost() {
    two_writers_and_a_reader::<Exclusion>();
    two_writers_and_a_reader::<Fcfs>();
    two_writers_and_a_reader::<ReadConcurrently>();
}

#[test]
fn a_cancellation_that_races_with_admission_lets_the_next_go() {
    model(|| {
        let value = shared(Fcfs::new());
        let holder = value.try_write().unwrap();
        let impatient = spawn(&value, |value| {
            let _ = std::pin::pin!(value.write()).poll(&mut Context::from_waker(Waker::noop()));
        });
        let patient = spawn(&value, increment);
        drop(holder);
        impatient.join().unwrap();
        assert!(patient.join().unwrap());
        assert_vacant(&value);
    });
}

#[test]
fn closing_leaves_nobody_waiting() {
    model(|| {
        let value = shared(Fcfs::new());
        let writers = [spawn(&value, increment), spawn(&value, increment)];
        value.close();
        let writes: u8 = writers.into_iter().map(|writer| u8::from(writer.join().unwrap())).sum();
        assert_vacant(&value);
        assert_eq!(Arc::into_inner(value).unwrap().into_inner().0.get(), writes);
    });
}

#[test]
fn no_write_comes_between_a_write_and_its_downgrade() {
    model(|| {
        let value = shared(Fcfs::new());
        let guard = value.clone().try_write_owned().unwrap();
        let (writer, reader) = (spawn(&value, increment), spawn(&value, read));
        guard.0.set(5);
        assert_eq!(OwnedWriteGuard::downgrade(guard).0.get(), 5);
        assert!(writer.join().unwrap() && reader.join().unwrap() >= 5);
    });
}

#[test]
fn a_wrong_policy_never_lends_a_write_beside_another_access() {
    model(|| {
        let value = shared(Exclusion::limit(2));
        let writers = [spawn(&value, increment), spawn(&value, increment)];
        let _ = value.try_read().map(|guard| guard.0.get());
        let writes: u8 = writers.into_iter().map(|writer| u8::from(writer.join().unwrap())).sum();
        assert_eq!(read(value), writes);
    });
}

#[derive(Clone)]
struct Number(u8);

impl Message for Number {
    type Reply = u8;
}

impl Describe<Access> for Number {
    fn describe(&self) -> Access {
        if self.0 == 9 { Access::Write } else { Access::Read }
    }
}

/// A resource that answers each message with its own number, as it is offered.
struct Echo {
    site: Site,
    seen: Mutex<Vec<u8>>,
    life: Arc<dyn Life>,
}

impl Inbox<Number> for Echo {
    fn site(&self) -> &Site {
        &self.site
    }

    fn offer(&self, mail: &mut Option<Mail<Number>>, _: SendMode<'_>) -> Offer {
        let Mail { head, body } = mail.take().unwrap();

        self.seen.lock().unwrap().push(body.message.0);
        body.continuation.resume(body.message.0);
        drop(head);
        Offer::Taken
    }

    fn refusal(&self) -> Option<frontdesk_runtime::Complaint> {
        None
    }

    fn abandon(&self, _: Ticket) {}

    fn life(&self) -> &dyn Life {
        &*self.life
    }

    fn into_life(self: Arc<Self>) -> Arc<dyn Life> {
        self.life.clone()
    }
}

/// Makes echoes, which share the core of an actor that never runs, so that they have counts to retain.
fn echoes(runtime: &tokio::runtime::Runtime) -> impl Fn() -> Arc<Echo> + Send + Sync + use<> {
    let idle =
        runtime.block_on(async { System::new("loom").spawn("idle", Topic::<Number>::new()) });
    move || {
        let site = Site::new("echo".into(), Kind::Actor, System::new("loom"));
        Arc::new(Echo { site, seen: Mutex::default(), life: idle.inbox().clone().into_life() })
    }
}

#[test]
fn the_outbox_keeps_a_senders_order_and_strands_nothing() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let new_echo = echoes(&runtime);
    // With no bound: it takes four preemptions for a second flusher to overtake the first.
    loom::model(move || {
        let echo = new_echo();
        let address = encase("desk", Fcfs::new(), Address::new(echo.clone()));
        let other = spawn(&address, |address| block_on(address.ask(Number(9))).unwrap());
        address.try_send(Number(1), Continuation::link(drop)).unwrap();
        assert_eq!(block_on(address.ask(Number(2))).unwrap(), 2);
        assert_eq!(other.join().unwrap(), 9);
        assert!(echo.seen.lock().unwrap().iter().filter(|&&number| number != 9).eq(&[1, 2]));
    });
}

#[test]
fn refusals_beside_relays_strand_no_caller_and_no_sender() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let new_echo = echoes(&runtime);
    model(move || {
        let (echo, policy) = (new_echo(), Exclusion::new().with_backlog(Backlog::refusing(0)));
        let desk = Encasing::new("desk", policy).capacity(2).around(Address::new(echo.clone()));
        let ask = |address: Address<Number>| block_on(address.ask(Number(1))).is_ok();
        let others = [spawn(&desk.address(), ask), spawn(&desk.address(), ask)];
        let own = usize::from(ask(desk.address()));
        let served =
            others.into_iter().map(|other| usize::from(other.join().unwrap())).sum::<usize>();
        assert_eq!(echo.seen.lock().unwrap().len(), own + served);
        assert!(ask(desk.address()));
    });
}

#[test]
fn a_desk_that_grows_as_its_member_leaves_loses_nobody() {
    model(|| {
        let value = shared(Fcfs::new());
        let holder = value.try_write().unwrap();
        let writer = spawn(&value, increment);
        let onlooker = spawn(&value, |value| value.snapshot().members().count());
        holder.0.set(1);
        drop(holder);
        assert!(writer.join().unwrap() && onlooker.join().unwrap() <= 1);
        assert_eq!(read(value.clone()), 2);
        assert_vacant(&value);
    });
}
