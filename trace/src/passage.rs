//! The events of a guard's usual steps, as one value, of which a compact log makes one record.

use crate::format::Source;
use crate::recorder::{Form, Lines, Pen, Slot, Step};
use crate::{Discipline, Event, Id, Stamp};

/// A step that a request for a guard takes without waiting, if it has no label. Its two events that have a stamp
/// follow one another in their activity.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "the fields are those of the log format")]
pub struct Passage {
    pub at: Id,
    pub req: Id,
    /// That of its first gain of possession.
    pub seq: u64,
    pub crowd: &'static str,
    /// That of its first event.
    pub stamp: Option<Stamp>,
    /// With none it is leaving: from `resource-reply` to `reply`.
    pub entry: Option<Entering>,
}

/// The rest of the events from `request` to `resource-request`.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "the fields are those of the log format")]
pub struct Entering {
    pub op: &'static str,
    pub at_once: Option<bool>,
    /// The queue whose guarantee held at once, with the request's priority there.
    pub queue: Option<(&'static str, Discipline, Option<i64>)>,
}

/// The kinds of record, beyond those of single events.
const LEAVES: u8 = 60;
const JOINS: u8 = 61;
const PASSES_QUEUE: u8 = 62;

/// How many events a record of such a kind stands for.
pub(crate) const fn count(kind: u8) -> u64 {
    if kind == PASSES_QUEUE { 6 } else { 4 }
}

/// In the order in which they are put, with those that change most often first.
const SLOTS: [(&str, Form); 9] = [
    ("req", Id::FORM),
    ("seq", u64::FORM),
    ("crowd", <&str>::FORM),
    ("at", Id::FORM),
    ("op", <&str>::FORM),
    ("at_once", bool::FORM),
    ("queue", <&str>::FORM),
    ("discipline", Discipline::FORM),
    ("priority", i64::FORM),
];

impl Passage {
    /// Its events.
    pub fn events(&self) -> Vec<(Option<Stamp>, Event)> {
        let Passage { at, req, mut seq, crowd, stamp, .. } = *self;
        let (next, msg) = (stamp.map(|Stamp { by, n }| Stamp { by, n: n + 1 }), None);
        let Some(Entering { op, at_once, queue }) = self.entry else {
            return vec![
                (stamp, Event::ResourceReply { at, req, msg }),
                (None, Event::LeaveCrowd { at, seq, req, crowd }),
                (None, Event::Exit { at, seq: seq + 1, req }),
                (next, Event::Reply { at, req, forwarded: None }),
            ];
        };
        let mut events = Vec::with_capacity(count(PASSES_QUEUE) as usize);
        events.push((stamp, Event::Request { at, req, msg, at_once, left_ns: None }));
        events.push((None, Event::Entry { at, seq, req, op, label: None }));
        if let Some((queue, discipline, priority)) = queue {
            let key = None;
            let wait = Event::Guarantee { at, seq: seq + 1, req, queue, discipline, priority, key };
            seq += 2;
            events.extend([(None, wait), (None, Event::Established { at, seq, req, queue })]);
        }
        events.push((None, Event::JoinCrowd { at, seq: seq + 1, req, crowd, downgrade: None }));
        events.push((next, Event::ResourceRequest { at, req, msg }));
        events
    }
}

impl Step for Passage {
    fn each_line(&self, lines: &mut impl Lines) {
        self.events().each_line(lines);
    }

    #[inline(always)]
    fn put(&self, pen: &mut Pen<'_>) {
        let mut record = pen.begin(SLOTS.len());
        record.push(self.req.slot());
        record.push(self.seq.slot());
        record.push(self.crowd.slot());
        record.push(self.at.slot());
        let Some(entry) = &self.entry else { return record.end(LEAVES, count(LEAVES), self.stamp) };
        record.push(entry.op.slot());
        record.push(entry.at_once.slot());
        let Some((queue, discipline, priority)) = &entry.queue else {
            return record.end(JOINS, count(JOINS), self.stamp);
        };
        record.push(queue.slot());
        record.push(discipline.slot());
        record.push(priority.slot());
        record.end(PASSES_QUEUE, count(PASSES_QUEUE), self.stamp);
    }
}

/// An event that a record stands for. Its fields' slots are still those of the record's kind.
pub(crate) struct Derived {
    pub(crate) name: &'static str,
    pub(crate) fields: Vec<Source<&'static str>>,
    /// If it has a stamp, how far that is after the record's.
    pub(crate) stamp: Option<u64>,
}

/// The slots and events of a passage's kind of record.
pub(crate) fn shape(kind: u8) -> (&'static [(&'static str, Form)], Vec<Derived>) {
    let event = |name, fields: &str, seq, stamp| {
        let source = |field| {
            let slot = SLOTS.iter().position(|&(name, _)| name == field).expect("it has a slot");
            Source { name: SLOTS[slot].0, slot, plus: if field == "seq" { seq } else { 0 } }
        };
        Derived { name, fields: fields.split(' ').map(source).collect(), stamp }
    };
    if kind == LEAVES {
        let events = vec![
            event("resource-reply", "at req", 0, Some(0)),
            event("leave-crowd", "at seq req crowd", 0, None),
            event("exit", "at seq req", 1, None),
            event("reply", "at req", 0, Some(1)),
        ];
        return (&SLOTS[..4], events);
    }
    let mut events = vec![
        event("request", "at req at_once", 0, Some(0)),
        event("entry", "at seq req op", 0, None),
    ];
    if kind == PASSES_QUEUE {
        events.push(event("guarantee", "at seq req queue discipline priority", 1, None));
        events.push(event("established", "at seq req queue", 2, None));
    }
    events.push(event("join-crowd", "at seq req crowd", events.len() as u64 - 1, None));
    events.push(event("resource-request", "at req", 0, Some(1)));
    (&SLOTS[..if kind == PASSES_QUEUE { 9 } else { 6 }], events)
}
