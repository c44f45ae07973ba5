//! Every actor and serializer of a system, and every task that has had to wait.

use std::any::Any;
use std::iter::once;
use std::mem;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::task::Waker;

use frontdesk_trace::Id;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use slab::Slab;

use super::snapshot;
use crate::activity::Want;
use crate::address::{Address, WeakAddress};
use crate::inspect::snapshot::{
    ActorSnapshot, FamilySnapshot, Handling, SerializerSnapshot, SystemSnapshot,
};
use crate::life::{Census, Core, Members, Phase, State};
use crate::message::{Protocol, Site};
use crate::system::System;
use crate::util::{Trim, WeakList, cut};

#[derive(Default)]
pub(crate) struct Roster {
    actors: Mutex<Actors>,
    serializers: Mutex<WeakList<dyn Inspect>>,
    waiters: Mutex<Waiters>,
    /// By the id of the actor that stands for them.
    families: Mutex<FxHashMap<Id, Arc<dyn Members>>>,
    /// In a replay, every actor that there has been, since the log may name one that has ended or has no
    /// name yet.
    past: Mutex<FxHashMap<Id, Past>>,
}

/// An actor, and its `WeakAddress`. Each has its own protocol, so the type cannot be written here.
type Past = (Arc<Core>, Box<dyn Any + Send + Sync>);

/// Root scopes, tasks and branches. Each keeps its key, so a slab could not shrink past it.
#[derive(Default)]
struct Waiters {
    wakers: FxHashMap<usize, Waker>,
    last_key: usize,
}

#[derive(Default)]
struct Actors {
    /// Each with the number of its spawn.
    living: Slab<(u64, Arc<Core>)>,
    spawns: u64,
}

impl Roster {
    pub(crate) fn enrol(&self, actor: Arc<Core>) {
        let Actors { living, spawns } = &mut *self.actors.lock();
        *spawns += 1;
        actor.place.store(living.vacant_key() as u32, Ordering::Relaxed);
        living.insert((*spawns, actor));
    }

    /// The caller still holds the actor, so nothing is freed under the lock.
    pub(crate) fn remove(&self, actor: &Core) {
        let living = &mut self.actors.lock().living;
        living.remove(actor.place.load(Ordering::Relaxed) as usize);
        if cut(living.len(), living.capacity()).is_some() {
            living.compact(|(_, actor), _, place| {
                actor.place.store(place as u32, Ordering::Relaxed);
                true
            });
        }
    }

    pub(crate) fn enrol_family(&self, id: Id, family: Arc<dyn Members>) {
        self.families.lock().insert(id, family);
    }

    /// The caller still holds the family.
    pub(crate) fn remove_family(&self, id: Id) {
        let mut families = self.families.lock();
        families.remove(&id);
        families.trim();
    }

    pub(crate) fn family(&self, id: Id) -> Option<Arc<dyn Members>> {
        self.families.lock().get(&id).cloned()
    }

    /// The living actors, and after each family its own.
    pub(crate) fn actors_with_keyed(&self) -> Vec<Arc<Core>> {
        let with_members = |actor: Arc<Core>| once(actor.clone()).chain(actor.members());
        self.actors().into_iter().flat_map(with_members).collect()
    }

    /// Gives the key of `waker`, which replaces any that has the key `old`.
    pub(crate) fn list_waiter(&self, old: Option<usize>, waker: Waker) -> usize {
        old.into_iter().for_each(|key| self.unlist_waiter(key));
        let Waiters { wakers, last_key } = &mut *self.waiters.lock();
        *last_key = last_key.wrapping_add(1);
        wakers.insert(*last_key, waker);
        *last_key
    }

    pub(crate) fn unlist_waiter(&self, key: usize) {
        let mut waiters = self.waiters.lock();
        let _waker = waiters.wakers.remove(&key);
        waiters.wakers.trim();
        drop(waiters);
    }

    pub(crate) fn waiters(&self) -> Vec<Waker> {
        self.waiters.lock().wakers.values().cloned().collect()
    }

    pub(crate) fn serializers(&self) -> Vec<SerializerSnapshot> {
        let serializers = self.serializers.lock().clone();
        serializers.living().map(|found| found.inspect()).collect()
    }

    /// Newest first, so that an outer serializer lets go before an inner one does.
    pub(crate) fn tell_serializers_to_let_go(&self) {
        let serializers = self.serializers.lock().clone();
        serializers.living().rev().for_each(Inspect::let_go);
    }

    pub(crate) fn remember<P: Protocol>(&self, actor: Arc<Core>, address: WeakAddress<P>) {
        self.past.lock().insert(address.id(), (actor, Box::new(address)));
    }

    pub(crate) fn past_actor(&self, id: Id) -> Option<Arc<Core>> {
        Some(self.past.lock().get(&id)?.0.clone())
    }

    pub(crate) fn past_address<P: Protocol>(&self, id: Id) -> Option<Address<P>> {
        self.past.lock().get(&id)?.1.downcast_ref().map(WeakAddress::revive)
    }

