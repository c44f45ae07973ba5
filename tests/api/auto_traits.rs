//! Which types are `Send` and `Sync`. These are checked when the test is compiled.

use std::cell::Cell;
use std::marker::PhantomPinned;
use std::rc::Rc;
use std::sync::MutexGuard;

use frontdesk::guard::{
    Acquire, MappedWriteGuard, OwnedPass, OwnedReadGuard, OwnedWriteGuard, ReadGuard, Write,
    WriteGuard,
};
use frontdesk::policies::Fcfs;
use frontdesk::pool::Pooled;
use frontdesk::{
    Address, Ask, Complaint, Continuation, Crash, Encased, EncasedGroup, Errand, Exit, Family,
    Feed, Message, Replies, Reports, SendError, Serializer, Supervisor, System, WeakAddress, csp,
};
use static_assertions::{assert_impl_all, assert_not_impl_any};

struct Ping;

impl Message for Ping {
    type Reply = Cell<u8>;
}

type OnlySend = Cell<u8>;
type OnlySync = MutexGuard<'static, u8>;

assert_impl_all!(System: Send, Sync);
assert_impl_all!(Address<Ping>: Send, Sync);
assert_impl_all!(Ask<'static, Ping, Ping>: Send, Unpin);
assert_impl_all!(Continuation<OnlySend>: Send, Sync);
assert_impl_all!(Complaint: std::error::Error, Send, Sync);
assert_impl_all!(SendError<Ping>: std::error::Error, Send, Sync);
assert_impl_all!(WeakAddress<Ping>: Send, Sync);
assert_impl_all!(Supervisor: Send, Sync);
assert_impl_all!(Family<String, Ping>: Send, Sync, Clone);
assert_impl_all!(Errand: Send, Sync);
assert_impl_all!(Exit: Send, Sync);
assert_impl_all!(Reports<Crash>: Send, Sync, Unpin);
assert_impl_all!(Encased<Fcfs, Ping>: Send, Sync);
assert_impl_all!(EncasedGroup<Fcfs, Ping>: Send, Sync);
assert_impl_all!(Feed<OnlySend>: Send, Sync);
assert_impl_all!(Replies<(OnlySend, PhantomPinned)>: Send, Sync, Unpin);
assert_impl_all!(Pooled<u8>: Send, Sync);
assert_impl_all!(Pooled<OnlySend>: Send);
assert_not_impl_any!(Pooled<OnlySend>: Sync);

assert_impl_all!(Serializer<OnlySend, Fcfs>: Send, Sync);
assert_not_impl_any!(Serializer<Rc<u8>, Fcfs>: Send, Sync);
assert_not_impl_any!(Serializer<OnlySync, Fcfs>: Send, Sync);

assert_impl_all!(Acquire<&'static Serializer<OnlySend, Fcfs>, Write>: Send, Unpin);
assert_impl_all!(ReadGuard<'static, u8, Fcfs>: Send, Sync);
assert_impl_all!(OwnedPass<Fcfs>: Send, Sync);
assert_impl_all!(WriteGuard<'static, OnlySend, Fcfs>: Send);
assert_not_impl_any!(WriteGuard<'static, OnlySend, Fcfs>: Sync);
assert_not_impl_any!(ReadGuard<'static, u8, Fcfs, OnlySend>: Send, Sync);
assert_not_impl_any!(MappedWriteGuard<'static, u8, Fcfs, OnlySync>: Send);
assert_not_impl_any!(OwnedWriteGuard<Rc<u8>, Fcfs>: Send, Sync);
assert_not_impl_any!(OwnedReadGuard<OnlySync, Fcfs>: Send);

assert_impl_all!(csp::Sender<OnlySend>: Send, Sync, Clone);
assert_impl_all!(csp::Receiver<OnlySend>: Send, Sync, Clone);
assert_impl_all!(csp::ReceiverStream<PhantomPinned>: Send, Sync, Unpin);
assert_impl_all!(csp::Sending<'static, (OnlySend, PhantomPinned)>: Send, Unpin);
assert_impl_all!(csp::SendingFrom<'static, OnlySend>: Send, Unpin);
assert_impl_all!(csp::Receiving<'static, OnlySend>: Send, Unpin);
assert_impl_all!(csp::Alternative: Send, Sync);
assert_impl_all!(csp::SendError<PhantomPinned>: std::error::Error, Send, Sync);

/// rustc forgets that a lifetime is `'static` when it checks that a future is `Send`.
#[expect(dead_code, reason = "these only have to compile")]
mod spawnable {
    use std::sync::Arc;
    use std::time::Duration;

    use frontdesk::guard::{OwnedWriteGuard, ReadGuard, WriteGuard};
    use frontdesk::policies::*;
    use frontdesk::pool::{Manager, ObjectPool};
    use frontdesk::tower::AdmissionLayer;
    use frontdesk::{
        Address, BoxError, Continuation, Describe, Encased, Message, Serializer, Streamed, System,
        join, with_deadline,
    };
    use futures_util::StreamExt;
    use tokio::spawn;
    use tokio::task::yield_now;
    use tower::{Layer, Service, service_fn};

    trait Tool: Send + Sync {}

    type Text = &'static str;
    type Boxed = Box<dyn Tool>;

    const LIMIT: Duration = Duration::ZERO;

    /// Holds what each of these gives, and a future of it before that, across an await.
    macro_rules! hold {
        ($($future:expr),* $(,)?) => {$(
            let future = $future;
            yield_now().await;
            let held = future.await;
            yield_now().await;
            let _held = held;
        )*};
    }

    macro_rules! passes {
        ($($name:ident: $policy:ty, $request:expr;)*) => {$(
            fn $name(desk: Arc<Serializer<(), $policy>>, system: System) {
                spawn(async move {
                    hold! {
                        desk.pass($request),
                        desk.clone().pass_owned($request),
                        desk.pass($request).label("label").unless_busy(),
                        desk.pass($request).timeout(LIMIT),
                        desk.clone().pass_owned($request).timeout(LIMIT),
                        system.timeout(LIMIT, desk.pass($request)),
                        tokio::time::timeout(LIMIT, desk.pass($request)),
                        join(desk.pass($request), desk.pass($request)),
                        desk.adjust(|_| "text"),
                        desk.pass($request).deadline(system.now()),
                        desk.drain(),
                    }
                    let _held = (desk.try_pass($request), desk.clone().try_pass_owned($request));
                    yield_now().await;
                });
            }
        )*};
    }

    passes! {
        tenants: FairShare<Text>, Tenant::new("tenant");
        keys: PerKey<Text>, Keyed::write("key");
        rates: KeyedRateLimit<Text>, Tenant::new("tenant");
        lent_objects: Lender<Boxed>, 0;
        lent_texts: Lender<Text>, 0;
        conditions: Conditional<Boxed>, Condition::new(|_| true);
    }

    fn when(
        texts: Arc<Serializer<(), Conditional<Text>>>,
        tools: Serializer<(), Conditional<Boxed>>,
    ) {
        spawn(async move {
            hold!(texts.when(|text| text.is_empty()), tools.when(|_| true).timeout(LIMIT));
        });
    }

    macro_rules! guards {
        ($($name:ident: $value:ty;)*) => {$(
            fn $name(desk: Arc<Serializer<$value, Fcfs>>, keyed: Arc<Serializer<$value, PerKey<Text>>>) {
                spawn(async move {
                    hold! {
                        desk.read(),
                        desk.write(),
                        desk.clone().read_owned(),
                        desk.clone().write_owned(),
                        desk.write().timeout(LIMIT),
                        desk.adjust(|_| ()),
                        keyed.read_with(Keyed::read("key")),
                        keyed.write_with(Keyed::write("key")),
                        keyed.clone().read_owned_with(Keyed::read("key")),
                        keyed.clone().write_owned_with(Keyed::write("key")).timeout(LIMIT),
                    }
                    let _parts = (
                        ReadGuard::map(desk.read().await.unwrap(), |value| value),
                        WriteGuard::map(desk.write().await.unwrap(), |value| value),
                        WriteGuard::downgrade(desk.write().await.unwrap()),
                        OwnedWriteGuard::map(desk.clone().write_owned().await.unwrap(), |value| value),
                    );
                    let borrowed = &_parts;
                    yield_now().await;
                    std::hint::black_box(borrowed);
                });
            }
        )*};
    }

    guards! {
        guarded_objects: Boxed;
        guarded_texts: Text;
    }

    struct Carry<T>(T);

    impl<T: Send + 'static> Message for Carry<T> {
        type Reply = T;
    }

    impl<T: Send + 'static> Describe<Tenant<Text>> for Carry<T> {
        fn describe(&self) -> Tenant<Text> {
            Tenant::new("tenant")
        }
    }

    macro_rules! messages {
        ($($name:ident: $part:ty;)*) => {$(
            fn $name(encased: Encased<FairShare<Text>, Carry<$part>>, make: fn() -> $part) {
                spawn(async move {
                    let address: Address<Carry<$part>> = encased.address();
                    hold! {
                        encased.adjust(|_| make()),
                        address.ask(Carry(make())),
                        address.ask(Carry(make())).timeout(LIMIT),
                        address.tell(Carry(make())),
                        with_deadline(None, address.ask(Carry(make()))),
                    }
                });
            }
        )*};
    }

    messages! {
        messages_with_objects: Boxed;
        messages_with_texts: Text;
    }

    struct Many<T>(T);

    impl<T: Send + 'static> Message for Many<T> {
        type Reply = Streamed<T>;
    }

    impl<T: Send + 'static> Manager for Many<fn() -> T> {
        type Object = T;
        type Error = Boxed;

        async fn make(&self) -> Result<T, Boxed> {
            Ok(self.0())
        }
    }

    macro_rules! streams_and_pools {
        ($($name:ident: $part:ty;)*) => {$(
            fn $name(address: Address<Many<$part>>, to: Continuation<Streamed<$part>>, make: fn() -> $part) {
                spawn(async move {
                    let (mut replies, pool) = (address.ask_stream(Many(make()), 1), ObjectPool::new("", Many(make), 1));
                    hold!(replies.next(), to.while_wanted(async { make() }), pool.get(), pool.close());
hold!(pool.status(), pool.set_limit(1));
                    let mut feed = to.feed();
                    hold!(feed.send(make()), feed.finish());
                });
            }
        )*};
    }

    streams_and_pools! {
        many_objects: Boxed;
        many_texts: Text;
    }

    fn layered(shares: Arc<Serializer<(), FairShare<Text>>>, tool: Boxed) {
        let layer = AdmissionLayer::new(shares, |&(tenant, _): &(Text, Boxed)| Tenant::new(tenant));
        let echo = |request: (Text, Boxed)| std::future::ready(Ok::<_, BoxError>(request));
        let mut service = layer.layer(service_fn(echo));
        spawn(async move {
            hold!(service.call(("tenant", tool)));
            drop((layer, service));
        });
    }
}
