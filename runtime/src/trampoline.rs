//! Keeps chains of continuations off the stack.
//!
//! One continuation resumes the next by calling it. Past a small depth the call is put aside, and
//! the outermost call makes it once the stack has unwound. So a chain of any length has run to its
//! end when the first `resume` returns, whatever closures it passes through.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

const MAX_DEPTH: u32 = 16;

thread_local! {
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    static PUT_ASIDE: RefCell<VecDeque<Box<dyn FnOnce()>>> = const { RefCell::new(VecDeque::new()) };
}

struct Restore(u32);

impl Drop for Restore {
    fn drop(&mut self) {
        DEPTH.set(self.0);
    }
}

pub(crate) fn call(link: impl FnOnce() + 'static) {
    let depth = DEPTH.get();
    // The list is gone once this thread has begun to end.
    if depth >= MAX_DEPTH && PUT_ASIDE.try_with(|_| ()).is_ok() {
        return PUT_ASIDE.with_borrow_mut(|links| links.push_back(Box::new(link)));
    }
    let _restore = Restore(DEPTH.replace(depth + 1));
    link();
    if depth == 0 {
        while let Ok(Some(link)) = PUT_ASIDE.try_with(|links| links.borrow_mut().pop_front()) {
            link();
        }
    }
}
