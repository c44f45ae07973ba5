//! Measures an actor. It keeps the times beside the mailbox, so that no other actor's mail has room for them.

use std::sync::Arc;

use frontdesk_trace::{Id, Name};
use metrics::{Key, Label, Level, Metadata, Unit, describe_counter, describe_histogram};
use parking_lot::{Mutex, MutexGuard};
use rustc_hash::FxHashMap;
use tokio::time::Instant;

use super::{Instruments, Reading};
use crate::util::Trim;

static METADATA: Metadata<'_> = Metadata::new(module_path!(), Level::INFO, Some(module_path!()));

/// Each metric has its index among the series, or among the histograms.
const DEPTH: (usize, &str) = (0, "frontdesk_actor_mailbox_depth");
const HANDLED: (usize, &str) = (1, "frontdesk_actor_messages_handled_total");
const RESTARTS: (usize, &str) = (2, "frontdesk_actor_restarts_total");
const DEAD_LETTERS: (usize, &str) = (3, "frontdesk_actor_dead_letters_total");
const IN_MAILBOX: (usize, &str) = (0, "frontdesk_actor_mailbox_wait_seconds");
const IN_HANDLER: (usize, &str) = (1, "frontdesk_actor_handler_duration_seconds");

#[derive(Debug)]
pub(crate) struct Meter {
    instruments: Arc<Instruments>,
    messages: Mutex<Messages>,
}

#[derive(Debug, Default)]
struct Messages {
    /// When each came into the mailbox or the stash.
    waiting: FxHashMap<Id, Instant>,
    /// When each was received.
    in_hand: FxHashMap<Id, Instant>,
    /// The depth that the gauge has been told.
    told: usize,
}

impl Meter {
    /// Registers the metrics with the current recorder.
    pub(crate) fn new(name: &Name) -> Box<Meter> {
        metrics::describe_gauge!(DEPTH.1, Unit::Count, "Messages in an actor's mailbox or stash");
        describe_counter!(HANDLED.1, Unit::Count, "Messages whose handler has ended");
        describe_counter!(RESTARTS.1, Unit::Count, "Restarts of an actor, or crashes in a family");
        describe_counter!(DEAD_LETTERS.1, Unit::Count, "Messages that came too late to be handled");
        describe_histogram!(
            IN_MAILBOX.1,
            Unit::Seconds,
            "Time from a message's arrival to its receipt"
        );
        describe_histogram!(
            IN_HANDLER.1,
            Unit::Seconds,
            "Time from a message's receipt to its handler's end"
        );

        let key =
            |(_, metric)| Key::from_parts(metric, vec![Label::new("actor", name.to_string())]);
        let (counters, histograms) = ([HANDLED, RESTARTS, DEAD_LETTERS], [IN_MAILBOX, IN_HANDLER]);
        let instruments =
            Instruments::new(&METADATA, [key(DEPTH)], counters.map(key), histograms.map(key));
        Box::new(Meter { instruments: Arc::new(instruments), messages: Mutex::default() })
    }

    /// One for an actor of this one's family.
    pub(crate) fn for_member(&self) -> Box<Meter> {
        Box::new(Meter { instruments: self.instruments.clone(), messages: Mutex::default() })
    }

    /// Comes before `msg` can be received. [`arrived`](Self::arrived) or [`dropped`](Self::dropped) follows.
    pub(crate) fn expect(&self, msg: Id) {
        let now = Instant::now();
        self.messages.lock().waiting.insert(msg, now);
    }

    pub(crate) fn arrived(&self) {
        self.send(self.messages.lock(), None);
    }

    /// `msg` will not be received.
    pub(crate) fn dropped(&self, msg: Id) {
        let mut messages = self.messages.lock();
        messages.waiting.remove(&msg);
        self.send(messages, None);
    }

    #[inline(never)]
    pub(crate) fn received(&self, msg: Id) {
        let (now, mut messages) = (Instant::now(), self.messages.lock());
        messages.in_hand.insert(msg, now);
        let waited = messages.waiting.remove(&msg).map(|came| now - came);
        self.send(messages, waited.map(|waited| Reading::Time(IN_MAILBOX.0, waited)));
    }

    #[inline(never)]
    pub(crate) fn handled(&self, msg: Id) {
        let mut messages = self.messages.lock();
        let Some(began) = messages.in_hand.remove(&msg) else { return };
        messages.in_hand.trim();
        drop(messages);
        let took = Reading::Time(IN_HANDLER.0, began.elapsed());
        self.instruments.send(&[Reading::Change(HANDLED.0, 1), took]);
    }

    pub(crate) fn restarted(&self) {
        self.instruments.send(&[Reading::Change(RESTARTS.0, 1)]);
    }

    pub(crate) fn dead_letter(&self) {
        self.instruments.send(&[Reading::Change(DEAD_LETTERS.0, 1)]);
    }

    /// Unlocks, and sends any change of depth with the `other` reading.
    fn send(&self, mut messages: MutexGuard<'_, Messages>, other: Option<Reading>) {
        messages.waiting.trim();
        let change = messages.waiting.len() as i64 - messages.told as i64;
        messages.told = messages.waiting.len();
        drop(messages);
        match (Reading::Change(DEPTH.0, change), other) {
            (depth, Some(other)) => self.instruments.send(&[depth, other]),
            (depth, None) if change != 0 => self.instruments.send(&[depth]),
            (_, None) => {}
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.messages.get_mut().waiting.clear();
        self.arrived();
    }
}
