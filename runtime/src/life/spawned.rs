//! Finds the actors that a piece of code spawns, so that they can be ended together.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use super::Core;

thread_local! {
    /// It needs no destructor, so any other spawn pays for one load.
    static IS_LISTING: Cell<bool> = const { Cell::new(false) };
    static SPAWNED: RefCell<Vec<Arc<Core>>> = const { RefCell::new(Vec::new()) };
}

#[inline(always)]
pub(crate) fn note(actor: impl FnOnce() -> Arc<Core>) {
    if IS_LISTING.get() {
        list(actor());
    }
}

#[cold]
fn list(actor: Arc<Core>) {
    SPAWNED.with_borrow_mut(|spawned| spawned.push(actor));
}

/// Gives the actors that `work` spawns on this thread, in the order in which a shutdown would end them.
pub fn spawned_by(work: impl FnOnce()) -> Vec<Arc<Core>> {
    let outer = (IS_LISTING.replace(true), SPAWNED.take());
    let _outer = scopeguard::guard(outer, |(was_listing, spawned)| {
        IS_LISTING.set(was_listing);
        SPAWNED.set(spawned);
    });
    work();
    let mut spawned = SPAWNED.take();
    spawned.reverse();
    spawned.sort_by_cached_key(|actor| actor.place_in_shutdown());
    spawned
}
