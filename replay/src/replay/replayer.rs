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
use super::index::{Cue, Index, Place, is_bystanders};
use super::observed::Sighting;
use crate::executor::Stage;

type Pause = Box<dyn FnOnce() + Send>;

/// The log's side of a replay.
pub(super) struct Prompter {
    pub(super) script: Index,
    pub(super) stage: Arc<Stage>,
    /// For its own tasks.
    this: Weak<Prompter>,
    is_over: AtomicBool,
    /// The script is cut, and nothing happens: see [`Prompter::excuses`].
    excuses: AtomicBool,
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
    beside: HashMap<Id, (Vec<Waker>, &'static str)>,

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
    Cue(Cue<'a>),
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
impl Prompter {
    #[inline]
    pub(super) fn is_over(&self) -> bool {
        self.is_over.load(Ordering::Relaxed)
    }

    /// What the running activity did next.
    pub(super) fn next(&self) -> Next<'_> {
        match Activity::next_stamp(self.script.system).filter(|_| !self.is_over()) {
            Some(Stamp { by, n }) => self.nth(by, n).map_or(Next::End, Next::Cue),
            None => Next::Outside,
        }
    }

    pub(super) fn next_cue(&self) -> Option<Cue<'_>> {
        if let Next::Cue(cue) = self.next() { Some(cue) } else { None }
    }

    /// The `n`th event of an activity.
    pub(super) fn nth(&self, by: Id, n: u64) -> Option<Cue<'_>> {
        self.script.find(Place::By(by, n))
    }

