//! Spreads messages over several actors.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use frontdesk_trace::{Event, Id};
use futures_util::future::{select, select_all};
use tokio::sync::Notify;

use crate::actor::{Actor, Alike, Context, Serve};
use crate::address::{Address, Delivery, Owed};
use crate::complaint::{BoxError, Cause};
use crate::life::{ActorCell, Core, Exit, Life, Phase, Signal};
use crate::message::{Body, Head, Mail, Protocol};
use crate::steer::{Choice, Expected, Step};
use crate::util::impl_debug;

const NONE_LEFT: &str = "every worker of the pool has stopped";

/// An actor that passes each message on to one of its workers, which answers the caller directly.
///
/// Its address has the workers' type, so clients cannot tell. Messages with the same
/// [`key`](crate::Message::key) go to the same worker, in order. The others go by its [`Routing`].
///
/// A worker that waits for a restart gets only the messages of its keys. One that drains or has
/// stopped for good is passed over, and its keys go to the next once it has finished what it has.
/// When the last has ended, the pool fails, or ends with [`Exit::Shutdown`] if they all did. A pool
/// that is stopped ends once its workers have finished what it gave them, and then lets go of their
/// addresses.
///
/// # Examples
///
/// ```
/// use frontdesk::{Actor, Address, Context, Handle, Message, Pool, System};
///
/// struct Square(u64);
/// impl Message for Square { type Reply = u64; }
///
/// struct Worker;
/// impl Actor for Worker { type Protocol = Square; }
///
/// impl Handle<Square> for Worker {
///     async fn handle(&mut self, Square(n): Square, _: &mut Context<Self>) -> u64 {
///         n * n
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), frontdesk::Complaint> {
/// let system = System::new("docs");
/// let tree = system.supervisor("workers").spawn();
/// let workers = (0..4).map(|n| tree.child(format!("worker {n}")).spawn(|| Worker));
///
/// let pool: Address<Square> = system.spawn("pool", Pool::new(workers));
/// assert_eq!(pool.ask(Square(7)).await?, 49);
/// # Ok(()) }
/// ```
pub struct Pool<P: Protocol> {
    /// `None` once a worker has turned a message away.
    workers: Vec<Option<Address<P>>>,
    routing: Routing,
    /// Where the search for a worker begins.
    next: usize,
    loads: Arc<Loads>,
    held: Option<Held>,
}

/// The messages in the stash, whose keys are moving. Only the first is put back when their old
/// workers have finished. Its receipt releases the rest, so that no later message can pass them.
struct Held {
    first: Id,
    workers: Arc<[usize]>,
    count: usize,
}

/// How a [`Pool`] chooses the worker for a message without a key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Routing {
    /// Messages wait in the pool's mailbox until a worker has none queued, stashed or in hand, so a
    /// slow message holds up no other.
    #[default]
    FirstFree,
    /// Each worker in turn, busy or not. This is cheaper where all messages take about as long.
    RoundRobin,
}

struct Loads {
    /// For each worker, the messages that it was given and has not finished with.
    unfinished: Vec<AtomicUsize>,
    freed: Notify,
}

impl Loads {
    fn is_free(&self, worker: usize) -> bool {
        self.unfinished[worker].load(Ordering::Acquire) == 0
    }

    /// Returns once all these workers are free.
    async fn finished(&self, pool: &Core, workers: impl Iterator<Item = usize> + Clone) {
        let all_free = async {
            loop {
                let freed = self.freed.notified();
                if workers.clone().all(|worker| self.is_free(worker)) {
                    return;
                }
                freed.await;
            }
        };
        pool.site.system.await_choice(Choice::Alone, pool.site.id, all_free).await;
    }

    async fn release<P: Protocol>(&self, pool: &ActorCell<P>, first: Id, workers: &[usize]) {
        self.finished(pool.core(), workers.iter().copied()).await;
        pool.with_mailbox(|mailbox| mailbox.unstash_one(first));
    }
}

/// Travels with a message, and is dropped when its handler is.
struct Assignment {
    loads: Arc<Loads>,
    worker: usize,
}

