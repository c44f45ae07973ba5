//! How long an actor that has crashed waits for its next run.

use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub(super) struct Backoff {
    first: Duration,
    longest: Duration,
}

impl Backoff {
    pub(super) const NONE: Backoff = Backoff::new(Duration::ZERO, Duration::ZERO);

    #[track_caller]
    pub(super) const fn new(first: Duration, longest: Duration) -> Backoff {
        let is_in_order = first.as_nanos() <= longest.as_nanos();
        assert!(is_in_order, "the first wait of a backoff cannot exceed the longest");
        Backoff { first, longest }
    }

    /// How long to wait after a run that lasted `ran`, and was itself begun after `last_wait`.
    pub(super) fn after(&self, ran: Duration, last_wait: Duration) -> Duration {
        let doubled = if ran < self.longest { last_wait.saturating_mul(2) } else { Duration::ZERO };
        doubled.clamp(self.first, self.longest)
    }
}
