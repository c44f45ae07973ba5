//! The deadlines that requests bring.
//!
//! A request says how long it has left as it enters, just after a tick. That is in its `request` event, so a
//! replay has the same.

use std::collections::BTreeSet;
use std::time::Duration;

use frontdesk_runtime::Cause;

use super::events::Note;
use super::fault::{Fault, attempt};
use super::record::Key;
use super::slots::Slots;
use super::{Desk, Form};
use crate::policy::Policy;

/// On the desk's clock.
#[derive(Default)]
pub(super) struct Deadlines {
    /// For each request between entry and exit that has one.
    all: Slots<Duration>,
    waiting: BTreeSet<(Duration, Key)>,
}

impl Deadlines {
    pub(super) fn is_empty(&self) -> bool {
        self.all.len() == 0
    }

    #[cold]
    pub(super) fn note(&mut self, key: Key, note: Note) {
        let Some(&deadline) = self.all.get(key) else { return };
        match note {
            Note::Guarantee(..) => _ = self.waiting.insert((deadline, key)),
            Note::Established(_) | Note::Cancel(_) => _ = self.waiting.remove(&(deadline, key)),
            Note::Exit => _ = self.all.remove(key),
            _ => {}
        }
    }
}

impl<P: Policy> Desk<P> {
    /// Tells the policy of the deadline of the request that is entering. If this gives false, that has exited.
    #[cold]
    pub(super) fn accept_deadline(
        &mut self,
        key: Key,
        left: Duration,
        form: &mut impl Form<P>,
    ) -> bool {
        if left.is_zero() {
            self.refuse(key, Cause::DeadlinePassed, form);
            return false;
        }
        let limits = self.limits();
        let deadline = limits.now.saturating_add(left);
        limits.deadlines.all.insert(key, deadline);
        let request = self.table.records[key].request_mut();
        let told = attempt(|| self.policy.deadline(request, deadline));
        told.map_err(|fault| self.fail(fault, Some(key), form)).is_ok()
    }

    pub(super) fn is_late(&self, key: Key) -> bool {
        let limits = self.limits.as_ref();
        limits
            .is_some_and(|it| it.deadlines.all.get(key).is_some_and(|&deadline| deadline <= it.now))
    }

    /// The waiter whose deadline comes next, and how long it has left.
    #[inline]
    pub(super) fn next_deadline(&self) -> Option<(Key, Duration)> {
        let limits = self.limits.as_ref().filter(|limits| !limits.deadlines.is_empty())?;
        let &(deadline, key) = limits.deadlines.waiting.first()?;
        Some((key, deadline.saturating_sub(limits.now)))
    }

    /// Turns away the waiters whose deadline has passed, and says whether the desk has to settle.
    #[inline]
    pub(super) fn turn_away_late(&mut self, form: &mut impl Form<P>) -> Result<bool, Fault> {
        let mut is_noticed = false;
        while let Some((key, Duration::ZERO)) = self.next_deadline() {
            is_noticed |= self.turn_away(key, Cause::DeadlinePassed, form)?;
        }
        Ok(is_noticed)
    }
}