impl Drop for Assignment {
    fn drop(&mut self) {
        if self.loads.unfinished[self.worker].fetch_sub(1, Ordering::AcqRel) == 1 {
            self.loads.freed.notify_waiters();
        }
    }
}

impl<P: Protocol> Pool<P> {
    /// A pool of these workers, to be spawned.
    ///
    /// # Panics
    ///
    /// If there are none.
    #[track_caller]
    pub fn new(workers: impl IntoIterator<Item = Address<P>>) -> Self {
        let workers: Vec<_> = workers.into_iter().map(Some).collect();
        assert!(!workers.is_empty(), "a pool needs at least one worker");
        let unfinished = workers.iter().map(|_| AtomicUsize::new(0)).collect();
        let loads = Arc::new(Loads { unfinished, freed: Notify::new() });
        Pool { workers, routing: Routing::default(), next: 0, loads, held: None }
    }

    /// The default is [`Routing::FirstFree`].
    #[must_use]
    pub fn routing(mut self, routing: Routing) -> Self {
        self.routing = routing;
        self
    }

    /// The workers that are left, beginning at `first`.
    fn living(&self, first: usize) -> impl Iterator<Item = (usize, &dyn Life)> {
        let life = |worker: usize| Some((worker, self.workers[worker].as_ref()?.inbox().life()));
        (first..self.workers.len()).chain(0..first).filter_map(life)
    }

    /// The worker for a key, and those before it that have had the key and are gone.
    fn owner(&self, key: u64) -> Option<(usize, Vec<usize>)> {
        // Multiplying spreads keys that share a factor with the number of workers.
        let (spread, count) = (key.wrapping_mul(0x9e37_79b9_7f4a_7c15), self.workers.len());
        let home = ((u128::from(spread) * count as u128) >> 64) as usize;
        let (owner, _) = self.living(home).next()?;
        Some((owner, (home..count).chain(0..home).take_while(|&at| at != owner).collect()))
    }

    /// Those that may have a message without a key, unless they are down.
    fn candidates(&self) -> impl Iterator<Item = (usize, &dyn Life)> {
        let is_fit = |worker| self.routing == Routing::RoundRobin || self.loads.is_free(worker);
        self.living(self.next).filter(move |&(worker, _)| is_fit(worker))
    }

    fn find(&self, pool: &Core) -> Option<usize> {
        let is_ready = |life: &dyn Life| {
            self.routing == Routing::RoundRobin || life.state().phase() == Phase::Running
        };
        let up = || self.candidates().filter(|(_, life)| !life.state().is_down());
        let up = up().find(|(_, life)| is_ready(*life)).or_else(|| up().next());
        // A pool that is ending leaves the message with a worker, for that one's next run.
        let is_ending = || pool.turns_away() || pool.exit().is_some();
        let is_last_resort =
            || is_ending() && self.living(0).all(|(_, life)| life.state().is_down());
        up.or_else(|| self.living(self.next).next().filter(|_| is_last_resort())).map(|(at, _)| at)
    }

    /// The one place that decides which worker gets a message without a key.
    async fn choose(&self, pool: &Core) -> Option<usize> {
        self.living(0).next()?;
        // Which are free and up is a matter of timing, and which are left is not.
        let recorded = match pool.site.system.step(|| Step::Route).await {
            Some(Expected::Route(at)) => {
                self.living(0).map(|(worker, _)| worker).find(|&left| left == at)
            }
            _ => None,
        };
        let mut chosen = recorded.or_else(|| self.find(pool));
        while chosen.is_none() {
            let freed = pin!(self.loads.freed.notified());
            let watched = self.candidates().map(|(_, life)| life.changed()).chain([pool.changed()]);
            let changes = select_all(watched.map(Box::pin));
            chosen = self.find(pool);
            if chosen.is_none() {
                select(freed, changes).await;
            }
        }
        chosen
    }

