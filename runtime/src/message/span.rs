//! Carries a sender's `tracing` span and its deadline to the handler of its message, and gives that a span of
//! its own if a subscriber wants one.
//!
//! A span that a handler opens is a child of the one it inherited, and keeps that open. Actors
//! that message each other for ever would so build a chain that never closes, and that overflows
//! the stack if it does. So a span is passed on through only so many messages in a row.
//!
//! A filter such as `[handle{actor=cache}]` goes by the spans that are entered, and not by their parents.
//! So a handler never enters another handler's span. It enters the user's span that that was in.

use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll};

use frontdesk_trace::plumbing::{are_spans_wanted, is_our_span, now};
use pin_project_lite::pin_project;
use scopeguard::guard;
use tokio::time::Instant;
use tracing::Span;
use tracing::level_filters::LevelFilter;

use super::{Body, Extra, Site};
use crate::activity::deadline;
use crate::complaint::contain;

const MAX_HOPS: u8 = 32;

thread_local! {
    /// Through how many messages the running handler's span has come.
    static HOPS: Cell<u8> = const { Cell::new(0) };
    /// While a handler runs in a span of its own, the user's span that it is in.
    static USERS: Cell<Option<Span>> = const { Cell::new(None) };
}

/// A thread that is ending has none.
fn swap_users(span: Option<Span>) -> Option<Span> {
    USERS.try_with(|users| users.replace(span)).ok()?
}

pub(crate) struct Inherited {
    /// The user's, which may be none.
    span: Span,
    hops: u8,
    ours: Option<Box<Ours>>,
    pub(super) deadline: Option<Instant>,
}

#[derive(Clone)]
enum Ours {
    /// When the message was sent, and in which span.
    Sent(Instant, Span),
    Handler(Span),
}

impl Inherited {
    /// What a message sent now inherits.
    #[inline]
    pub(crate) fn current() -> Option<Extra> {
        // A subscriber that has only a recorder has no spans.
        if LevelFilter::current() == LevelFilter::OFF { None } else { Inherited::look_up() }
    }

    fn look_up() -> Option<Extra> {
        let hops = HOPS.get() + 1;
        let span = if hops <= MAX_HOPS { Span::current() } else { Span::none() };
        if are_spans_wanted() {
            return Some(Inherited::for_own_span(span, hops).into_extra());
        }
        (!span.is_none()).then(|| Inherited { span, hops, ours: None, deadline: None }.into_extra())
    }

    #[cold]
    fn for_own_span(sender: Span, hops: u8) -> Inherited {
        let span = match is_our_span(&sender) {
            true => swap_users(None).inspect(|users| drop(swap_users(Some(users.clone())))),
            false => Some(sender.clone()),
        };
        let hops = if sender.is_none() { 0 } else { hops };
        let ours = Some(Box::new(Ours::Sent(now(), sender)));
        Inherited { span: span.unwrap_or_else(Span::none), hops, ours, deadline: None }
    }

    /// What comes with a message that has `outer`, but this deadline.
    #[cold]
    pub(super) fn until(outer: Option<Extra>, deadline: Option<Instant>) -> Extra {
        let copy = |it: &Inherited| (it.span.clone(), it.hops, it.ours.clone());
        let otherwise = outer.as_ref().and_then(Extra::span);
        let (span, hops, ours) = otherwise.map_or((Span::none(), 0, None), copy);
        Extra::new((Inherited { span, hops, ours, deadline }, outer), |(own, _)| Some(own))
    }

    #[inline]
    fn into_extra(self) -> Extra {
        Extra::new(self, |inherited| Some(inherited))
    }

    /// What the handler of `body` runs in, given what has come with that.
    #[inline]
    pub(crate) fn for_handler(extra: Extra, site: &Site, body: &impl Body) -> Extra {
        match extra.span().is_some_and(|inherited| inherited.ours.is_some()) {
            true => Inherited::with_own_span(&extra, site, body).unwrap_or(extra),
            false => extra,
        }
    }

    #[cold]
    fn with_own_span(extra: &Extra, site: &Site, body: &impl Body) -> Option<Extra> {
        let Inherited { span, hops, ours, deadline } = extra.span()?;
        let Ours::Sent(sent, sender) = ours.as_deref()? else { return None };
        let label = contain(None, || body.label()).unwrap_or_default();
        let message = (body.type_name()(), label.as_deref());
        let own = site.tracer().handler_span((&site.name, sender), message, now() - *sent)?;
        let ours = Some(Box::new(Ours::Handler(own)));
        Some(Inherited { span: span.clone(), hops: *hops, ours, deadline: *deadline }.into_extra())
    }

    #[inline(always)]
    fn enter(&self) -> impl Sized {
        let outer = guard(HOPS.replace(self.hops), |hops| HOPS.set(hops));
        let users = self.span.enter();
        let deadline = self.deadline.is_some().then(|| deadline::enter(self.deadline));
        (self.ours.as_deref().and_then(|ours| ours.enter(&self.span)), users, outer, deadline)
    }
}

impl Ours {
    #[cold]
    fn enter(&self, users: &Span) -> Option<impl Sized + use<'_>> {
        let Ours::Handler(own) = self else { return None };
        let outer = guard(swap_users(Some(users.clone())), |outer| drop(swap_users(outer)));
        Some((own.enter(), outer))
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
