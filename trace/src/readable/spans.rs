//! The spans of a handler, of a request's stay in a serializer, and of its waits there.

use std::mem;
use std::time::Duration;

use parking_lot::Mutex;
use tracing::Span;
use tracing::field::{DisplayValue, display};

use super::ShortType;
use crate::field::clip;
use crate::interest::{self, StandIn};
use crate::name::Escaped;
use crate::plumbing::LEVEL;
use crate::{Event, Id, Tracer};

const TARGET: &str = "frontdesk::span";

macro_rules! stand_in {
    ($name:literal $(, $field:literal)*) => {{
        static METADATA: tracing::Metadata<'static> = tracing_core::metadata! {
            name: $name,
            target: TARGET,
            level: LEVEL,
            fields: &[$($field),*],
            callsite: &CALLSITE,
            kind: tracing_core::Kind::SPAN,
        };
        static CALLSITE: StandIn = StandIn::new(&METADATA);
        &CALLSITE
    }};
}

pub(crate) static SPAN_STAND_INS: [&StandIn; 2] = [
    stand_in!("handle", "actor", "message_type", "label", "waited_us"),
    stand_in!("request", "serializer", "op", "label"),
];

/// Whether it is the span of a handler or of a request, and not the user's.
pub fn is_our_span(span: &Span) -> bool {
    span.metadata().is_some_and(|about| about.target() == TARGET)
}

fn text(text: &str) -> DisplayValue<Escaped<'_>> {
    display(Escaped(clip(text)))
}

/// A request's time in a serializer, until this is dropped.
#[derive(Debug)]
pub struct Stay {
    span: Span,
    /// Its wait, if it is in a queue, and the `seq` of the last event that has changed that. Events are
    /// sent after unlocking, so they may come out of order.
    wait: Mutex<(Option<Span>, u64)>,
}

impl Tracer {
    /// Whether a subscriber may want spans.
    #[inline]
    pub fn wants_spans(&self) -> bool {
        interest::are_spans_wanted() && self.has_subscriber()
    }

    /// A span for a handler, as a child of the `sender`'s. Its message has `waited` since it was sent.
    pub fn handler_span(
        &self,
        (actor, sender): (&str, &Span),
        (message_type, label): (&str, Option<&str>),
        waited: Duration,
    ) -> Option<Span> {
        let span = self.with_subscriber(|| {
            // Not as its `parent`, since it may be of another subscriber.
            let _sender = sender.enter();
            tracing::span!(
                target: TARGET,
                LEVEL,
                "handle",
                actor = text(actor),
                message_type = display(ShortType(message_type)),
                label = label.map(text),
                waited_us = u64::try_from(waited.as_micros()).unwrap_or(u64::MAX),
            )
        });
        span.filter(|span| !span.is_disabled())
    }

    /// Begins a stay, as a child of the current span. Call it with no lock held.
    pub fn stay(&self, serializer: &str, op: &str, label: Option<&str>) -> Option<Stay> {
        let span = self.with_subscriber(|| {
            let (serializer, op, label) = (text(serializer), text(op), label.map(text));
            tracing::span!(target: TARGET, LEVEL, "request", serializer, op, label)
        });
        Some(Stay { span: span.filter(|span| !span.is_disabled())?, wait: Mutex::default() })
    }
}

impl Stay {
    /// Has `send` send one of its events within its span. `next` is the step's next event.
    pub(crate) fn around(&self, event: &Event, next: Option<&Event>, send: impl FnOnce()) {
        let _entered = self.span.enter();
        send();
        let (seq, queue) = match (event, next) {
            // To pass through a queue without giving up possession to anyone else is not to wait.
            (Event::Guarantee { req, .. }, Some(Event::Established { req: next, .. }))
                if req == next =>
            {
                return;
            }
            (Event::Guarantee { seq, queue, .. }, _) => (*seq, Some(queue)),
            (Event::Established { seq, .. } | Event::Cancel { seq, .. }, _) => (*seq, None),
            _ => return,
        };
        let new =
            queue.map(|queue| tracing::span!(target: TARGET, LEVEL, "wait", queue = text(queue)));
        let mut wait = self.wait.lock();
        let _ended = if wait.1 < seq { mem::replace(&mut *wait, (new, seq)).0 } else { new };
        drop(wait);
    }
}

impl Event {
    /// The request that an event of a serializer is about.
    pub(crate) fn request(&self) -> Option<Id> {
        use Event::*;
        match *self {
            Request { req, .. }
            | Entry { req, .. }
            | Guarantee { req, .. }
            | Established { req, .. }
            | Cancel { req, .. }
            | JoinCrowd { req, .. }
            | ResourceRequest { req, .. }
            | ResourceReply { req, .. }
            | LeaveCrowd { req, .. }
            | Exit { req, .. }
            | Reply { req, .. }
            | Complaint { req, .. } => Some(req),
            _ => None,
        }
    }
}
