//! What a family's senders, members and head share, and how mail gets to a key that has no room or no member.
//!
//! A sender makes the member itself, with its mail in it and the next of the family's ids. At most [`BACKLOG`] members
//! wait for the head to start them, and further senders wait in line.
//!
//! The locks are taken in this order: a shard of the table, the intake, a cell.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU8, AtomicU64};
use std::sync::{Arc, Weak};

use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::{Id, Kind, Name};
use parking_lot::Mutex;
use scopeguard::ScopeGuard;

use super::{Key, Member, Names, Plan, Rules, Table};
use crate::activity::mint;
use crate::address::Inbox;
use crate::complaint::wake;
use crate::life::{ActorCell, Census, Core, Life, Members, Settings, Watcher, running};
use crate::mailbox::{Bound, Offer, SendMode, Ticket};
use crate::message::{Mail, Protocol, Site};
use crate::steer::Script;
use crate::util::Trim;

const BACKLOG: usize = 1024;

const OTHER_KEY: &str = "a message has another key than it had when it was recorded";

/// The states of the gate, which only ever rises.
const OPEN: u8 = 0;
const DRAINING: u8 = 1;
const CLOSED: u8 = 2;

pub(super) struct Shared<K, P: Protocol> {
    pub(super) head: Arc<ActorCell<P>>,
    pub(super) rules: Rules,
    pub(super) table: Table<K, P>,
    /// Members stamp their last use with it.
    pub(super) clock: Apart<AtomicU64>,
    /// Only the head uses it, in each of its runs.
    pub(super) plan: Apart<Mutex<Plan<K, P>>>,
    pub(super) activations: AtomicU64,
    pub(super) crashes: AtomicU64,
    /// It changes under the intake's lock.
    gate: AtomicU8,
    is_replayed: bool,
    intake: Apart<Mutex<Intake<K, P>>>,
    /// The members' ids are its children.
    seed: Id,
    member: (Settings, Kind),
    names: Option<Names<K>>,
}

/// Keeps what is often written out of the cache lines that every sender reads.
#[repr(align(64))]
pub(super) struct Apart<T>(pub(super) T);

struct Intake<K, P: Protocol> {
    /// `None` once the head has gone.
    notices: Option<VecDeque<Notice<K, P>>>,
    made: u64,
    backlog: Bound,
    /// An inbox is told only a sender's ticket, so this has the line that it stands in.
    senders: BTreeMap<Ticket, InLine<K, P>>,
    tickets: u64,
    /// In a replay, every member that there has been.
    recalled: BTreeMap<Id, Arc<Member<K, P>>>,
}

/// A sender's ticket at a member's mailbox, or else at the backlog.
struct InLine<K, P: Protocol>(Option<Arc<Member<K, P>>>, Ticket);

/// What the head is told.
pub(super) enum Notice<K, P: Protocol> {
    New(Arc<Member<K, P>>),
    /// It was busy when the head looked, and is not any more.
    Idle(Arc<Member<K, P>>),
    Stays(Arc<Member<K, P>>),
    /// Its run has ended, and `was_futile` if it took no message.
    Down {
        member: Arc<Member<K, P>>,
        was_futile: bool,
    },
    Gone,
}

impl<K: Key, P: Protocol> Shared<K, P> {
    pub(super) fn new(
        head: Arc<ActorCell<P>>,
        rules: Rules,
        member: (Settings, Kind),
        names: Option<Names<K>>,
    ) -> Arc<Self> {
        let intake = Intake {
            notices: Some(VecDeque::new()),
            made: 0,
            backlog: Bound::new(BACKLOG),
            senders: BTreeMap::new(),
            tickets: 0,
            recalled: BTreeMap::new(),
        };
        let family = Arc::new(Shared {
            is_replayed: head.site.system.script().is_some(),
            head,
            rules,
            table: Table::new(),
            clock: Apart(AtomicU64::new(1)),
            plan: Apart(Mutex::new(Plan::new())),
            activations: AtomicU64::new(0),
            crashes: AtomicU64::new(0),
            gate: AtomicU8::new(OPEN),
            intake: Apart(Mutex::new(intake)),
            seed: mint(),
            member,
            names,
        });
        let Site { id, system, .. } = &family.head.site;
        system.roster().enrol_family(*id, family.clone());
        family.head.watch(Arc::downgrade(&family) as Weak<dyn Watcher>);
        family
    }

    /// Gives the mail to a `member` that has room for it, if nothing else is to be done.
    #[inline]
    pub(super) fn hand_to(
        &self,
        member: Option<Arc<Member<K, P>>>,
        mail: &mut Option<Mail<P>>,
        mode: &SendMode<'_>,
    ) -> bool {
        let is_usual = self.gate.load(Acquire) == OPEN
            && !self.is_replayed
            && !matches!(mode, SendMode::Again(..));
        member.is_some_and(|it| is_usual && matches!(it.offer(mail, SendMode::Try), Offer::Taken))
    }

