//! A service that is always at work, and always going wrong.
//!
//! The seed decides what each client does. Timing decides what comes of it, and the ledger checks
//! that every request ends once, with its own reply or a complaint.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use fastrand::Rng;
use frontdesk::csp::{Alternative, Receiver, Sender, alternative, channel};
use frontdesk::policies::{Exclusion, ReadConcurrently, WriterPriority};
use frontdesk::{
    Access, Actor, Address, Complaint, Context, Continuation, Describe, HandleShared, Message,
    Pool, Receive, Serializer, System, encase, join_all, protocol,
};

/// What has happened. Nothing that the town does depends on it, so a replay may keep its own.
#[derive(Debug, Default)]
pub(crate) struct Ledger {
    pub(crate) begun: AtomicU64,
    pub(crate) replies: AtomicU64,
    pub(crate) complaints: AtomicU64,
    pub(crate) given_up: AtomicU64,
    pub(crate) starts: AtomicU64,
    pub(crate) parcels: AtomicU64,
    /// Wrong replies, and writes that were not alone.
    pub(crate) faults: AtomicU64,
    /// Readers less `WRITER` for each writer.
    inside: AtomicI64,
}

const WRITER: i64 = 1 << 32;

impl Ledger {
    pub(crate) fn unended(&self) -> i64 {
        let ended =
            [&self.replies, &self.complaints, &self.given_up].map(|count| count.load(SeqCst));
        self.begun.load(SeqCst) as i64 - ended.iter().sum::<u64>() as i64
    }

    fn begin(&self) {
        self.begun.fetch_add(1, SeqCst);
    }

    fn end(&self, number: u64, outcome: Result<u64, Complaint>) {
        self.faults
            .fetch_add(u64::from(outcome.as_ref().is_ok_and(|&reply| reply != !number)), SeqCst);
        if outcome.is_ok() { &self.replies } else { &self.complaints }.fetch_add(1, SeqCst);
    }

    /// A continuation that is never called is a request that never ends.
    fn continuation(self: &Arc<Self>, number: u64) -> Continuation<u64> {
        self.begin();
        let ledger = self.clone();
        Continuation::from_fn(move |outcome| ledger.end(number, outcome))
    }

    async fn awaited(&self, number: u64, request: impl Future<Output = Result<u64, Complaint>>) {
        self.begin();
        let given_up = OnDrop(|| _ = self.given_up.fetch_add(1, SeqCst));
        let outcome = request.await;
        std::mem::forget(given_up);
        self.end(number, outcome);
    }
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// Without the panic hook, which is for those that nobody planned.
fn crash() -> ! {
    std::panic::resume_unwind(Box::new("planned"))
}

macro_rules! messages {
    ($($name:ident $access:ident),*) => {$(
        /// Its reply is the number's complement.
        struct $name(u64);

        impl Message for $name {
            type Reply = u64;
        }

        impl Describe<Access> for $name {
            fn describe(&self) -> Access {
                Access::$access
            }
        }

        impl HandleShared<$name> for Store {
            async fn handle(&self, $name(number): $name, cx: &mut Context<Self>) -> u64 {
                self.serve(Access::$access, number, cx.system()).await
            }
        }
    )*};
}

messages!(Get Read, Put Write);
protocol!(Goods = Get | Put);

/// Its handlers would all overlap, but for the serializers around it.
struct Store(Arc<Ledger>);

impl Actor for Store {
    type Protocol = Goods;
}

impl Store {
    async fn serve(&self, access: Access, number: u64, system: &System) -> u64 {
        let Ledger { inside, faults, .. } = &*self.0;
        let weight = if access == Access::Read { 1 } else { -WRITER };
        let others = inside.fetch_add(weight, SeqCst);
        let _inside = OnDrop(|| _ = inside.fetch_sub(weight, SeqCst));
        faults.fetch_add(u64::from(others < 0 || others > 0 && weight < 0), SeqCst);
        match number % 500 {
            0 => crash(),
            1 => system.sleep(Duration::from_micros(number % 1000)).await,
            2..100 => drop(system.spawn_task(async {}).await),
            _ => {}
        }
        !number
    }
}

struct Errand(u64);

impl Message for Errand {
    type Reply = u64;
}

/// Passes each request's continuation on, one way or another.
struct Clerk {
    store: Address<Goods>,
    post: Sender<Parcel>,
}

/// A request that goes by channels.
struct Parcel(u64, Continuation<u64>);

impl Actor for Clerk {
    type Protocol = Errand;
}

impl Receive<Errand> for Clerk {
    async fn receive(
        &mut self,
        Errand(number): Errand,
        caller: Continuation<u64>,
        cx: &mut Context<Self>,
    ) {
        match number / 500 % 200 {
            0 => crash(),
            1 => drop(caller),
            2..60 => drop(self.store.send(Put(number), caller).await),
            60..100 => {
                for branch in caller.map(|replies: Vec<u64>| replies[0] & replies[1]).fork(2) {
                    drop(self.store.send(Get(number), branch).await);
                }
            }
            _ => {
                let send = self.post.send(Parcel(number, caller));
                drop(cx.system().timeout(Duration::from_millis(number % 3), send).await);
            }
        }
    }
}

/// A buffer of one between its channels, which offers and takes at once.
async fn sort(from: Receiver<Parcel>, to: Sender<Parcel>) {
    let (mut rounds, mut held) = (Alternative::new(), None);
    loop {
        alternative! { rounds;
            parcel = recv(from), if held.is_none() => held = Some(parcel),
            send(to, &mut held) => {}
            closed => break,
        }
    }
}

/// Takes parcels from either channel, and is often interrupted.
async fn deliver(system: System, ledger: Arc<Ledger>, [left, right]: [Receiver<Parcel>; 2]) {
    let mut rounds = Alternative::new();
    for round in 0_u64.. {
        let take = async {
            alternative! { rounds;
                parcel = recv(left) => Some(parcel),
                parcel = recv(right) => Some(parcel),
                closed => None,
            }
        };
        match system.timeout(Duration::from_millis(round % 4), take).await {
            Ok(Some(Parcel(number, caller))) => {
                ledger.parcels.fetch_add(1, SeqCst);
                caller.resume(!number);
            }
            Ok(None) => return,
            Err(_) => {}
        }
    }
}

#[derive(Clone)]
struct Town {
    system: System,
    ledger: Arc<Ledger>,
    store: Address<Goods>,
    clerks: Vec<Address<Errand>>,
    pool: Address<Errand>,
    till: Arc<Serializer<u64, ReadConcurrently>>,
}

impl Town {
    async fn request(&self, kind: u8, number: u64) {
        let Town { ledger, store, pool, till, .. } = self;
        match kind {
            0..25 => ledger.awaited(number, store.ask(Get(number))).await,
            25..35 => ledger.awaited(number, store.ask(Put(number))).await,
            35..55 => ledger.awaited(number, pool.ask(Errand(number))).await,
            55..65 => drop(store.send(Put(number), ledger.continuation(number)).await),
            65..75 => drop(pool.send(Errand(number), ledger.continuation(number)).await),
            75..78 => drop(pool.try_send(Errand(number), ledger.continuation(number))),
            78..90 => ledger.awaited(number, async { till.read().await.map(|_| !number) }).await,
            _ => {
                let nested = async {
                    let mut guard = till.write().await?;
                    *guard = store.ask(Get(number)).await?;
                    Ok(*guard)
                };
                ledger.awaited(number, nested).await;
            }
        }
    }

