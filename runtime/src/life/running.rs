//! The actor whose code this thread is running.

use std::cell::RefCell;
use std::mem::{self, ManuallyDrop};
use std::sync::Arc;

use super::Core;

thread_local! {
    /// It is empty whenever a thread can end, so it needs no destructor, nor the check for one.
    static RUNNING: ManuallyDrop<RefCell<Option<Arc<Core>>>> =
        const { ManuallyDrop::new(RefCell::new(None)) };
}

/// Exchanges the running actor for `other`, which spares each poll a reference count.
#[inline]
pub(crate) fn swap(other: &mut Option<Arc<Core>>) {
    RUNNING.with(|running| mem::swap(&mut *running.borrow_mut(), other));
}

/// Looks at the running actor, if there is one.
#[inline]
pub(crate) fn with<R>(look: impl FnOnce(&Arc<Core>) -> R) -> Option<R> {
    // Unlike `with`, this is inlined across codegen units.
    RUNNING.try_with(|running| running.borrow().as_ref().map(look)).ok()?
}

/// Whether the running actor is one of the user's, and not of ours.
pub fn is_users_actor() -> bool {
    with(|actor| actor.is_users) == Some(true)
}
