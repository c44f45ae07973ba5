//! What an actor shares with those who know it: its mailbox, and how far it is in its life.
//!
//! One lock guards both. Nothing is woken, dropped or recorded while it is held. An [`ActorCell`] knows
//! the type of its messages, and unsizes to a [`Core`], which does not: that is what parents and the
//! system hold.
//!
//! An actor has one task for all its runs, so the task's waker is stored once, outside the lock.

use std::pin::pin;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, AtomicU32, Ordering};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use frontdesk_trace::{Event, Id};
use futures_util::future::AbortHandle;
use tokio::task::yield_now;

use super::checks::Checks;
use super::{Input, Life, Lifecycle, Rare, RefCounts, running};
use crate::complaint::{Cause, containment};
use crate::mailbox::{Frees, Lanes, Mailbox, Offer, Popped, Queue, SendMode};
use crate::message::{Body, Mail, Protocol, Site, TypeName};
use crate::steer::PanicPoint;
use crate::util::impl_debug;
use crate::util::sync::{AtomicBool, Mutex, MutexGuard};

pub(crate) type ActorCell<P> = Core<Lanes<P>>;

pub(super) type Locked<'a, P> = MutexGuard<'a, State<Lanes<P>>>;

/// An actor, whatever its messages.
pub struct Core<Q: ?Sized = dyn Queue> {
    pub(crate) site: Site,
    /// Its key in the system's roster, whose lock guards it.
    pub(crate) place: AtomicU32,
    /// Timers are no finer. Past 49 days it is unlimited.
    pub(super) grace_ms: u32,
    pub(super) refs: RefCounts,
    pub(super) task: OnceLock<Waker>,
    /// Whatever the actor's own code is doing is to be dropped: a copy of what the machine says.
    pub(super) interrupted: AtomicBool,
    /// The task has taken all the mail, and whoever brings more is to clear this and wake it. It
    /// is set as the last message is taken and changes only under the lock, so after that handler
    /// the task can wait without locking again.
    pub(super) idle: AtomicBool,
    /// The task has finished with `handling`. This and the next are written only by the task.
    pub(super) waiting: AtomicBool,
    /// The actor's code is running in shared handlers, rather than alone.
    pub(super) overlapping: AtomicBool,
    /// The task waits for the shared handlers to end. It changes only under the lock.
    pub(super) awaits_handlers: AtomicBool,
    /// See [`stir`](Core::stir).
    pub(super) stirred: AtomicBool,
    /// The bits of its [`Checks`].
    pub(super) checks: AtomicU8,
    pub(crate) prioritized: bool,
    pub(crate) blocking: bool,
    pub(crate) has_parent: bool,
    pub(crate) is_parent: bool,
    /// It is one of a family, which stands for it in the system's roster.
    pub(crate) is_keyed: bool,
    pub(crate) fails_on_unheard: bool,
    /// A simulation may inject panics into its code.
    pub(crate) is_users: bool,
    /// Its system is replayed or simulated.
    pub(crate) is_steered: bool,
    #[cfg(feature = "console")]
    pub(super) pulse: super::pulse::Pulse,
    pub(crate) state: Mutex<State<Q>>,
}

pub(crate) struct State<Q: ?Sized> {
    pub(crate) life: Lifecycle,
    /// The last message received.
    pub(super) handling: Option<(Id, TypeName)>,
    pub(crate) rare: Option<Box<Rare>>,
    pub(crate) mailbox: Mailbox<Q>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) capacity: usize,
    pub(crate) grace: Duration,
    pub(crate) prioritized: bool,
    pub(crate) blocking: bool,
    pub(crate) stop_on_panic: bool,
    pub(crate) fails_on_unheard: bool,
    pub(crate) has_parent: bool,
    pub(crate) is_parent: bool,
    pub(crate) is_keyed: bool,
    pub(crate) is_users: bool,
    #[cfg(feature = "metrics")]
    pub(crate) is_metered: bool,
}

