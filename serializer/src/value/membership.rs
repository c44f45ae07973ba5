//! A place in a crowd, which is left on drop.

use always_send::AlwaysSend;
use frontdesk_runtime::plumbing::Interest;

use super::guard::Holder;
use crate::desk::record::Key;
use crate::policy::{Outcome, Policy};

pub(super) type GrantOf<S> = <<S as Holder>::Policy as Policy>::Grant;

pub(super) struct Membership<S: Holder> {
    pub(super) holder: S,
    pub(super) key: Key,
    pub(super) grant: AlwaysSend<Granted<S>>,
    /// What its holder has said came of it.
    pub(super) outcome: Option<Outcome>,
}

/// `None` only once the policy has it back. With a name of its own, this is no type that rustc has to
/// work out again to find a future `Send`, which it cannot if the policy has a lifetime.
pub(super) struct Granted<S: Holder>(pub(super) Option<GrantOf<S>>);

impl<S: Holder> Membership<S> {
    #[inline(always)]
    pub(super) fn new(holder: S, key: Key, grant: GrantOf<S>) -> Self {
        Membership { holder, key, grant: AlwaysSend::new(Granted(Some(grant))), outcome: None }
    }

    pub(super) fn interest(&self) -> Interest {
        let desk = self.holder.serializer().desk.if_whole();
        desk.map(|shared| shared.look(|desk| desk.interest(self.key))).unwrap_or_default()
    }

    pub(super) fn set_cost(&self, cost: u32) {
        self.holder.serializer().desk.whole().lock().desk.set_cost(self.key, cost);
    }
}

impl<S: Holder> Drop for Membership<S> {
    #[inline]
    fn drop(&mut self) {
        self.holder.serializer().desk.leave(self.key, &mut self.grant.inner.0, self.outcome);
    }
}
