//! Where a system's events go.

use std::cell::Cell;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tracing::dispatcher::{self, DefaultGuard, Dispatch};
use tracing::subscriber::NoSubscriber;
use tracing_core::callsite::DefaultCallsite;

use crate::event::EventKind;
use crate::field::Named;
use crate::interest::{self, are_events_wanted, is_any_wanted, is_level_wanted};
use crate::opening::{Opening, epoch};
use crate::passage::Passage;
use crate::readable::{Limits, Names, Sentence, Stay};
use crate::recorder::{
    CompactSpool, Moment, NamedEvent, Occasion, Pen, Recorders, Restating, Sink, Step,
    SubscriberId, doubt_clock,
};
use crate::{Event, Id, Name, Stamp};

/// The actor, serializer or channel that has some events, and the epoch in which they were numbered.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "the type's description has them")]
pub struct Place<'a> {
    pub id: Id,
    pub name: &'a Name,
    pub epoch: u32,
    /// Whether nothing that takes time has come since this thread's last event.
    pub at_once: bool,
}

/// A subscriber, captured once, and the tag of the system that writes to it.
///
/// A scoped subscriber follows neither a task nor a value that is dropped on another thread, so
/// events go to the captured one wherever they happen.
#[derive(Clone, Debug)]
pub struct Tracer {
    subscriber: Option<Arc<Subscriber>>,
    system: Option<Id>,
}

#[derive(Debug)]
struct Subscriber {
    dispatch: Dispatch,
    /// There is only a witness. `tracing` might take its lack of interest for everyone's.
    is_absent: bool,
    identity: Option<SubscriberId>,
    /// They are written to directly.
    recorders: Recorders,
    /// The one that was found, if it is of format 2 and there is no witness.
    compact: Option<Arc<CompactSpool>>,
    witness: Option<Arc<dyn Witness>>,
    names: Names,
    /// Only a system has its own.
    limits: Option<Box<Limits>>,
}

/// Sees every event of a system, whether or not a subscriber wants it.
pub trait Witness: Send + Sync {
    /// Is called as the event happens.
    fn see(&self, event: Seen<'_>);
}

/// An event, as a [`Witness`] is shown it.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "they are those of a log")]
pub struct Seen<'a> {
    pub kind: EventKind,
    pub name: &'a str,
    pub fields: &'a [Named<'a>],
    pub stamp: Option<Stamp>,
}

impl fmt::Debug for dyn Witness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Witness")
    }
}

impl Tracer {
    /// Captures this thread's subscriber for `system`, or for something outside any system.
    pub fn capture(system: Option<Id>) -> Tracer {
        let dispatch = dispatcher::get_default(|dispatch| {
            (!dispatch.is::<NoSubscriber>()).then(|| dispatch.clone())
        });
        let subscriber = dispatch.map(|dispatch| Subscriber::new(dispatch, system, None));
        Tracer { subscriber, system }
    }

    /// Like [`capture`](Self::capture), and also shows each event to `witness`.
    pub fn witnessed(system: Id, witness: Arc<dyn Witness>) -> Tracer {
        let subscriber =
            Subscriber::new(dispatcher::get_default(Dispatch::clone), Some(system), Some(witness));
        Tracer { subscriber: Some(subscriber), system: Some(system) }
    }

    /// The system that the events are tagged with.
    pub fn system(&self) -> Option<Id> {
        self.system
    }

    /// Whether there is a subscriber, whatever its level.
    pub fn has_subscriber(&self) -> bool {
        self.subscriber.is_some()
    }

    /// Whether both send their events to one subscriber.
    pub fn shares_subscriber(&self, other: &Tracer) -> bool {
        let (Some(own), Some(other)) = (&self.subscriber, &other.subscriber) else { return false };
        Arc::ptr_eq(own, other) || own.identity.is_some() && own.identity == other.identity
    }

    /// Whether events are worth making.
    #[inline]
    pub fn is_on(&self) -> bool {
        self.subscriber.as_deref().is_some_and(Subscriber::is_on)
    }

    /// The same for an event of the user's, which a filter may pass alone. `site` stands in for it.
    pub fn is_on_for(&self, site: &'static DefaultCallsite) -> bool {
        let is_wanted = || {
            let _entered = self.enter();
            !site.interest().is_never()
        };
        self.is_on() || self.has_subscriber() && is_level_wanted() && is_wanted()
    }

    /// Makes the captured subscriber this thread's own until the guard is dropped.
    #[inline]
    pub fn enter(&self) -> Option<DefaultGuard> {
        self.subscriber.as_deref()?.enter()
    }

    /// Whether its events go to recorders, and to nobody else.
    #[inline]
    pub fn is_only_recorded(&self) -> bool {
        self.subscriber.as_deref().is_some_and(|it| it.witness.is_none()) && !is_any_wanted()
    }