#[inline]
pub(super) fn wake(waker: Option<Waker>) {
    if let Some(waker) = waker {
        containment::wake(waker);
    }
}

impl<Q: ?Sized> Core<Q> {
    pub(crate) fn wake_task(&self) {
        // A task that has not set it yet has its first look at the state still to come.
        if let Some(task) = self.task.get() {
            task.wake_by_ref();
        }
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.idle.load(Ordering::Relaxed)
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.waiting.load(Ordering::Relaxed)
    }

    /// Whether it is to end once it has no mail. Nothing keeps a keyed actor alive but its family.
    pub(super) fn may_end(&self) -> bool {
        self.refs.may_end() && (!self.is_keyed || self.refs.is_draining())
    }

    /// Under the lock: whether the task has to be woken.
    pub(super) fn take_idle(&self) -> bool {
        let idle = self.is_idle();
        if idle {
            self.idle.store(false, Ordering::Relaxed);
        }
        idle
    }

    /// Whether this is its own task, which will look for mail before it waits.
    fn is_in_own_handler(&self) -> bool {
        !self.is_waiting()
            && !self.is_overlapping()
            && running::with(|actor| std::ptr::addr_eq(&**actor, self)) == Some(true)
    }

    /// Pending if there is certainly nothing for [`poll_next`](ActorCell::poll_next) to find.
    pub(crate) fn poll_woken(&self) -> Poll<()> {
        if !self.is_idle() {
            return Poll::Ready(());
        }
        self.wait()
    }

    /// Notes that the task is between messages, and has to wait.
    pub(crate) fn wait(&self) -> Poll<()> {
        #[cfg(feature = "console")]
        self.note_wait();
        self.waiting.store(true, Ordering::Relaxed);
        Poll::Pending
    }

    /// Comes just before a handler.
    pub(crate) fn risk_panic(&self) {
        if self.is_steered {
            self.site.system.risk_panic(PanicPoint::Receipt);
        }
    }

    /// Whether the log decides what becomes of its mail.
    pub(super) fn is_replayed(&self) -> bool {
        self.site.system.script().is_some()
    }

