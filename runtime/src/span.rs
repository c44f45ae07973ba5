//! Carries a sender's `tracing` span to the handler of its message.
//!
//! A span that a handler opens is a child of the one it inherited, and keeps that open. Actors
//! that message each other for ever would so build a chain that never closes, and that overflows
//! the stack if it does. So a span is passed on through only so many messages in a row.

use std::cell::Cell;

use tracing::Span;
use tracing::span::Entered;

const MAX_HOPS: u8 = 32;

thread_local! {
    /// Through how many messages the running handler's span has come.
    static HOPS: Cell<u8> = const { Cell::new(0) };
}

#[derive(Clone)]
pub(crate) struct Inherited {
    span: Span,
    hops: u8,
}

pub(crate) struct InSpan<'a> {
    _entered: Entered<'a>,
    outer_hops: u8,
}

impl Inherited {
    /// What a message sent now inherits.
    pub(crate) fn current() -> Option<Inherited> {
        let hops = Some(HOPS.get() + 1).filter(|&hops| hops <= MAX_HOPS)?;
        let span = Span::current();
        (!span.is_none()).then_some(Inherited { span, hops })
    }

    pub(crate) fn enter(&self) -> InSpan<'_> {
        InSpan { _entered: self.span.enter(), outer_hops: HOPS.replace(self.hops) }
    }
}

impl Drop for InSpan<'_> {
    fn drop(&mut self) {
        HOPS.set(self.outer_hops);
    }
}
