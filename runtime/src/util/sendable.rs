//! Lets a future that holds `&'static str` or `Box<dyn Trait>` in our types be spawned.
//!
//! To see whether an `async` block is `Send`, rustc forgets all lifetimes and then looks at the
//! fields of what the block holds. Where a field's type is an associated one, such as `M::Reply`,
//! it has to find an impl that needs `'static`, and says that this "is not general enough". So a
//! public type either takes such a type as a parameter, or keeps it in a [`Sendable`].

use std::ops::{Deref, DerefMut};

use always_send::AlwaysSend;

/// A value that was `Send` when it was wrapped. `T` itself must not name an associated type.
pub(crate) struct Sendable<T>(AlwaysSend<T>);

impl<T: Send> Sendable<T> {
    pub(crate) fn new(value: T) -> Self {
        Sendable(AlwaysSend::new(value))
    }
}

impl<T> Deref for Sendable<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.inner
    }
}

impl<T> DerefMut for Sendable<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0.inner
    }
}
