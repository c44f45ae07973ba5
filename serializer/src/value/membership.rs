//! A place in a crowd, which is left on drop.

use super::guard::Holder;
use crate::desk::record::Key;
use crate::policy::{Outcome, Policy};

pub(super) type GrantOf<S> = <<S as Holder>::Policy as Policy>::Grant;

pub(super) struct Membership<S: Holder> {
    pub(super) holder: S,
    pub(super) key: Key,
    /// `None` only once the policy has it back.
    pub(super) grant: Option<GrantOf<S>>,
    /// What its holder has said came of it.
    pub(super) outcome: Option<Outcome>,
}

impl<S: Holder> Drop for Membership<S> {
    #[inline]
    fn drop(&mut self) {
        self.holder.serializer().host.leave(self.key, &mut self.grant, self.outcome);
    }
}
