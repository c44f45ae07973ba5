//! Spreads messages over several actors.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use frontdesk_trace::Event;
use frontdesk_trace::log::EventKind as Is;
use tokio::sync::Notify;

use crate::inbox::{Extra, Head, Mail};
use crate::protocol::Body;
use crate::send::Delivery;
use crate::serve::{Alike, Serve};
use crate::steer::Matter;
use crate::{Actor, Address, Context, Exit, Protocol, System};

/// An actor that passes each message on to one of its workers, which answers the caller directly.
///
/// Its address has the workers' type, so clients cannot tell. Messages with the same
/// [`key`](crate::Message::key) go to the same worker, in order. The others go by its [`Routing`].
///
/// A worker that has stopped for good is passed over, and its keys go to the next. With none left,
/// the pool fails. A pool that is stopped ends once its workers have finished what it gave them,
/// and then lets go of their addresses.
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

/// Travels with a message, and is dropped when its handler is.
struct Assignment {
    loads: Arc<Loads>,
    worker: usize,
    /// Keeps the request in the crowd of any serializer around the pool.
    _outer: Option<Arc<Extra>>,
}

impl Drop for Assignment {
    fn drop(&mut self) {
        if self.loads.unfinished[self.worker].fetch_sub(1, Ordering::AcqRel) == 1 {
            self.loads.freed.notify_one();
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
        Pool { workers, routing: Routing::default(), next: 0, loads }
    }

    /// The default is [`Routing::FirstFree`].
    #[must_use]
    pub fn routing(mut self, routing: Routing) -> Self {
        self.routing = routing;
        self
    }

    fn is_free(&self, worker: usize) -> bool {
        self.loads.unfinished[worker].load(Ordering::Acquire) == 0
    }

    /// The workers that are left, beginning at `first`.
    fn living(&self, first: usize) -> impl Iterator<Item = usize> {
        (first..self.workers.len()).chain(0..first).filter(|&worker| self.workers[worker].is_some())
    }

    /// The one place that decides which worker gets a message.
    async fn choose(&mut self, key: Option<u64>, system: &System) -> Option<usize> {
        if let Some(key) = key {
            // Multiplying spreads keys that share a factor with the number of workers.
            let spread = u128::from(key.wrapping_mul(0x9e37_79b9_7f4a_7c15));
            return self.living(((spread * self.workers.len() as u128) >> 64) as usize).next();
        }
        self.living(0).next()?;

        let cue = system.cue("waits for a free worker", |cue| cue.kind() == Is::Route).await;
        let recorded = cue.and_then(|cue| usize::try_from(cue.number("worker")?).ok());
        // Which are free is a matter of timing, and which are left is not.
        let is_fit = |worker: &usize| match (self.routing, recorded) {
            (Routing::RoundRobin, _) => true,
            (_, Some(recorded)) => *worker == recorded,
            (_, None) => self.is_free(*worker),
        };
        let worker = loop {
            match self.living(self.next).find(is_fit) {
                Some(worker) => break worker,
                None => self.loads.freed.notified().await,
            }
        };
        self.next = worker + 1;
        Some(worker)
    }
}

impl<P: Protocol> Actor for Pool<P> {
    type Protocol = P;
    const IS_USERS: bool = false;

    async fn stop(&mut self, exit: &Exit, cx: &mut Context<Self>) {
        // In a shutdown the workers' turn is next. Only that ends what they have stashed.
        if matches!(exit, Exit::Shutdown | Exit::Overdue) {
            return;
        }
        let Loads { unfinished, freed } = &*self.loads;
        let all_free = async {
            while unfinished.iter().any(|load| load.load(Ordering::Acquire) > 0) {
                freed.notified().await;
            }
        };
        cx.system().heed(Matter::Alone, cx.id(), all_free).await;
    }
}

impl<P: Protocol> Serve<P::Body, Alike> for Pool<P> {
    async fn serve(&mut self, mut body: P::Body, cx: &mut Context<Self>) {
        let key = body.key();
        while let Some(worker) = self.choose(key, &cx.mailbox.site.system).await {
            let Some(address) = &self.workers[worker] else { continue };
            cx.mailbox.site.record(|| Event::Route { to: address.id(), worker: worker as u64 });
            self.loads.unfinished[worker].fetch_add(1, Ordering::Relaxed);
            let loads = self.loads.clone();
            let assignment = Arc::new(Assignment { loads, worker, _outer: cx.extra() });
            let head = Head::successor(cx.extra());

            let head = head.relay(head.id, assignment);
            let mut delivery = Delivery::new(address, Mail { head, body });
            if poll_fn(|cx| delivery.poll(cx)).await.is_err() {
                delivery.turned_away();
            }
            let Some(refused) = delivery.mail.take() else { return };
            drop(delivery);
            (body, self.workers[worker]) = (refused.body, None);
        }
        cx.fail("every worker of the pool has stopped");
        // It ends as the mail behind it does.
        cx.mailbox.put_back(cx.remail(body));
    }
}

impl<P: Protocol> fmt::Debug for Pool<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Pool { workers, routing, .. } = self;
        f.debug_struct("Pool").field("workers", workers).field("routing", routing).finish()
    }
}
