//! How the time for a written specification grows with the log. Reading the log is not counted.

use std::io;
use std::time::Instant;

use frontdesk::log::{Log, Recording, Spec};
use frontdesk::policies::Fcfs;
use frontdesk::{Actor, Context, Handle, Message, Serializer, System, event, join_all};
use tokio::runtime::Builder;
use tokio::task::yield_now;

use crate::frameworks::each;
use crate::harness::Harness;

const WRITES_TAKE_TURNS: &str =
    "forall a, b in writes: if a.entry precedes b.entry then a.leave before b.join";
const PAID_FIRST: &str =
    r#"forall s in "shipped": exists c in "charged": c.order = s.order and c precedes s"#;

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    harness.use_one_runtime();
    harness.at_most(5);
    compare(harness, "writes-take-turns/100000", WRITES_TAKE_TURNS, writes)?;
    compare(harness, "paid-first/100000", PAID_FIRST, orders)
}

fn compare(
    harness: &mut Harness,
    name: &str,
    rule: &str,
    program: impl AsyncFn(&System, u64),
) -> io::Result<()> {
    let (spec, runtime) = (Spec::parse(rule).unwrap(), Builder::new_current_thread().build()?);
    let [large, small] = [100_000, 10_000].map(|size| {
        let (recording, system) = (Recording::start(), System::new("bench"));
        runtime.block_on(system.run(program(&system, size)));
        (recording.finish(), size)
    });
    let time = |(log, size): &(Log, u64)| {
        let start = Instant::now();
        log.assert(&spec);
        each(start, *size)
    };
    harness.compare(name, &|_, _| time(&large), &[("10000", &|_, _| time(&small))])
}

/// A hundred clients contend for one value.
async fn writes(_: &System, count: u64) {
    let table = Serializer::new("table", Fcfs::new(), ());
    let client = async |_| {
        for _ in 0..count / 100 {
            let _write = table.write().await.unwrap();
            yield_now().await;
        }
    };
    join_all((0..100).map(client)).await;
}

struct Order(u64);

impl Message for Order {
    type Reply = ();
}

struct Department(fn(u64));

impl Actor for Department {
    type Protocol = Order;
}

impl Handle<Order> for Department {
    async fn handle(&mut self, Order(order): Order, _: &mut Context<Self>) {
        self.0(order);
    }
}

/// All are charged before any is shipped, which sets each pair as far apart as can be.
async fn orders(system: &System, count: u64) {
    let billing = system.spawn("billing", Department(|order| event!("charged", order)));
    let shipping = system.spawn("shipping", Department(|order| event!("shipped", order)));
    for department in [billing, shipping] {
        for order in 0..count {
            department.ask(Order(order)).await.unwrap();
        }
    }
}