    /// Sets a message aside until `workers` have finished. With a full stash, the pool waits too.
    async fn hold(&mut self, body: P::Body, workers: Vec<usize>, cx: &Context<Self>) {
        let (mail, cell) = (cx.remail(body), cx.cell.clone());
        let msg = mail.head.id;
        cx.stash_mail(mail, true);
        let held = self.held.get_or_insert_with(|| {
            let held = Held { first: msg, workers: workers.into(), count: 0 };
            let (loads, pool, workers) = (self.loads.clone(), cell.clone(), held.workers.clone());
            let owed = Owed::new(cell.clone());
            cx.errand(|_| async move {
                loads.release(&pool, msg, &workers).await;
                drop(owed);
            });
            held
        });
        held.count += 1;
        let capacity = cell.state.lock().mailbox.bound.capacity();
        if held.count >= capacity {
            self.loads.release(&cell, held.first, &held.workers).await;
        }
    }
}

impl<P: Protocol> Actor for Pool<P> {
    type Protocol = P;
    const IS_USERS: bool = false;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        let ends: Vec<_> = self.workers.iter().flatten().map(Address::stopped).collect();
        let pool: Arc<Core> = cx.cell.clone();
        // With these workers, a supervisor would restart it for nothing until it gave up.
        let is_in_vain = self.living(0).all(|(_, life)| life.is_closed()) && !pool.has_mail();
        let is_in_vain = cx.system().observe_rare(Choice::Closed, None, is_in_vain);
        cx.errand(|_| async move {
            let mut is_shutdown = true;
            for end in ends {
                is_shutdown &= matches!(end.await, Exit::Shutdown | Exit::Overdue);
            }
            if pool.site.system.observe_rare(Choice::Draining, None, pool.refs().is_draining()) {
                return;
            }
            let failure = Exit::Failed(pool.site.complaint(Cause::Failed(NONE_LEFT.into())));
            pool.signal(match (is_shutdown, is_in_vain) {
                (true, _) => Signal::Close(Exit::Shutdown),
                (false, true) => Signal::Close(failure),
                (false, false) => Signal::Halt(failure),
            });
        });
        Ok(())
    }

    async fn stop(&mut self, exit: &Exit, cx: &mut Context<Self>) {
        // In a shutdown the workers' turn is next. Only that ends what they have stashed.
        if !matches!(exit, Exit::Shutdown | Exit::Overdue) {
            self.loads.finished(cx.cell.core(), 0..self.workers.len()).await;
        }
    }
}

impl<P: Protocol> Serve<P::Body, Alike> for Pool<P> {
    async fn serve(&mut self, mut body: P::Body, cx: &mut Context<Self>) {
        if self.held.take_if(|held| held.first == cx.msg()).is_some() {
            cx.unstash();
        }
        let key = body.key();
        loop {
            let worker = if let Some(key) = key {
                let Some((owner, former)) = self.owner(key) else { break };
                let is_busy = former.iter().any(|&worker| !self.loads.is_free(worker));
                let is_behind = self.held.is_some() && !former.is_empty();
                if is_behind || cx.system().observe_rare(Choice::Busy, None, is_busy) {
                    return self.hold(body, former, cx).await;
                }
                owner
            } else {
                let Some(worker) = self.choose(cx.cell.core()).await else { break };
                self.next = worker + 1;
                worker
            };
            let Some(address) = &self.workers[worker] else { continue };
            cx.cell.site.record(|| Event::Route { to: address.site().id, worker: worker as u64 });
            self.loads.unfinished[worker].fetch_add(1, Ordering::Relaxed);
            let assignment = Assignment { loads: self.loads.clone(), worker };
            // What came with the message keeps it in the crowd of any serializer around the pool.
            let head = Head::successor(cx.extra()).keeping(assignment, ());
            let mut delivery = Delivery::new(address, Mail { head, body });
            if poll_fn(|cx| delivery.poll(cx)).await.is_err() {
                delivery.turned_away();
            }
            let Some(refused) = delivery.mail.take() else { return };
            drop(delivery);
            (body, self.workers[worker]) = (refused.body, None);
        }
        cx.fail(NONE_LEFT);
        // It ends as the mail behind it does.
        cx.put_back(body);
    }
}

impl_debug!([P: Protocol] Pool<P>, |it| { workers: it.workers, routing: it.routing });