    /// The living actors, oldest first, but for keyed ones.
    pub(crate) fn actors(&self) -> Vec<Arc<Core>> {
        let mut actors: Vec<_> =
            self.actors.lock().living.iter().map(|(_, entry)| entry.clone()).collect();
        actors.sort_unstable_by_key(|(spawn, _)| *spawn);
        actors.into_iter().map(|(_, actor)| actor).collect()
    }
}

impl System {
    /// Lists every actor and serializer of the system, and who awaits whom. A [`Family`](crate::Family) is one actor here.
    ///
    /// It looks at one after another and stops none, so in a busy system the parts may not agree.
    /// A serializer around a value is listed if it was made in one of the system's activities.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// let system = frontdesk::System::new("docs");
    /// let _tree = system.supervisor("tree").spawn();
    /// assert_eq!(system.snapshot().to_string(), "actor tree: starting, 0 queued");
    /// # }
    /// ```
    pub fn snapshot(&self) -> SystemSnapshot {
        let mut actors: Vec<_> =
            self.roster().actors().iter().map(|actor| actor.snapshot_as_one()).collect();
        let serializers = self.roster().serializers();
        let mut handlers: FxHashMap<Id, &mut ActorSnapshot> =
            actors.iter_mut().filter_map(|actor| Some((actor.handling?.id, actor))).collect();
        for SerializerSnapshot { id, name, queues, .. } in &serializers {
            for owner in queues.iter().flat_map(|queue| &queue.waiters).filter_map(|at| at.owner) {
                if let Some(actor) = handlers.get_mut(&owner) {
                    let (id, name) = (*id, name.clone());
                    actor.awaits.push(snapshot::Awaited {
                        id,
                        name,
                        through: None,
                        want: Want::Guard,
                    });
                }
            }
        }
        SystemSnapshot { actors, serializers }
    }

    pub(crate) fn has_actors(&self) -> bool {
        !self.roster().actors().is_empty()
    }

    /// Ends a replay. The past actors and names hold the system, so this breaks that cycle.
    pub(crate) fn forget_past(&self) {
        let _actors = mem::take(&mut *self.roster().past.lock());
        let _names = mem::take(&mut *self.registry().past.lock());
    }

    /// Lists a serializer in this system's snapshots for as long as it lives.
    pub(crate) fn enrol(&self, serializer: Weak<dyn Inspect>) {
        self.roster().serializers.lock().push(serializer);
    }

    /// A serializer that is listed calls this as it is dropped, so that its memory is freed.
    pub(crate) fn delist(&self) {
        self.roster().serializers.lock().note_gone();
    }
}

impl Core {
    /// For a family, with the sums of its actors' counts.
    fn snapshot_as_one(&self) -> ActorSnapshot {
        let mut row = self.snapshot();
        let Some(family) = self.site.system.roster().family(row.id) else { return row };
        let Census { activations, crashes, senders_waiting } = family.census();
        let mut keys = FamilySnapshot { live: 0, waiting: 0, activations, crashes };
        row.senders_waiting += senders_waiting;
        for member in family.actors() {
            let State { life, mailbox, .. } = &*member.state.lock();
            match life.phase() {
                Phase::Resting => keys.waiting += usize::from(!mailbox.is_empty()),
                Phase::Ended => {}
                _ => keys.live += 1,
            }
            row.queued += mailbox.queue.len();
            row.stashed += mailbox.queue.stashed();
            row.senders_waiting += mailbox.bound.waiting();
            row.overlapping += mailbox
                .running
                .max((!member.is_waiting() && life.phase() == Phase::Running).into());
        }
        ActorSnapshot { family: Some(keys), ..row }
    }

    pub(super) fn snapshot(&self) -> ActorSnapshot {
        let state = self.state.lock();
        let (rare, phase, mailbox) = (state.rare.as_deref(), state.life.phase(), &state.mailbox);
        let handling = self.in_hand(&state).filter(|_| phase == Phase::Running);
        let awaits = rare.iter().flat_map(|rare| &rare.waits).map(|(_, on)| {
            let Site { id, name, .. } = on.life.site();
            let through = Some(on.site).filter(|site| site != id);
            snapshot::Awaited { id: *id, name: name.clone(), through, want: on.want }
        });
        ActorSnapshot {
            id: self.site.id,
            name: self.site.name.clone(),
            supervisor: rare.and_then(|rare| Some(rare.parent.as_ref()?.actor().site.id)),
            phase,
            restarts: rare.map_or(0, |rare| rare.restarts),
            queued: mailbox.queue.len(),
            capacity: Some(mailbox.bound.capacity()).filter(|&capacity| capacity < usize::MAX),
            stashed: mailbox.queue.stashed(),
            senders_waiting: mailbox.bound.waiting(),
            handling: handling.map(|(id, name)| Handling { id, message_type: name() }),
            overlapping: mailbox.running,
            awaits: awaits.collect(),
            family: None,
        }
    }
}

/// A serializer, whatever its policy.
pub trait Inspect: Send + Sync {
    /// Who is where in it.
    fn inspect(&self) -> SerializerSnapshot;

    /// Its system is shutting down, and may be waiting for what its policy holds back.
    fn let_go(self: Arc<Self>);
}
