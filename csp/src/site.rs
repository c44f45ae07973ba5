//! What is known of a channel without its lock, and whatever the type of its values.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{
    Holder, SystemExt, current_tracer, mint, needs_others, record, stamp,
};
use frontdesk_trace::plumbing::{Place, epoch};
use frontdesk_trace::{Event, Id, Kind, Name, Tracer};
use rustc_hash::FxHashMap;

use crate::line::Front;
use crate::openings::{Change, Openings};
use crate::sync::{AtomicBool, Mutex};

/// A deadlock report does not follow a side with more ends than this.
const MAX_HOLDERS: usize = 64;
/// After a burst of ends, a side keeps room for no more holders than this.
const KEPT_HOLDERS: usize = 512;

/// A side of a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Input,
    Output,
}

impl Role {
    pub(crate) fn opposite(self) -> Role {
        match self {
            Role::Input => Role::Output,
            Role::Output => Role::Input,
        }
    }
}

#[derive(Debug)]
pub struct Site {
    pub(crate) id: Id,
    pub(crate) name: Name,
    pub(crate) tracer: Tracer,
    pub(crate) system: Option<System>,
    /// Whether it has values that were given back. This is written under its lock.
    has_returns: AtomicBool,
    sides: [Side; 2],
    /// Once a recorder of format 2 has had its events.
    openings: OnceLock<Arc<Openings>>,
}

#[derive(Debug)]
struct Side {
    front: Front,
    /// No transaction on this side can meet another any more. This is set under the channel's lock.
    is_closed: AtomicBool,
    ends: Mutex<Ends>,
}

#[derive(Debug, Default)]
struct Ends {
    count: usize,
    /// How many there have been, which is the key of the last.
    made: u64,
    /// The last user of each end, where that was a part of a system.
    holders: FxHashMap<u64, Holder>,
}

impl Site {
    pub(crate) fn new(name: Name) -> Site {
        let (id, tracer) = (mint(), current_tracer());
        record(&tracer, || Event::Spawn {
            child: id,
            kind: Kind::Channel,
            name: Some(name.clone()),
        });
        let sides = [(); 2].map(|()| Side {
            front: Front::new(),
            is_closed: AtomicBool::new(false),
            ends: Mutex::new(Ends::default()),
        });
        Site {
            id,
            name,
            tracer,
            system: System::current(),
            has_returns: AtomicBool::new(false),
            sides,
            openings: OnceLock::new(),
        }
    }

    fn side(&self, role: Role) -> &Side {
        &self.sides[role as usize]
    }

    /// Whether a transaction here has events, or may be steered.
    #[inline]
    pub(crate) fn is_watched(&self, is_in_a_system: bool) -> bool {
        self.tracer.is_on() || is_in_a_system && self.system.is_none()
    }

    /// Emits one of the channel's numbered events. Which activity causes it is a matter of timing.
    pub(crate) fn emit(&self, event: &Event) {
        if self.tracer.is_on() {
            self.tracer.emit_at(self.place(None), None, event);
        }
    }

    /// Records that the running activity's transaction has this guard here.
    pub(crate) fn record_offer(&self, txn: Id, guard: u64, role: Role) {
        if self.tracer.is_on() {
            needs_others("uses a channel");
            let role = if role == Role::Input { "input" } else { "output" };
            let place = self.place(Some(Change::Offer { txn, guard, role }));
            let offer = Event::Offer { at: self.id, txn, guard, role };
            self.tracer.emit_at(place, stamp(&self.tracer), &offer);
        }
    }

    /// Comes before the `conclude` of a transaction that has had this guard here.
    pub(crate) fn note_conclusion(&self, txn: Id, guard: u64) {
        self.openings.get().map(|openings| openings.note(Some(Change::Conclusion { txn, guard })));
    }

    /// Comes before each of its events.
    fn place(&self, change: Option<Change>) -> Place<'_> {
        let (id, name) = (self.id, &self.name);
        let openings = self.openings.get().or_else(|| {
            let new = || Openings::new(id, name.clone(), self.tracer.clone());
            self.tracer.has_segments().then(|| self.openings.get_or_init(new))
        });
        let epoch = openings.map_or_else(epoch, |openings| openings.note(change));
        Place { id, name, epoch, at_once: false }
    }

    pub(crate) fn front(&self, role: Role) -> &Front {
        &self.side(role).front
    }

    pub(crate) fn show_returns(&self, has_returns: bool) {
        self.has_returns.store(has_returns, Ordering::Relaxed);
    }

    /// Whether it is worth locking the channel to look for a partner.
    #[inline]
    pub(crate) fn may_have_partner(&self, role: Role) -> bool {
        !self.front(role.opposite()).is_empty()
            || role == Role::Input && self.has_returns.load(Ordering::Relaxed)
    }

    pub(crate) fn close(&self, role: Role) {
        self.side(role).is_closed.store(true, Ordering::Release);
    }

    #[inline]
    pub(crate) fn is_closed(&self, role: Role) -> bool {
        self.side(role).is_closed.load(Ordering::Acquire)
    }

    pub(crate) fn add_end(&self, role: Role) -> u64 {
        let mut ends = self.side(role).ends.lock();
        (ends.count, ends.made) = (ends.count + 1, ends.made + 1);
        ends.made
    }

    /// Says whether that was the last.
    pub(crate) fn remove_end(&self, role: Role, key: u64) -> bool {
        let mut ends = self.side(role).ends.lock();
        ends.holders.remove(&key);
        ends.count -= 1;
        if ends.holders.capacity() > KEPT_HOLDERS.max(8 * ends.count) {
            ends.holders.shrink_to_fit();
        }
        ends.count == 0
    }

    #[cold]
    pub(crate) fn hand_over(&self, role: Role, key: u64, user: Option<Id>) {
        let holder = user.map(Holder::of);
        let holders = &mut self.side(role).ends.lock().holders;
        match holder {
            Some(holder) => holders.insert(key, holder),
            None => holders.remove(&key),
        };
    }

    /// Who has the ends on one side, or nobody unless that is known of them all.
    pub(crate) fn holders(&self, role: Role) -> Vec<Holder> {
        let ends = self.side(role).ends.lock();
        if ends.count > MAX_HOLDERS || ends.holders.len() < ends.count {
            return Vec::new();
        }
        let in_order: BTreeMap<_, _> = ends.holders.iter().collect();
        in_order.into_values().copied().collect()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.system.iter().for_each(System::delist_channel);
    }
}
