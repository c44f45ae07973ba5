//! Keeps chains of continuations off the stack.
//!
//! One continuation resumes the next by calling it. Past a small depth the call is put aside, and
//! the outermost call makes it once the stack has unwound. So a chain of any length has run to its
//! end when the first `resume` returns, whatever closures it passes through. The tail of a long
//! chain may run after a short chain that was resumed later from within the same outermost call.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem::ManuallyDrop;

const MAX_DEPTH: u32 = 16;

type Links = VecDeque<Box<dyn FnOnce()>>;

thread_local! {
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    /// It has no destructor, so that it still works while the thread's other values are dropped.
    /// The outermost call frees it.
    static PUT_ASIDE: ManuallyDrop<RefCell<Links>> =
        const { ManuallyDrop::new(RefCell::new(VecDeque::new())) };
}

#[inline(never)]
pub(crate) fn call(link: impl FnOnce() + 'static) {
    let depth = DEPTH.get();
    if depth >= MAX_DEPTH {
        return PUT_ASIDE.with(|links| links.borrow_mut().push_back(Box::new(link)));
    }
    DEPTH.set(depth + 1);
    scopeguard::defer!(DEPTH.set(depth));
    link();
    if depth == 0 {
        while let Some(link) = PUT_ASIDE.with(|links| links.borrow_mut().pop_front()) {
            link();
        }
        PUT_ASIDE.with(|links| links.take());
    }
}