    async fn step(&self, random: &mut Rng) {
        let (kind, number) = (random.u8(..100), random.u64(..));
        match random.u32(..2000) {
            0 => self.store.kill(),
            1..4 => self.clerks[number as usize % self.clerks.len()].kill(),
            4..200 => {
                let limit = Duration::from_micros(number % 1500);
                drop(self.system.timeout(limit, self.request(kind, number)).await);
            }
            200..500 => {
                let town = self.clone();
                let task = self.system.spawn_task(async move { town.request(kind, number).await });
                self.request(random.u8(..100), !number).await;
                task.cancel();
                drop(task.await);
            }
            // With no time limit, so a request that is lost stops its client for good.
            _ => self.request(kind, number).await,
        }
    }
}

/// Each client goes on while `goes_on` says so of its count of steps.
pub(crate) async fn town(
    system: &System,
    (seed, clients): (u64, usize),
    ledger: &Arc<Ledger>,
    goes_on: impl Fn(u64) -> bool + Clone + Send + 'static,
) -> Result<(), Complaint> {
    let root = system.supervisor("root").limit(usize::MAX, Duration::from_millis(100));
    let root = root.backoff(Duration::ZERO, Duration::ZERO).spawn();
    let own = ledger.clone();
    let store = root.child("store").concurrent().spawn(move || {
        own.starts.fetch_add(1, SeqCst);
        Store(own.clone())
    });
    let store = encase("turns", WriterPriority::new(), store);
    let store = frontdesk::Encasing::new("limit", Exclusion::limit(8)).capacity(64).around(store);
    let store = store.address();

    let [(post, posted), (left, from_left), (right, from_right)] =
        ["post", "left", "right"].map(channel);
    let mut tasks = Vec::from([left, right].map(|to| system.spawn_task(sort(posted.clone(), to))));
    tasks.extend([(); 2].map(|()| {
        let from = [from_left.clone(), from_right.clone()];
        system.spawn_task(deliver(system.clone(), ledger.clone(), from))
    }));
    let clerk = |number| {
        let (store, post, own) = (store.clone(), post.clone(), ledger.clone());
        root.child(format!("clerk {number}")).capacity(4).spawn(move || {
            own.starts.fetch_add(1, SeqCst);
            Clerk { store: store.clone(), post: post.clone() }
        })
    };
    let clerks: Vec<_> = (0..3).map(clerk).collect();
    let pool = system.actor("pool").capacity(16).spawn(Pool::new(clerks.clone()));
    let till = Arc::new(Serializer::new("till", ReadConcurrently::new(), 0));
    let town = Town { system: system.clone(), ledger: ledger.clone(), store, clerks, pool, till };
    drop((post, posted, from_left, from_right));

    let mut random = Rng::with_seed(seed);
    let client = |_| {
        let (town, mut random, goes_on) = (town.clone(), random.fork(), goes_on.clone());
        system.spawn_task(async move {
            for _ in (0..).take_while(move |&step| goes_on(step)) {
                town.step(&mut random).await;
            }
        })
    };
    for client in join_all((0..clients).map(client).collect::<Vec<_>>()).await {
        client?;
    }
    system.shutdown(Duration::from_secs(60)).await.unwrap();
    for task in tasks {
        task.await?;
    }
    Ok(())
}
