//! Numbers a serializer's events under its lock, and keeps them until that is released.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::{Arc, Weak};
use std::time::Duration;

use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::{self, Activity};
use frontdesk_trace::plumbing::{Opening, Place, Resident, Stay, Warning, enlist, epoch};
use frontdesk_trace::{Discipline, Event, Id, Name, Stamp, Tracer};

use super::record::Key;
use super::table::Table;
use super::{Desk, Form};
use crate::policy::{Crowd, Policy, Queue};

/// A thread keeps room for this many events between inputs.
const KEPT_EVENTS: usize = 256;

thread_local!(static SPARE: Cell<Option<Box<Batch>>> = const { Cell::new(None) });

#[repr(C)]
pub(crate) struct EventBuffer {
    /// The number of the last gain or release of possession. It counts whether or not anyone
    /// listens, since it also says which waiter came first.
    seq: u64,
    tracer: Tracer,
    at: Id,
    /// How many control events there have been. They stand between those that `seq` numbers.
    turn: u64,
    /// That of the last input that was traced.
    pub(super) epoch: u32,
    /// Whether the input at hand is traced.
    on: bool,
    /// Whether it is on the recorders' roll, or is about to be.
    pub(super) is_listed: bool,
    unsent: Option<Box<Batch>>,
}

/// What an input has for the tracer.
#[derive(Default)]
pub(super) struct Batch {
    events: Vec<(Option<Stamp>, Event)>,
    /// The spans of the requests that they are about.
    stays: Vec<(Id, Arc<Stay>)>,
    pub(super) opening: Option<Box<Opening>>,
    pub(super) enlists: bool,
    at_once: bool,
    /// What was wrong with the policy, if that has closed the desk.
    fault: Option<Name>,
}

/// A gain or release of possession.
#[derive(Clone, Copy)]
pub(super) enum Note {
    Entry,
    Established(Queue),
    Cancel(Queue),
    LeaveCrowd(Crowd),
    Guarantee(Queue, i64),
    JoinCrowd(Crowd),
    Downgrade(Crowd),
    Exit,
}

/// Events and metrics to send once the lock is released.
#[derive(Default)]
#[must_use]
pub(crate) struct Unsent {
    /// With the serializer's id, and their epoch.
    events: Option<(Box<Batch>, Id, u32)>,
    #[cfg(feature = "metrics")]
    readings: super::meter::Readings,
}

impl EventBuffer {
    pub(super) fn new(at: Id, tracer: Tracer) -> EventBuffer {
        let (seq, turn, epoch, on, is_listed) = Default::default();
        EventBuffer { at, tracer, seq, turn, epoch, on, is_listed, unsent: None }
    }

    pub(super) fn tracer(&self) -> &Tracer {
        &self.tracer
    }

    /// Whether it has said all that it has to before an input of this epoch.
    #[inline]
    pub(super) fn is_up_to(&self, epoch: u32) -> bool {
        self.epoch == epoch && self.unsent.is_none()
    }

    pub(crate) fn has_unsent(&self) -> bool {
        self.unsent.is_some()
    }

    /// The place of the running activity's next event.
    #[inline]
    pub(super) fn next_stamp(&self) -> Option<Stamp> {
        Activity::next_stamp(self.tracer.system()?)
    }

    /// Goes on with an input that began as a passage, and has had these events.
    pub(crate) fn resume(&mut self, events: Vec<(Option<Stamp>, Event)>) {
        self.on = true;
        self.batch().events.extend(events);
    }

    #[inline]
    pub(crate) fn is_wanted(&self) -> bool {
        self.tracer.is_on()
    }

    /// Numbers events that are not wanted.
    pub(super) fn skip(&mut self, events: u64) {
        self.seq += events;
    }

    pub(crate) fn at(&self) -> Id {
        self.at
    }

    pub(crate) fn seq(&self) -> u64 {
        self.seq
    }

    /// Notes an event of the running activity, given the serializer's id.
    pub(crate) fn stamp(&mut self, event: impl FnOnce(Id) -> Event) {
        if self.on {
            self.push(plumbing::stamp(&self.tracer), event(self.at));
        }
    }

    /// Says that the input follows this thread's last event with nothing between that takes time.
    #[inline]
    pub(crate) fn follow_at_once(&mut self) {
        if self.on {
            self.batch().at_once = true;
        }
    }

