//! An encasing, in a replay.
//!
//! It takes every message, since senders are told what was refused, and the replay holds each until its
//! turn. Callers' giving up comes from the log alone.

use std::sync::Arc;

use frontdesk_runtime::Protocol;
use frontdesk_runtime::plumbing::{Gain, Held, Mail, Offer, Script, SendMode, Site};
use frontdesk_trace::Id;
use tokio::time::Instant;

use super::call::{AnyCall, bounce};
use super::host::Shared;
use crate::desk::record::Payload;
use crate::policy::Policy;

impl<P: Policy, Q: Protocol> Shared<P, Q> {
    pub(super) fn enter_in_turn(
        self: &Arc<Self>,
        script: &dyn Script,
        (msg, req): (Id, Id),
        payload: (Payload<P::Request>, Option<Instant>),
        mail: &mut Option<Mail<Q>>,
        into_call: impl FnOnce(&mut Option<Mail<Q>>, &Site) -> Box<dyn AnyCall<P, Q>> + Send + 'static,
    ) -> Offer {
        let (this, mut mail) = (self.clone(), Box::new(mail.take()));
        if let Some(why) = script.refusal(msg) {
            let watched = self.clone();
            let refusal = move || watched.host.site.refusal_for(&why, || watched.refusal());
            let known = refusal.clone();
            let bounce = move || {
                bounce(&this.host.site, &mut mail, refusal().expect("a refusal is for good"))
            };
            script.hold(Held::Bounce(msg, Arc::new(move || known().is_some())), Box::new(bounce));
        } else {
            let enter = move || {
                _ = this.enter((msg, req), payload, SendMode::Force, || {
                    into_call(&mut mail, &this.host.site)
                })
            };
            script.hold(Held::Gain(self.clone(), req, Gain::Message(msg)), Box::new(enter));
        }
        Offer::Taken
    }
}