    /// Writes a step if a recorder of format 2 is all that listens, and says whether it has.
    #[inline(always)]
    fn try_record(&self, moment: Moment, write: impl Fn(&mut Pen<'_>)) -> bool {
        let Some(spool) = self.subscriber.as_ref().and_then(|it| it.compact.as_ref()) else {
            return false;
        };
        !Recorders::are_any_hidden() && !is_any_wanted() && spool.try_record(moment, write)
    }

    #[inline(always)]
    fn moment(&self, place: Option<Place<'_>>) -> Moment {
        let (epoch, at_once) = place.map_or_else(|| (epoch(), false), |it| (it.epoch, it.at_once));
        Moment { system: self.system, epoch, at_once }
    }

    /// Sends an event. Call it with no lock held: it runs the subscriber's code.
    #[inline]
    pub fn emit(&self, stamp: Option<Stamp>, event: &Event) {
        self.emit_one(None, stamp, event);
    }

    /// The same, for an event of `place`.
    #[inline]
    pub fn emit_at(&self, place: Place<'_>, stamp: Option<Stamp>, event: &Event) {
        self.emit_one(Some(place), stamp, event);
    }

    /// The same, for an event that each request has. Its record is written in line, so call this from a
    /// function that is not generic.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn emit_often(
        &self,
        place: Option<Place<'_>>,
        stamp: Option<Stamp>,
        event: impl Fn() -> Event,
    ) {
        // Each way makes its own, so that this one's never is in memory.
        let is_written = self.try_record(
            self.moment(place),
            #[inline(always)]
            |pen| {
                let event = event();
                event.put(pen, stamp);
                event.discard();
            },
        );
        if !is_written {
            aside(move || self.emit_one(place, stamp, &event()));
        }
    }

    fn emit_one(&self, place: Option<Place<'_>>, stamp: Option<Stamp>, event: &Event) {
        let Some(subscriber) = &self.subscriber else { return };
        subscriber.record(self.moment(place), &(stamp, event));
        if !self.is_only_recorded() {
            match &subscriber.witness {
                Some(witness) if !is_any_wanted() => event.show(stamp, &**witness),
                _ => self.show(place, &[(stamp, event.clone())], &[]),
            }
        }
    }

    /// Sends events that happened at one moment. One about a request that is among the `stays` is
    /// within its span.
    #[inline]
    pub fn emit_all(
        &self,
        place: Place<'_>,
        events: &[(Option<Stamp>, Event)],
        stays: &[(Id, Arc<Stay>)],
    ) {
        let Some(subscriber) = self.subscriber.as_ref().filter(|it| it.is_on()) else { return };
        let moment = self.moment(Some(place));
        if !self.try_record(
            moment,
            #[inline(always)]
            |pen| events.put(pen),
        ) {
            aside(move || {
                subscriber.record(moment, events);
                if !self.is_only_recorded() {
                    self.show(Some(place), events, stays);
                }
            });
        }
    }

