//! The order of an actor's mail.
//!
//! Timers' messages go first, but never two in a row while other mail waits, so neither a flood
//! nor a slow tick starves the other. Then comes the plain queue, and then mail ranked by priority.
//! In a prioritized mailbox the plain queue holds only what was put back or unstashed.

use std::collections::{BTreeMap, VecDeque};
use std::mem;

use frontdesk_trace::plumbing::{MAX_SHOWN, Restated};
use frontdesk_trace::{Event, Id};
use futures_util::future::AbortHandle;
use rustc_hash::FxHashSet;

use super::Fifo;
use crate::message::{Body, Mail, Protocol};
use crate::util::Trim;

/// Mail of any type.
pub trait Queue: Send {
    /// How many messages wait to be received.
    fn len(&self) -> usize;
    fn stashed(&self) -> usize;
    /// The id of each message that waits, and that of its request if that is known.
    fn ids(&mut self) -> Vec<Id>;
}

pub(crate) struct Lanes<P: Protocol> {
    pub(crate) plain: Fifo<Mail<P>>,
    /// Boxed, because most actors use none of it.
    more: Option<Box<More<P>>>,
}

struct More<P: Protocol> {
    ticks: VecDeque<(AbortHandle, Mail<P>)>,
    tick_went_last: bool,
    /// The timers' messages that a concurrent actor is handling.
    running_ticks: FxHashSet<Id>,
    urgent: VecDeque<Urgent>,
    /// By priority, and then by arrival.
    ranked: BTreeMap<(i64, u64), Mail<P>>,
    arrivals: u64,
    stash: Vec<Mail<P>>,
    /// In a replay, whose log gives the order: all that has been looked through.
    sorted: BTreeMap<Id, Mail<P>>,
}

/// What [`Lanes::pop`] has found, if anything.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Popped {
    Mail,
    Tick,
    CancelledTick,
}

/// A message in the plain or the ranked lane that its actor may want ahead of its turn.
pub(crate) struct Urgent {
    pub(crate) msg: Id,
    /// See [`Message::urgent_for`](crate::Message::urgent_for).
    pub(crate) subject: Id,
    /// The actor that sent it, if one did.
    pub(crate) sender: Option<Id>,
    pub(crate) is_from_hook: bool,
}

impl<P: Protocol> Lanes<P> {
    pub(crate) fn new() -> Self {
        Lanes { plain: Fifo::new(), more: None }
    }

    pub(crate) fn push_ranked(&mut self, priority: i64, mail: &mut Option<Mail<P>>) {
        let more = self.more();
        more.arrivals += 1;
        more.ranked.insert((priority, more.arrivals), mail.take().expect("an offer has mail"));
    }

    pub(crate) fn push_tick(&mut self, timer: AbortHandle, mail: Mail<P>) {
        self.more().ticks.push_back((timer, mail));
    }

    pub(crate) fn stash(&mut self, mail: Mail<P>) {
        self.more().stash.push(mail);
    }

    /// Moves the stash ahead of all other mail, and says how many messages that was.
    pub(crate) fn unstash(&mut self) -> usize {
        let count = self.stashed();
        if let Some(more) = &mut self.more {
            mem::take(&mut more.stash)
                .into_iter()
                .rev()
                .for_each(|mail| self.plain.push_front(mail));
        }
        count
    }

    /// Whether there is no lane but the plain one.
    pub(crate) fn is_plain(&self) -> bool {
        self.more.is_none()
    }

