//! Repeats one operation, so that callgrind can count its instructions. See
//! `scripts/count-instructions`.

use std::sync::Arc;

use frontdesk::csp::{Alternative, alternative, channel};
use frontdesk::policies::{Exclusion, Fcfs};
use frontdesk::{
    Access, Actor, Address, Context, Describe, Handle, HandleShared, Keyed, Message, Recorder,
    Serializer, System, encase, join_all, protocol,
};
use tokio::task::yield_now;

struct Add(u64);

impl Message for Add {
    type Reply = u64;
}

impl Describe<Access> for Add {
    fn describe(&self) -> Access {
        if self.0.is_multiple_of(10) { Access::Write } else { Access::Read }
    }
}

impl Keyed<u64> for Add {
    fn family_key(&self) -> &u64 {
        &self.0
    }
}

struct Get;

impl Message for Get {
    type Reply = u64;
}

struct Set(String);

impl Message for Set {
    type Reply = ();
}

protocol!(Counting = Get | Add | Set);

struct Counter(u64);

impl Actor for Counter {
    type Protocol = Counting;
}

impl Handle<Add> for Counter {
    async fn handle(&mut self, Add(amount): Add, _: &mut Context<Self>) -> u64 {
        self.0 += amount;
        self.0
    }
}

impl Handle<Get> for Counter {
    async fn handle(&mut self, _: Get, _: &mut Context<Self>) -> u64 {
        self.0
    }
}

impl Handle<Set> for Counter {
    async fn handle(&mut self, Set(digits): Set, _: &mut Context<Self>) {
        self.0 = digits.parse().unwrap();
    }
}

struct Proxy(Address<Counting>);

impl Actor for Proxy {
    type Protocol = Add;
}

impl Handle<Add> for Proxy {
    async fn handle(&mut self, add: Add, _: &mut Context<Self>) -> u64 {
        self.0.ask(add).await.unwrap()
    }
}

struct Table;

impl Actor for Table {
    type Protocol = Add;
}

impl HandleShared<Add> for Table {
    async fn handle(&self, Add(amount): Add, _: &mut Context<Self>) -> u64 {
        yield_now().await;
        amount
    }
}

/// There is a copy of this for each `STEP`, so that each operation has several callers, as it has
/// in a real program. The compiler inlines a function with only one, whatever its attributes.
async fn run<const STEP: u64>(system: &System, work: &str, times: u64) {
    let counter = system.spawn("counter", Counter(1));
    counter.tell(Set("0".into())).await.unwrap();
    match work {
        "tell" => {
            for _ in 0..times {
                counter.tell(Add(STEP)).await.unwrap();
            }
            assert_eq!(counter.ask(Get).await.unwrap(), times * STEP);
        }
        "ask" => {
            for count in 1..=times {
                assert_eq!(counter.ask(Add(STEP)).await.unwrap(), count * STEP);
            }
        }
        "ask-through" => {
            let proxy = system.spawn("proxy", Proxy(counter));
            for count in 1..=times {
                assert_eq!(proxy.ask(Add(STEP)).await.unwrap(), count * STEP);
            }
        }
        "ask-keyed" => {
            let counters =
                system.actor("counters").keyed().spawn(|_: u64| Counter(0)).narrow::<Add>();
            for count in 1..=times {
                assert_eq!(counters.ask(Add(STEP)).await.unwrap(), count * STEP);
            }
        }
        "spawn" => {
            for _ in 0..times {
                assert_eq!(system.spawn("one", Counter(0)).ask(Add(STEP)).await.unwrap(), STEP);
            }
        }
        "lock" => {
            let lock = Serializer::new("lock", Exclusion::new(), 0);
            for _ in 0..times {
                *lock.write().await.unwrap() += STEP;
            }
        }
        "read" => {
            let lock = Serializer::new("lock", Fcfs::new(), STEP);
            for _ in 0..times {
                assert_eq!(*lock.read().await.unwrap(), STEP);
            }
        }
        "contended" => {
            let lock = Arc::new(Serializer::new("lock", Fcfs::new(), 0));
            let client = |lock: Arc<Serializer<u64, Fcfs>>| async move {
                for _ in 0..times / 8 {
                    let mut guard = lock.write().await.unwrap();
                    yield_now().await;
                    *guard += STEP;
                }
            };
            join_all((0..8).map(|_| system.spawn_task(client(lock.clone())))).await;
        }
        "encased" => {
            let table = encase("table", Fcfs::new(), system.spawn_concurrent("table", Table));
            let client = |table: Address<Add>| async move {
                for amount in 0..times / 8 {
                    assert_eq!(table.ask(Add(amount)).await.unwrap(), amount);
                }
            };
            join_all((0..8).map(|_| tokio::spawn(client(Address::clone(&table))))).await;
        }
        "rendezvous" | "alternative" => {
            let ((busy, first), (_idle, second)) = (channel("first"), channel::<u64>("second"));
            tokio::spawn(async move { while busy.send(STEP).await.is_ok() {} });
            let (mut rounds, mut sum) = (Alternative::new(), 0);
            let has_choice = work == "alternative";
            while sum < times * STEP {
                if has_choice {
                    alternative! { rounds;
                        step = recv(first) => sum += step,
                        step = recv(second) => sum += step,
                        closed => break,
                    }
                } else {
                    sum += first.recv().await.unwrap();
                }
            }
        }
        _ => panic!("no such work: {work}"),
    }
}

fn main() {
    let mut arguments = std::env::args().skip(1);
    let work = arguments.next().expect("a workload");
    let times: u64 = arguments.next().and_then(|times| times.parse().ok()).expect("a number");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let (work, recorder) = match work.strip_prefix("recorded-") {
        Some(work) => {
            let recorder = Recorder::builder().compact().write_to(std::io::sink());
            (work.to_owned(), Some(recorder.and_then(Recorder::install).unwrap()))
        }
        None => (work, None),
    };
    let system = System::new("count");
    #[cfg(feature = "console")]
    let _console = {
        let socket = format!("frontdesk-count-{}", std::process::id());
        system.console(std::env::temp_dir().join(socket)).unwrap()
    };
    let halves = runtime.spawn(async move {
        run::<1>(&system, &work, times / 2).await;
        run::<2>(&system, &work, times / 2).await;
    });
    runtime.block_on(halves).unwrap();
    drop(recorder);
}
