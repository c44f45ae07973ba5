//! A program that races in every way that the library offers.
//!
//! What its clients do follows from a plan. What comes of that is up to timing, and each actor and
//! client writes down all that it sees.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use frontdesk::guard::WriteGuard;
use frontdesk::policies::{Exclusion, Fcfs, WriterPriority};
use frontdesk::topic::{Publish, Subscribe, Topics, WhenFull};
use frontdesk::{
    Access, Actor, Address, BoxError, Complaint, Context, Continuation, Describe, Encased,
    Encasing, Errand, Exit, Handle, HandleShared, Message, Pool, Receive, Restart, Serializer,
    Strategy, System, Topic, WeakAddress, encase, join, join_all, protocol,
};
use futures_util::stream;

const CLIENTS: u64 = 4;
const STEPS: u64 = 14;

/// What each actor and client has seen. Only its owner writes a page.
pub(crate) type Diary = BTreeMap<String, Vec<String>>;

#[derive(Clone)]
struct Page(Arc<Mutex<Diary>>, String);

impl Page {
    fn of(&self, owner: impl Into<String>) -> Page {
        Page(self.0.clone(), owner.into())
    }

    fn write(&self, entry: impl Debug) {
        self.0.lock().unwrap().entry(self.1.clone()).or_default().push(format!("{entry:?}"));
    }
}

fn micros(count: u64) -> Duration {
    Duration::from_micros(count)
}

fn told<T>(outcome: Result<T, impl Into<Complaint>>) -> Result<T, String> {
    outcome.map_err(|complaint| complaint.into().to_string())
}

/// Without the panic hook's noise.
fn crash() -> ! {
    std::panic::resume_unwind(Box::new("planned"))
}

struct Get(u64);
struct Put(u64);

impl Message for Get {
    type Reply = u64;
}

impl Message for Put {
    type Reply = u64;
}

impl Describe<Access> for Get {
    fn describe(&self) -> Access {
        Access::Read
    }
}

impl Describe<Access> for Put {
    fn describe(&self) -> Access {
        Access::Write
    }
}

protocol!(Goods = Get | Put);

struct Store(u64, Page);

impl Actor for Store {
    type Protocol = Goods;

    async fn stop(&mut self, exit: &Exit, _: &mut Context<Self>) {
        self.1.write((exit.to_string(), self.0));
    }
}

impl HandleShared<Get> for Store {
    async fn handle(&self, Get(number): Get, cx: &mut Context<Self>) -> u64 {
        match number % 12 {
            0 => crash(),
            1..5 => cx.system().sleep(micros(number % 900)).await,
            _ => {}
        }
        self.0
    }
}

impl Handle<Put> for Store {
    async fn handle(&mut self, Put(number): Put, cx: &mut Context<Self>) -> u64 {
        self.0 = self.0.wrapping_mul(31).wrapping_add(number);
        self.1.write(number);
        match number % 12 {
            0 => crash(),
            1..4 => cx.system().sleep(micros(number % 900)).await,
            _ => {}
        }
        self.0
    }
}

#[derive(Clone)]
pub(crate) struct Chore(u64);
struct Note(String);

impl Message for Chore {
    type Reply = u64;

    fn priority(&self) -> i64 {
        (self.0 % 3) as i64
    }
}

impl Message for Note {
    type Reply = ();
}

protocol!(Chores = Chore | Note);

struct Clerk {
    page: Page,
    store: Address<Goods>,
    timer: Option<Errand>,
}

impl Actor for Clerk {
    type Protocol = Chores;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        cx.monitor(&self.store, |exit| Note(format!("store {exit}")));
        self.page
            .write(told(cx.system().register("clerk", &cx.address()).map_err(Complaint::failed)));
        Ok(())
    }

    async fn stop(&mut self, exit: &Exit, _: &mut Context<Self>) {
        self.page.write(exit.to_string());
    }
}

impl Handle<Note> for Clerk {
    async fn handle(&mut self, Note(text): Note, cx: &mut Context<Self>) {
        self.page.write((text, cx.is_draining()));
    }
}

