//! What a subscriber is warned of, and how often.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;
use tracing::level_filters::LevelFilter;
use tracing::warn;

use super::{ShortType, now};
use crate::field::clip;
use crate::{Id, Name, Tracer};

/// Of each kind, a system gives this many warnings in a period.
const BURST: u32 = 10;
const PERIOD: Duration = Duration::from_secs(10);

/// Something that an operator should hear of.
#[expect(missing_docs, missing_debug_implementations, reason = "the manual has the fields")]
pub enum Warning<'a> {
    DeadLetter { to: &'a str, id: Id, message_type: &'a str, label: &'a dyn Fn() -> Option<Name> },
    Restart { supervisor: &'a str, actor: &'a str, id: Id, cause: &'a str, delay: Duration },
    Fault { serializer: &'a str, id: Id, reason: &'a str },
    Unheard { actor: &'a str, id: Id, message_type: &'a str, error: &'a str },
    Hazard { who: &'a str, what: &'a str },
}

#[derive(Debug)]
pub(crate) struct Limits([Mutex<Limit>; 5]);

#[derive(Debug)]
struct Limit {
    /// When the period began, and how many it has had.
    period: Option<(Instant, u32)>,
    suppressed: u64,
}

impl Limits {
    pub(crate) const fn new() -> Limits {
        Limits([const { Mutex::new(Limit { period: None, suppressed: 0 }) }; 5])
    }

    /// If there may be another of this kind, how many have been left out since the last.
    fn admit(&self, kind: usize) -> Option<u64> {
        let (now, mut limit) = (now(), self.0[kind].lock());
        limit.period.take_if(|(start, _)| now.saturating_duration_since(*start) >= PERIOD);
        let (_, count) = limit.period.get_or_insert((now, 0));
        if *count == BURST {
            limit.suppressed += 1;
            return None;
        }
        *count += 1;
        Some(std::mem::take(&mut limit.suppressed))
    }
}

impl Tracer {
    /// Warns the subscriber, unless it has had enough such warnings lately. Call it with no lock held.
    #[inline]
    pub fn warn(&self, warning: Warning<'_>) {
        if self.has_subscriber() && LevelFilter::current() >= LevelFilter::WARN {
            self.send_warning(warning);
        }
    }

    #[cold]
    fn send_warning(&self, warning: Warning<'_>) {
        let kind = match warning {
            Warning::DeadLetter { .. } => 0,
            Warning::Restart { .. } => 1,
            Warning::Fault { .. } => 2,
            Warning::Unheard { .. } => 3,
            Warning::Hazard { .. } => 4,
        };
        let Some(suppressed) = self.limits().admit(kind) else { return };
        let suppressed = Some(suppressed).filter(|&count| count > 0);
        self.with_subscriber(|| match warning {
            Warning::DeadLetter { to, id, message_type, label } => warn!(
                target: "frontdesk::dead_letter",
                to = clip(to), %id, message_type = ShortType(message_type).to_string(),
                label = label().as_deref().map(clip), suppressed,
                "a message was not delivered",
            ),
            Warning::Restart { supervisor, actor, id, cause, delay } => warn!(
                target: "frontdesk::restart",
                actor = clip(actor), %id, supervisor = clip(supervisor), cause, ?delay, suppressed,
                "an actor is restarted",
            ),
            Warning::Fault { serializer, id, reason } => warn!(
                target: "frontdesk::fault",
                serializer = clip(serializer), %id, reason = clip(reason), suppressed,
                "a serializer has closed, because its policy is faulty",
            ),
            Warning::Unheard { actor, id, message_type, error } => warn!(
                target: "frontdesk::unheard",
                actor = clip(actor), %id, message_type = ShortType(message_type).to_string(),
                error = clip(error), suppressed,
                "a message that was told has failed",
            ),
            Warning::Hazard { who, what } => warn!(
                target: "frontdesk::hazard",
                who = clip(who), what = clip(what), suppressed,
                "a replay could not repeat this",
            ),
        });
    }
}
