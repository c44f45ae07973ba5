//! Actors that `#[actor]` makes of an `impl` block.

use std::cell::Cell;
use std::collections::HashMap;
use std::hash::Hash;

use frontdesk::policies::{Exclusion, Fcfs, Tenant};
use frontdesk::testkit::run;
use frontdesk::{
    Accepts, Access, Address, BoxError, Context, Continuation, Describe, Exit, Handle, Message,
    Pool, Streamed, actor, encase, join, join_all, protocol,
};
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};

use self::counter::{Add, Counter, CounterMethods};
use self::store::{Store, StoreMethods};
use crate::support::subject::{Journal, ms, word};
use crate::support::{capture, complaint};

mod counter {
    use super::*;

    /// It is not `Sync`.
    pub(super) struct Counter(Cell<u64>);

    #[actor]
    impl Counter {
        pub(super) fn new(count: u64) -> Self {
            Counter(count.into())
        }

        fn add(&mut self, mut amount: u64) -> u64 {
            amount += self.0.get();
            self.0.set(amount);
            amount
        }

        fn get(&self) -> u64 {
            self.0.get()
        }

        /// Its arguments have the names that the macro's own variables might.
        async fn r#move(
            &mut self,
            context: &mut Context<Self>,
            cx: u64,
            continuation: u64,
        ) -> Address<Add> {
            context.system().sleep(ms(cx + continuation)).await;
            context.address().narrow()
        }
    }
}

mod store {
    use super::*;

    pub(super) struct Store<K, V>(pub(super) HashMap<K, V>);

    #[actor(concurrent, access, pub(super))]
    impl<K: Hash + Eq, V> Store<K, V>
    where
        V: Clone,
    {
        fn put(&mut self, key: K, value: V) {
            self.0.insert(key, value);
        }

        async fn get(&self, key: K, cx: &Context<Self>) -> Option<V> {
            cx.system().sleep(ms(10)).await;
            self.0.get(&key).cloned()
        }

        #[message(describe(Access = Access::Write))]
        fn count(&self, caller: Continuation<usize>) {
            caller.resume(self.0.len());
        }
    }
}

