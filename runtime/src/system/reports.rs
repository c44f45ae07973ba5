//! Tells observers of crashes, dead letters and failures that nobody heard of.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, ready};

use frontdesk_trace::plumbing::{Occasion, Warning};
use frontdesk_trace::{Id, Name};
use futures_util::Stream;
use parking_lot::Mutex;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{Semaphore, mpsc};
use tracing::subscriber::NoSubscriber;

use super::System;
use crate::activity::{needs_others, recorded};
use crate::life::{Crash, UnheardFailure};
use crate::steer::{Choice, Expected, Step};

/// How many reports an observer may leave unread.
pub(super) const BACKLOG: usize = 1024;

/// A message that will never be handled, because its actor had stopped, its serializer had closed
/// or a policy turned it away. Its continuation has complained, or it was handed back to its sender.
///
/// Or else it is a value on a channel, whose receive was dropped and which has no receiver left.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeadLetter {
    /// The message's id.
    pub id: Id,
    /// The id of the actor, serializer or channel that it was sent to.
    pub to: Id,
    /// That one's name.
    pub name: Name,
    /// The name of the message's type.
    pub message_type: &'static str,
    /// Its [label](crate::Message::label).
    pub label: Option<Name>,
}

impl fmt::Display for DeadLetter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message_type)?;
        if let Some(label) = &self.label {
            write!(f, " {label:?}")?;
        }
        write!(f, " did not reach {}", self.name.escape_debug())
    }
}

/// The crashes, dead letters, unheard failures or hazards of a system, from the moment this was made.
///
/// It is also a `Stream`, which an actor can [attach](crate::Context::attach). An observer never
/// slows the system: past 1,024 unread reports, further ones are only [counted](Self::missed).
#[derive(Debug)]
pub struct Reports<T> {
    reports: mpsc::Receiver<T>,
    missed: Arc<AtomicU64>,
    /// The id of the actor or message that a report is about.
    about: fn(&T) -> Id,
    /// In a replay, those that have come before their turn.
    early: VecDeque<T>,
}

// A report is only ever moved, never pinned.
impl<T> Unpin for Reports<T> {}

impl<T> Reports<T> {
    /// Waits for the next report. It gives `None` once the system is gone.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost.
    pub async fn recv(&mut self) -> Option<T> {
        poll_fn(|cx| self.poll_recv(cx)).await
    }

    /// The next report, if there is one now.
    pub fn try_recv(&mut self) -> Option<T> {
        let system = System::current();
        let report = match system.as_ref().and_then(System::peek) {
            Some(Expected::Choice(Choice::Report, id, _)) => {
                id.and_then(|id| self.take_recorded(id))
            }
            _ => self.early.pop_front().or_else(|| self.reports.try_recv().ok()),
        };
        self.read(system.as_ref(), report)
    }

    fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let (system, mut report) = (System::current(), None);
        let take = &mut |id| {
            report = self.take_recorded(id);
            report.is_some()
        };
        let step = |system: &System| system.poll_step(Step::Pick(Choice::Report, take), cx);
        if ready!(system.as_ref().map_or(Poll::Ready(None), step)).is_none() {
            report = ready!(recorded(cx, |cx| self.reports.poll_recv(cx)));
        }
        Poll::Ready(self.read(system.as_ref(), report))
    }

    fn take_recorded(&mut self, id: Id) -> Option<T> {
        self.early.extend(std::iter::from_fn(|| self.reports.try_recv().ok()));
        self.early.remove(self.early.iter().position(|report| (self.about)(report) == id)?)
    }

    fn read(&self, reader: Option<&System>, report: Option<T>) -> Option<T> {
        needs_others("reads reports");
        reader.inspect(|system| {
            system.record_choice(Choice::Report, report.as_ref().map(self.about))
        });
        report
    }

    /// How many reports were left out because too many were unread.
    pub fn missed(&self) -> u64 {
        self.missed.load(Ordering::Relaxed)
    }
}

impl<T> Stream for Reports<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        self.get_mut().poll_recv(cx)
    }
}

