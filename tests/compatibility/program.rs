//! A program as it was written against the first release. It must go on compiling and passing as it
//! is, so add to it and change nothing.

use std::sync::Arc;
use std::time::Duration;

use frontdesk::csp::{self, Alternative, alternative};
use frontdesk::guard::{Guard, OwnedPass, ReadGuard, WriteGuard};
use frontdesk::log::Spec;
use frontdesk::policies::*;
use frontdesk::policy::{Backlog, Departure, Description, Layout, Policy, Queue, Step, layout};
use frontdesk::testkit::{self, Battery, Schedule, Simulation};
use frontdesk::topic::{Publish, Subscribe, WhenFull};
use frontdesk::{
    Access, Actor, Address, BoxError, Cause, Complaint, Context, Continuation, Describe, Encased,
    Encasing, Exit, Handle, HandleShared, Message, Name, Pool, Receive, ReceiveShared, Restart,
    Routing, Serializer, Strategy, System, Topic, encase, event, join, join_all, protocol,
};

const MOMENT: Duration = Duration::from_millis(10);

struct Get;
struct Peek;
#[derive(Clone)]
struct Add(u64);
struct Crash;
struct Tick;

impl Message for Get {
    type Reply = u64;
}

impl Message for Peek {
    type Reply = u64;
}

impl Message for Add {
    type Reply = u64;

    fn label(&self) -> Option<Name> {
        Some(format!("add {}", self.0).into())
    }

    fn priority(&self) -> i64 {
        1
    }

    fn key(&self) -> Option<u64> {
        Some(self.0)
    }
}

impl Message for Crash {
    type Reply = ();
}

impl Message for Tick {
    type Reply = ();
}

impl Describe<Access> for Get {
    fn describe(&self) -> Access {
        Access::Read
    }
}

impl Describe<Access> for Add {
    fn describe(&self) -> Access {
        Access::Write
    }
}

protocol!(Public = Get | Add);
protocol!(All = Get | Peek | Add | Crash | Tick);

struct Counter(u64);

impl Actor for Counter {
    type Protocol = All;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        cx.after(MOMENT, Tick);
        cx.every(MOMENT, || Tick).cancel();
        cx.pipe(async { Tick });
        Ok(())
    }

    async fn stop(&mut self, exit: &Exit, cx: &mut Context<Self>) {
        event!("stopped", name = cx.name(), is_normal = exit.is_normal(), count = self.0);
    }
}

impl HandleShared<Get> for Counter {
    async fn handle(&self, _: Get, _: &mut Context<Self>) -> u64 {
        self.0
    }
}

impl ReceiveShared<Peek> for Counter {
    async fn receive(&self, _: Peek, caller: Continuation<u64>, _: &mut Context<Self>) {
        let sum = caller.map(|parts: Vec<u64>| parts.iter().sum());
        sum.fork(2).into_iter().for_each(|part| part.resume(self.0));
    }
}

impl Handle<Add> for Counter {
    async fn handle(&mut self, Add(amount): Add, _: &mut Context<Self>) -> u64 {
        self.0 += amount;
        self.0
    }
}

impl Receive<Crash> for Counter {
    async fn receive(&mut self, _: Crash, caller: Continuation<()>, cx: &mut Context<Self>) {
        caller.complain(Complaint::failed("as asked"));
        cx.fail("as asked");
    }
}

impl Handle<Tick> for Counter {
    async fn handle(&mut self, _: Tick, _: &mut Context<Self>) {}
}

struct Size(u32);

impl Description for Size {}

/// The smallest first, within a budget.
struct Budget(u32);

layout!(LAYOUT { priority_queues: WAITING; crowds: INSIDE; });

impl Policy for Budget {
    type Request = Size;
    type Grant = u32;
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, size: &Size) -> Step<Self> {
        if size.0 > 10 {
            return Step::refuse("too large");
        }
        Self::enqueue(WAITING)
            .priority(size.0.into())
            .guarantee(|s, size| s.state().0 >= size.0 && s.count(INSIDE) < 4)
            .then(|budget, size| {
                budget.0 -= size.0;
                Step::join_with(INSIDE, size.0)
            })
    }

    fn leave(&mut self, _: &Size, _: Departure, grant: u32) {
        self.0 += grant;
    }

    fn backlog(&self, _: Queue) -> Backlog {
        Backlog::refusing(100).within(100 * MOMENT)
    }
}

