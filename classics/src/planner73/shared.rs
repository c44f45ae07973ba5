//! A shared pointer whose chains are dropped without recursion.
//!
//! A program can link a million continuations, environments or sequences. Past a small depth, what
//! is to be dropped is put aside for the outermost drop.

use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::sync::Arc;

const MAX_DEPTH: u32 = 32;

thread_local! {
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    static PUT_ASIDE: RefCell<Vec<Box<dyn Send>>> = const { RefCell::new(Vec::new()) };
}

/// It is `None` only while it is taken apart.
pub(super) struct Shared<T: Send + 'static>(Option<Arc<T>>);

impl<T: Send + 'static> Shared<T> {
    pub(super) fn new(value: T) -> Self {
        Shared(Some(Arc::new(value)))
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        std::ptr::eq::<T>(&**self, &**other)
    }

    pub(super) fn unwrap_or_clone(mut self) -> T
    where
        T: Clone,
    {
        Arc::unwrap_or_clone(self.0.take().expect("it is whole"))
    }
}

impl<T: Send + 'static> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("it is whole")
    }
}

impl<T: Send + 'static> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Shared(self.0.clone())
    }
}

impl<T: Send + 'static> Drop for Shared<T> {
    fn drop(&mut self) {
        let Some(last) = self.0.take().and_then(Arc::into_inner) else { return };
        let depth = DEPTH.get();
        if depth >= MAX_DEPTH {
            return PUT_ASIDE.with_borrow_mut(|aside| aside.push(Box::new(last)));
        }
        DEPTH.set(depth + 1);
        drop(last);
        if depth == 0 {
            while let Some(next) = PUT_ASIDE.with_borrow_mut(Vec::pop) {
                drop(next);
            }
        }
        DEPTH.set(depth);
    }
}
