//! What an encasing does besides scheduling. It is chosen by a type, so that others pay nothing for it.

use std::marker::PhantomData;

use frontdesk_runtime::{Complaint, Message};

use super::Describe;
use crate::policy::{Intercept, Policy, Resource, ThenTo};

pub(super) type Answer<M> = Result<<M as Message>::Reply, Complaint>;

/// The policy sees descriptions only.
#[derive(Debug)]
pub enum Plain {}
/// The policy also sees messages and replies.
#[derive(Debug)]
pub enum Intercepting {}
/// As `X`, and the policy chooses among a group of resources.
#[derive(Debug)]
pub struct Grouped<X>(PhantomData<X>);

/// [`Intercept`], or its defaults. Without specialization, the encasing has to say which.
#[expect(missing_docs, reason = "its items are those of `Describe` and `Intercept`")]
pub trait Extension<P: Policy, M: Message>: 'static {
    const SEES_OUTCOMES: bool = false;
    const HAS_GROUP: bool = false;

    fn describe(message: &M) -> P::Request;

    fn cost(_reply: &M::Reply) -> Option<u32> {
        None
    }

    /// `None` if there is only one.
    fn resource(_grant: &P::Grant) -> Option<Resource> {
        None
    }

    fn rewrite(_message: &mut M, _grant: &P::Grant) {}

    fn reply(_policy: &mut P, _message: &M) -> Option<M::Reply> {
        None
    }

    fn keep(_message: &M) -> Option<M> {
        None
    }

    fn then_to(_policy: &mut P, _kept: Option<M>, outcome: Answer<M>) -> ThenTo<P, M> {
        ThenTo::Exit(outcome)
    }
}

impl<P: Policy, M: Describe<P::Request>> Extension<P, M> for Plain {
    fn describe(message: &M) -> P::Request {
        message.describe()
    }

    fn cost(reply: &M::Reply) -> Option<u32> {
        M::cost(reply)
    }
}

impl<P: Intercept<M>, M: Describe<P::Request>> Extension<P, M> for Intercepting {
    const SEES_OUTCOMES: bool = true;

    fn describe(message: &M) -> P::Request {
        message.describe()
    }

    fn cost(reply: &M::Reply) -> Option<u32> {
        M::cost(reply)
    }

    fn rewrite(message: &mut M, grant: &P::Grant) {
        P::rewrite(message, grant);
    }

    fn reply(policy: &mut P, message: &M) -> Option<M::Reply> {
        policy.reply(message)
    }

    fn keep(message: &M) -> Option<M> {
        P::keep(message)
    }

    fn then_to(policy: &mut P, kept: Option<M>, outcome: Answer<M>) -> ThenTo<P, M> {
        policy.then_to(kept, outcome)
    }
}

impl<P: Policy<Grant: AsRef<Resource>>, M: Message, X: Extension<P, M>> Extension<P, M>
    for Grouped<X>
{
    const SEES_OUTCOMES: bool = X::SEES_OUTCOMES;
    const HAS_GROUP: bool = true;

    fn describe(message: &M) -> P::Request {
        X::describe(message)
    }

    fn cost(reply: &M::Reply) -> Option<u32> {
        X::cost(reply)
    }

    fn resource(grant: &P::Grant) -> Option<Resource> {
        Some(*grant.as_ref())
    }

    fn rewrite(message: &mut M, grant: &P::Grant) {
        X::rewrite(message, grant);
    }

    fn reply(policy: &mut P, message: &M) -> Option<M::Reply> {
        X::reply(policy, message)
    }

    fn keep(message: &M) -> Option<M> {
        X::keep(message)
    }

    fn then_to(policy: &mut P, kept: Option<M>, outcome: Answer<M>) -> ThenTo<P, M> {
        X::then_to(policy, kept, outcome)
    }
}