    /// Sends the events of a passage to the recorders, since [nobody else](Self::is_only_recorded) wanted
    /// them as it began.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn emit_passage(&self, epoch: u32, passage: Passage) {
        let moment = Moment { system: self.system, epoch, at_once: false };
        if !self.try_record(
            moment,
            #[inline(always)]
            |pen| passage.put(pen),
        ) {
            aside(move || self.subscriber.iter().for_each(|it| it.record(moment, &passage)));
        }
    }

    /// Sends an event of the user's. `dispatch` hands it to this thread's subscriber.
    #[inline(always)]
    pub fn emit_user<const FIELDS: usize>(
        &self,
        stamp: Option<Stamp>,
        (name, fields): (&str, [Named<'_>; FIELDS]),
        dispatch: impl Fn(),
    ) {
        let Some(subscriber) = &self.subscriber else { return };
        let event = NamedEvent { stamp, name, fields };
        subscriber.record(self.moment(None), &event);
        if is_level_wanted() {
            self.with_subscriber(dispatch);
        }
        let seen = Seen { kind: EventKind::User, name, fields: &event.fields, stamp };
        subscriber.witness.iter().for_each(|witness| witness.see(seen));
    }

    /// Sends events to the subscriber's other layers, and to the witness.
    #[inline(never)]
    fn show(
        &self,
        place: Option<Place<'_>>,
        events: &[(Option<Stamp>, Event)],
        stays: &[(Id, Arc<Stay>)],
    ) {
        let Some(Subscriber { names, witness, is_absent, .. }) = self.subscriber.as_deref() else {
            return;
        };
        if is_any_wanted() && !is_absent {
            let stays: FxHashMap<_, _> = stays.iter().map(|(req, stay)| (req, stay)).collect();
            if are_events_wanted() {
                let place = place.map(|place| (place.id, place.name));
                names.learn(place, events.iter().map(|(_, event)| event));
            }
            for (index, (stamp, event)) in events.iter().enumerate() {
                let sentence = Sentence { event, by: stamp.map(|stamp| stamp.by), names };
                let send = || event.dispatch(self.system, *stamp, &sentence);
                self.with_subscriber(|| match event.request().and_then(|req| stays.get(&req)) {
                    Some(stay) => stay.around(event, events.get(index + 1).map(|it| &it.1), send),
                    None => send(),
                });
                names.forget(event);
            }
        }
        if let Some(witness) = witness {
            events.iter().for_each(|(stamp, event)| event.show(*stamp, &**witness));
        }
    }

    /// Whether a recorder of format 2 gets its events, and so wants openings.
    pub fn has_segments(&self) -> bool {
        let found = Cell::new(false);
        self.each_sink(&|sink| found.set(found.get() || sink.compact().is_some()));
        found.get()
    }

    /// Gives the recorders of format 2 an entity's opening. Call it with no lock held.
    pub fn emit_opening(&self, opening: &Opening) {
        self.each_sink(&|sink| {
            let moment = Moment { system: None, epoch: opening.epoch, at_once: false };
            sink.compact()
                .into_iter()
                .for_each(|spool| spool.record(moment, |pen| opening.put(pen)));
        });
    }

    /// Whether any recorder gets its events.
    pub fn has_recorder(&self) -> bool {
        let found = Cell::new(false);
        self.each_sink(&|sink| found.set(found.get() || sink.is_open()));
        found.get()
    }

    /// Gives an event of no activity to the recorders alone, with the time of this thread's last. One that `restates` what earlier segments have is paid for
    /// as an opening is.
    pub fn emit_private(&self, event: &Event, restates: bool) {
        let Some(subscriber) = &self.subscriber else { return };
        let moment = Moment { at_once: true, ..self.moment(None) };
        match restates {
            true => subscriber.record(moment, &Restating(event)),
            false => subscriber.record(moment, &(None, event)),
        }
    }

    /// Has any flight recorder save its window.
    pub fn note_incident(&self, occasion: Occasion, reason: &dyn Fn() -> String) {
        self.each_sink(&|sink| {
            sink.compact().into_iter().for_each(|it| it.note_incident(occasion, reason))
        });
    }

    /// Saves the window of its first flight recorder, if it has one, and gives the folder. It blocks.
    #[cfg(feature = "console")]
    pub fn save_window(&self, reason: &str) -> Option<std::io::Result<std::path::PathBuf>> {
        let flight = std::cell::OnceCell::new();
        self.each_sink(&|sink| {
            if sink.compact().is_some_and(|it| it.is_flight()) {
                flight.get_or_init(|| sink.clone());
            }
        });
        Some(flight.get()?.compact()?.save(Occasion::Asked, reason.into()))
    }

    /// This thread may be about to enter a runtime whose clock is paused.
    pub fn doubt_clock(&self) {
        if self.has_subscriber() {
            doubt_clock();
        }
    }

    fn each_sink(&self, visit: &dyn Fn(&Sink)) {
        self.subscriber.iter().for_each(|it| it.recorders.for_each(&it.dispatch, visit));
    }

    /// Runs `work` under the captured subscriber, if there is one.
    pub(crate) fn with_subscriber<R>(&self, work: impl FnOnce() -> R) -> Option<R> {
        let subscriber = self.subscriber.as_deref().filter(|it| !it.is_absent)?;
        // Our callers are halfway through a request, which a subscriber's panic must not strand.
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let _entered = subscriber.enter();
            work()
        }));
        outcome.ok()
    }

    pub(crate) fn limits(&self) -> &Limits {
        static OUTSIDE: Limits = Limits::new();
        self.subscriber.as_ref().and_then(|it| it.limits.as_deref()).unwrap_or(&OUTSIDE)
    }
}

#[cold]
#[inline(never)]
fn aside(work: impl FnOnce()) {
    work();
}

impl Subscriber {
    fn new(dispatch: Dispatch, system: Option<Id>, witness: Option<Arc<dyn Witness>>) -> Arc<Self> {
        let is_absent = dispatch.is::<NoSubscriber>();
        if !is_absent {
            interest::register();
        }
        let (identity, recorders) = (SubscriberId::of(&dispatch), Recorders::of(&dispatch));
        let compact =
            recorders.found().and_then(Sink::compact).filter(|_| witness.is_none()).cloned();
        let (names, limits) = (Names::default(), system.map(|_| Box::new(Limits::new())));
        Arc::new(Subscriber {
            dispatch,
            is_absent,
            identity,
            recorders,
            compact,
            witness,
            names,
            limits,
        })
    }

    #[inline(always)]
    fn record(&self, moment: Moment, step: &(impl Step + ?Sized)) {
        if let Some(sink) = self.recorders.found() {
            sink.record(moment, step);
        }
        if Recorders::are_any_hidden() {
            self.recorders.for_each_hidden(&self.dispatch, &|sink| sink.record(moment, step));
        }
    }

    #[inline]
    fn is_on(&self) -> bool {
        self.recorders.found().is_some_and(Sink::is_open)
            || is_any_wanted()
            || Recorders::are_any_hidden()
            || self.witness.is_some()
    }

    fn enter(&self) -> Option<DefaultGuard> {
        // Setting a default writes to a counter that all threads share, so do it only if needed.
        let current = self.identity.is_some() && SubscriberId::current() == self.identity;
        (!current).then(|| dispatcher::set_default(&self.dispatch))
    }
}
