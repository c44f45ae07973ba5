//! A service that sheds most of its load, has futures that never wait, and takes bursts.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use frontdesk::csp::{Alternative, Receiver, Sender, channel};
use frontdesk::policies::{BoundedExclusion, Exclusion, FairShare, Tenant};
use frontdesk::policy::Backlog;
use frontdesk::{
    Actor, Address, Cause, Complaint, Context, Continuation, Encasing, Handle, Message, Serializer,
    System, join, join_all,
};
use tokio::task::coop::consume_budget;

const FLOODERS: u64 = 16;
const CAPACITY: u64 = 8;
/// How many requests each form serves in one flood.
const SERVED: u64 = 40;
const BURST: usize = 10_000;
const MOMENT: Duration = Duration::from_millis(1);

/// What has become of the requests to one serializer.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    begun: AtomicU64,
    served: AtomicU64,
    refused: AtomicU64,
    /// Messages that have not been dropped, and the most that there have been.
    alive: AtomicU64,
    most_alive: AtomicU64,
}

impl Tally {
    fn end(&self, outcome: Result<(), Complaint>) {
        match outcome {
            Ok(()) => &self.served,
            Err(complaint) if matches!(complaint.cause(), Cause::QueueFull) => &self.refused,
            Err(complaint) => panic!("{complaint}"),
        }
        .fetch_add(1, SeqCst);
    }

    fn unended(&self) -> u64 {
        let ended = self.served.load(SeqCst) + self.refused.load(SeqCst);
        self.begun.load(SeqCst) - ended
    }
}

struct Job {
    tally: Arc<Tally>,
    is_slow: bool,
    _bulk: [u8; 256],
}

impl Job {
    fn new(tally: &Arc<Tally>, is_slow: bool) -> Job {
        tally.most_alive.fetch_max(tally.alive.fetch_add(1, SeqCst) + 1, SeqCst);
        Job { tally: tally.clone(), is_slow, _bulk: [0; _] }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.tally.alive.fetch_sub(1, SeqCst);
    }
}

impl Message for Job {
    type Reply = ();
}

struct Worker;

impl Actor for Worker {
    type Protocol = Job;
}

impl Handle<Job> for Worker {
    async fn handle(&mut self, job: Job, cx: &mut Context<Self>) {
        if job.is_slow {
            cx.system().sleep(MOMENT).await;
        }
    }
}

/// It outlasts every flood and burst, so what those leave in it stays on the heap.
pub(crate) struct Service {
    system: System,
    /// These two shed.
    gate: Serializer<(), BoundedExclusion>,
    front: Address<Job>,
    pub(crate) tallies: [Arc<Tally>; 2],
    /// These take all that comes.
    shares: Serializer<(), FairShare<usize>>,
    mailbox: Address<Job>,
    encased: Address<Job>,
    channel: (Sender<Job>, Receiver<Job>),
}

impl Service {
    pub(crate) fn new(system: &System) -> Arc<Service> {
        let shedding = || Exclusion::new().with_backlog(Backlog::refusing(4));
        let encase = |name, policy, capacity| {
            let worker = system.spawn("worker", Worker);
            Encasing::new(name, policy).capacity(capacity).around(worker).address()
        };
        Arc::new(Service {
            system: system.clone(),
            gate: Serializer::bare("gate", shedding()),
            front: encase("front", shedding(), CAPACITY as usize),
            tallies: Default::default(),
            shares: Serializer::bare("shares", FairShare::new(1)),
            mailbox: system.actor("mailbox").unbounded().spawn(Worker),
            encased: encase(
                "encased",
                Exclusion::new().with_backlog(Backlog::UNBOUNDED),
                BURST + 1,
            ),
            channel: channel("channel"),
        })
    }

