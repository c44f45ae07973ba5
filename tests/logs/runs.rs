//! Programs that make logs.

use fastrand::Rng;
use frontdesk::guard::Guard;
use frontdesk::policies::{Exclusion, Fcfs};
use frontdesk::policy::Policy;
use frontdesk::{
    Access, Actor, Context, Handle, Message, Recorder, Serializer, System, encase, event, join_all,
};
use tokio::runtime::Builder;
use tokio::time::{sleep, timeout};
use tracing::Dispatch;
use tracing_subscriber::prelude::*;

use crate::support::log::in_memory;
use crate::support::subject::ms;

/// Runs `main` in virtual time, with the same ids every time.
pub(crate) fn run_under(subscriber: impl Into<Dispatch>, main: impl AsyncFnOnce(System)) {
    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    tracing::dispatcher::with_default(&subscriber.into(), || {
        runtime.block_on(async {
            let system = System::with_incarnation("test", 1);
            system.run(main(system.clone())).await;
        });
        drop(runtime);
    });
}

pub(crate) fn record(main: impl AsyncFnOnce(System)) -> String {
    let (recorder, buffer) = in_memory(Recorder::builder());
    run_under(tracing_subscriber::registry().with(recorder.layer()), main);
    recorder.finish().unwrap();
    buffer.text()
}

/// A dozen reads and writes of a value at random times. Some give up, and some downgrade.
pub(crate) fn contest<P>(policy: P, seed: u64) -> String
where
    P: Policy<Request: From<Access>, Grant = ()>,
{
    record(async |_| {
        let (table, mut rng) = (&Serializer::new("table", policy, 0), Rng::with_seed(seed));
        join_all((0..12).map(|number| {
            let [start, hold, patience] = [60, 20, 150].map(|most| ms(rng.u64(1..most)));
            let (writes, downgrades) = (rng.u8(..3) == 0, rng.u8(..4) == 0);
            async move {
                sleep(start).await;
                if !writes {
                    let read = timeout(patience, table.read().label(format!("r{number}"))).await;
                    sleep(hold).await;
                    return drop(read);
                }
                let write = timeout(patience, table.write().label(format!("w{number}"))).await;
                sleep(hold).await;
                if let (Ok(Ok(write)), true) = (write, downgrades) {
                    let _read = Guard::downgrade(write);
                    sleep(hold).await;
                }
            }
        }))
        .await;
    })
}

/// Writes `a`, `b` and `c`, which overlap in that order, each from a branch of its own.
pub(crate) fn three_writes() -> String {
    record(async |_| {
        let table = &Serializer::new("table", Fcfs::new(), 0);
        join_all(["a", "b", "c"].map(|label| async move {
            let _write = table.write().label(label).await.unwrap();
            sleep(ms(10)).await;
        }))
        .await;
    })
}

struct Order(u64);

impl Message for Order {
    type Reply = ();
}

enum Department {
    Billing,
    Shipping,
}

impl Actor for Department {
    type Protocol = Order;
}

impl Handle<Order> for Department {
    async fn handle(&mut self, Order(order): Order, _: &mut Context<Self>) {
        match self {
            Department::Billing => event!("charged", order, amount = order as f64 * 1.5),
            Department::Shipping => event!("shipped", order, by_air = order % 2 == 0),
        }
    }
}

/// Charges all the orders, and then ships them all. It does not wait for the charge of `hasty`,
/// which is the last, though in time that does come first.
pub(crate) async fn shop(system: System, orders: u64, hasty: bool) {
    let billing = encase("till", Exclusion::new(), system.spawn("billing", Department::Billing));
    let shipping = system.spawn("shipping", Department::Shipping);
    for order in 1..=orders {
        match hasty && order == orders {
            true => billing.tell(Order(order)).await.unwrap(),
            false => billing.ask(Order(order)).await.unwrap(),
        }
    }
    sleep(ms(5)).await;
    for order in 1..=orders {
        shipping.ask(Order(order)).await.unwrap();
    }
    system.shutdown(ms(100)).await.unwrap();
}
