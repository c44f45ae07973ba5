//! What an actor shares with those who know it: its mail, and how far it is in its life.
//!
//! One lock guards the queue, its bound and the status. Nothing is woken, dropped or recorded
//! while it is held. A [`ActorCell`] knows the type of its messages, and unsizes to a [`Core`], which
//! does not: that is what supervisors, links and the system hold.
//!
//! An actor has one task for all its runs, so the task's waker is stored once, outside the lock.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};

use frontdesk_trace::{Event, Id};

use super::{Exit, Intake, Rare, RefCounts};
use crate::actor::Errand;
use crate::complaint::{Cause, Complaint, containment};
use crate::inspect::snapshot::Phase;
use crate::mailbox::{Bound, Lanes, Popped, Queue, SendMode, Ticket, free_if_huge};
use crate::message::{Body, Inbox, Mail, Offer, Protocol, Site, TypeName};
use crate::steer::PanicPoint;
use crate::util::sync::{AtomicBool, Mutex, MutexGuard};

pub(crate) type ActorCell<P> = Core<Lanes<P>>;

pub(crate) type Locked<'a, P> = MutexGuard<'a, State<Lanes<P>>>;

/// An actor, whatever its messages.
#[expect(missing_debug_implementations, reason = "users never see it")]
pub struct Core<Q: ?Sized = dyn Queue> {
    pub(crate) site: Site,
    /// Its key in the system's roster, whose lock guards it.
    pub(crate) place: AtomicUsize,
    pub(crate) refs: RefCounts,
    pub(crate) task: OnceLock<Waker>,
    /// Whatever the actor's own code is doing is to be dropped. It changes under the lock.
    pub(crate) interrupted: AtomicBool,
    /// The task has taken all the mail, and whoever brings more is to clear this and wake it. It
    /// is set as the last message is taken and changes only under the lock, so after that handler
    /// the task can wait without locking again.
    pub(crate) idle: AtomicBool,
    /// The task has finished with `handling`. This and the next are written only by the task.
    pub(crate) waiting: AtomicBool,
    /// The actor's code is running in shared handlers, rather than alone.
    pub(crate) overlapping: AtomicBool,
    pub(crate) prioritized: bool,
    pub(crate) blocking: bool,
    pub(crate) supervised: bool,
    pub(crate) is_supervisor: bool,
    /// Its system is replayed or simulated.
    pub(crate) is_steered: bool,
    pub(crate) state: Mutex<State<Q>>,
}

pub(crate) struct State<Q: ?Sized> {
    pub(crate) intake: Intake,
    pub(crate) phase: Phase,
    pub(crate) has_started: bool,
    pub(crate) stop_on_panic: bool,
    /// The run is to end without its stop hook.
    pub(crate) killed: bool,
    /// Its task is ending, so `exit` stands.
    pub(crate) is_sealed: bool,
    pub(crate) is_users: bool,
    /// Why this run is to end, or why the last one did.
    pub(crate) exit: Option<Exit>,
    /// The last message received.
    pub(crate) handling: Option<(Id, TypeName)>,
    /// Handlers that count against the bound. See [`Frees::OnFinish`].
    pub(crate) running: usize,
    pub(crate) bound: Bound,
    pub(crate) rare: Option<Box<Rare>>,
    pub(crate) queue: Q,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(crate) capacity: usize,
    pub(crate) prioritized: bool,
    pub(crate) blocking: bool,
    pub(crate) stop_on_panic: bool,
    pub(crate) supervised: bool,
    pub(crate) is_supervisor: bool,
    pub(crate) is_users: bool,
}

impl Settings {
    pub(crate) const DEFAULT: Settings = Settings {
        capacity: 1024,
        prioritized: false,
        blocking: false,
        stop_on_panic: false,
        supervised: false,
        is_supervisor: false,
        is_users: true,
    };
}

/// When a message stops counting against the bound.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Frees {
    OnReceipt,
    /// A concurrent actor takes mail as fast as it comes, so its running handlers count too.
    /// Each calls [`ActorCell::free`] when it ends.
    OnFinish,
}