    /// Floods a serializer of each form, beside the busy futures, until each has done some work.
    pub(crate) async fn flood(self: &Arc<Self>) {
        let flooder = |form: usize| {
            let (service, goal) = (self.clone(), self.tallies[form].served.load(SeqCst) + SERVED);
            self.system.spawn_task(async move {
                let tally = &service.tallies[form];
                while tally.served.load(SeqCst) < goal {
                    let is_even = tally.begun.fetch_add(1, SeqCst).is_multiple_of(2);
                    match form {
                        0 => tally.end(service.pass().await),
                        _ if is_even => tally.end(service.front.ask(Job::new(tally, true)).await),
                        _ => service.send(tally).await,
                    }
                }
            })
        };
        let flooders = Vec::from_iter((0..2 * FLOODERS as usize).map(|number| flooder(number % 2)));
        self.be_busy().await;
        join_all(flooders).await.into_iter().for_each(Result::unwrap);

        for tally in &self.tallies {
            while tally.unended() > 0 || tally.alive.load(SeqCst) > 0 {
                self.system.sleep(MOMENT).await;
            }
            assert!(tally.refused.load(SeqCst) > 0, "it was not overloaded: {tally:?}");
            // Each flooder has one in hand, and a worker may be dropping one whose place is free.
            assert!(tally.most_alive.load(SeqCst) <= CAPACITY + FLOODERS + 2, "{tally:?}");
        }
    }

    async fn pass(&self) -> Result<(), Complaint> {
        let _pass = self.gate.pass(()).await?;
        self.system.sleep(MOMENT).await;
        Ok(())
    }

    async fn send(&self, tally: &Arc<Tally>) {
        let own = tally.clone();
        let caller = Continuation::from_fn(move |outcome| own.end(outcome));
        assert!(self.front.send(Job::new(tally, true), caller).await.is_ok());
    }

    /// Keeps a future busy in each way, beside a time limit and beside a branch that must stop it.
    async fn be_busy(&self) {
        let (lock, closed) =
            (Serializer::bare("lock", Exclusion::new()), channel::<()>("closed").1);
        let (stopped, tally) = (self.system.spawn("stopped", Worker), Arc::default());
        stopped.stop();
        stopped.stopped().await;
        for way in 0..5 {
            let busy = async |is_over: &AtomicBool| {
                while !is_over.load(SeqCst) {
                    match way {
                        0 => consume_budget().await,
                        1 => drop(lock.pass(()).await),
                        2 => drop(stopped.tell(Job::new(&tally, false)).await),
                        3 => drop(stopped.ask(Job::new(&tally, false)).await),
                        _ => assert!(closed.recv().await.is_none()),
                    }
                }
            };
            let is_over = AtomicBool::new(false);
            assert!(self.system.timeout(MOMENT, busy(&is_over)).await.is_err());
            let stop = async {
                self.system.sleep(MOMENT).await;
                Alternative::new().guards().timeout(MOMENT, || ()).await;
                is_over.store(true, SeqCst);
            };
            join(busy(&is_over), stop).await;
        }
    }

    /// Has many wait at once in each place, and then serves them all.
    pub(crate) async fn burst(self: &Arc<Self>) {
        let tally = Arc::default();
        let held = self.shares.pass(Tenant::new(BURST)).await.unwrap();
        let client = |number| {
            let (service, job) = (self.clone(), Job::new(&tally, false));
            self.system.spawn_task(async move {
                let to = service.channel.0.clone();
                let pass = async { service.shares.pass(Tenant::new(number)).await.is_ok() };
                assert!(matches!(join(pass, to.send(job)).await, (true, Ok(()))));
            })
        };
        let clients = Vec::from_iter((0..BURST).map(client));
        while self.shares.snapshot().waiters().count() < BURST {
            self.system.sleep(10 * MOMENT).await;
        }
        drop(held);
        for _ in 0..BURST {
            self.channel.1.recv().await.unwrap();
        }
        join_all(clients).await.into_iter().for_each(Result::unwrap);

        for actor in [&self.mailbox, &self.encased] {
            // Slow ones come first, so that the others pile up.
            (0..BURST)
                .for_each(|number| assert!(actor.try_tell(Job::new(&tally, number < 100)).is_ok()));
            actor.ask(Job::new(&tally, false)).await.unwrap();
        }
    }
}
