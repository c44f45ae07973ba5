//! Whether any subscriber in the process may want any of our events.
//!
//! The highest level that anyone wants does not say that, since it may be wanted of another target. So each
//! kind of event has a callsite here that looks like its own, and `tracing` keeps its interest up to date.

use std::sync::Once;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};

use tracing::level_filters::LevelFilter;
use tracing::subscriber::Interest;
use tracing::{Callsite, Metadata};

use crate::event::STAND_INS;
use crate::plumbing::LEVEL;

/// How many kinds are wanted.
static WANTED: AtomicIsize = AtomicIsize::new(0);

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
        WANTED.fetch_add(isize::from(is_wanted) - isize::from(was_wanted), Relaxed);
    }

    fn metadata(&self) -> &Metadata<'_> {
        self.metadata
    }
}

/// Call this under a subscriber. While a process has only one, `tracing` asks the current thread's.
pub(crate) fn register() {
    static REGISTERED: Once = Once::new();
    REGISTERED.call_once(|| STAND_INS.iter().for_each(|&it| tracing::callsite::register(it)));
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
