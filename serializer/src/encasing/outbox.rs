//! What an encasing has decided and has yet to do, and whose turn it is to do that.
//!
//! Effects run users' code, so they are carried out with no lock held, by the threads that make
//! inputs: the *flushers*. Nobody waits for another.
//!
//! - Relays and replies are *ordered*. One flusher at a time has some in hand, and it goes on to
//!   those that others have added meanwhile.
//! - Refusals and the like are *loose*. Each flusher does as many as it has added, after the ordered
//!   ones and side by side with other flushers. So a flood pays for itself, and delays no relay.
//!
//! An input that is made from within an effect only adds to what its thread owes, so nothing
//! recurses. A flusher stops at its [`SHARE`], and what nobody then owes is left to an alarm.

use std::collections::VecDeque;

use tokio::time::Instant;

use crate::alarm::Alarm;
use crate::sync::thread_id;
use frontdesk_runtime::plumbing::trim::Trim;

/// How many effects of each kind one call carries out at most.
const SHARE: usize = 128;
/// How many of those may be ordered ones that other threads have added.
const FOR_OTHERS: usize = 32;

pub(super) struct Outbox<E> {
    /// Those that have been left over, which come before the rest.
    late: VecDeque<E>,
    ordered: Vec<E>,
    loose: VecDeque<E>,
    /// An empty one, for a flusher's hand.
    spare: Vec<E>,
    /// By the input at hand.
    added: Counts,
    /// A flusher has ordered effects in hand.
    is_busy: bool,
    /// Each one's thread, and what it owes.
    flushers: Vec<(usize, Counts)>,
    /// Boxed, because most encasings never leave anything over.
    alarm: Option<Box<Alarm>>,
}

#[derive(Clone, Copy, Default)]
struct Counts {
    ordered: usize,
    loose: usize,
}

/// How much of what an input has decided is its caller's to carry out.
#[derive(Clone, Copy)]
pub(crate) enum Portion {
    Share,
    /// The caller has asked for all of it, as by closing.
    All,
    /// The caller is the alarm. It takes a share of what others have left, and this many more.
    Leftovers(usize),
}

/// One thread's time as a flusher.
pub(super) struct Round<E> {
    /// What it is to do before it locks again.
    pub(super) hand: Vec<E>,
    thread: usize,
    /// How many more it may do.
    left: Counts,
    has_ordered: bool,
}

impl<E> Outbox<E> {
    pub(super) fn new() -> Self {
        let (late, ordered, loose, spare, added, flushers) = Default::default();
        Outbox { late, ordered, loose, spare, added, is_busy: false, flushers, alarm: None }
    }

    pub(super) fn push_ordered(&mut self, effect: E) {
        self.ordered.push(effect);
        self.added.ordered += 1;
    }

    pub(super) fn push_loose(&mut self, effect: E) {
        self.loose.push_back(effect);
        self.added.loose += 1;
    }

    pub(super) fn has_added(&self) -> bool {
        self.added.ordered + self.added.loose > 0
    }

    pub(super) fn has_added_loose(&self) -> bool {
        self.added.loose > 0
    }

    /// Ends an input. Its thread becomes a flusher, unless it is one.
    #[inline(always)]
    pub(super) fn begin(&mut self, portion: Portion) -> Option<Round<E>> {
        let added = std::mem::take(&mut self.added);
        let thread = thread_id();
        if let Some((_, owed)) = self.flushers.iter_mut().find(|(other, _)| *other == thread) {
            owed.ordered += added.ordered;
            owed.loose += added.loose;
            return None;
        }
        // A caller's own refusal does not wait behind a mass of others.
        if added.loose > 0 {
            self.loose.rotate_right(added.loose);
        }
        let own = Counts { ordered: added.ordered + FOR_OTHERS, ..added };
        let (owed, left) = match portion {
            Portion::Share => (own, Counts { ordered: SHARE, loose: SHARE }),
            Portion::All => {
                (own, Counts { ordered: added.ordered + SHARE, loose: added.loose + SHARE })
            }
            Portion::Leftovers(more) => {
                self.alarm.iter_mut().for_each(|alarm| alarm.due = None);
                let all = Counts { ordered: SHARE + more, loose: SHARE + more };
                (all, all)
            }
        };
        self.flushers.push((thread, owed));
        Some(Round { hand: std::mem::take(&mut self.spare), thread, left, has_ordered: false })
    }

    /// The flusher has emptied its hand, and takes all the ordered effects that it may, or else a loose
    /// one. With `None` it is no flusher any more, and the [alarm](Self::alarm) has to be seen to.
    #[inline(always)]
    pub(super) fn deal(&mut self, round: &mut Round<E>) -> Option<()> {
        self.is_busy &= !std::mem::take(&mut round.has_ordered);
        let place = self.flushers.iter().position(|&(thread, _)| thread == round.thread)?;
        let (owed, Round { hand, left, .. }) = (&mut self.flushers[place].1, &mut *round);
        let count = (self.late.len() + self.ordered.len()).min(owed.ordered).min(left.ordered);
        if count > 0 && !self.is_busy {
            match self.late.is_empty() && count == self.ordered.len() {
                true => std::mem::swap(hand, &mut self.ordered),
                false => take_some(hand, count, &mut self.late, &mut self.ordered),
            }
            (owed.ordered, left.ordered) = (owed.ordered - count, left.ordered - count);
            (self.is_busy, round.has_ordered) = (true, true);
        } else if owed.loose.min(left.loose) > 0
            && let Some(effect) = self.loose.pop_front()
        {
            hand.push(effect);
            (owed.loose, left.loose) = (owed.loose - 1, left.loose - 1);
        } else {
            std::mem::swap(hand, &mut self.spare);
            self.flushers.swap_remove(place);
            self.end_round();
            return None;
        }
        Some(())
    }

    #[inline(always)]
    fn end_round(&mut self) {
        self.spare.trim();
        self.ordered.trim();
        self.loose.trim();
        if self.alarm.is_some() || self.late.len() + self.ordered.len() + self.loose.len() > 0 {
            self.set_alarm();
        }
    }

    fn set_alarm(&mut self) {
        let owed = || self.flushers.iter().map(|(_, owed)| owed.loose).sum();
        if self.late.len() + self.ordered.len() > 0 && !self.is_busy || self.loose.len() > owed() {
            self.alarm.get_or_insert_default().due.get_or_insert_with(Instant::now);
        } else if let Some(alarm) = &mut self.alarm {
            alarm.due = None;
        }
    }

    /// It is due while there are leftovers that it has not taken up.
    pub(super) fn alarm(&mut self) -> Option<&mut Alarm> {
        self.alarm.as_deref_mut()
    }

    /// Everything, for an encasing that is dropped.
    pub(super) fn take_all(&mut self) -> impl Iterator<Item = E> + use<E> {
        let late = std::mem::take(&mut self.late).into_iter();
        late.chain(std::mem::take(&mut self.ordered)).chain(std::mem::take(&mut self.loose))
    }
}

#[cold]
fn take_some<E>(hand: &mut Vec<E>, count: usize, late: &mut VecDeque<E>, ordered: &mut Vec<E>) {
    late.extend(ordered.drain(..));
    hand.extend(late.drain(..count));
    late.trim();
}
