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

use std::collections::BTreeMap;
use std::mem;
use std::panic::Location;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{Activity, SystemExt};
use frontdesk_trace::log::EventKind;
use frontdesk_trace::plumbing::Seen;
use frontdesk_trace::{Id, Stamp, Witness};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::divergence::{Divergence, Explanation, Habit, culprit};
use super::index::{Index, Logged, Place, is_harmless};
use super::observed::{Observed, title};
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
    not_next: FxHashMap<Id, (Vec<Waker>, &'static str)>,
    pauses: FxHashMap<usize, Pause>,
    divergence: Option<Divergence>,
    /// Where each task was spawned.
    tasks: Vec<(Id, &'static Location<'static>)>,
    /// For an actor that is alone: the tasks that it has started, which do not run.
    kept: Vec<BoxFuture<'static, ()>>,
    /// The same, by activity: how many of its events were not its own.
    skipped: FxHashMap<Id, u64>,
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

    fn next_stamp(&self) -> Option<Stamp> {
        Activity::next_stamp(self.index.system).map(|stamp| self.renumber(stamp))
    }

    fn renumber(&self, Stamp { by, n }: Stamp) -> Stamp {
        let skipped = self.index.is_alone().then(|| self.state.lock().skipped.get(&by).copied());
        Stamp { by, n: n - skipped.flatten().unwrap_or(0) }
    }

    pub(super) fn spawn_or_keep(&self, task: BoxFuture<'static, ()>) {
        match self.index.is_alone() && !self.is_over() {
            true => self.state.lock().kept.push(task),
            false => self.executor.spawn(task),
        }
    }

    pub(super) fn note_task(&self, id: Id, location: &'static Location<'static>) {
        self.state.lock().tasks.push((id, location));
    }

    /// What the running activity did next.
    pub(super) fn next(&self) -> Next<'_> {
        match self.next_stamp().filter(|_| !self.is_over()) {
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
        let Some(Stamp { by, n }) = self.next_stamp() else {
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

    /// Ends the replay, because the program cannot do what the log has at `event`. It gives the first divergence.
    pub(super) fn diverge_at(
        &self,
        event: Option<Logged<'_>>,
        happened: String,
        habit: Option<Habit>,
    ) -> Divergence {
        let State { divergence, replayed, tasks, .. } = &mut *self.state.lock();
        let explain = || {
            let recorded =
                event.and_then(|event| event.id("by").or(event.id("msg")).or(event.id("at")));
            let activity = recorded.or_else(|| Some(Activity::next_stamp(self.index.system)?.by));
            let places = |id| tasks.iter().find(|task| task.0 == id).map(|task| task.1);
            let (who, handling) = activity.map(|it| culprit(&self.index.log, it, places)).unzip();
            let (line, expected) = event.map(|event| (event.line(), event.to_string())).unzip();
            let explanation = Box::new(Explanation { who, handling: handling.flatten(), habit });
            Divergence { line, expected, happened, replayed: *replayed, explanation }
        };
        divergence.get_or_insert_with(explain).clone()
    }

    pub(super) fn has_diverged(&self) -> bool {
        self.state.lock().divergence.is_some()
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
        let first = self.progress().1;
        let (event, state) = (self.index.event(first), self.state.lock());
        let by = event.and_then(|event| event.id("by"));
        let doing = by.and_then(|by| Some((by, state.not_next.get(&by)?.1)));
        // Then it is ready for the event, and waits for what others do.
        let is_parked = state.parked.contains_key(&self.index.postponed(first).unwrap_or(first));
        drop(state);
        let habit =
            event.filter(|_| !is_parked).map(|event| Habit::behind_stall(event, doing.is_some()));
        let instead =
            doing.map(|(by, doing)| format!(", while {} {doing}", title(&self.index.log, by)));
        self.diverge_at(
            event,
            format!("nothing for {waited:?}{}", instead.unwrap_or_default()),
            habit,
        );
    }

    /// Drops the tasks of `system`, which from now on runs live.
    pub(super) fn finish(&self, system: &System) {
        self.is_over.store(true, Ordering::Relaxed);
        let mut state = self.state.lock();
        let unused = (mem::take(&mut state.pauses), mem::take(&mut state.kept));
        drop(state);
        self.executor.clear();
        drop(unused);
        system.forget_past();
    }

    /// An activity has got further, so another of its operations may be next.
    pub(super) fn advanced(&self, by: Id) {
        let not_next = self.state.lock().not_next.remove(&by);
        not_next.into_iter().flat_map(|(wakers, _)| wakers).for_each(Waker::wake);
    }
}

impl Witness for Replayer {
    fn see(&self, seen: Seen<'_>) {
        if self.is_over() {
            return;
        }
        let (mut ignored, stamp) = (&[][..], seen.stamp.map(|stamp| self.renumber(stamp)));
        let (log, observed) = (&self.index.log, Observed(Seen { stamp, ..seen }));
        if self.index.is_alone() {
            #[cfg(feature = "checkpoint")]
            if let (Some(stretch), Some(Stamp { by, .. })) = (&self.index.stretch, stamp)
                && !stretch.is_own(
                    seen.kind,
                    |field| observed.id(field),
                    |field| observed.text(field),
                )
            {
                *self.state.lock().skipped.entry(by).or_default() += 1;
                return;
            }
            // A stand-in may go on with a request where a new one began, and a reach counts others' events too.
            ignored = if seen.kind == EventKind::Send { &["req"] } else { &["reach"] };
        }
        let diverge = |event| {
            if !self.has_diverged() {
                let habit = Habit::behind(observed, event, &self.index);
                self.diverge_at(event, Observed(seen).show(log), Some(habit));
            }
        };
        let place = observed.place();
        let Some(event) = place.and_then(|place| self.index.find(place)) else {
            let is_harmless = is_harmless(observed.kind()) || observed.is_root();
            if self.index.is_complete && (place.is_some() || !is_harmless) {
                diverge(None);
            }
            return;
        };
        if !observed.matches(event, ignored) || self.has_happened(event) {
            return diverge(Some(event));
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