impl Receive<Chore> for Clerk {
    async fn receive(
        &mut self,
        Chore(number): Chore,
        caller: Continuation<u64>,
        cx: &mut Context<Self>,
    ) {
        self.page.write(number);
        let (system, rest) = (cx.system().clone(), number / 16);
        match number % 16 {
            0 => crash(),
            1 => return drop(self.store.send(Put(rest), caller).await),
            2 => {
                for (part, line) in
                    (0..).zip(caller.map(|parts: Vec<u64>| parts[0] ^ parts[2]).fork(3))
                {
                    let _ = self.store.send(Get(rest + part), line).await;
                }
                return;
            }
            3 => {
                self.page.write(told(self.store.ask(Put(rest)).timeout(micros(rest % 1500)).await))
            }
            4 => self.timer = Some(cx.after(micros(rest % 1500), Note("after".into()))),
            5 => self.timer.take().into_iter().for_each(|timer| timer.cancel()),
            6 => self.timer = Some(cx.every(micros(1000), || Note("tick".into()))),
            7 => drop(cx.pipe(async move {
                Note(format!("{:?}", system.sleep(micros(rest % 900)).await))
            })),
            8 => drop(cx.attach(stream::iter(0..3), |item| Note(format!("{item:?}")))),
            9 => return drop(cx.stash(Chore(rest), caller)),
            10 => {
                let back = cx.continuation(|outcome| Note(format!("{:?}", told::<u64>(outcome))));
                let _ = self.store.send(Get(rest), back).await;
            }
            11 => {
                let (first, second) =
                    join(self.store.ask(Get(rest)), self.store.ask(Put(rest + 1))).await;
                self.page.write((told(first), told(second)));
            }
            12 => system.sleep(micros(rest % 900)).await,
            _ => cx.unstash(),
        }
        caller.resume(number);
    }
}

#[derive(Clone)]
struct Market {
    system: System,
    store: Address<Goods>,
    desk: Encased<WriterPriority, Goods>,
    clerks: Vec<Address<Chores>>,
    pool: Address<Chore>,
    news: Address<Topics<Chore>>,
    stray: WeakAddress<Goods>,
    till: Arc<Serializer<Vec<u64>, Fcfs>>,
}

impl Market {
    async fn step(&self, random: &mut Rng, page: &Page) {
        let Market { system, store, desk, clerks, pool, news, stray, till } = self;
        let (number, limit) = (random.u64(..100_000), micros(random.u64(..1500)));
        let clerk = &clerks[random.usize(..clerks.len())];
        match random.u8(..100) {
            0..10 => page.write(told(store.ask(Put(number)).await)),
            10..20 => page.write(told(store.ask(Get(number)).timeout(limit).await)),
            20..26 => page.write(told(store.ask(Put(number)).timeout(limit).await)),
            26..34 => page.write(told(clerk.ask(Chore(number)).timeout(limit * 2).await)),
            34..42 => {
                page.write(told(system.timeout(limit, clerk.tell(Chore(number))).await.map(told)))
            }
            42..50 => page.write([0, 1, 2].map(|more| told(clerk.try_tell(Chore(number + more))))),
            50..56 => page.write(told(pool.ask(Chore(number)).timeout(limit * 2).await)),
            56..60 => page.write(told(news.ask(Publish(Chore(number))).timeout(limit * 2).await)),
            60..70 => {
                let hold = async {
                    let mut guard = till.write().await?;
                    guard.push(number);
                    if number % 3 == 0 {
                        system.sleep(micros(number % 900)).await;
                    }
                    let guard = WriteGuard::downgrade(guard);
                    system.sleep(micros(number % 2)).await;
                    Ok::<_, Complaint>(guard.clone())
                };
                page.write(told(system.timeout(limit, hold).await.map(told)));
            }
            70..75 => page.write(told(till.read().await.map(|guard| guard.len()))),
            75..78 => {
                page.write(told(till.write().unless_busy().await.map(|mut guard| guard.pop())))
            }
            78..83 => {
                let asks = (0..3).map(|more| async move {
                    let first = told(store.ask(Get(number + more)).await);
                    (first, told(till.read().await.map(|guard| guard.len())))
                });
                page.write(told(system.timeout(limit, join_all(asks)).await));
            }
            83..88 => {
                let (till, store) = (till.clone(), store.clone());
                let task = system.spawn_task(async move {
                    let _guard = till.read_owned().await;
                    told(store.ask(Put(number)).await)
                });
                if number % 2 == 0 {
                    page.write(told(pool.tell(Chore(13)).await));
                }
                task.cancel();
                page.write(told(task.await));
            }
            88..91 => match stray.upgrade() {
                Some(stray) => page.write(told(stray.ask(Put(number)).await)),
                None => page.write("gone"),
            },
            91..93 => page.write((
                clerk.is_closed(),
                till.is_closed(),
                system.lookup::<Chores>("clerk").map(|found| found.id()),
            )),
            93..95 => clerk.kill(),
            95..97 => store.kill(),
            _ => match number % 8 {
                0 => clerk.stop(),
                1 => clerk.drain(),
                2 => store.drain(),
                3 => desk.close(),
                4 => till.close(),
                5 => pool.stop(),
                _ => page.write(system.unregister("clerk")),
            },
        }
    }
}

