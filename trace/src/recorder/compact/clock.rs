//! The time of a record.
//!
//! A thread reads the processor's counter, which costs a third of what `Instant::now` does, and the scribe
//! scales that. But times on a paused tokio clock are to be exact, and tokio does not say whether it is
//! paused. So a thread compares that clock with the real one now and then, and uses it while they differ.

use std::sync::OnceLock;
use std::time::Instant;

/// Marks a reading of a paused clock, which is in nanoseconds since the first event.
const PAUSED: u64 = 1 << 63;
/// A thread compares the clocks at each of its first steps, and then at one in so many.
const FIRST_STEPS: u32 = 32;
const STEPS_BETWEEN: u32 = 1024;

pub(super) struct Clock {
    counter: quanta::Clock,
    /// The first event, on both.
    start: OnceLock<(u64, tokio::time::Instant)>,
}

/// One thread's use of a clock.
pub(super) struct Watch {
    /// How many more steps it takes the counter's word for.
    trusted: u32,
    comparisons: u32,
    pub(super) last: u64,
}

/// Turns readings into nanoseconds since the first event.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    start: u64,
    /// The nanoseconds in 2³² ticks.
    factor: u64,
}

impl Clock {
    pub(super) fn new() -> Clock {
        Clock { counter: quanta::Clock::new(), start: OnceLock::new() }
    }

    /// For the readings that have been made so far.
    pub(super) fn scale(&self) -> Scale {
        let start = self.start.get().map_or(0, |&(start, _)| start);
        Scale { start, factor: self.counter.delta_as_nanos(0, 1 << 32) }
    }
}

impl Scale {
    #[inline]
    pub(super) fn nanos(self, reading: u64) -> u64 {
        let ticks = u128::from(reading.saturating_sub(self.start));
        if reading & PAUSED == 0 {
            ((ticks * u128::from(self.factor)) >> 32) as u64
        } else {
            reading ^ PAUSED
        }
    }
}

impl Watch {
    pub(super) const NEW: Watch = Watch { trusted: 0, comparisons: 0, last: 0 };

    /// Sets `last`. A step that is `at_once` after the one before keeps that one's reading.
    #[inline(always)]
    pub(super) fn read(&mut self, clock: &Clock, at_once: bool) {
        if self.trusted == 0 {
            self.last = self.compare(clock);
        } else if !at_once {
            self.trusted -= 1;
            self.last = clock.counter.raw();
        }
    }

    #[cold]
    fn compare(&mut self, clock: &Clock) -> u64 {
        // With `test-util`, tokio's clock panics on a thread that is ending.
        let has_runtime = tokio::runtime::Handle::try_current().is_ok();
        let before = Instant::now();
        let now = if has_runtime { tokio::time::Instant::now() } else { before.into() };
        let after = Instant::now();
        let reading = clock.counter.raw();
        let (_, start) = clock.start.get_or_init(|| (reading, now));
        if !(before..=after).contains(&now.into_std()) {
            return PAUSED | u64::try_from((now - *start).as_nanos()).unwrap_or(u64::MAX);
        }
        self.comparisons = self.comparisons.saturating_add(1);
        self.trusted = if self.comparisons < FIRST_STEPS { 0 } else { STEPS_BETWEEN };
        reading
    }
}