    /// The event with this `seq`.
    pub(super) fn at(&self, at: Id, seq: u64) -> Option<Cue<'_>> {
        self.script.find(Place::At(at, seq))
    }

    /// Whether the replay has had all that this event follows directly.
    pub(super) fn has_causes(&self, cue: Cue<'_>) -> bool {
        cue.0.causes().all(|cause| self.has_happened(Cue(cause)))
    }

    /// Whether the replay has had this event.
    pub(super) fn has_happened(&self, cue: Cue<'_>) -> bool {
        !self.state.lock().is_awaited[cue.index()]
    }

    /// Whether the replay has had every event before this one.
    pub(super) fn is_first(&self, cue: Cue<'_>) -> bool {
        self.state.lock().frontier >= cue.index()
    }

    /// Whether to go on without a cause that has no event of its own, or has it only afterwards.
    /// At the end of a log that is cut off, such a cause may be beyond the cut.
    pub(super) fn excuses(&self) -> bool {
        self.excuses.load(Ordering::Relaxed)
    }

    /// Waits until the running activity's next event `is_it`. Outside the system it gives `None`.
    pub(super) fn poll_next(
        &self,
        cx: &mut Context<'_>,
        doing: &'static str,
        is_it: impl FnOnce(Cue<'_>) -> bool,
    ) -> Poll<Option<Cue<'_>>> {
        let Some(Stamp { by, n }) = Activity::next_stamp(self.script.system) else {
            return Poll::Ready(None);
        };
        let Some(cue) = self.nth(by, n) else { return Poll::Pending };
        if is_it(cue) {
            return Poll::Ready(Some(cue));
        }
        let mut state = self.state.lock();
        enlist(&mut state.beside.entry(by).or_insert((Vec::new(), doing)).0, cx.waker());
        Poll::Pending
    }

    /// Waits until `cue` is due and `is_ready` holds. That is asked again after each change.
    pub(super) fn poll_at(
        &self,
        cue: Cue<'_>,
        cx: &mut Context<'_>,
        is_ready: impl FnOnce() -> bool,
    ) -> Poll<()> {
        self.poll_due(cue, cx, is_ready).map(|()| self.state.lock().untried = 0)
    }

    /// The same, for an operation that changes nothing before its event.
    pub(super) fn poll_due(
        &self,
        cue: Cue<'_>,
        cx: &mut Context<'_>,
        is_ready: impl FnOnce() -> bool,
    ) -> Poll<()> {
        let (index, state) =
            (self.script.postponed(cue.index()).unwrap_or(cue.index()), self.state.lock());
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
        self.stage.spawn(Box::pin(task(self.this())));
    }

    pub(super) fn this(&self) -> Arc<Self> {
        self.this.upgrade().expect("it is only ever in an `Arc`")
    }

    /// Ends the replay, because the program cannot do what the log has at `cue`.
    pub(super) fn diverge_at(&self, cue: Option<Cue<'_>>, happened: String) {
        let state = &mut *self.state.lock();
        state.divergence.get_or_insert_with(|| Divergence {
            line: cue.map(|cue| cue.0.line()),
            expected: cue.map(|cue| cue.0.to_string()),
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
impl Prompter {
    pub(super) fn new(script: Index, stage: Arc<Stage>) -> Arc<Prompter> {
        let mut state = State { is_awaited: script.is_cued.clone(), ..State::default() };
        state.advance();
        let (is_over, excuses) = Default::default();
        let state = Mutex::new(state);
        Arc::new_cyclic(|this| Prompter {
            script,
            stage,
            this: this.clone(),
            is_over,
            excuses,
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
            || self.script.postponed(state.frontier).is_some();
        if !is_frontier_blocked && !even_early {
            return Release::Early;
        }
        (state.horizon, state.untried) = (state.horizon.max(index), index + 1);
        let wakers = state.parked.remove(&index).unwrap_or_default();
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
        Release::Woke
    }

    pub(super) fn excuse(&self) {
        self.excuses.store(!self.script.is_complete, Ordering::Relaxed);
    }

    /// Gives up on the first awaited event.
    pub(super) fn stall(&self, waited: Duration) {
        let cue = self.script.cue(self.progress().1);
        let doing = |by| Some(self.state.lock().beside.get(&by)?.1);
        let instead = cue.and_then(|cue| Some((cue.text("by")?, doing(cue.id("by")?)?)));
        let instead = instead.map(|(by, doing)| {
            format!(", while {} {doing}", Sighting::title(&self.script.log, by))
        });
        self.diverge_at(cue, format!("nothing for {waited:?}{}", instead.unwrap_or_default()));
    }

    /// From now on the system runs live.
    pub(super) fn finish(&self) {
        self.is_over.store(true, Ordering::Relaxed);
        let _pauses = mem::take(&mut self.state.lock().pauses);
    }

    /// An activity has got further, so another of its operations may be next.
    pub(super) fn advanced(&self, by: Id) {
        let beside = self.state.lock().beside.remove(&by);
        beside.into_iter().flat_map(|(wakers, _)| wakers).for_each(Waker::wake);
    }
}

impl Witness for Prompter {
    fn see(&self, stamp: Option<Stamp>, write: &dyn Fn(&mut Vec<u8>)) {
        if self.is_over() {
            return;
        }
        let sighting = Sighting::new(stamp, write);
        let (log, place) = (&self.script.log, sighting.place());
        let Some(cue) = place.and_then(|place| self.script.find(place)) else {
            let is_harmless = is_bystanders(sighting.kind()) || sighting.is_root();
            if self.script.is_complete && (place.is_some() || !is_harmless) {
                self.diverge_at(None, sighting.show(log));
            }
            return;
        };
        if !sighting.matches(cue) || self.has_happened(cue) {
            return self.diverge_at(Some(cue), sighting.show(log));
        }

        let mut state = self.state.lock();
        state.is_awaited[cue.index()] = false;
        (state.replayed, state.untried) = (state.replayed + 1, 0);
        state.advance();
        let pause = state.pauses.remove(&cue.index()).filter(|_| state.divergence.is_none());
        drop(state);
        self.excuses.store(false, Ordering::Relaxed);
        stamp.into_iter().for_each(|stamp| self.advanced(stamp.by));
        pause.into_iter().for_each(|pause| pause());
    }
}