    /// The one place that decides whether a family accepts a message.
    #[inline(never)]
    pub(super) fn offer(
        self: &Arc<Self>,
        hash: u64,
        key: K,
        mail: &mut Option<Mail<P>>,
        mut mode: SendMode<'_>,
    ) -> Offer {
        if let Some(script) = self.head.site.system.script() {
            return self.offer_as_recorded(script, hash, key, mail);
        }
        let is_own = running::with(|actor| self.is_actor_of(&key, actor)) == Some(true);
        if is_own && self.gate.load(Acquire) == DRAINING && !self.head.refs().is_draining() {
            // It may be going on with its work in a family that has been deserted.
            mode = SendMode::Force;
        }
        let shut = if matches!(mode, SendMode::Force) { CLOSED } else { DRAINING };
        let refusal = || Offer::Closed(Life::refusal(&*self.head));
        if self.gate.load(Acquire) >= shut {
            return refusal();
        }
        let mut has_place = scopeguard::guard(false, |has| _ = has.then(|| self.free_place()));
        if let SendMode::Again(ticket, waker) = mode {
            let waited = ticket.take().and_then(|it| self.intake.0.lock().senders.remove(&it));
            let InLine(member, own) = waited.expect("a ticket that is given out is listed");
            let (at, again) = (member.as_deref(), &mut Some(own));
            match self.enter(at, mail, SendMode::Again(again, waker)) {
                Offer::Full => return self.wait(SendMode::Wait(ticket, waker), member, Some(own)),
                Offer::Taken if member.is_some() => return Offer::Taken,
                Offer::Taken => *has_place = true,
                Offer::Closed(_) => self.leave(InLine(member, own)),
            }
            mode = SendMode::Wait(ticket, waker);
        }
        loop {
            let (old, mut own) = (self.table.find(hash, &key), None);
            if let Some(member) = &old {
                match member.offer(mail, mode.with_ticket(&mut own)) {
                    Offer::Taken => return Offer::Taken,
                    Offer::Full => return self.wait(mode, old, own),
                    Offer::Closed(_) if !member.is_at_rest() => return refusal(),
                    Offer::Closed(_) => {}
                }
            }
            if !*has_place && let Offer::Full = self.enter(None, mail, mode.with_ticket(&mut own)) {
                return self.wait(mode, None, own);
            }
            *has_place = true;
            let name = self.name_of(&key);
            let mut shard = self.table.lock(hash);
            if shard.find(&key).map(Arc::as_ptr) != old.as_ref().map(Arc::as_ptr) {
                continue;
            }
            let mut intake = self.intake.0.lock();
            if self.gate.load(Acquire) >= shut {
                drop((intake, shard));
                return refusal();
            }
            intake.made += 1;
            let member = self.make(self.seed.child(intake.made), name, hash, key, mail);
            member.offer(mail, SendMode::Force);
            shard.replace(old.as_ref(), member.clone());
            intake.notices.as_mut().expect("the gate is open").push_back(Notice::New(member));
            drop((intake, shard));
            ScopeGuard::into_inner(has_place);
            self.head.core().nudge();
            return Offer::Taken;
        }
    }

    /// Offers the mail to a member, or else takes a place in the backlog.
    fn enter(
        &self,
        member: Option<&Member<K, P>>,
        mail: &mut Option<Mail<P>>,
        mode: SendMode<'_>,
    ) -> Offer {
        match member {
            Some(member) => member.offer(mail, mode),
            None if self.intake.0.lock().backlog.admit(mode) => Offer::Taken,
            None => Offer::Full,
        }
    }

    /// Gives a sender who waits a ticket of the family's, for its `own` one.
    fn wait(
        &self,
        mode: SendMode<'_>,
        at: Option<Arc<Member<K, P>>>,
        own: Option<Ticket>,
    ) -> Offer {
        if let (SendMode::Wait(ticket, _), Some(own)) = (mode, own) {
            let Intake { senders, tickets, .. } = &mut *self.intake.0.lock();
            senders.insert(*ticket.insert(Ticket::after(*tickets)), InLine(at, own));
            *tickets += 1;
        }
        Offer::Full
    }

    pub(super) fn abandon(&self, ticket: Ticket) {
        let waited = self.intake.0.lock().senders.remove(&ticket);
        waited.into_iter().for_each(|waited| self.leave(waited));
    }

    fn leave(&self, InLine(member, ticket): InLine<K, P>) {
        let Some(member) = member else {
            let abandoned = self.intake.0.lock().backlog.leave(ticket);
            return abandoned.finish();
        };
        member.cell.abandon(ticket);
        // The place that it had reserved may be all that kept the actor from being idle.
        member.cell.wake_task();
    }

    /// Gives up a place in the backlog.
    pub(super) fn free_place(&self) {
        let sender = self.intake.0.lock().backlog.release();
        sender.into_iter().for_each(wake);
    }

