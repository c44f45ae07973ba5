//! What a request does with possession.
//!
//! Guarantees and later steps are plain function pointers, so a step is a few words and waiting
//! allocates nothing. A closure given here cannot capture: it finds what it needs in the policy's
//! state and in its request.

use std::fmt;
use std::marker::PhantomData;

use frontdesk_runtime::plumbing::impl_debug;

use super::{Crowd, Policy, Queue, Refusal, View};

/// How a request releases possession.
///
/// To wait, begin with [`Self::enqueue`](Policy::enqueue).
#[must_use]
pub struct Step<P: Policy>(pub(crate) Action<P>);

pub(crate) enum Action<P: Policy> {
    Enqueue(Wait<P>),
    Join(Crowd, P::Grant),
    Refuse(&'static str),
    RefuseWith(Box<Refusal>),
    Reply,
}

pub(crate) type Guarantee<P> = fn(&View<'_, P>, &<P as Policy>::Request) -> bool;

pub(crate) struct Wait<P: Policy> {
    pub(crate) queue: Queue,
    pub(crate) priority: i64,
    pub(crate) guarantee: Guarantee<P>,
    pub(crate) then: Then<P>,
}

pub(crate) enum Then<P: Policy> {
    Join(Crowd, P::Grant),
    Step(fn(&mut P, &P::Request) -> Step<P>),
}

impl<P: Policy> Step<P> {
    /// Joins `crowd` and uses the resource.
    pub fn join(crowd: Crowd) -> Self
    where
        P: Policy<Grant = ()>,
    {
        Step::join_with(crowd, ())
    }

    /// Joins `crowd` with a grant, which comes back in [`Policy::leave`].
    pub fn join_with(crowd: Crowd, grant: P::Grant) -> Self {
        Step(Action::Join(crowd, grant))
    }

    /// Joins `crowd`, and sends the message to this one of a [group](crate::Encasing::around_all) of resources.
    pub fn relay_to(resource: Resource, crowd: Crowd) -> Self
    where
        P: Policy<Grant = Resource>,
    {
        Step::join_with(crowd, resource)
    }

    /// Exits with [`Cause::Refused`](frontdesk_runtime::Cause::Refused).
    pub fn refuse(reason: &'static str) -> Self {
        Step(Action::Refuse(reason))
    }

    /// The same, with a time to try again or an error of the policy's own.
    pub fn refuse_with(refusal: Refusal) -> Self {
        Step(Action::RefuseWith(Box::new(refusal)))
    }

    /// Exits with the reply that [`Intercept::reply`](super::Intercept::reply) gives, without
    /// touching the resource.
    ///
    /// A request for a guard or a pass has no reply. It gets
    /// [`Cause::FaultyPolicy`](frontdesk_runtime::Cause::FaultyPolicy).
    pub fn reply() -> Self {
        Step(Action::Reply)
    }
}

/// One of a [group](crate::Encasing::around_all) of resources, by its place in that: 0, 1, 2…
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Resource(pub usize);

impl AsRef<Resource> for Resource {
    fn as_ref(&self) -> &Resource {
        self
    }
}

/// A step that has its queue, and needs its guarantee.
#[must_use]
pub struct Enqueue<P> {
    queue: Queue,
    priority: i64,
    policy: PhantomData<P>,
}

impl<P: Policy> Enqueue<P> {
    pub(super) fn new(queue: Queue) -> Self {
        Enqueue { queue, priority: 0, policy: PhantomData }
    }

    /// The request's number in a priority queue, 0 by default. The lowest goes first, and ties go
    /// in order of arrival. In other queues, any number but 0 is a fault of the policy.
    pub fn priority(self, priority: i64) -> Self {
        Enqueue { priority, ..self }
    }

    /// Waits until the request is at the head of its queue and `holds` is true.
    ///
    /// `holds` must depend on its arguments alone. The request counts as being in its queue while
    /// it is evaluated.
    pub fn guarantee(self, holds: fn(&View<'_, P>, &P::Request) -> bool) -> Guaranteed<P> {
        Guaranteed { enqueue: self, guarantee: holds }
    }
}

/// A step that has its queue and guarantee, and needs what follows.
#[must_use]
pub struct Guaranteed<P: Policy> {
    enqueue: Enqueue<P>,
    guarantee: Guarantee<P>,
}

impl<P: Policy> Guaranteed<P> {
    /// Then joins `crowd`.
    pub fn join(self, crowd: Crowd) -> Step<P>
    where
        P: Policy<Grant = ()>,
    {
        self.followed_by(Then::Join(crowd, ()))
    }

    /// Then runs `next`, which may change the policy's state and take any step. The guarantee is
    /// still true when it begins.
    pub fn then(self, next: fn(&mut P, &P::Request) -> Step<P>) -> Step<P> {
        self.followed_by(Then::Step(next))
    }

    fn followed_by(self, then: Then<P>) -> Step<P> {
        let Guaranteed { enqueue: Enqueue { queue, priority, .. }, guarantee } = self;
        Step(Action::Enqueue(Wait { queue, priority, guarantee, then }))
    }
}

impl<P: Policy> fmt::Debug for Step<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Action::Enqueue(wait) => f.debug_tuple("Enqueue").field(&wait.queue).finish(),
            Action::Join(crowd, _) => f.debug_tuple("Join").field(crowd).finish(),
            Action::Refuse(reason) => f.debug_tuple("Refuse").field(reason).finish(),
            Action::RefuseWith(refusal) => f.debug_tuple("Refuse").field(refusal).finish(),
            Action::Reply => f.write_str("Reply"),
        }
    }
}

impl_debug!([P] Enqueue<P>, |it| (it.queue, it.priority));
impl_debug!([P: Policy] Guaranteed<P>, |it| (it.enqueue));