    /// Changes the state, and wakes the task if it waits for mail.
    pub(super) fn update<R>(&self, change: impl FnOnce(&mut State<Q>) -> R) -> R {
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
    /// It begins with one address counted, which `Address::retained` is to make.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(site: Site, settings: Settings) -> Self {
        let life = Lifecycle::new(settings.has_parent, settings.stop_on_panic);
        let state =
            State { life, handling: None, rare: None, mailbox: Mailbox::new(settings.capacity) };
        Core {
            is_steered: site.system.is_steered(),
            checks: AtomicU8::new(Checks::of(&site.system)),
            site,
            place: AtomicU32::new(0),
            grace_ms: settings.grace.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u32::MAX),
            refs: RefCounts::new(),
            task: OnceLock::new(),
            interrupted: AtomicBool::new(false),
            idle: AtomicBool::new(false),
            waiting: AtomicBool::new(false),
            overlapping: AtomicBool::new(false),
            awaits_handlers: AtomicBool::new(false),
            stirred: AtomicBool::new(false),
            prioritized: settings.prioritized,
            blocking: settings.blocking,
            has_parent: settings.has_parent,
            is_parent: settings.is_parent,
            is_keyed: settings.is_keyed,
            fails_on_unheard: settings.fails_on_unheard,
            is_users: settings.is_users,
            #[cfg(feature = "console")]
            pulse: super::pulse::Pulse::new(),
            state: Mutex::new(state),
        }
    }

    pub(crate) fn core(&self) -> &Core {
        self
    }

    /// Changes the mailbox, and wakes the task if it waits for mail.
    pub(crate) fn with_mailbox<R>(&self, change: impl FnOnce(&mut Mailbox<Lanes<P>>) -> R) -> R {
        self.update(|state| change(&mut state.mailbox))
    }

    /// The one place that decides whether an actor accepts a message.
    pub(crate) fn offer(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        #[cfg(feature = "metrics")]
        if self.site.meter.is_some() {
            return self.offer_metered(mail, mode);
        }
        self.offer_to_lane(mail, mode)
    }

    #[cfg(feature = "metrics")]
    #[inline(never)]
    fn offer_metered(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        let (msg, mut offer) = (mail.as_ref().expect("an offer has mail").head.id, Offer::Full);
        self.site.posting(msg, || {
            offer = self.offer_to_lane(mail, mode);
            matches!(offer, Offer::Taken)
        });
        offer
    }

    #[inline(always)]
    fn offer_to_lane(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        if let Some(subject) = mail.as_ref().and_then(|mail| mail.body.urgent_for()) {
            return self.offer_urgent(mail, mode, subject);
        }
        if self.prioritized {
            return self.offer_ranked(mail, mode);
        }
        self.accept(mode, |queue| queue.plain.push(mail))
    }

    #[inline(never)]
    fn offer_ranked(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        // This is the user's code, so it runs outside the lock.
        let priority = mail.as_ref().map_or(0, |mail| mail.body.priority());
        self.accept(mode, |queue| queue.push_ranked(priority, mail))
    }

    /// Puts the next message in the empty `slot`, or nothing when the run is to end. This is the
    /// one place that decides which message comes next. The actor has had `seq` events.
    #[inline(always)]
    pub(crate) fn poll_next(&self, slot: &mut Option<Mail<P>>, frees: Frees, seq: u64) -> Poll<()> {
        let mut state = self.state.lock();
        if state.life.exit().is_none() && state.mailbox.queue.is_plain() {
            state.mailbox.queue.plain.pop(slot);
            if let Some(mail) = slot {
                self.receive(state, mail, frees);
                return Poll::Ready(());
            }
        }
        self.poll_any(state, slot, frees, seq)
    }

    #[inline(never)]
    fn poll_any<'a>(
        &'a self,
        mut state: Locked<'a, P>,
        slot: &mut Option<Mail<P>>,
        frees: Frees,
        seq: u64,
    ) -> Poll<()> {
        while state.life.exit().is_none() {
            let is_done = !state.mailbox.queue.has_mail() && self.may_end();
            if is_done && state.mailbox.running == 0 {
                self.run_out(state, seq);
                break;
            }
            // Slow timers could take turns for ever. But a request in hand may be waiting for one.
            let holds_ticks =
                is_done && state.mailbox.running == state.mailbox.queue.running_ticks();
            let popped = (!holds_ticks).then(|| state.mailbox.queue.pop(slot));
            let Some(mail) = slot else { return self.wait_for_mail(state, seq) };
            if popped == Some(Popped::CancelledTick) {
                let sender = state.mailbox.bound.release();
                drop(state);
                wake(sender);
                self.revoke(slot.take());
                state = self.state.lock();
                continue;
            }
            if popped == Some(Popped::Tick) && frees == Frees::OnFinish {
                state.mailbox.queue.begin_tick(mail.head.id);
            }
            self.receive(state, mail, frees);
            break;
        }
        Poll::Ready(())
    }

    /// Waits for mail. The actor has had `seq` events.
    fn wait_for_mail(&self, mut state: Locked<'_, P>, seq: u64) -> Poll<()> {
        let State { rare, mailbox: Mailbox { queue, .. }, .. } = &mut *state;
        // A simulation has to choose the order of tasks itself.
        let task = self.task.get().filter(|_| !self.is_steered);
        if queue.plain.excess().is_some()
            && rare.get_or_insert_default().usage.settle(queue, seq, task.is_some()).is_pending()
            && let Some(task) = task
        {
            drop(state);
            let _ = pin!(yield_now()).poll(&mut Context::from_waker(task));
        } else {
            self.idle.store(true, Ordering::Relaxed);
        }
        self.wait()
    }

    /// No more mail can come.
    pub(super) fn run_out(&self, mut state: Locked<'_, P>, after: u64) {
        state.life.apply(Input::RunOut);
        let turn = self.core().number_change(&mut *state);
        drop(state);
        if turn > 0 {
            let event = Event::RunOut { at: self.site.id, after, turn };
            self.site.tracer().emit_at(self.site.place(), None, &event);
        }
    }

    #[inline(always)]
    pub(super) fn receive(&self, mut state: Locked<'_, P>, mail: &Mail<P>, frees: Frees) {
        let message = (mail.head.id, mail.body.type_name());
        state.handling = Some(message);
        #[cfg(feature = "console")]
        self.note_receipt(&mut state, message, frees);
        self.waiting.store(false, Ordering::Relaxed);
        if state.mailbox.queue.is_empty() {
            let is_oversized =
                state.mailbox.queue.plain.excess().is_some() && !state.mailbox.queue.free_if_huge();
            let has_more_to_do = self.may_end() || is_oversized;
            self.idle.store(!has_more_to_do, Ordering::Relaxed);
        }
        if frees == Frees::OnFinish {
            state.mailbox.running += 1;
        } else if let Some(sender) = state.mailbox.bound.release() {
            drop(state);
            containment::wake(sender);
        }
    }

    #[cold]
    pub(super) fn revoke(&self, ticks: impl IntoIterator<Item = Mail<P>>) {
        for tick in ticks {
            self.site.end_unhandled(tick, self.site.complaint(Cause::Cancelled), |_| {});
        }
    }

    /// Delivers a timer's message, ahead of other mail and past the bound.
    pub(crate) fn tick(&self, timer: AbortHandle, mail: Mail<P>) {
        let mut refused = None;
        self.site.posting(mail.head.id, || {
            self.update(|state| match state.life.is_closed() && !self.is_replayed() {
                true => refused = Some(mail),
                false => state.mailbox.tick(timer, mail),
            });
            refused.is_none()
        });
        self.revoke(refused);
    }

    /// Leaves only what the next run is to see: stashed mail goes first, and old ticks not at all.
    pub(crate) fn clear_for_restart(&self) {
        self.with_mailbox(Mailbox::unstash);
        if self.is_replayed() {
            return;
        }
        let (ticks, senders) = self.with_mailbox(Mailbox::take_ticks);
        senders.into_iter().for_each(containment::wake);
        self.revoke(ticks);
    }

    /// Ends the mail that is left, if the intake is closed.
    #[inline]
    pub(crate) fn bounce_all(&self) {
        let state = self.state.lock();
        if state.life.is_closed()
            && (!state.mailbox.is_empty() || state.mailbox.queue.plain.excess().is_some())
        {
            drop(state);
            self.bounce_leftovers();
        }
    }

    #[cold]
    fn bounce_leftovers(&self) {
        if self.is_replayed() {
            return;
        }
        let (ticks, left) =
            self.with_mailbox(|Mailbox { queue, .. }| (queue.take_ticks(), queue.take_all()));
        self.revoke(ticks);
        let refusal = self.core().refusal();
        left.for_each(|mail| self.site.bounce(mail, refusal.clone()));
    }

    pub(super) fn accept(&self, mode: SendMode<'_>, push: impl FnOnce(&mut Lanes<P>)) -> Offer {
        let mut state = self.state.lock();
        let is_owed = || matches!(mode, SendMode::Force) && !state.life.is_closed();
        if !state.life.is_open() && !is_owed() && !self.is_replayed() {
            drop(state);
            return Offer::Closed(self.core().refusal());
        }
        if !state.mailbox.bound.admit(mode) {
            return Offer::Full;
        }
        push(&mut state.mailbox.queue);
        if self.take_idle() && !self.is_in_own_handler() {
            drop(state);
            self.wake_task();
        }
        Offer::Taken
    }
}

impl_debug!([Q: ?Sized] Core<Q>, |it| (it.site));
