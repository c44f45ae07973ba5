//! Every actor, serializer and channel of a system, and every task that has had to wait.

use std::any::Any;
use std::iter::once;
use std::mem;
use std::panic::Location;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::task::Waker;

use frontdesk_trace::{Id, Kind};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use slab::Slab;

use super::{Inspect, InspectChannel};
use crate::address::{Address, WeakAddress};
use crate::life::{Core, Members};
use crate::message::Protocol;
use crate::system::System;
use crate::util::{Trim, WeakList, cut};

#[derive(Default)]
pub(crate) struct Roster {
    actors: Mutex<Actors>,
    serializers: Mutex<WeakList<dyn Inspect>>,
    channels: Mutex<WeakList<dyn InspectChannel>>,
    waiters: Mutex<Waiters>,
    /// By the id of the actor that stands for them.
    families: Mutex<FxHashMap<Id, Arc<dyn Members>>>,
    /// In a replay, every actor that there has been, since the log may name one that has ended or has no
    /// name yet.
    past: Mutex<FxHashMap<Id, Past>>,
}

/// An actor, and its `WeakAddress`. Each has its own protocol, so the type cannot be written here.
type Past = (Arc<Core>, Box<dyn Any + Send + Sync>);

/// The id and the kind of a scope, and where it began.
type Began = (Id, Kind, &'static Location<'static>);

/// Root scopes, tasks and branches. Each keeps its key, so a slab could not shrink past it.
#[derive(Default)]
struct Waiters {
    wakers: FxHashMap<usize, (Waker, Began)>,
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
    pub(crate) fn list_waiter(&self, old: Option<usize>, waker: Waker, began: Began) -> usize {
        old.into_iter().for_each(|key| self.unlist_waiter(key));
        let Waiters { wakers, last_key } = &mut *self.waiters.lock();
        *last_key = last_key.wrapping_add(1);
        wakers.insert(*last_key, (waker, began));
        *last_key
    }

    pub(crate) fn unlist_waiter(&self, key: usize) {
        let mut waiters = self.waiters.lock();
        let _waker = waiters.wakers.remove(&key);
        waiters.wakers.trim();
        drop(waiters);
    }

    pub(crate) fn waiters(&self) -> Vec<Waker> {
        self.waiters.lock().wakers.values().map(|(waker, _)| waker.clone()).collect()
    }

    /// Those that have had to wait, and are `wanted`.
    pub(super) fn scopes(&self, wanted: impl Fn(Id) -> bool) -> Vec<Began> {
        let waiters = self.waiters.lock();
        waiters.wakers.values().map(|(_, began)| *began).filter(|began| wanted(began.0)).collect()
    }

    /// Oldest first.
    pub(crate) fn serializers(&self) -> impl DoubleEndedIterator<Item = Arc<dyn Inspect>> {
        self.serializers.lock().clone().living()
    }

    /// Oldest first.
    pub(crate) fn channels(&self) -> impl Iterator<Item = Arc<dyn InspectChannel>> {
        self.channels.lock().clone().living()
    }

    /// Newest first, so that an outer serializer lets go before an inner one does.
    pub(crate) fn tell_serializers_to_let_go(&self) {
        self.serializers().rev().for_each(Inspect::let_go);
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

    pub(crate) fn enrol_channel(&self, channel: Weak<dyn InspectChannel>) {
        self.roster().channels.lock().push(channel);
    }

    pub(crate) fn delist_channel(&self) {
        self.roster().channels.lock().note_gone();
    }
}
