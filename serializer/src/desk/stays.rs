//! Tells members that they are no longer wanted, where their crowd's [`Stay`] has a limit.
//!
//! A dismissal follows from the input at hand, as a waiter's expiry does. It changes nothing that a
//! guarantee can read.

use std::collections::BTreeSet;
use std::time::Duration;

use frontdesk_runtime::plumbing::{Flag, Interest, Loss};

use super::fault::{Fault, attempt};
use super::record::Key;
use super::slots::Slots;
use super::{Desk, Form};
use crate::policy::{Crowd, Policy, Stay};

#[derive(Default)]
pub(super) struct Stays {
    /// Those that joined under a limit.
    members: Slots<Member>,
    /// Those of them that are still wanted, by crowd and in order of joining.
    by_age: BTreeSet<(u16, u64, Key)>,
    /// Those of these that yield, with the first to do so last.
    by_urgency: BTreeSet<(i64, u64, Key)>,
}

struct Member {
    flag: Flag,
    /// The one that it joined, and when.
    crowd: Crowd,
    since: u64,
    urgency: i64,
}

impl Stays {
    /// Whether nobody is left to dismiss.
    pub(super) fn is_empty(&self) -> bool {
        self.by_age.is_empty()
    }

    #[inline]
    pub(super) fn remove(&mut self, key: Key) {
        if self.members.len() > 0 {
            self.unlist(key);
            self.members.remove(key);
        }
    }

    #[inline(never)]
    fn unlist(&mut self, key: Key) -> Option<&Flag> {
        let Member { flag, crowd, since, urgency } = self.members.get(key)?;
        self.by_age.remove(&(crowd.0, *since, key));
        self.by_urgency.remove(&(*urgency, *since, key));
        Some(flag)
    }

    fn oldest(&self, crowd: Crowd) -> Option<Key> {
        let &(of, _, key) = self.by_age.range((crowd.0, 0, 0)..).next()?;
        (of == crowd.0).then_some(key)
    }
}

impl<P: Policy> Desk<P> {
    pub(super) fn crowds() -> impl Iterator<Item = Crowd> {
        (0..P::LAYOUT.crowds.len()).map(|index| Crowd(index as u16))
    }

    /// Whether the policy still wants a member.
    pub(crate) fn interest(&self, key: Key) -> Interest {
        let member = self.limits.as_ref().and_then(|limits| limits.stays.members.get(key));
        member.map(|member| member.flag.interest()).unwrap_or_default()
    }

    /// Follows a join.
    #[inline(always)]
    pub(super) fn begin_stay(&mut self, key: Key, crowd: Crowd, form: &mut impl Form<P>) {
        match attempt(|| self.policy.stay(crowd)) {
            Ok(stay) if !stay.is_limited() => {}
            stay => self.limit_stay(key, stay, form),
        }
    }

    #[inline(never)]
    fn limit_stay(&mut self, key: Key, stay: Result<Stay, Fault>, form: &mut impl Form<P>) {
        let record = &self.table.records[key];
        let (crowd, since) = (record.crowd, record.since);
        let urgency = attempt(|| self.policy.urgency(record.request()));
        let (stay, urgency) = match stay.and_then(|stay| Ok((stay, urgency?))) {
            Ok(both) => both,
            Err(fault) => return self.fail(fault, None, form),
        };
        let stays = &mut self.limits().stays;
        stays.members.insert(key, Member { flag: form.flag(key), crowd, since, urgency });
        stays.by_age.insert((crowd.0, since, key));
        stays.by_urgency.extend(stay.yields.then_some((urgency, since, key)));
    }

    /// The member whose time is up next, and how long it has left.
    #[inline]
    pub(super) fn next_to_overstay(&self) -> Result<Option<(Key, Duration)>, Fault> {
        let Some(limits) = self.limits.as_ref().filter(|limits| !limits.stays.is_empty()) else {
            return Ok(None);
        };
        let left = |crowd| {
            let (limit, key) = (self.policy.stay(crowd).limit?, limits.stays.oldest(crowd)?);
            Some((key, limit.saturating_sub(limits.times(key).1)))
        };
        attempt(|| Self::crowds().filter_map(left).min_by_key(|&(_, left)| left))
    }

    #[inline]
    pub(super) fn dismiss_overstayers(&mut self, form: &mut impl Form<P>) -> Result<(), Fault> {
        while let Some((key, Duration::ZERO)) = self.next_to_overstay()? {
            self.dismiss(key, "overstayed", form);
        }
        Ok(())
    }

    /// Dismisses whoever yields to `newcomer`, if that still waits.
    #[inline]
    pub(super) fn make_way(&mut self, newcomer: Key, form: &mut impl Form<P>) -> Result<(), Fault> {
        let least = self.limits.as_ref().and_then(|limits| limits.stays.by_urgency.last());
        if let Some(&(urgency, _, key)) = least
            && self.is_waiting(newcomer)
            && attempt(|| self.policy.urgency(self.table.records[newcomer].request()))? < urgency
        {
            self.dismiss(key, "displaced", form);
        }
        Ok(())
    }

    #[cold]
    fn dismiss(&mut self, key: Key, cause: &'static str, form: &mut impl Form<P>) {
        self.events.dismiss(self.id(key), cause);
        if let Some(flag) = self.limits().stays.unlist(key) {
            form.wake(flag.raise(Loss::Dismissed));
        }
    }
}
