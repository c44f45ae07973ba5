//! Carries a sender's `tracing` span to the handler of its message.
//!
//! A span that a handler opens is a child of the one it inherited, and keeps that open. Actors
//! that message each other for ever would so build a chain that never closes, and that overflows
//! the stack if it does. So a span is passed on through only so many messages in a row.

use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;
use tracing::Span;
use tracing::span::Entered;

use super::Extra;

const MAX_HOPS: u8 = 32;

thread_local! {
    /// Through how many messages the running handler's span has come.
    static HOPS: Cell<u8> = const { Cell::new(0) };
}

pub(crate) struct Inherited {
    span: Span,
    hops: u8,
}

struct InSpan<'a> {
    _entered: Entered<'a>,
    outer_hops: u8,
}

impl Inherited {
    /// What a message sent now inherits.
    pub(crate) fn current() -> Option<Extra> {
        let hops = Some(HOPS.get() + 1).filter(|&hops| hops <= MAX_HOPS)?;
        let span = Span::current();
        (!span.is_none()).then(|| Extra::new(Inherited { span, hops }, |span| Some(span)))
    }

    fn enter(&self) -> InSpan<'_> {
        InSpan { _entered: self.span.enter(), outer_hops: HOPS.replace(self.hops) }
    }
}

impl Drop for InSpan<'_> {
    fn drop(&mut self) {
        HOPS.set(self.outer_hops);
    }
}

pin_project! {
    /// A handler that runs in the span that came with its message, if one did.
    pub(crate) struct Spanned<F> {
        extra: Option<Extra>,
        #[pin]
        handler: F,
    }
}

impl<F> Spanned<F> {
    pub(crate) fn new(extra: Option<Extra>, handler: F) -> Self {
        Spanned { extra, handler }
    }
}

impl<F: Future> Future for Spanned<F> {
    type Output = F::Output;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let span = this.extra.as_ref().and_then(Extra::span);
        let entered = span.map(Inherited::enter);
        let poll = this.handler.poll(cx);
        if let Some(entered) = entered {
            drop(entered);
        }
        poll
    }
}
