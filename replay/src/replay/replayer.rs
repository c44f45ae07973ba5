//! Tells each part of a system what it did next when it was recorded, and holds it to that.
//!
//! # Why a replay comes out the same
//!
//! An activity is a function of what it observes, and each observation is one of its events. So:
//!
//! - An asynchronous operation completes only if it is its activity's next event. That settles
//!   every race within an activity, such as a reply against a timeout.
//! - What is shared has numbered inputs: an actor's receipts, the changes of its status, a
//!   serializer's gains of possession, a join's arrivals. Each is applied at its number. One that
//!   comes from code that cannot wait, such as `Drop`, is held until then.
//! - A synchronous look at shared state gives the recorded answer.
//!
//! Beyond that, events go in the order of the log wherever they can, which is close to the order in
//! which they happened. Exactness does not rest on it: an operation that has to wait is *parked*
//! at its event, and the driver releases the parked ones in that order when nothing else can run.

use std::collections::{BTreeMap, HashMap};
use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use frontdesk_runtime::plumbing::Activity;
use frontdesk_trace::{Id, Stamp, Witness};
use parking_lot::Mutex;

use super::Divergence;
use super::index::{Index, Logged, Place, is_harmless};
use super::observed::Observed;
use crate::executor::Executor;

type Pause = Box<dyn FnOnce() + Send>;

/// The log's side of a replay.
pub(super) struct Replayer {
    pub(super) index: Index,
    pub(super) executor: Arc<Executor>,
    /// For its own tasks.
    this: Weak<Replayer>,
    is_over: AtomicBool,
    /// The log is cut, and nothing happens: see [`Replayer::skips_lost_causes`].
    skips_lost_causes: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    is_awaited: Vec<bool>,
    /// The first event that is still awaited.
    frontier: usize,
    replayed: usize,
    /// Events up to this one have been released, though earlier ones are awaited.
    horizon: usize,
    parked: BTreeMap<usize, Vec<Waker>>,
    /// Nothing has changed since those parked before this were tried.
    untried: usize,
    /// By activity: operations that are not its next event, and what the first of them is.
    not_next: HashMap<Id, (Vec<Waker>, &'static str)>,
    pauses: HashMap<usize, Pause>,
    divergence: Option<Divergence>,
}

/// What the running activity did next.
#[derive(Debug)]
pub(super) enum Next<'a> {
    /// It is no activity of the system.
    Outside,
    /// The log does not say.
    End,
    /// This.
    Logged(Logged<'a>),
}

fn enlist(wakers: &mut Vec<Waker>, waker: &Waker) {
    if !wakers.iter().any(|listed| listed.will_wake(waker)) {
        wakers.push(waker.clone());
    }
}

impl State {
    fn advance(&mut self) {
        while self.is_awaited.get(self.frontier) == Some(&false) {
            self.frontier += 1;
        }
    }
}

/// For the answers to the primitives.
impl Replayer {
    pub(super) fn is_over(&self) -> bool {
        self.is_over.load(Ordering::Relaxed)
    }

    /// What the running activity did next.
    pub(super) fn next(&self) -> Next<'_> {
        match Activity::next_stamp(self.index.system).filter(|_| !self.is_over()) {
            Some(Stamp { by, n }) => self.nth(by, n).map_or(Next::End, Next::Logged),
            None => Next::Outside,
        }
    }