#[inline]
pub(crate) fn wake(waker: Option<Waker>) {
    if let Some(waker) = waker {
        containment::wake(waker);
    }
}

impl<Q: ?Sized> Core<Q> {
    #[inline]
    pub(crate) fn wake_task(&self) {
        // A task that has not set it yet has its first look at the state still to come.
        if let Some(task) = self.task.get() {
            task.wake_by_ref();
        }
    }

    #[inline]
    pub(crate) fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub(crate) fn is_idle(&self) -> bool {
        self.idle.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub(crate) fn is_waiting(&self) -> bool {
        self.waiting.load(Ordering::Relaxed)
    }

    /// Under the lock: whether the task has to be woken.
    #[inline(always)]
    pub(crate) fn take_idle(&self) -> bool {
        let idle = self.is_idle();
        if idle {
            self.idle.store(false, Ordering::Relaxed);
        }
        idle
    }

    /// Pending if there is certainly nothing for [`poll_next`](ActorCell::poll_next) to find.
    #[inline(always)]
    pub(crate) fn poll_woken(&self) -> Poll<()> {
        if !self.is_idle() {
            return Poll::Ready(());
        }
        self.wait()
    }

    /// Notes that the task is between messages, and has to wait.
    #[inline(always)]
    pub(crate) fn wait(&self) -> Poll<()> {
        self.waiting.store(true, Ordering::Relaxed);
        Poll::Pending
    }

    /// Comes just before a handler.
    #[inline(always)]
    pub(crate) fn risk_panic(&self) {
        if self.is_steered {
            self.site.system.risk_panic(PanicPoint::Receipt);
        }
    }

    pub(crate) fn is_users(&self) -> bool {
        self.state.lock().is_users
    }

    /// Whether the log decides what becomes of its mail.
    pub(crate) fn is_replayed(&self) -> bool {
        self.site.system.prompter().is_some()
    }

    #[inline]
    pub(crate) fn is(&self, other: &Core) -> bool {
        self.site.id == other.site.id
    }

    pub(crate) fn is_overlapping(&self) -> bool {
        self.overlapping.load(Ordering::Relaxed)
    }

    pub(crate) fn set_overlapping(&self, overlapping: bool) {
        self.overlapping.store(overlapping, Ordering::Relaxed);
    }

    #[cold]
    pub(crate) fn complaint(&self, cause: Cause) -> Complaint {
        Complaint::new(cause, Some(&self.site.name))
    }

    /// Changes the state, and wakes the task if it waits for mail.
    #[inline]
    pub(crate) fn update<R>(&self, change: impl FnOnce(&mut State<Q>) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        let idle = self.take_idle();
        drop(state);
        if idle {
            self.wake_task();
        }
        result
    }
}

impl<P: Protocol> ActorCell<P> {
    /// It begins with the claim of one address, which `Address::retained` is to make.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(site: Site, settings: Settings) -> Self {
        let Settings {
            capacity,
            prioritized,
            blocking,
            stop_on_panic,
            supervised,
            is_supervisor,
            is_users,
        } = settings;
        let state = State {
            intake: Intake::Open,
            phase: if supervised { Phase::Resting } else { Phase::Starting },
            has_started: false,
            stop_on_panic: stop_on_panic || supervised,
            killed: false,
            is_sealed: false,
            is_users,
            exit: None,
            handling: None,
            running: 0,
            bound: Bound::new(capacity),
            rare: None,
            queue: Lanes::new(),
        };
        Core {
            is_steered: site.system.is_steered(),
            site,
            place: AtomicUsize::new(0),
            refs: RefCounts::new(),
            task: OnceLock::new(),
            interrupted: AtomicBool::new(false),
            idle: AtomicBool::new(false),
            waiting: AtomicBool::new(false),
            overlapping: AtomicBool::new(false),
            prioritized,
            blocking,
            supervised,
            is_supervisor,
            state: Mutex::new(state),
        }
    }