    /// Whether its [`len`](Queue::len) is zero.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.plain.is_empty() && (self.is_plain() || self.len() == 0)
    }

    /// Whether any message waits that is not a timer's.
    pub(crate) fn has_mail(&self) -> bool {
        !self.plain.is_empty() || self.more.as_ref().is_some_and(|more| !more.ranked.is_empty())
    }

    /// The messages that wait, but for those of timers.
    fn waiting(&mut self) -> impl Iterator<Item = &mut Mail<P>> {
        let more = self.more.iter_mut();
        let more = more.flat_map(|more| more.ranked.values_mut().chain(more.sorted.values_mut()));
        self.plain.iter_mut().chain(more)
    }

    /// Adds the `send` of the first messages that wait at the actor `to`. A label is the user's code.
    pub(crate) fn restate(&mut self, to: Id, present: &mut Vec<Restated>) {
        present.extend(self.waiting().take(MAX_SHOWN).map(|Mail { head, body }| {
            let (msg, req, message_type) = (head.id, body.request(), body.type_name()());
            let (req, label, at_once) = (req.unwrap_or(msg), None, None);
            Restated::Event(Event::Send { msg, req, to, message_type, label, at_once })
        }));
    }

    pub(crate) fn running_ticks(&self) -> usize {
        self.more.as_ref().map_or(0, |more| more.running_ticks.len())
    }

    pub(crate) fn begin_tick(&mut self, msg: Id) {
        self.more().running_ticks.insert(msg);
    }

    /// A concurrent actor has handled `msg`. This says whether any timer's message waits.
    pub(crate) fn finish(&mut self, msg: Id) -> bool {
        let Some(more) = &mut self.more else { return false };
        more.running_ticks.remove(&msg);
        more.running_ticks.trim();
        !more.ticks.is_empty()
    }

    /// Moves the next message, if there is one, into the empty `slot`.
    pub(crate) fn pop(&mut self, slot: &mut Option<Mail<P>>) -> Popped {
        let mail_is_due = self.has_mail();
        let Some(more) = &mut self.more else {
            self.plain.pop(slot);
            return Popped::Mail;
        };
        let tick = if more.tick_went_last && mail_is_due { None } else { more.ticks.pop_front() };
        more.tick_went_last = tick.is_some();
        if let Some((timer, tick)) = tick {
            *slot = Some(tick);
            more.ticks.trim();
            return if timer.is_aborted() { Popped::CancelledTick } else { Popped::Tick };
        }
        match self.plain.is_empty() {
            true => *slot = more.ranked.pop_first().map(|(_, mail)| mail),
            false => self.plain.pop(slot),
        }
        if let Some(mail) = slot.as_ref().filter(|mail| mail.body.urgent_for().is_some())
            && let Some(at) = more.urgent.iter().position(|urgent| urgent.msg == mail.head.id)
        {
            more.urgent.remove(at);
            more.urgent.trim();
        }
        Popped::Mail
    }

    pub(crate) fn take_stashed(&mut self, msg: Id) -> Option<Mail<P>> {
        let stash = &mut self.more.as_mut()?.stash;
        Some(stash.remove(stash.iter().position(|mail| mail.head.id == msg)?))
    }

    /// Takes this message out of whichever lane it is in.
    pub(crate) fn take(&mut self, msg: Id) -> Option<Mail<P>> {
        let mut slot = None;
        loop {
            self.pop(&mut slot);
            match slot.take() {
                Some(mail) if mail.head.id == msg => return Some(mail),
                Some(mail) => _ = self.more().sorted.insert(mail.head.id, mail),
                None => return self.more.as_mut()?.sorted.remove(&msg),
            }
        }
    }

    pub(crate) fn note_urgent(&mut self, urgent: Urgent) {
        self.more().urgent.push_back(urgent);
    }

    pub(crate) fn urgent(&self) -> impl DoubleEndedIterator<Item = &Urgent> {
        self.more.iter().flat_map(|more| &more.urgent)
    }

    /// Makes this message the next, if it waits.
    pub(crate) fn promote(&mut self, msg: Id) {
        let is_it = |mail: &Mail<P>| mail.head.id == msg;
        let mail = self.plain.remove(is_it).or_else(|| {
            let mut ranked = self.more.as_mut()?.ranked.extract_if(.., |_, mail| is_it(mail));
            ranked.next().map(|(_, mail)| mail)
        });
        mail.into_iter().for_each(|mail| self.plain.push_front(mail));
    }

    pub(crate) fn take_ticks(&mut self) -> Vec<Mail<P>> {
        let ticks = self.more.iter_mut().flat_map(|more| mem::take(&mut more.ticks));
        ticks.map(|(_, mail)| mail).collect()
    }

    /// All but the ticks, in the order in which they would have been received.
    pub(crate) fn take_all(&mut self) -> impl Iterator<Item = Mail<P>> + use<P> {
        self.unstash();
        let ranked = self.more.as_mut().map(|more| mem::take(&mut more.ranked));
        let sorted = self.more.as_mut().map(|more| mem::take(&mut more.sorted));
        let rest = ranked
            .unwrap_or_default()
            .into_values()
            .chain(sorted.unwrap_or_default().into_values());
        self.plain.take_all().chain(rest)
    }

    fn more(&mut self) -> &mut More<P> {
        self.more.get_or_insert_with(|| {
            Box::new(More {
                ticks: VecDeque::new(),
                tick_went_last: false,
                running_ticks: FxHashSet::default(),
                urgent: VecDeque::new(),
                ranked: BTreeMap::new(),
                arrivals: 0,
                stash: Vec::new(),
                sorted: BTreeMap::new(),
            })
        })
    }
}

impl<P: Protocol> Queue for Lanes<P> {
    fn len(&self) -> usize {
        let more = |more: &More<P>| more.ticks.len() + more.ranked.len() + more.sorted.len();
        self.plain.len() + self.more.as_deref().map_or(0, more)
    }

    fn stashed(&self) -> usize {
        self.more.as_ref().map_or(0, |more| more.stash.len())
    }

    fn ids(&mut self) -> Vec<Id> {
        let ids = |mail: &mut Mail<P>| [Some(mail.head.id), mail.body.request()];
        self.waiting().flat_map(ids).flatten().collect()
    }
}
