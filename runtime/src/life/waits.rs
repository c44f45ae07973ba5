//! Who awaits whom. An actor lists what its own code is waiting for; plain tasks pay nothing.

use std::collections::HashSet;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_trace::Id;
use tokio::sync::futures::OwnedNotified;

use super::{Core, Exit, Life, Phase, Signal};
use crate::activity::{Want, in_time};
use crate::message::Site;
use crate::steer::{Choice, Step};
use crate::util::cut;

/// How often to look at what an actor that is slow to stop is waiting for.
pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// How much of a time limit an actor has to itself. The rest is for its stop hook.
pub(crate) fn before_interruption(limit: Duration) -> Duration {
    limit - limit / 10
}

pub(crate) struct Awaited {
    pub(crate) life: Arc<dyn Life>,
    /// The address's id, which is a serializer's if the actor is encased.
    pub(crate) site: Id,
    pub(crate) want: Want,
    #[cfg(feature = "console")]
    pub(crate) began: crate::util::clock::Moment,
}

/// See [`Core::add_dependencies`].
#[derive(Default)]
pub(crate) struct Dependencies {
    pub(crate) actors: HashSet<Id>,
    /// One of them is starting, stopping or between runs.
    pub(crate) has_one_down: bool,
    /// One of these ends when there may be more.
    pub(crate) changes: Vec<Pin<Box<OwnedNotified>>>,
}

/// An entry in an actor's list, until this is dropped.
pub(crate) struct Wait {
    waiter: Arc<Core>,
    key: usize,
}

impl Wait {
    pub(crate) fn new(waiter: &Arc<Core>, life: Arc<dyn Life>, site: Id, want: Want) -> Wait {
        let mut state = waiter.state.lock();
        let rare = state.rare();
        let awaited = Awaited {
            life,
            site,
            want,
            #[cfg(feature = "console")]
            began: crate::util::clock::Moment::now(),
        };
        let (key, watched) = (rare.waits.insert(awaited), rare.next_wait.take());
        drop(state);
        if let Some(watched) = watched {
            watched.notify_waiters();
        }
        Wait { waiter: waiter.clone(), key }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        // It may be the last to hold the other actor, so it is dropped after unlocking.
        let mut state = self.waiter.state.lock();
        let waits = &mut state.rare().waits;
        let _awaited = waits.remove(self.key);
        if waits.is_empty() && cut(0, waits.capacity()).is_some() {
            waits.shrink_to_fit();
        }
        drop(state);
    }
}

impl Core {
    /// Returns once `look` is true.
    pub(crate) async fn poll_until(&self, interval: Duration, look: impl Fn() -> bool) {
        let Site { id, system, .. } = &self.site;
        loop {
            // This runs in a race, so a replay must not look where the recorded run did not.
            system.step(|| Step::Choice(Choice::Stuck, Some(*id))).await;
            if system.observe(Choice::Stuck, Some(*id), look()) {
                return;
            }
            system.sleep(interval).await;
        }
    }

    /// Interrupts the run when `stuck` returns, or else as overdue near the end of its grace.
    pub(crate) fn interrupt_when(&self, stuck: impl Future) -> impl Future<Output = ()> {
        let patience = self.site.system.sleep(before_interruption(self.grace()));
        async move {
            let exit = if in_time(stuck, patience).await { Exit::Shutdown } else { Exit::Overdue };
            self.signal(Signal::Interrupt(exit));
        }
    }

    /// Whether it waits, itself or through others, for an actor of its own tree that waits for a
    /// restart. Another tree's restarts go on meanwhile. A family does if all its busy actors do.
    pub(crate) fn awaits_a_resting_actor(self: &Arc<Self>) -> bool {
        let is_resting = |actor: &Core| {
            actor.site.id != self.site.id
                && actor.phase() == Phase::Resting
                && actor.root() == self.root()
        };
        // A wait for a key that has no actor is listed as one for its family.
        let is_restarted = self.exit().is_some() && !self.is_closed();
        let is_down =
            |actor: &Core| is_resting(actor) || is_restarted && actor.site.id == self.site.id;
        let mut busy = self.members();
        busy.retain(|it| {
            !matches!(it.phase(), Phase::Resting | Phase::Ended) && !it.is_unoccupied()
        });
        self.leads_to(is_resting) || !busy.is_empty() && busy.iter().all(|it| it.leads_to(is_down))
    }

    /// Whether each of its shared handlers waits for this very actor, itself or through others.
    /// Waits are not listed by handler, so this goes by their number.
    pub(crate) fn awaits_only_itself(&self) -> bool {
        let running = self.state.lock().mailbox.running;
        let awaited = self.awaited();
        let circular = awaited
            .iter()
            .filter(|next| next.leads_to(|actor| actor.site.id == self.site.id))
            .count();
        running > 0 && circular >= running
    }

    /// Itself, and all that it waits for, itself or through others.
    pub(crate) fn add_dependencies(self: &Arc<Self>, found: &mut Dependencies) {
        self.leads_to(|actor| {
            let mut state = actor.state.lock();
            let next_wait = state.rare().next_wait.get_or_insert_default().clone();
            found.changes.extend([next_wait.notified_owned(), state.changed()].map(Box::pin));
            found.actors.insert(actor.site.id);
            found.has_one_down |= state.life.phase() != Phase::Running;
            false
        });
    }

    /// Whether it is such an actor, or waits for one, itself or through others.
    fn leads_to(self: &Arc<Self>, mut is_sought: impl FnMut(&Core) -> bool) -> bool {
        let (mut seen, mut to_visit) = (HashSet::from([self.site.id]), vec![self.clone()]);
        while let Some(actor) = to_visit.pop() {
            if is_sought(&actor) {
                return true;
            }
            to_visit.extend(actor.awaited().into_iter().filter(|next| seen.insert(next.site.id)));
        }
        false
    }

    fn awaited(&self) -> Vec<Arc<Core>> {
        let state = self.state.lock();
        let waits = state.rare.iter().flat_map(|rare| &rare.waits);
        let lives: Vec<_> = waits.map(|(_, on)| on.life.clone()).collect();
        drop(state);
        lives.into_iter().flat_map(Life::actors).collect()
    }

    /// The actor at the top of its tree.
    fn root(&self) -> Id {
        self.parent().map_or(self.site.id, |(parent, _)| parent.actor().root())
    }
}