    /// Puts the next message in the empty `slot`, or nothing when the run is to end. This is the
    /// one place that decides which message comes next. The actor has had `seq` events.
    #[inline(always)]
    pub(crate) fn poll_next(&self, slot: &mut Option<Mail<P>>, frees: Frees, seq: u64) -> Poll<()> {
        let mut state = self.state.lock();
        if state.exit.is_none() && state.queue.is_plain() {
            state.queue.pop_plain(slot);
            if let Some(mail) = slot {
                self.receive(state, mail, frees);
                return Poll::Ready(());
            }
        }
        self.poll_any(state, slot, frees, seq)
    }

    #[inline(never)]
    pub(crate) fn poll_any<'a>(
        &'a self,
        mut state: Locked<'a, P>,
        slot: &mut Option<Mail<P>>,
        frees: Frees,
        seq: u64,
    ) -> Poll<()> {
        while state.exit.is_none() {
            let is_done = !state.queue.has_mail() && self.refs.load().may_end();
            if is_done && state.running == 0 {
                self.run_out(state, seq);
                break;
            }
            // Slow timers could take turns for ever. But a request in hand may be waiting for one.
            let holds_ticks = is_done && state.running == state.queue.running_ticks();
            let popped = (!holds_ticks).then(|| state.queue.pop(slot));
            let Some(mail) = slot else { return self.rest(state, seq) };
            if popped == Some(Popped::CancelledTick) {
                let sender = state.bound.release();
                drop(state);
                wake(sender);
                self.revoke(slot.take());
                state = self.state.lock();
                continue;
            }
            if popped == Some(Popped::Tick) && frees == Frees::OnFinish {
                state.queue.begin_tick(mail.head.id);
            }
            self.receive(state, mail, frees);
            break;
        }
        Poll::Ready(())
    }

    /// A concurrent actor's handler of `msg` has ended.
    pub(crate) fn free(&self, msg: Id) {
        let mut state = self.state.lock();
        state.running -= 1;
        let (sender, has_ticks) = (state.bound.release(), state.queue.finish(msg));
        let has_news = has_ticks || state.running == 0 && self.refs.load().may_end();
        let is_idle = has_news && self.take_idle();
        drop(state);
        wake(sender);
        if is_idle {
            self.wake_task();
        }
    }

    /// Closes the door, because no more mail can come.
    pub(crate) fn run_out(&self, mut state: Locked<'_, P>, after: u64) {
        state.exit = Some(state.intake.close());
        let turn = self.core().take_turn(&mut *state);
        drop(state);
        if turn > 0 {
            self.site.tracer().emit(None, &Event::RunOut { at: self.site.id, after, turn });
        }
    }

    #[inline(always)]
    pub(crate) fn receive(&self, mut state: Locked<'_, P>, mail: &Mail<P>, frees: Frees) {
        state.handling = Some((mail.head.id, mail.body.type_name()));
        self.waiting.store(false, Ordering::Relaxed);
        if state.queue.len() == 0 {
            let is_oversized = state.queue.excess().is_some() && !free_if_huge(&mut state);
            let has_more_to_do = self.refs.load().may_end() || is_oversized;
            self.idle.store(!has_more_to_do, Ordering::Relaxed);
        }
        if frees == Frees::OnFinish {
            state.running += 1;
        } else if let Some(sender) = state.bound.release() {
            drop(state);
            containment::wake(sender);
        }
    }

    #[cold]
    pub(crate) fn revoke(&self, ticks: impl IntoIterator<Item = Mail<P>>) {
        for tick in ticks {
            self.site.end_unhandled(tick, self.complaint(Cause::Cancelled), |_| {});
        }
    }

    /// Delivers a timer's message, ahead of other mail and past the bound.
    pub(crate) fn tick(&self, timer: Errand, mail: Mail<P>) {
        let refused = self.update(|state| {
            if state.intake == Intake::Closed && !self.is_replayed() {
                return Some(mail);
            }
            state.bound.force(1);
            state.queue.push_tick(timer, mail);
            None
        });
        self.revoke(refused);
    }

    /// Sets mail aside, unless the stash is as large as the mailbox. Stashed mail is outside the
    /// bound, or else it could keep out the very message that would release it.
    pub(crate) fn stash(&self, mail: Mail<P>) -> Option<Mail<P>> {
        let mut state = self.state.lock();
        if state.queue.stashed() >= state.bound.capacity() {
            return Some(mail);
        }
        state.queue.stash(mail);
        None
    }

    /// Sets mail aside, however large the stash is.
    pub(crate) fn force_stash(&self, mail: Mail<P>) {
        self.state.lock().queue.stash(mail);
    }

    /// Makes `msg` the next message, if it is in the stash.
    pub(crate) fn unstash_one(&self, msg: Id) {
        self.update(|state| {
            if let Some(mail) = state.queue.take_stashed(msg) {
                state.bound.force(1);
                state.queue.push_front(mail);
            }
        });
    }

    pub(crate) fn capacity(&self) -> usize {
        self.state.lock().bound.capacity()
    }

    pub(crate) fn unstash(&self) {
        self.update(|state| state.bound.force(state.queue.unstash()));
    }

    /// Makes `mail` the next message, as it was before it was received.
    pub(crate) fn put_back(&self, mail: Mail<P>) {
        self.update(|state| {
            state.bound.force(1);
            state.queue.push_front(mail);
        });
    }

    /// Leaves only what the next run is to see: stashed mail goes first, and old ticks not at all.
    pub(crate) fn clear_for_restart(&self) {
        self.unstash();
        if self.is_replayed() {
            return;
        }
        let (ticks, senders): (_, Vec<_>) = self.update(|state| {
            let ticks = state.queue.take_ticks();
            let senders = ticks.iter().filter_map(|_| state.bound.release()).collect();
            (ticks, senders)
        });
        senders.into_iter().for_each(containment::wake);
        self.revoke(ticks);
    }

    /// Ends the mail that is left, if the mailbox is closed.
    #[inline]
    pub(crate) fn bounce_all(&self) {
        let state = self.state.lock();
        let is_empty = || state.queue.len() + state.queue.stashed() == 0;
        if state.intake == Intake::Closed && (!is_empty() || state.queue.excess().is_some()) {
            drop(state);
            self.bounce_leftovers();
        }
    }

    #[cold]
    pub(crate) fn bounce_leftovers(&self) {
        if self.is_replayed() {
            return;
        }
        let (ticks, left) = self.update(|state| (state.queue.take_ticks(), state.queue.take_all()));
        self.revoke(ticks);
        let refusal = self.core().refusal();
        left.for_each(|mail| self.site.bounce(mail, refusal.clone()));
    }

    #[inline]
    pub(crate) fn accept(&self, mode: SendMode<'_>, push: impl FnOnce(&mut Lanes<P>)) -> Offer {
        let mut state = self.state.lock();
        if !matches!(state.intake, Intake::Open)
            && state.intake.refuses(&mode)
            && !self.is_replayed()
        {
            drop(state);
            return Offer::Closed(self.core().refusal());
        }
        if !state.bound.admit(mode) {
            return Offer::Full;
        }
        push(&mut state.queue);
        if self.take_idle() {
            drop(state);
            self.wake_task();
        }
        Offer::Taken
    }

    #[inline(never)]
    pub(crate) fn offer_ranked(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        // This is the user's code, so it runs outside the lock.
        let priority = mail.as_ref().map_or(0, |mail| mail.body.priority());
        self.accept(mode, |queue| queue.push_ranked(priority, mail))
    }
}

impl<P: Protocol> Inbox<P> for ActorCell<P> {
    fn site(&self) -> &Site {
        &self.site
    }

    fn offer(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        if let Some(subject) = mail.as_ref().and_then(|mail| mail.body.urgent_for()) {
            return self.offer_urgent(mail, mode, subject);
        }
        if self.prioritized {
            return self.offer_ranked(mail, mode);
        }
        self.accept(mode, |queue| queue.push(mail))
    }

    fn refusal(&self) -> Option<Complaint> {
        let is_open = self.state.lock().intake == Intake::Open;
        (!is_open).then(|| self.core().refusal())
    }

    fn abandon(&self, ticket: Ticket) {
        let abandoned = self.state.lock().bound.leave(ticket);
        abandoned.finish();
    }

    #[inline]
    fn core(&self) -> &Core {
        self
    }

    fn into_core(self: Arc<Self>) -> Arc<Core> {
        self
    }
}
