//! Who awaits whom. An actor lists what its own code is waiting for; plain tasks pay nothing.

use std::collections::HashSet;
use std::sync::Arc;

use frontdesk_trace::Id;

use super::Core;
use crate::snapshot::{self, Phase, Want};

pub(super) struct Awaited {
    actor: Arc<Core>,
    /// The address's id, which is a serializer's if the actor is encased.
    site: Id,
    want: Want,
}

impl Awaited {
    pub(super) fn snapshot(&self) -> snapshot::Awaited {
        let (id, name) = (self.actor.site.id, self.actor.site.name.clone());
        let through = Some(self.site).filter(|&site| site != id);
        snapshot::Awaited { id, name, through, want: self.want }
    }
}

/// An entry in an actor's list, until this is dropped.
pub(crate) struct Wait {
    waiter: Arc<Core>,
    key: usize,
}

impl Wait {
    pub(crate) fn new(waiter: &Arc<Core>, actor: Arc<Core>, site: Id, want: Want) -> Wait {
        let key = waiter.state.lock().rare().waits.insert(Awaited { actor, site, want });
        Wait { waiter: waiter.clone(), key }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        // It may be the last to hold the other actor, so it is dropped after unlocking.
        let _awaited = self.waiter.state.lock().rare().waits.remove(self.key);
    }
}

impl Core {
    /// Whether it waits, itself or through others, for an actor that waits for a restart.
    pub(crate) fn awaits_a_resting_actor(self: &Arc<Self>) -> bool {
        let (mut seen, mut to_visit) = (HashSet::from([self.site.id]), vec![self.clone()]);
        while let Some(actor) = to_visit.pop() {
            let state = actor.state.lock();
            if state.phase == Phase::Resting {
                return actor.site.id != self.site.id;
            }
            let awaited = state.rare.iter().flat_map(|rare| &rare.waits).map(|(_, on)| &on.actor);
            to_visit.extend(awaited.filter(|next| seen.insert(next.site.id)).cloned());
        }
        false
    }
}