    fn name_of(&self, key: &K) -> Name {
        self.names.as_ref().map_or_else(|| self.head.site.name.clone(), |name| name(key))
    }

    fn make(
        self: &Arc<Self>,
        id: Id,
        name: Name,
        hash: u64,
        key: K,
        mail: &Option<Mail<P>>,
    ) -> Arc<Member<K, P>> {
        let (settings, kind) = self.member;
        let site = Site::unrecorded(id, name, kind, self.head.site.system.clone());
        #[cfg(feature = "metrics")]
        let site = site.metered(self.head.site.meter.as_ref().map(|meter| meter.for_member()));
        let first = mail.as_ref().expect("an offer has mail").head.id;
        Member::new(self.clone(), ActorCell::new(site, settings), hash, key, first)
    }

    /// The log says which member gets it. What none did stays with the head, to be ended there.
    fn offer_as_recorded(
        self: &Arc<Self>,
        script: &dyn Script,
        hash: u64,
        key: K,
        mail: &mut Option<Mail<P>>,
    ) -> Offer {
        let Some(id) = mail.as_ref().and_then(|mail| script.receiver(mail.head.id)) else {
            return self.head.offer(mail, SendMode::Force);
        };
        let member = self.recalled(id).unwrap_or_else(|| {
            let member = self.make(id, self.name_of(&key), hash, key.clone(), mail);
            self.intake.0.lock().recalled.insert(id, member.clone());
            member
        });
        if *member.key != key {
            script.diverge(OTHER_KEY);
        }
        member.offer(mail, SendMode::Force)
    }

    pub(super) fn recalled(&self, id: Id) -> Option<Arc<Member<K, P>>> {
        self.intake.0.lock().recalled.get(&id).cloned()
    }

    pub(super) fn is_actor_of(&self, key: &K, actor: &Core) -> bool {
        let is_it = |member: &Arc<Member<K, P>>| member.id() == actor.site.id;
        actor.is_keyed && self.table.lock(self.table.hash(key)).find(key).is_some_and(is_it)
    }

    /// In a replay the head goes by its log, and is told nothing.
    pub(super) fn notify(&self, notice: Notice<K, P>) {
        if !self.is_replayed
            && let Some(notices) = &mut self.intake.0.lock().notices
        {
            notices.push_back(notice);
        }
        self.head.core().nudge();
    }

    pub(super) fn take_notice(&self) -> Option<Notice<K, P>> {
        let mut intake = self.intake.0.lock();
        let notices = intake.notices.as_mut()?;
        notices.trim();
        notices.pop_front()
    }

    /// Takes no more mail, unless the head has yet to hear of a member.
    pub(super) fn close_if_quiet(&self) -> bool {
        self.raise_gate(CLOSED, |intake| intake.notices.iter().all(VecDeque::is_empty))
    }

    /// Takes only the mail that is owed to it.
    pub(super) fn drain(&self) {
        self.raise_gate(DRAINING, |_| true);
    }

    pub(super) fn close(&self) {
        self.raise_gate(CLOSED, |_| true);
    }

    fn raise_gate(&self, to: u8, holds: impl FnOnce(&Intake<K, P>) -> bool) -> bool {
        let mut intake = self.intake.0.lock();
        if !holds(&intake) {
            return false;
        }
        self.gate.fetch_max(to, AcqRel);
        let senders = intake.backlog.dismiss();
        drop(intake);
        senders.for_each(wake);
        true
    }

    /// The head has gone, perhaps with its runtime. This ends what no task will, and lets go of the members.
    pub(super) fn dissolve(&self) {
        self.close();
        let mut intake = self.intake.0.lock();
        let (_notices, recalled) = (intake.notices.take(), mem::take(&mut intake.recalled));
        drop(intake);
        let _plan = mem::replace(&mut *self.plan.0.lock(), Plan::new());
        self.table.take_all().iter().chain(recalled.values()).for_each(|it| it.end_if_taskless());
        self.head.site.system.roster().remove_family(self.head.site.id);
    }
}

impl<K: Key, P: Protocol> Watcher for Shared<K, P> {
    fn stopped(self: Arc<Self>) {
        self.close();
    }

    fn draining(self: Arc<Self>) {
        self.drain();
    }
}

impl<K: Key, P: Protocol> Members for Shared<K, P> {
    fn actors(&self) -> Vec<Arc<Core>> {
        self.table.all().iter().map(|member| member.cell.clone() as Arc<Core>).collect()
    }

    fn visit(&self, each: &mut dyn FnMut(&Core)) {
        self.table.unsorted().for_each(|member| each(member.core()));
    }

    fn census(&self) -> Census {
        Census {
            activations: self.activations.load(Relaxed),
            crashes: self.crashes.load(Relaxed),
            senders_waiting: self.intake.0.lock().backlog.waiting(),
        }
    }
}