#[test]
fn a_method_is_a_message_and_every_way_to_send_is_within_reach() {
    run(async |system| {
        let counter = system.spawn("counter", Counter::new(1));
        assert_eq!(counter.add(2).await.unwrap(), 3);
        counter.tell(Add { amount: 4 }).await.unwrap();
        let (caller, outcome) = capture();
        counter.send(counter::Get, caller).await.unwrap();
        assert_eq!(complaint(counter.r#move(3, 4).timeout(ms(6)).await), "counter: timed out");
        assert_eq!(outcome.try_recv().unwrap().unwrap(), 7);
    });
}

#[test]
fn the_methods_are_on_every_address_that_accepts_the_message() {
    protocol!(Mixed = Audit | Add);

    async fn add_one<P: Accepts<Add>>(address: &Address<P>) -> u64 {
        address.add(1).await.unwrap()
    }

    run(async |system| {
        let counter = system.spawn("counter", Counter::new(0));
        let narrow = counter.r#move(0, 0).await.unwrap();
        let pool = system.spawn("pool", Pool::new([encase("desk", Exclusion::new(), counter)]));
        assert_eq!(
            [narrow.add(1).await.unwrap(), add_one(&pool).await, pool.get().await.unwrap()],
            [1, 2, 2]
        );

        let mut probe = system.probe::<Mixed>("probe");
        let address = probe.address();
        let answer = async {
            let (Add { amount }, caller) = probe.expect().await;
            caller.resume(amount * 10);
        };
        assert_eq!(join(address.add(5), answer).await.0.unwrap(), 50);
    });
}

#[test]
fn a_generic_actor_overlaps_its_reads_and_describes_them_to_a_serializer() {
    run(async |system| {
        let store =
            encase("desk", Fcfs::new(), system.spawn_concurrent("store", Store(HashMap::new())));
        store.put("tea", 3).await.unwrap();
        let began = system.now();
        let prices = join_all(["tea", "milk"].map(|key| store.get(key))).await;
        assert_eq!(prices.into_iter().map(Result::unwrap).collect::<Vec<_>>(), [Some(3), None]);
        assert_eq!((system.now() - began, store.count().await.unwrap()), (ms(10), 1));

        // A task can hold them, though the key has a lifetime.
        let task = system.spawn_task(async move { store.get("tea").await });
        assert_eq!(task.await.unwrap().unwrap(), Some(3));
    });
    let (get, put) = (store::Get::<_, ()>::new(0), store::Put { key: 0, value: () });
    let accesses: [Access; 3] = [get.describe(), put.describe(), store::Count.describe()];
    assert_eq!(accesses, [Access::Read, Access::Write, Access::Write]);
}

struct Window<I: Iterator, const N: usize>(I);

#[actor]
impl<I: Iterator<Item: Send>, const N: usize> Window<I, N> {
    fn next_few(&mut self) -> [Option<I::Item>; N] {
        std::array::from_fn(|_| self.0.next())
    }

    fn take_over(&mut self, other: Self) {
        *self = other;
    }
}

#[test]
fn a_message_can_name_a_constant_an_associated_type_and_the_actor() {
    run(async |system| {
        let window = system.spawn("window", Window::<_, 2>(0..9));
        window.take_over(Window(4..5)).await.unwrap();
        assert_eq!(window.next_few().await.unwrap(), [Some(4), None]);
    });
}

mod awkward {
    #![deny(warnings)]

    use std::rc::Rc;
    use std::sync::Arc;

    use super::*;

    struct Rows<I>(I);

    #[actor(local)]
    impl<I: Iterator<Item: Send>> Rows<I> {
        fn row(&mut self) -> Option<I::Item> {
            self.0.next()
        }
    }

    struct Slot<V>(V);

    #[actor(derive(Serialize, Deserialize))]
    impl<V: Clone + Serialize + serde::de::DeserializeOwned> Slot<V> {
        const RANK: u8 = 4;

        fn set(&mut self, value: V, _peer: Option<u8>) {
            self.0 = value;
        }

        #[deprecated]
        #[expect(non_snake_case)]
        fn peekAt(&self, depth: u8) -> Option<V> {
            (depth < Self::RANK).then(|| self.0.clone())
        }
    }

    struct Node<T: ?Sized>(Arc<T>);

    #[actor]
    impl<T: ?Sized + Sync> Node<T> {
        fn share(&self) -> Arc<T> {
            self.0.clone()
        }

        async fn copy_from(&mut self, peer: Address<NodeProtocol<T>>) {
            self.0 = peer.share().await.unwrap();
        }
    }

    struct Fixed<T>(T);

    #[actor]
    impl Fixed<u8> {
        const SIZE: usize = 2;

        #[message(priority = Self::SIZE as u8)]
        fn fill(&self) -> [u8; Self::SIZE] {
            [self.0; _]
        }
    }

    #[test]
    fn generic_actors_take_the_bounds_that_people_write() {
        run(async |system| {
            let rows = system.spawn_local("rows", || Rows([Rc::new(7)].into_iter().map(|it| *it)));
            assert_eq!(rows.row().await.unwrap(), Some(7));

            let slot = system.spawn("slot", Slot(0));
            slot.ask(serde_json::from_str::<Set<u8>>(r#"{"value":5}"#).unwrap()).await.unwrap();
            assert_eq!(
                slot.ask(serde_json::from_str::<PeekAt<u8>>(r#"{"depth":1}"#).unwrap())
                    .await
                    .unwrap(),
                Some(5)
            );
            #[expect(deprecated)]
            let _call = slot.peekAt(0);

            let [one, two] =
                ["one", "two"].map(|name| system.spawn(name, Node::<str>(name.into())));
            one.copy_from(two).await.unwrap();
            assert_eq!(&*one.share().await.unwrap(), "two");
            assert_eq!(
                (system.spawn("fixed", Fixed(3)).fill().await.unwrap(), Fill.priority()),
                ([3, 3], 2)
            );
        });
    }
}

struct Audit;

impl Message for Audit {
    type Reply = &'static str;
}

struct Shop {
    journal: Journal,
    licence: Result<(), &'static str>,
}

#[actor(also(Audit), protocol = Orders, methods = Ordering)]
impl Shop {
    #[on_start]
    async fn open(&mut self, cx: &Context<Self>) -> Result<(), BoxError> {
        self.journal.note(format!("{} opens", cx.name()));
        Ok(self.licence?)
    }

    #[on_stop]
    fn stop(&self, exit: &Exit) {
        self.journal.note(word(exit));
    }

    #[message(key = customer, priority = *rank, label = format!("for {customer}"))]
    #[message(name = Purchase, describe(Tenant<String> = Tenant::new(customer.clone())))]
    #[cfg_attr(
        test,
        message(
            derive(Debug, PartialEq, Serialize, Deserialize),
            attr(serde(deny_unknown_fields))
        )
    )]
    fn buy(
        &mut self,
        customer: String,
        #[serde(default)] rank: u8,
        #[cfg(not(test))] coupon: Missing,
    ) {
        self.journal.note(format!("{customer} {rank}"));
    }

    #[cfg(test)]
    #[message(buffer = 1)]
    async fn list(&self, count: u8, caller: Continuation<Streamed<u8>>) {
        caller.stream(futures_util::stream::iter(0..count)).await;
    }

    #[cfg(not(test))]
    fn list(&self, never: Missing) {}

    #[handle]
    fn count(&self, Add { amount }: Add) -> u64 {
        amount + 100
    }
}

impl Handle<Audit> for Shop {
    async fn handle(&mut self, _: Audit, _: &mut Context<Self>) -> &'static str {
        "in order"
    }
}

#[test]
fn hooks_run_and_hand_written_messages_mix_with_generated_ones() {
    run(async |system| {
        let journal = Journal::default();
        let shop: Address<Orders> =
            system.spawn("shop", Shop { journal: journal.clone(), licence: Ok(()) });
        Ordering::buy(&shop, "ann".into(), 2).await.unwrap();
        assert_eq!((shop.ask(Audit).await.unwrap(), shop.add(1).await.unwrap()), ("in order", 101));
        assert_eq!(shop.list(3).try_collect::<Vec<_>>().await.unwrap(), [0, 1, 2]);
        shop.stop();
        shop.stopped().await;
        assert_eq!(journal.take(), "shop opens, ann 2, stopped");

        let stall = system.spawn("stall", Shop { journal, licence: Err("no licence") });
        assert_eq!(complaint(stall.ask(Audit).await), "stall: no licence");
    });
}

#[test]
fn attributes_pass_through() {
    let purchase = |customer: &str, rank| Purchase { customer: customer.into(), rank };
    let first = purchase("ann", 2);
    assert_eq!((first.priority(), first.label().as_deref()), (2, Some("for ann")));
    assert!(first.key() == purchase("ann", 7).key() && first.key() != purchase("bob", 2).key());
    assert_eq!(Describe::<Tenant<String>>::describe(&first), Tenant::new("ann".into()));
    assert_eq!(
        serde_json::from_str::<Purchase>(r#"{"customer":"bob"}"#).unwrap(),
        purchase("bob", 0)
    );
    assert!(serde_json::from_str::<Purchase>(r#"{"customer":"bob","tip":1}"#).is_err());
}

macro_rules! constant {
    ($actor:ident, $method:ident, $type:ty, $caller:ty) => {
        struct $actor($type);

        #[actor]
        impl $actor {
            fn $method(&self, caller: $caller) {
                caller.resume(self.0);
            }
        }
    };
}

constant!(Oracle, answer, u8, Continuation<u8>);

#[test]
fn a_block_can_come_from_another_macro() {
    assert_eq!(run(async |system| system.spawn("oracle", Oracle(42)).answer().await.unwrap()), 42);
}

#[test]
fn the_readmes_counter_takes_at_most_fourteen_lines() {
    let program = include_str!("../../README.md")
        .split("```rust\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    assert!(
        program.contains("impl Counter")
            && program.contains("fn main")
            && program.lines().count() <= 14
    );
}
