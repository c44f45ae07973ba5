//! The resources among which a policy chooses, and which of them has each request.
//!
//! This is kept under the desk's lock, so a replacement has its place in the serializer's order. It keeps no
//! resource alive: the `keeper` does.

use std::sync::Arc;

use frontdesk_runtime::Protocol;
use frontdesk_runtime::plumbing::{Inbox, KeepAlive, Life};
use frontdesk_trace::Name;

use super::host::Shared;
use crate::desk::record::Key;
use crate::desk::slots::Slots;
use crate::policy::{Policy, Resource};

type Target<Q> = Arc<dyn Inbox<Q>>;
/// A resource, which waits for the message until that has been sent, or else what is wrong with the policy's choice.
type Choice<Q> = Result<(Target<Q>, Option<Awaited>), Name>;

pub(super) struct Group<Q: Protocol> {
    resources: Vec<Target<Q>>,
    /// For each member of a crowd.
    chosen: Slots<Choice<Q>>,
}

/// Keeps an actor from ending, as mail that is owed to it does. Drop it with no lock held.
pub(super) struct Awaited(Arc<dyn Life>);

impl Awaited {
    pub(super) fn by(life: &Arc<dyn Life>) -> Awaited {
        life.refs().retain(KeepAlive::Mail);
        Awaited(life.clone())
    }
}

impl Drop for Awaited {
    fn drop(&mut self) {
        self.0.release(KeepAlive::Mail);
    }
}

impl<Q: Protocol> Group<Q> {
    pub(super) fn new(resources: Vec<Target<Q>>) -> Box<Self> {
        Box::new(Group { resources, chosen: Slots::default() })
    }

    /// A request has joined a crowd.
    pub(super) fn choose(&mut self, key: Key, resource: Option<Resource>) {
        let (count, Resource(index)) =
            (self.resources.len(), resource.unwrap_or(Resource(usize::MAX)));
        let chosen = match self.resources.get(index) {
            Some(target) => Ok((target.clone(), Some(Awaited::by(&target.clone().into_life())))),
            None => Err(format!("it chose resource {index}, and the group has {count}").into()),
        };
        self.chosen.insert(key, chosen);
    }

    /// Where a member is to be sent.
    pub(super) fn chosen(&mut self, key: Key) -> Choice<Q> {
        let (target, awaited) = self.chosen[key].as_mut().map_err(|why| why.clone())?;
        Ok((target.clone(), awaited.take()))
    }

    pub(super) fn resource_of(&self, key: Key) -> Option<Target<Q>> {
        Some(self.chosen.get(key)?.as_ref().ok()?.0.clone())
    }

    /// A member has come back. Drop the result after unlocking.
    pub(super) fn forget(&mut self, key: Key) -> impl Sized + use<Q> {
        self.chosen.remove(key)
    }

    /// Replaces a resource, or adds one at the end. Drop the result after unlocking.
    pub(super) fn set(
        &mut self,
        Resource(index): Resource,
        target: Target<Q>,
    ) -> Option<Target<Q>> {
        match self.resources.get_mut(index) {
            Some(place) => return Some(std::mem::replace(place, target)),
            None => self.resources.push(target),
        }
        None
    }
}

impl<P: Policy, Q: Protocol> Shared<P, Q> {
    pub(super) fn with_group<R>(&self, work: impl FnOnce(&mut Group<Q>) -> R) -> R {
        work(self.lock().kept.group.as_mut().expect("it was made around a group"))
    }
}