    /// How many events wait to be sent.
    pub(crate) fn mark(&self) -> usize {
        self.unsent.as_ref().map_or(0, |batch| batch.events.len())
    }

    /// Makes the first event since `mark` that is no activity's own the one with this `stamp`.
    pub(crate) fn sign(&mut self, mark: usize, stamp: Stamp) {
        let mut events = self.unsent.iter_mut().flat_map(|batch| &mut batch.events).skip(mark);
        if let Some((unsigned, _)) = events.find(|(by, _)| by.is_none()) {
            *unsigned = Some(stamp);
        }
    }

    /// Its id, and how many numbered events and control inputs it has had.
    pub(crate) fn position(&self) -> (Id, u64, u64) {
        (self.at, self.seq, self.turn)
    }

    /// `event` is given the serializer's id, `after` and `turn`.
    fn control(&mut self, event: impl FnOnce(Id, u64, u64) -> Event) {
        self.turn += 1;
        if self.on {
            self.push(None, event(self.at, self.seq, self.turn));
        }
    }

    pub(super) fn close(&mut self, cause: &Cause) {
        self.control(|at, after, turn| Event::Close { at, after, turn, cause: cause.word() });
    }

    pub(super) fn drain(&mut self) {
        self.control(|at, after, turn| Event::Drain { at, after, turn });
    }

    pub(crate) fn withdraw(&mut self, req: Id) {
        self.control(|at, after, turn| Event::Withdraw { at, req, after, turn });
    }

    pub(super) fn dismiss(&mut self, req: Id, cause: &'static str) {
        self.control(|at, after, turn| Event::Dismiss { at, req, after, turn, cause });
    }

    pub(super) fn tick(&mut self, now: Duration) {
        self.control(|at, after, turn| Event::Tick {
            at,
            after,
            turn,
            now_ns: now.as_nanos() as u64,
        });
    }

    pub(super) fn adjust(&mut self) {
        self.turn += 1;
        let (after, turn) = (self.seq, self.turn);
        self.stamp(|at| Event::Adjust { at, after, turn });
    }

    #[cold]
    pub(super) fn warn_of_fault(&mut self, reason: &Name) {
        if self.tracer.has_subscriber() {
            self.batch().fault = Some(reason.clone());
        }
    }

    #[inline(always)]
    pub(super) fn batch(&mut self) -> &mut Batch {
        #[inline(never)]
        fn spare() -> Box<Batch> {
            SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default()
        }

        self.unsent.get_or_insert_with(spare)
    }

    #[inline]
    fn push(&mut self, stamp: Option<Stamp>, event: Event) {
        self.batch().push(stamp, event);
    }
}

impl Unsent {
    /// `resident` gives the serializer, in case it has to be put on the roll.
    #[inline]
    pub(crate) fn send(
        self,
        (tracer, name): (&Tracer, &Name),
        resident: impl FnOnce() -> Option<Weak<dyn Resident>>,
    ) {
        #[cfg(feature = "metrics")]
        self.readings.send();
        if let Some((mut batch, id, epoch)) = self.events {
            if std::mem::take(&mut batch.enlists) {
                resident().into_iter().for_each(enlist);
            }
            let at_once = std::mem::take(&mut batch.at_once);
            batch.send(tracer, Place { id, name, epoch, at_once });
        }
    }
}

impl Batch {
    /// `Vec::push` would make the event on the stack, in case growing fails, and the copy would wait for
    /// the stores that have just made it.
    #[inline(always)]
    fn push(&mut self, stamp: Option<Stamp>, event: Event) {
        let event = ManuallyDrop::new(event);
        self.events.reserve(1);
        if self.events.len() < self.events.capacity() {
            self.events.push((stamp, ManuallyDrop::into_inner(event)));
        }
    }

    fn send(mut self: Box<Self>, tracer: &Tracer, place: Place<'_>) {
        if let Some(opening) = self.opening.take() {
            tracer.emit_opening(&opening);
        }
        if !self.events.is_empty() {
            tracer.emit_all(place, &self.events, &self.stays);
        }
        if let Some(reason) = self.fault.take() {
            tracer.warn(Warning::Fault { serializer: place.name, id: place.id, reason: &reason });
        }
        self.events.clear();
        self.stays.clear();
        if self.events.capacity() <= KEPT_EVENTS {
            let _ = SPARE.try_with(|spare| spare.set(Some(self)));
        }
    }
}

