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
//!   comes from code that cannot wait, such as `Drop`, is [held](Prompter::hold) until then.
//! - A synchronous look at shared state gives the recorded answer.
//!
//! Beyond that, events go in the order of the log wherever they can, which is close to the order in
//! which they happened. Exactness does not rest on it: an operation that has to wait is *parked*
//! at its event, and the driver releases the parked ones in that order when nothing else can run.

use std::collections::{BTreeMap, HashMap};
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;
use std::{fmt, mem};

use frontdesk_trace::{Id, Stamp, Witness};
use parking_lot::Mutex;

use super::{Cue, Divergence, Place, Script, Sighting, is_aside, is_bystanders};
use crate::activity::Activity;
use crate::life::Core;
use crate::steer::Stage;

type Pause = Box<dyn FnOnce() + Send>;

/// The log's side of a replay.
pub struct Prompter {
    pub(super) script: Script,
    stage: Arc<Stage>,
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
    /// Every actor that there has been, since a recorded list may name one that has ended.
    actors: HashMap<Id, Arc<Core>>,
    pauses: HashMap<usize, Pause>,
    divergence: Option<Divergence>,
}

/// What the running activity did next.
#[derive(Debug)]
pub enum Next<'a> {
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

/// For the primitives.
impl Prompter {
    #[inline]
    pub(crate) fn is_over(&self) -> bool {
        self.is_over.load(Ordering::Relaxed)
    }

