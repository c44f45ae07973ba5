//! The parts of a policy that see messages and replies.

use std::fmt;

use frontdesk_runtime::{Complaint, Message};

use super::{Policy, Step};

/// Lets a policy around an actor answer a message itself, rewrite it, and see the resource's reply.
///
/// Implement it for each message of the protocol, leaving the `impl` empty where the defaults
/// will do, and encase with [`Encasing::intercepting`](crate::Encasing::intercepting).
///
/// # Examples
///
/// A policy that lets one request in at a time, and tries a failed one once more:
///
/// ```
/// use frontdesk::policy::{Intercept, Layout, Policy, Step, ThenTo, layout};
/// use frontdesk::{Complaint, Message};
///
/// #[derive(Clone)]
/// struct Fetch { retried: bool }
/// impl Message for Fetch { type Reply = String; }
///
/// struct Retry;
/// layout!(LAYOUT { queues: WAITING; crowds: INSIDE; });
///
/// impl Policy for Retry {
///     type Request = ();
///     type Grant = ();
///     const LAYOUT: Layout = LAYOUT;
///
///     fn entry(&mut self, _: &()) -> Step<Self> {
///         Self::enqueue(WAITING).guarantee(|s, _| s.empty(INSIDE)).join(INSIDE)
///     }
/// }
///
/// impl Intercept<Fetch> for Retry {
///     fn keep(fetch: &Fetch) -> Option<Fetch> {
///         (!fetch.retried).then_some(Fetch { retried: true })
///     }
///
///     fn then_to(
///         &mut self,
///         kept: Option<Fetch>,
///         outcome: Result<String, Complaint>,
///     ) -> ThenTo<Self, Fetch> {
///         match (kept, outcome) {
///             (Some(fetch), Err(_)) => ThenTo::Again(fetch, self.entry(&())),
///             (_, outcome) => ThenTo::Exit(outcome),
///         }
///     }
/// }
/// ```
#[expect(unused_variables, reason = "the names are for implementers")]
pub trait Intercept<M: Message>: Policy {
    /// The reply for a request that took [`Step::reply`], within the same possession.
    /// `None` is a fault of the policy, for that request alone.
    fn reply(&mut self, message: &M) -> Option<M::Reply> {
        None
    }

    /// Changes a message on its first way to the resource, before [`keep`](Self::keep). This runs outside the
    /// lock, so what it needs of the policy's state comes in the request's grant.
    fn rewrite(message: &mut M, grant: &Self::Grant) {}

    /// What to keep of a message for [`then_to`](Self::then_to), just before the resource takes
    /// it: usually a clone. This runs outside the lock.
    fn keep(message: &M) -> Option<M> {
        None
    }

    /// Sees what the resource answered, just after [`Policy::leave`] and within the same
    /// possession. What it does not pass on is dropped there, under the lock.
    ///
    /// A request does not go again if its caller has given up, its deadline has passed or the serializer
    /// is closed. The policy is then told at once that it has cancelled or left.
    fn then_to(
        &mut self,
        kept: Option<M>,
        outcome: Result<M::Reply, Complaint>,
    ) -> ThenTo<Self, M> {
        ThenTo::Exit(outcome)
    }
}

/// What follows the resource's answer.
#[non_exhaustive]
pub enum ThenTo<P: Policy, M: Message> {
    /// The request exits, and its caller gets this.
    Exit(Result<M::Reply, Complaint>),
    /// The request takes another step, with this message in place of the one that was relayed.
    Again(M, Step<P>),
}

impl<P: Policy, M: Message> fmt::Debug for ThenTo<P, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ThenTo::Exit(_) => f.debug_tuple("Exit").finish_non_exhaustive(),
            ThenTo::Again(_, step) => f.debug_tuple("Again").field(step).finish(),
        }
    }
}
