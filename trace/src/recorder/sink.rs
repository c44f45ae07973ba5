//! Where a tracer puts events for a recorder.

use std::fmt;
use std::sync::Arc;

use super::control::Control;
use super::{Moment, Pen, compact, lines};
use crate::field::{Named, begin_line};
use crate::{Event, Stamp};

#[derive(Clone)]
pub(crate) enum Sink {
    Lines(Arc<lines::Spool>),
    Compact(Arc<compact::Spool>),
}

/// Events that happened at one moment, in both the forms that a recorder may want.
pub(crate) trait Step {
    fn put(&self, pen: &mut Pen<'_>);

    /// Calls `line` for each event, with its stamp and what begins its line.
    fn each_line(&self, line: &mut impl Lines);
}

/// Takes the lines of a step.
pub(crate) trait Lines {
    /// `begin` writes the opening brace, the name and the event's own fields.
    fn add(&mut self, stamp: Option<Stamp>, begin: impl Fn(&mut Vec<u8>));
}

impl Step for (Option<Stamp>, &Event) {
    #[inline(never)]
    fn put(&self, pen: &mut Pen<'_>) {
        self.1.put(pen, self.0);
    }

    fn each_line(&self, lines: &mut impl Lines) {
        lines.add(self.0, |line| self.1.write(line));
    }
}

impl Step for [(Option<Stamp>, Event)] {
    #[inline(never)]
    fn put(&self, pen: &mut Pen<'_>) {
        for (stamp, event) in self {
            event.put(pen, *stamp);
        }
    }

    fn each_line(&self, lines: &mut impl Lines) {
        self.iter().for_each(|(stamp, event)| (*stamp, event).each_line(lines));
    }
}

/// An event that does not count towards the size of its segment.
pub(crate) struct Restating<'a>(pub(crate) &'a Event);

impl Step for Restating<'_> {
    fn put(&self, pen: &mut Pen<'_>) {
        let (name, fields) = self.0.parts();
        pen.is_restating = true;
        pen.put_named(name, &[&fields], None);
        pen.is_restating = false;
    }

    fn each_line(&self, lines: &mut impl Lines) {
        (None, self.0).each_line(lines);
    }
}

/// An event that is not in the vocabulary.
pub(crate) struct NamedEvent<'a, Fields> {
    pub(crate) stamp: Option<Stamp>,
    pub(crate) name: &'a str,
    pub(crate) fields: Fields,
}

impl<'a, Fields: AsRef<[Named<'a>]>> Step for NamedEvent<'a, Fields> {
    fn put(&self, pen: &mut Pen<'_>) {
        pen.put_named(self.name, &[self.fields.as_ref()], self.stamp);
    }

    #[inline(always)]
    fn each_line(&self, lines: &mut impl Lines) {
        lines.add(self.stamp, |line| begin_line(self.name, self.fields.as_ref(), line));
    }
}

impl Sink {
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        match self {
            Sink::Lines(spool) => spool.control.is_open(),
            Sink::Compact(spool) => spool.control.is_open(),
        }
    }

    #[inline(always)]
    pub(crate) fn record(&self, moment: Moment, step: &(impl Step + ?Sized)) {
        match self {
            Sink::Lines(spool) => spool.record(moment.system, step),
            Sink::Compact(spool) => spool.record(
                moment,
                #[inline(always)]
                |pen| step.put(pen),
            ),
        }
    }

    /// Its spool, if it is open and writes segments.
    pub(crate) fn compact(&self) -> Option<&Arc<compact::Spool>> {
        match self {
            Sink::Compact(spool) if self.is_open() => Some(spool),
            _ => None,
        }
    }

    pub(super) fn control(&self) -> &Control {
        match self {
            Sink::Lines(spool) => &spool.control,
            Sink::Compact(spool) => &spool.control,
        }
    }

    /// Frees the buffers, which a global subscriber would keep for ever.
    pub(super) fn release(&self) {
        match self {
            Sink::Lines(spool) => spool.release(),
            Sink::Compact(spool) => spool.release(),
        }
    }
}

impl fmt::Debug for Sink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sink").field("open", &self.is_open()).finish_non_exhaustive()
    }
}
