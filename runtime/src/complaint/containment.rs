//! Catches a panic, and gives its message to the continuations that it dropped.
//!
//! Unwinding drops a handler's continuations before anyone can see the panic's payload. So inside
//! [`contain`], a continuation that is dropped by a panic does not complain at once. It is left as
//! an orphan on this thread, and complains when the panic has been caught.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Waker;

use frontdesk_trace::Name;

use super::{Cause, Complaint, panic_text};

type Orphan = Box<dyn FnOnce(Complaint)>;

#[derive(Clone, Copy)]
enum Adopts {
    Nothing,
    DroppedByPanic,
    Everything,
}

#[derive(Clone, Copy)]
struct Container {
    adopts: Adopts,
    /// How many of the last orphans are this container's.
    orphans: usize,
}

thread_local! {
    static INNERMOST: Cell<Container> =
        const { Cell::new(Container { adopts: Adopts::Nothing, orphans: 0 }) };
    static IS_WAKING: Cell<bool> = const { Cell::new(false) };
    static ORPHANS: RefCell<Vec<Orphan>> = const { RefCell::new(Vec::new()) };
}

/// Runs `work`, and turns its panic into a complaint from `origin`.
#[inline(always)]
pub fn contain<R>(origin: Option<&Name>, work: impl FnOnce() -> R) -> Result<R, Complaint> {
    let (result, orphans) = catch(Adopts::DroppedByPanic, origin, work);
    if orphans > 0 {
        // With no panic here, `work` caught one itself.
        let panic = result.as_ref().err().cloned();
        notify(orphans, &panic.unwrap_or_else(|| Complaint::new(Cause::Dropped, origin)));
    }
    result
}

/// Wakes another's task. If that panics, whoever wakes it still has its own work to finish.
#[inline]
pub fn wake(waker: Waker) {
    let was_waking = IS_WAKING.replace(true);
    let _ = catch_unwind(AssertUnwindSafe(|| waker.wake()));
    IS_WAKING.set(was_waking);
}

/// Whether the wake that is under way is one of ours.
pub(crate) fn is_waking() -> bool {
    IS_WAKING.get()
}

/// Runs `drop_all`, and returns its panic. Every continuation that it drops complains with `why`.
pub(crate) fn discard(
    why: impl FnOnce() -> Complaint,
    drop_all: impl FnOnce(),
) -> Result<(), Complaint> {
    let (result, orphans) = catch(Adopts::Everything, None, drop_all);
    if orphans > 0 {
        notify(orphans, &why());
    }
    result
}

/// Arranges the complaint of a continuation that is being dropped.
pub(crate) fn orphan(complain: impl FnOnce(Complaint) + 'static) {
    let mut container = INNERMOST.get();
    let adopted = match container.adopts {
        Adopts::Nothing => false,
        Adopts::DroppedByPanic => std::thread::panicking(),
        Adopts::Everything => true,
    };
    // The list is gone once this thread has begun to end.
    if adopted && ORPHANS.try_with(|_| ()).is_ok() {
        ORPHANS.with_borrow_mut(|orphans| orphans.push(Box::new(complain)));
        container.orphans += 1;
        INNERMOST.set(container);
    } else {
        complain(Complaint::new(Cause::Dropped, None));
    }
}

#[inline(always)]
fn catch<R>(
    adopts: Adopts,
    origin: Option<&Name>,
    work: impl FnOnce() -> R,
) -> (Result<R, Complaint>, usize) {
    let outer = INNERMOST.with(|innermost| innermost.replace(Container { adopts, orphans: 0 }));
    let result = catch_unwind(AssertUnwindSafe(work));
    let orphans = INNERMOST.with(|innermost| innermost.replace(outer)).orphans;
    (result.map_err(|panic| Complaint::new(Cause::Panicked(panic_text(panic)), origin)), orphans)
}

#[cold]
fn notify(count: usize, complaint: &Complaint) {
    let own = |orphans: &mut Vec<_>| match orphans.len() - count {
        0 => std::mem::take(orphans),
        others => orphans.split_off(others),
    };
    for complain in ORPHANS.with_borrow_mut(own) {
        complain(complaint.clone());
    }
}
