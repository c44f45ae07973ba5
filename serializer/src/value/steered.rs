//! A serializer around a value, in a replay.
//!
//! An entry waits for its turn. What comes from `Drop` cannot, so the replay holds it.

use std::sync::Arc;

use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::{Gain, Held, Script};

use super::host::{Input, Progress, Shared};
use crate::desk::loans::Loan;
use crate::desk::record::{Key, Origin, Payload};
use crate::policy::Policy;

impl<P: Policy> Shared<P> {
    /// Enters a request that does not wait.
    pub(super) fn try_as_recorded(
        self: &Arc<Self>,
        script: &dyn Script,
        origin: Origin,
        loan: Loan,
        payload: Payload<P::Request>,
    ) -> Progress<P::Grant> {
        let (this, req) = (self.clone(), origin.id.id());
        let enter = move || this.input().enter(origin, loan, (payload, None), None);
        if script.may_try(self.clone(), req) {
            return enter();
        }
        script.hold(Held::Gain(self.clone(), req, Gain::Try), Box::new(|| drop(enter())));
        Progress::Refused(self.look(|desk| desk.complaint(Cause::Busy)))
    }

    /// Leaves a request's input for the replay to apply.
    pub(super) fn hold(
        self: &Arc<Self>,
        script: &dyn Script,
        key: Key,
        gain: Gain,
        apply: impl FnOnce(Input<'_, P, true>) + Send + 'static,
    ) {
        let (this, req) = (self.clone(), self.look(|desk| desk.id(key)));
        script.hold(Held::Gain(self.clone(), req, gain), Box::new(move || apply(this.input())));
    }
}