    pub(super) fn next_event(&self) -> Option<Logged<'_>> {
        if let Next::Logged(event) = self.next() { Some(event) } else { None }
    }

    /// The `n`th event of an activity.
    pub(super) fn nth(&self, by: Id, n: u64) -> Option<Logged<'_>> {
        self.index.find(Place::By(by, n))
    }

    /// The event with this `seq`.
    pub(super) fn at(&self, at: Id, seq: u64) -> Option<Logged<'_>> {
        self.index.find(Place::At(at, seq))
    }

    /// Whether the replay has had all that this event follows directly.
    pub(super) fn has_causes(&self, event: Logged<'_>) -> bool {
        event.causes().all(|cause| self.has_happened(Logged(cause)))
    }

    /// Whether the replay has had this event.
    pub(super) fn has_happened(&self, event: Logged<'_>) -> bool {
        !self.state.lock().is_awaited[event.index()]
    }

    /// Whether the replay has had every event before this one.
    pub(super) fn is_first(&self, event: Logged<'_>) -> bool {
        self.state.lock().frontier >= event.index()
    }

    /// Whether to go on without a cause that has no event of its own, or has it only afterwards.
    /// At the end of a log that is cut off, such a cause may be beyond the cut.
    pub(super) fn skips_lost_causes(&self) -> bool {
        self.skips_lost_causes.load(Ordering::Relaxed)
    }

    /// Waits until the running activity's next event `is_it`. Outside the system it gives `None`.
    pub(super) fn poll_next(
        &self,
        cx: &mut Context<'_>,
        doing: &'static str,
        is_it: impl FnOnce(Logged<'_>) -> bool,
    ) -> Poll<Option<Logged<'_>>> {
        let Some(Stamp { by, n }) = Activity::next_stamp(self.index.system) else {
            return Poll::Ready(None);
        };
        let Some(event) = self.nth(by, n) else { return Poll::Pending };
        if is_it(event) {
            return Poll::Ready(Some(event));
        }
        let mut state = self.state.lock();
        enlist(&mut state.not_next.entry(by).or_insert((Vec::new(), doing)).0, cx.waker());
        Poll::Pending
    }

    /// Waits until `event` is due and `is_ready` holds. That is asked again after each change.
    pub(super) fn poll_at(
        &self,
        event: Logged<'_>,
        cx: &mut Context<'_>,
        is_ready: impl FnOnce() -> bool,
    ) -> Poll<()> {
        self.poll_due(event, cx, is_ready).map(|()| self.state.lock().untried = 0)
    }

    /// The same, for an operation that changes nothing before its event.
    pub(super) fn poll_due(
        &self,
        event: Logged<'_>,
        cx: &mut Context<'_>,
        is_ready: impl FnOnce() -> bool,
    ) -> Poll<()> {
        let (index, state) =
            (self.index.postponed(event.index()).unwrap_or(event.index()), self.state.lock());
        let is_due = index <= state.frontier.max(state.horizon) && state.divergence.is_none();
        drop(state);
        if !(is_due && is_ready()) {
            enlist(self.state.lock().parked.entry(index).or_default(), cx.waker());
            return Poll::Pending;
        }
        Poll::Ready(())
    }

    /// Runs a task that is no part of the system.
    pub(super) fn run<F: Future<Output = ()> + Send + 'static>(
        &self,
        task: impl FnOnce(Arc<Self>) -> F,
    ) {
        self.executor.spawn(Box::pin(task(self.this())));
    }

    pub(super) fn this(&self) -> Arc<Self> {
        self.this.upgrade().expect("it is only ever in an `Arc`")
    }

    /// Ends the replay, because the program cannot do what the log has at `event`.
    pub(super) fn diverge_at(&self, event: Option<Logged<'_>>, happened: String) {
        let state = &mut *self.state.lock();
        state.divergence.get_or_insert_with(|| Divergence {
            line: event.map(|event| event.line()),
            expected: event.map(|event| event.to_string()),
            happened,
            replayed: state.replayed,
        });
    }
}

/// What the driver has done about the parked operations.
pub(super) enum Release {
    Woke,
    /// The first awaited event is up to something that is not ours, such as I/O.
    Early,
    /// All have been tried.
    Nothing,
}

/// For the driver.
impl Replayer {
    pub(super) fn new(index: Index, executor: Arc<Executor>) -> Arc<Replayer> {
        let mut state = State { is_awaited: index.is_replayed.clone(), ..State::default() };
        state.advance();
        let (is_over, skips_lost_causes) = Default::default();
        let state = Mutex::new(state);
        Arc::new_cyclic(|this| Replayer {
            index,
            executor,
            this: this.clone(),
            is_over,
            skips_lost_causes,
            state,
        })
    }