async fn actors(system: &System) -> Result<(), BoxError> {
    let root = system.supervisor("root").strategy(Strategy::OneForOne).limit(3, MOMENT).spawn();
    let counter = root.child("counter").restart(Restart::Permanent).grace(MOMENT).capacity(8);
    let counter: Address<All> = counter.concurrent().spawn(|| Counter(0));
    counter.started().await?;
    system.register("counter", &counter.narrow::<Public>())?;

    let desk = Encasing::new("desk", WriterPriority::new()).capacity(16);
    let desk: Encased<_, Public> = desk.around(system.lookup("counter")?);
    let public = encase("limit", Exclusion::limit(2), desk.address());
    public.tell(Add(1)).await?;
    public.try_tell(Add(2))?;
    assert_eq!(public.ask(Get).timeout(MOMENT).await?, 3);
    assert_eq!(counter.ask(Peek).await?, 6);

    let mut crashes = system.crashes();
    assert!(matches!(counter.ask(Crash).await.unwrap_err().cause(), Cause::Failed(_)));
    assert_eq!(crashes.recv().await.ok_or("no crash")?.name, "counter");

    let workers = ["a", "b"].map(|name| system.spawn_concurrent(name, Counter(0)).narrow::<Add>());
    let pool = system.spawn("pool", Pool::new(workers).routing(Routing::RoundRobin));
    let news = system.actor("news").unbounded().spawn(Topic::<Add>::new());
    news.ask(Subscribe::new(&pool, WhenFull::Wait)).await?;
    assert_eq!(news.ask(Publish(Add(5))).await?.delivered, 1);
    assert_eq!(pool.ask(Add(5)).await?, 10);

    assert!(system.snapshot().actor("pool").is_some());
    desk.close();
    assert_eq!(*public.ask(Get).await.unwrap_err().cause(), Cause::Closed);
    root.drain();
    assert!(root.stopped().await.is_normal() && counter.downgrade().upgrade().is_none());
    assert!(counter.try_tell(Tick).is_err());
    Ok(())
}

async fn serializers(system: &System) -> Result<(), Complaint> {
    let table = Serializer::new("table", Fcfs::new(), (Vec::new(), 0));
    let mut write: WriteGuard<'_, _, _> = table.write().label("fill").await?;
    write.0.push(7);
    let read = ReadGuard::map(WriteGuard::downgrade(write), |table| &table.0);
    assert_eq!(*table.try_write().unwrap_err().cause(), Cause::Busy);
    assert_eq!(*table.write().timeout(MOMENT).await.unwrap_err().cause(), Cause::Timeout);
    assert_eq!((read.len(), table.snapshot().members().count()), (1, 1));
    drop(read);
    assert_eq!(table.into_inner().0, [7]);

    let budget = Arc::new(Serializer::bare("budget", Budget(10)));
    let pass: OwnedPass<Budget> = budget.clone().pass_owned(Size(8)).await?;
    assert_eq!(*Guard::grant(&pass), 8);
    assert!(budget.pass(Size(11)).await.unwrap_err().cause().is_refusal());
    let release = async {
        system.sleep(MOMENT).await;
        drop(pass);
    };
    drop(join(budget.pass(Size(3)), release).await.0?);
    assert_eq!(budget.adjust(|budget| budget.0).await?, 10);

    Serializer::bare("disk", Elevator::new()).pass(Track(53)).await.map(drop)?;
    Serializer::bare("keys", PerKey::new()).pass(Keyed::write("key")).await.map(drop)?;
    let shares = Serializer::bare("shares", FairShare::new(2).with_weight(1, 3));
    shares.pass(Tenant::new(1).cost(2)).await.map(drop)?;
    let rate = Serializer::bare("rate", RateLimit::new(5, MOMENT).with_burst(5));
    rate.pass(Demand::new().priority(1).cost(2)).await.map(drop)?;
    assert_eq!(*Serializer::bare("lender", Lender::new([4])).pass(0).await?, 4);
    assert_eq!(*Serializer::bare("when", Conditional::new(1)).when(|&n| n > 0).await?, 1);
    Ok(())
}

async fn channels(system: &System) -> Result<(), BoxError> {
    let ((numbers, inputs), (outputs, doubles)) = (csp::channel("in"), csp::channel("out"));
    let doubler = system.spawn_task(async move {
        let (mut rounds, mut held) = (Alternative::new(), None);
        loop {
            alternative! { rounds;
                number = recv(inputs), if held.is_none() => held = Some(2 * number),
                send(outputs, &mut held) => {}
                closed => break,
            }
        }
    });
    numbers.send(21).await?;
    assert_eq!(doubles.recv().await, Some(42));
    drop(numbers);
    Ok(doubler.await?)
}

pub(crate) async fn program(system: &System) -> Result<(), BoxError> {
    actors(system).await?;
    serializers(system).await?;
    channels(system).await?;
    let door = system.door("double", async |number: u32| 2 * number);
    let outside = async { door.call(4).await.ok() };
    assert_eq!(system.input("server", outside).await, Some(8));
    let rolls = join_all([0, 1].map(async |_| system.random())).await;
    assert_ne!(rolls[0], rolls[1]);
    Ok(system.shutdown(100 * MOMENT).await?)
}

#[test]
fn it_runs_live_and_under_many_schedules() {
    testkit::run(async |test| program(test).await.unwrap());
    let stops = Spec::parse(r#"forall s in "stopped": s.count >= 0"#).unwrap();
    let simulation = Simulation::new().schedule(Schedule::Random).spec(stops);
    simulation.spec(Spec::WRITER_PRIORITY.at("desk")).explore(0..10, program);
}

#[test]
fn its_policy_passes_the_battery() {
    Battery::new(|| Budget(10), |number| Size(number as u32 % 10)).seeds(0..2).run();
}