#[derive(Default)]
pub(crate) struct Observers {
    crashes: Subscribers<Crash>,
    dead_letters: Subscribers<DeadLetter>,
    unheard: Subscribers<UnheardFailure>,
}

pub(super) struct Subscribers<T>(Mutex<Vec<(mpsc::Sender<T>, Arc<AtomicU64>)>>);

impl<T> Default for Subscribers<T> {
    fn default() -> Self {
        Subscribers(Mutex::default())
    }
}

impl<T: Clone> Subscribers<T> {
    pub(super) fn join(&self, backlog: usize, about: fn(&T) -> Id) -> Reports<T> {
        let ((sender, reports), missed) = (mpsc::channel(backlog), Arc::<AtomicU64>::default());
        let mut subscribers = self.0.lock();
        subscribers.retain(|(sender, _)| !sender.is_closed());
        subscribers.push((sender, missed.clone()));
        Reports { reports, missed, about, early: VecDeque::new() }
    }

    pub(super) fn tell(&self, report: impl FnOnce() -> T) {
        let subscribers: Vec<_> =
            self.0.lock().iter().filter(|(sender, _)| !sender.is_closed()).cloned().collect();
        if subscribers.is_empty() {
            return;
        }
        let report = report();
        for (sender, missed) in subscribers {
            if let Err(TrySendError::Full(_)) = sender.try_send(report.clone()) {
                missed.fetch_add(1, Ordering::Relaxed);
            }
        }
    }
}

impl System {
    /// Observes every panic in an actor, and every run that does not end normally.
    pub fn crashes(&self) -> Reports<Crash> {
        self.0.observers.crashes.join(BACKLOG, |crash| crash.id)
    }

    /// Observes every [`DeadLetter`].
    pub fn dead_letters(&self) -> Reports<DeadLetter> {
        self.0.observers.dead_letters.join(BACKLOG, |letter| letter.id)
    }

    /// Observes every [`UnheardFailure`].
    pub fn unheard_failures(&self) -> Reports<UnheardFailure> {
        self.0.observers.unheard.join(BACKLOG, |failure| failure.id)
    }

    /// Like [`crashes`](Self::crashes), however many are unread.
    pub(crate) fn all_crashes(&self) -> Reports<Crash> {
        self.0.observers.crashes.join(Semaphore::MAX_PERMITS, |crash| crash.id)
    }

    #[cold]
    pub(crate) fn report_crash(&self, crash: Crash) {
        // The subscriber and the error's `Display` are the user's, and the actor has more to do.
        let _ = catch_unwind(AssertUnwindSafe(|| {
            let _subscriber = self.tracer().enter();
            self.tracer().note_incident(Occasion::Crash, &|| format!("the crash of {crash}"));
            log_crash(&crash);
        }));
        self.0.observers.crashes.tell(|| crash);
    }

    pub(crate) fn report_unheard(&self, failure: UnheardFailure) {
        let UnheardFailure { id, name, message_type, error, .. } = &failure;
        self.tracer().warn(Warning::Unheard { actor: name, id: *id, message_type, error });
        self.0.observers.unheard.tell(|| failure);
    }

    pub(crate) fn report_dead_letter(
        &self,
        id: Id,
        to: Id,
        name: &Name,
        message_type: &'static str,
        label: impl Fn() -> Option<Name>,
    ) {
        self.tracer().warn(Warning::DeadLetter { to: name, id, message_type, label: &label });
        let letter = || DeadLetter { id, to, name: name.clone(), message_type, label: label() };
        self.0.observers.dead_letters.tell(letter);
    }
}

/// While a process has one subscriber, `tracing` keeps the answer of the first thread at a callsite. So
/// a thread with none has a callsite of its own, from which a `log` logger still gets the report.
fn log_crash(Crash { id, name, exit, message_type, queued }: &Crash) {
    macro_rules! callsite {
        () => {
            tracing::error!(
                target: "frontdesk::crash",
                actor = &**name, %id, message_type, queued, reason = exit.to_string(),
                "an actor crashed",
            )
        };
    }
    match tracing::dispatcher::get_default(tracing::Dispatch::is::<NoSubscriber>) {
        true => callsite!(),
        false => callsite!(),
    }
}
