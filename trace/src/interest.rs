//! Whether any subscriber in the process may want any of our events or spans.
//!
//! The highest level that anyone wants does not say that, since it may be wanted of another target. So each
//! kind has a callsite here that looks like its own, and `tracing` keeps its interest up to date.

use std::sync::Once;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};

use tracing::level_filters::LevelFilter;
use tracing::subscriber::Interest;
use tracing::{Callsite, Metadata};

use crate::event::STAND_INS;
use crate::plumbing::LEVEL;
use crate::readable::SPAN_STAND_INS;

/// How many kinds of event are wanted, plus `SPAN` for each kind of span.
static WANTED: AtomicIsize = AtomicIsize::new(0);
const SPAN: isize = 1 << 12;

/// No event comes from it.
pub(crate) struct StandIn {
    metadata: &'static Metadata<'static>,
    is_wanted: AtomicBool,
}

impl StandIn {
    pub(crate) const fn new(metadata: &'static Metadata<'static>) -> StandIn {
        StandIn { metadata, is_wanted: AtomicBool::new(false) }
    }
}

impl Callsite for StandIn {
    fn set_interest(&self, interest: Interest) {
        let is_wanted = !interest.is_never();
        let was_wanted = self.is_wanted.swap(is_wanted, Relaxed);
        let unit = if self.metadata.is_span() { SPAN } else { 1 };
        WANTED.fetch_add(unit * (isize::from(is_wanted) - isize::from(was_wanted)), Relaxed);
    }

    fn metadata(&self) -> &Metadata<'_> {
        self.metadata
    }
}

/// Call this under a subscriber. While a process has only one, `tracing` asks the current thread's.
pub(crate) fn register() {
    static REGISTERED: Once = Once::new();
    let all = STAND_INS.iter().chain(&SPAN_STAND_INS);
    REGISTERED.call_once(|| all.for_each(|&it| tracing::callsite::register(it)));
}

/// Whether anyone takes events of our level, of whatever target.
#[inline]
pub(crate) fn is_level_wanted() -> bool {
    LEVEL <= LevelFilter::current()
}

#[inline]
pub(crate) fn is_any_wanted() -> bool {
    WANTED.load(Relaxed) != 0 && is_level_wanted()
}

pub(crate) fn are_events_wanted() -> bool {
    WANTED.load(Relaxed) % SPAN != 0
}

/// Whether any subscriber may want the spans of handlers or of requests.
#[inline]
pub fn are_spans_wanted() -> bool {
    WANTED.load(Relaxed) >= SPAN && is_level_wanted()
}

/// A static `$site` for an event with this name and these fields of its own.
#[doc(hidden)]
#[macro_export]
macro_rules! __stand_in {
    ($site:ty, $name:expr, $($field:ident)*) => {{
        static METADATA: $crate::plumbing::tracing_core::Metadata<'static> =
            $crate::plumbing::tracing_core::metadata! {
                name: $name,
                target: $crate::plumbing::TARGET,
                level: $crate::plumbing::LEVEL,
                fields: &["event", $(::core::stringify!($field),)* "by", "n", "sys"],
                callsite: &CALLSITE,
                kind: $crate::plumbing::tracing_core::Kind::EVENT,
            };
        static CALLSITE: $site = <$site>::new(&METADATA);
        &CALLSITE
    }};
}