impl<P: Policy> Desk<P> {
    /// Call this after locking and before an input, so that an input is traced whole or not at all.
    #[inline]
    pub(crate) fn begin(&mut self) {
        self.events.on = self.events.is_wanted();
        if self.events.on
            && let epoch = epoch()
            && self.events.epoch != epoch
        {
            self.open(epoch);
        }
    }

    /// Ends an input. Nothing more can be learned of the requests that have been removed.
    #[inline]
    pub(crate) fn trim(&mut self) {
        self.table.records.trim();
    }

    /// The same, for an input that may have had events.
    pub(crate) fn unsent(&mut self) -> Unsent {
        self.trim();
        let EventBuffer { at, epoch, unsent, .. } = &mut self.events;
        Unsent {
            events: unsent.take().map(|batch| (batch, *at, *epoch)),
            #[cfg(feature = "metrics")]
            readings: self
                .meter
                .as_mut()
                .map(|meter| meter.read(&self.table.counts))
                .unwrap_or_default(),
        }
    }

    pub(super) fn note<F: Form<P>>(&mut self, key: Key, note: Note, _: &F) {
        self.events.seq += 1;
        if F::IS_GENERAL && self.events.on {
            std::hint::cold_path();
            self.buffer_event(key, note);
        }
        if F::IS_GENERAL
            && let Some(limits) = &mut self.limits
        {
            limits.note(key, note);
        }
        #[cfg(feature = "metrics")]
        if F::IS_GENERAL
            && let Some(meter) = &mut self.meter
        {
            meter.note(key, note);
        }
    }

    #[inline(never)]
    fn buffer_event(&mut self, key: Key, note: Note) {
        self.remember(key, note);
        let (at, seq) = (self.events.at, self.events.seq);
        let (record, batch) = (&self.table.records[key], self.events.batch());
        Self::with_event(
            &self.table,
            (at, seq),
            key,
            note,
            #[inline(always)]
            |event| batch.push(None, event),
        );
        if let Some(stay) = record.stay() {
            batch.stays.push((record.id.id(), stay.clone()));
        }
    }

    /// Notes an event of the running activity about a request, given the ids of the serializer and of that.
    #[inline]
    pub(crate) fn stamp_request(&mut self, key: Key, event: impl FnOnce(Id, Id) -> Event) {
        if self.events.on {
            let record = &self.table.records[key];
            let req = record.id.id();
            self.events.stamp(|at| event(at, req));
            self.events.batch().stays.extend(record.stay().map(|stay| (req, stay.clone())));
        }
    }

    /// Calls `then` with the event, which is so made where it is to stay.
    #[inline(always)]
    pub(super) fn with_event<R>(
        table: &Table<P>,
        (at, seq): (Id, u64),
        key: Key,
        note: Note,
        then: impl FnOnce(Event) -> R,
    ) -> R {
        let (record, layout) = (&table.records[key], P::LAYOUT);
        let req = record.id.id();
        match note {
            Note::Entry => {
                then(Event::Entry { at, seq, req, op: record.op(), label: record.label() })
            }
            Note::Established(queue) => {
                then(Event::Established { at, seq, req, queue: layout.queue_name(queue) })
            }
            Note::Cancel(queue) => {
                then(Event::Cancel { at, seq, req, queue: layout.queue_name(queue) })
            }
            Note::LeaveCrowd(crowd) => {
                then(Event::LeaveCrowd { at, seq, req, crowd: layout.crowd_name(crowd) })
            }
            Note::Guarantee(queue, priority) => {
                let priority = layout.is(queue, Discipline::Priority).then_some(priority);
                let key = table.keyed(queue).map(|keyed| keyed.lane(key).0 as u64);
                let (queue, discipline) = layout.queues[queue.index()];
                then(Event::Guarantee { at, seq, req, queue, discipline, priority, key })
            }
            Note::JoinCrowd(crowd) | Note::Downgrade(crowd) => {
                let downgrade = matches!(note, Note::Downgrade(_)).then_some(true);
                then(Event::JoinCrowd { at, seq, req, crowd: layout.crowd_name(crowd), downgrade })
            }
            Note::Exit => then(Event::Exit { at, seq, req }),
        }
    }
}