    /// What the running activity did next.
    pub fn next(&self) -> Next<'_> {
        match Activity::next_stamp(self.script.system) {
            Some(Stamp { by, n }) => self.nth(by, n).map_or(Next::End, Next::Cue),
            None => Next::Outside,
        }
    }

    /// The event with this [index](Cue::index), for a task that cannot keep a borrow.
    pub fn cue(&self, index: usize) -> Option<Cue<'_>> {
        self.script.cue(index)
    }

    /// The `n`th event of an activity.
    pub fn nth(&self, by: Id, n: u64) -> Option<Cue<'_>> {
        self.script.find(Place::By(by, n))
    }

    /// The event with this `seq`.
    pub fn at(&self, at: Id, seq: u64) -> Option<Cue<'_>> {
        self.script.find(Place::At(at, seq))
    }

    pub(crate) fn run_out(&self, at: Id, after: u64) -> Option<Cue<'_>> {
        self.script.find(Place::RunOut(at, after))
    }

    /// The serializer's closing, withdrawal or tick with this `turn`.
    pub fn aside(&self, at: Id, turn: u64) -> Option<Cue<'_>> {
        self.script.find(Place::Aside(at, turn))
    }

    /// The entry, departures and cancellation of `req` that follow event `seq` of its serializer.
    pub fn gains(&self, req: Id, seq: u64) -> impl Iterator<Item = Cue<'_>> {
        self.script.gains(req).into_iter().filter(move |gain| gain.after() >= Some(seq))
    }

    /// The `rendezvous` or `pass-on` in which a transaction met another.
    pub fn meeting(&self, txn: Id) -> Option<Cue<'_>> {
        self.script.meeting(txn)
    }

    /// Whether the replay has had all that this event follows directly.
    pub fn has_causes(&self, cue: Cue<'_>) -> bool {
        cue.0.causes().all(|cause| self.has_happened(Cue(cause)))
    }

    /// Whether a serializer that has had `seq` events is to have this one next.
    pub fn is_turn(&self, cue: Cue<'_>, seq: u64) -> bool {
        let mut asides = cue.0.causes().filter(|cause| is_aside(cause.kind()));
        cue.after() == Some(seq) && asides.all(|aside| self.has_happened(Cue(aside)))
    }

    /// The same for a gain that is recorded together with an event before it. If the log is cut
    /// between the two, its turn comes when nothing else happens.
    pub fn may_gain(&self, gain: Option<Cue<'_>>, seq: u64) -> bool {
        gain.map_or(self.excuses(), |gain| self.is_turn(gain, seq))
    }

    /// A serializer's closing, ticks, cancellations and withdrawals, or the first event of each
    /// message that an actor never handled.
    pub fn unprompted(&self, at: Id) -> Vec<Cue<'_>> {
        self.script.unprompted(at)
    }

    pub(crate) fn has_arrived(&self, msg: Id) -> bool {
        self.script.has_arrived(msg)
    }

    /// Whether the replay has had this event.
    pub fn has_happened(&self, cue: Cue<'_>) -> bool {
        !self.state.lock().is_awaited[cue.index()]
    }

    /// Whether the replay has had every event before this one.
    pub(crate) fn is_first(&self, cue: Cue<'_>) -> bool {
        self.state.lock().frontier >= cue.index()
    }

    /// Whether to go on without a cause that has no event of its own, or has it only afterwards.
    /// At the end of a log that is cut off, such a cause may be beyond the cut.
    pub fn excuses(&self) -> bool {
        self.excuses.load(Ordering::Relaxed)
    }

    /// Waits until the running activity's next event `is_it`. Outside the system it gives `None`.
    pub(crate) fn poll_next(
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

    /// The same, and then waits until that event is due.
    pub fn poll_cue(
        &self,
        cx: &mut Context<'_>,
        doing: &'static str,
        is_it: impl FnOnce(Cue<'_>) -> bool,
    ) -> Poll<Option<Cue<'_>>> {
        let Some(cue) = ready!(self.poll_next(cx, doing, is_it)) else { return Poll::Ready(None) };
        ready!(self.poll_due(cue.index(), cx, || true, false));
        Poll::Ready(Some(cue))
    }

    /// Waits until `cue` is due and `is_ready` holds. That is asked again after each change.
    pub fn poll_at(
        &self,
        cue: Cue<'_>,
        cx: &mut Context<'_>,
        is_ready: impl FnOnce() -> bool,
    ) -> Poll<()> {
        self.poll_due(cue.index(), cx, is_ready, true)
    }

    fn poll_due(
        &self,
        index: usize,
        cx: &mut Context<'_>,
        is_ready: impl FnOnce() -> bool,
        is_change: bool,
    ) -> Poll<()> {
        let (index, state) = (self.script.postponed(index).unwrap_or(index), self.state.lock());
        let is_due = index <= state.frontier.max(state.horizon) && state.divergence.is_none();
        drop(state);
        if !(is_due && is_ready()) {
            enlist(self.state.lock().parked.entry(index).or_default(), cx.waker());
            return Poll::Pending;
        }
        if is_change {
            self.state.lock().untried = 0;
        }
        Poll::Ready(())
    }

    /// Comes before a task's first poll, which may have to be postponed.
    pub(crate) fn poll_start(&self, cx: &mut Context<'_>) -> Poll<()> {
        match self.next() {
            Next::Cue(cue) if self.script.postponed(cue.index()).is_some() => {
                self.poll_at(cue, cx, || true)
            }
            _ => Poll::Ready(()),
        }
    }

    /// Whether a future of the running activity is to be dropped now, because the next event
    /// `is_it` and the branches of its joins have got as far as they did. While that event is not
    /// yet due, the future must not be polled. Beyond the log's end it is never dropped, since its
    /// branches may have events left. Outside the system this gives `None`.
    pub(crate) fn poll_cut(
        &self,
        cx: &mut Context<'_>,
        is_it: impl FnOnce(Cue<'_>) -> bool,
    ) -> Poll<Option<bool>> {
        match self.next() {
            Next::Cue(cue) if is_it(cue) && cue.number("reach") == Activity::reach() => {
                self.poll_at(cue, cx, || true).map(|()| Some(true))
            }
            Next::Cue(_) | Next::End => Poll::Ready(Some(false)),
            Next::Outside => Poll::Ready(None),
        }
    }

    /// Applies an input once `cue` is due and `is_ready` holds. With no cue, that is never.
    pub fn hold(
        self: &Arc<Self>,
        cue: Option<Cue<'_>>,
        mut is_ready: impl FnMut(&Prompter) -> bool + Send + 'static,
        apply: impl FnOnce() + Send + 'static,
    ) {
        let (this, index) = (self.clone(), cue.map(Cue::index));
        self.spawn(async move {
            let poll = |cx: &mut Context<'_>| match index {
                Some(index) => this.poll_due(index, cx, || is_ready(&this), true),
                None => Poll::Pending,
            };
            poll_fn(poll).await;
            apply();
        });
    }

    /// A copy of the running activity, for an input that is held and has so many of its `events`.
    pub fn stand_in(&self, events: u64) -> Activity {
        let (id, stand_in) = Activity::split(events);
        id.into_iter().for_each(|id| self.advanced(id));
        stand_in
    }

    /// Runs a task that is no part of the system.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.stage.spawn(Box::pin(task));
    }

    pub(crate) fn enrol(&self, actor: Arc<Core>) {
        self.state.lock().actors.insert(actor.site.id, actor);
    }

    pub(crate) fn actor(&self, id: Id) -> Option<Arc<Core>> {
        self.state.lock().actors.get(&id).cloned()
    }

    /// Ends the replay, because the program cannot do what the log has at `cue`.
    pub fn diverge(&self, cue: Option<Cue<'_>>, happened: String) {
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
    pub(super) fn new(script: Script, stage: Arc<Stage>) -> Prompter {
        let mut state = State { is_awaited: script.is_cued.clone(), ..State::default() };
        state.advance();
        let (is_over, excuses) = Default::default();
        Prompter { script, stage, is_over, excuses, state: Mutex::new(state) }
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
        self.diverge(cue, format!("nothing for {waited:?}{}", instead.unwrap_or_default()));
    }

    /// From now on the system runs live.
    pub(super) fn finish(&self) {
        self.is_over.store(true, Ordering::Relaxed);
        let state = &mut *self.state.lock();
        let _left = (mem::take(&mut state.actors), mem::take(&mut state.pauses));
    }

    /// An activity has got further, so another of its operations may be next.
    fn advanced(&self, by: Id) {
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
                self.diverge(None, sighting.show(log));
            }
            return;
        };
        if !sighting.matches(cue) || self.has_happened(cue) {
            return self.diverge(Some(cue), sighting.show(log));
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

impl fmt::Debug for Prompter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Prompter").field(&self.script.system).finish()
    }
}