    pub(super) fn pause_at(&self, index: usize, pause: Pause) {
        self.state.lock().pauses.insert(index, pause);
    }

    /// How many events have been replayed, and the first that has not.
    pub(super) fn progress(&self) -> (usize, usize) {
        let state = self.state.lock();
        (state.replayed, state.frontier)
    }

    /// How the replay has ended, if it has.
    pub(super) fn verdict(&self) -> Option<Result<(), Divergence>> {
        let state = self.state.lock();
        let is_through = state.frontier == state.is_awaited.len();
        state.divergence.clone().map(Err).or(is_through.then_some(Ok(())))
    }

    /// Wakes the first of the parked that has not been tried.
    pub(super) fn release(&self, even_early: bool) -> Release {
        let mut state = self.state.lock();
        let Some((&index, _)) = state.parked.range(state.untried..).next() else {
            state.untried = 0;
            return Release::Nothing;
        };
        let is_frontier_blocked = state.parked.range(..=state.frontier).next().is_some()
            || self.index.postponed(state.frontier).is_some();
        if !is_frontier_blocked && !even_early {
            return Release::Early;
        }
        (state.horizon, state.untried) = (state.horizon.max(index), index + 1);
        let wakers = state.parked.remove(&index).unwrap_or_default();
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
        Release::Woke
    }

    pub(super) fn skip_lost_causes(&self) {
        self.skips_lost_causes.store(!self.index.is_complete, Ordering::Relaxed);
    }

    /// Gives up on the first awaited event.
    pub(super) fn stall(&self, waited: Duration) {
        let event = self.index.event(self.progress().1);
        let doing = |by| Some(self.state.lock().not_next.get(&by)?.1);
        let instead = event.and_then(|event| Some((event.text("by")?, doing(event.id("by")?)?)));
        let instead = instead
            .map(|(by, doing)| format!(", while {} {doing}", Observed::title(&self.index.log, by)));
        self.diverge_at(event, format!("nothing for {waited:?}{}", instead.unwrap_or_default()));
    }

    /// From now on the system runs live.
    pub(super) fn finish(&self) {
        self.is_over.store(true, Ordering::Relaxed);
        let _pauses = mem::take(&mut self.state.lock().pauses);
    }

    /// An activity has got further, so another of its operations may be next.
    pub(super) fn advanced(&self, by: Id) {
        let not_next = self.state.lock().not_next.remove(&by);
        not_next.into_iter().flat_map(|(wakers, _)| wakers).for_each(Waker::wake);
    }
}

impl Witness for Replayer {
    fn see(&self, stamp: Option<Stamp>, write: &dyn Fn(&mut Vec<u8>)) {
        if self.is_over() {
            return;
        }
        let observed = Observed::new(stamp, write);
        let (log, place) = (&self.index.log, observed.place());
        let Some(event) = place.and_then(|place| self.index.find(place)) else {
            let is_harmless = is_harmless(observed.kind()) || observed.is_root();
            if self.index.is_complete && (place.is_some() || !is_harmless) {
                self.diverge_at(None, observed.show(log));
            }
            return;
        };
        if !observed.matches(event) || self.has_happened(event) {
            return self.diverge_at(Some(event), observed.show(log));
        }

        let mut state = self.state.lock();
        state.is_awaited[event.index()] = false;
        (state.replayed, state.untried) = (state.replayed + 1, 0);
        state.advance();
        let pause = state.pauses.remove(&event.index()).filter(|_| state.divergence.is_none());
        drop(state);
        self.skips_lost_causes.store(false, Ordering::Relaxed);
        stamp.into_iter().for_each(|stamp| self.advanced(stamp.by));
        pause.into_iter().for_each(|pause| pause());
    }
}