pub(crate) async fn bazaar(system: &System, plan: u64) -> Diary {
    let (mut random, page) = (Rng::with_seed(plan), Page(Arc::default(), "main".into()));
    let mut crashes = system.crashes();
    let strategy =
        [Strategy::OneForOne, Strategy::OneForAll, Strategy::RestForOne][random.usize(..3)];
    let root = system.supervisor("root").limit(random.usize(2..12), Duration::from_secs(60));
    let root = root.strategy(strategy).backoff(micros(random.u64(..2)), micros(2000)).spawn();
    let grace = micros(random.u64(1000..20_000));

    let own = page.of("store");
    let store = root.child("store").concurrent().grace(grace).spawn(move || Store(0, own.clone()));
    let desk = Encasing::new("desk", WriterPriority::new()).capacity(3).around(store);
    let store = encase("limit", Exclusion::limit(4), desk.address());

    let branch = root.supervisor("clerks").limit(2, micros(3000)).spawn();
    let clerks: Vec<_> = [Restart::Permanent, Restart::Transient, Restart::Temporary]
        .into_iter()
        .enumerate()
        .map(|(number, restart)| {
            let name = format!("clerk {number}");
            let (page, store) = (page.of(&name), store.clone());
            let clerk = branch.child(name).restart(restart).capacity(2).grace(grace);
            let clerk = if number == 1 { clerk.prioritized() } else { clerk };
            clerk.spawn(move || Clerk { page: page.clone(), store: store.clone(), timer: None })
        })
        .collect();
    let pool = system.spawn("pool", Pool::new(clerks.iter().map(Address::narrow)));
    let news = system.spawn("news", Topic::new());
    for (clerk, when_full) in clerks.iter().zip([WhenFull::Skip, WhenFull::Wait]) {
        page.write(told(news.ask(Subscribe::new(clerk, when_full)).await.map(drop)));
    }
    let stray = system.spawn_concurrent("stray", Store(0, page.of("stray")));
    let link = stray.link(&clerks[2]);
    let till = Arc::new(Serializer::new("till", Fcfs::new(), Vec::new()));
    let market = Market {
        system: system.clone(),
        store,
        desk,
        clerks,
        pool,
        news,
        stray: stray.downgrade(),
        till,
    };

    let clients: Vec<_> = (0..CLIENTS)
        .map(|number| {
            let (market, mut random, page) =
                (market.clone(), random.fork(), page.of(format!("client {number}")));
            system.spawn_task(async move {
                for _ in 0..STEPS {
                    // A request may be stashed, or wait for a child that never comes back.
                    let step = market.system.timeout(micros(8000), market.step(&mut random, &page));
                    page.write(told(step.await));
                }
            })
        })
        .collect();
    system.sleep(micros(random.u64(..6000))).await;
    drop(stray);
    page.write(told(
        system
            .timeout(micros(3000), crashes.recv())
            .await
            .map(|crash| crash.map(|crash| crash.name)),
    ));
    page.write(join_all(clients).await.into_iter().map(told).collect::<Vec<_>>());

    link.cancel();
    page.write(told(market.till.read().await.map(|guard| guard.clone())));
    page.write(
        system.shutdown(micros(random.u64(..8000))).await.map_err(|late| late.actors().to_vec()),
    );
    page.0.lock().unwrap().clone()
}
