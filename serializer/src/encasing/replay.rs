//! Applies an encasing's inputs in the order of a log.
//!
//! It takes every message, since senders know from the log what was refused, and holds each until
//! its turn. Ticks, draining, closing and callers' giving up come from the log alone.

use std::sync::Arc;

use frontdesk_runtime::Protocol;
use frontdesk_runtime::plumbing::{Cue, Mail, Offer, Prompter, SendMode, Site};
use frontdesk_trace::Id;
use frontdesk_trace::log::EventKind as Is;

use super::call::{Admission, AnyCall, bounce};
use super::shared::Shared;
use crate::control::{Control, Followed};
use crate::desk::record::Payload;
use crate::policy::Policy;

impl<P: Policy, Q: Protocol> Followed for Shared<P, Q> {
    fn seq(&self) -> u64 {
        self.look(|desk| desk.events.seq())
    }

    fn bring_about(self: &Arc<Self>, control: Control) {
        match control {
            Control::Tick(now) => self.tick(now),
            Control::Close(cause) => self.close(cause),
            Control::Drain => self.drain(),
            Control::Withdraw(msg) => self.withdraw(msg),
        }
    }
}

impl<P: Policy, Q: Protocol> Shared<P, Q> {
    pub(super) fn enter_in_turn(
        self: &Arc<Self>,
        prompter: &Arc<Prompter>,
        (msg, req): (Id, Id),
        payload: Payload<P::Request>,
        mail: &mut Option<Mail<Q>>,
        into_call: impl FnOnce(&mut Option<Mail<Q>>, &Site) -> Box<dyn AnyCall<P, Q>> + Send + 'static,
    ) -> Offer {
        let (this, watched, mut mail) = (self.clone(), self.clone(), Box::new(mail.take()));
        let cue = prompter.nth(msg, 1);
        if let Some(index) = cue.filter(|cue| cue.kind() == Is::DeadLetter).map(Cue::index) {
            let refusal = move |prompter: &Prompter| {
                watched.site.refusal_at(prompter.cue(index)?, || watched.refusal())
            };
            let (is_known, own) = (refusal.clone(), prompter.clone());
            prompter.hold(
                cue,
                move |prompter| is_known(prompter).is_some(),
                move || {
                    bounce(&this.site, &mut mail, refusal(&own).expect("a refusal is for good"));
                },
            );
        } else {
            let is_turn = move |prompter: &Prompter| {
                prompter.may_gain(prompter.gains(req, 0).next(), watched.seq())
            };
            prompter.hold(cue, is_turn, move || {
                this.enter(msg, req, payload, SendMode::Force, || into_call(&mut mail, &this.site));
            });
        }
        Offer::Taken
    }

    pub(super) fn leave_in_turn(
        self: &Arc<Self>,
        prompter: &Arc<Prompter>,
        admission: Admission<P>,
        call: Box<dyn AnyCall<P, Q>>,
    ) {
        let (this, watched, req) = (self.clone(), self.clone(), admission.req);
        let is_turn = move |prompter: &Prompter| {
            let seq = watched.seq();
            prompter.gains(req, seq).next().is_some_and(|gain| prompter.is_turn(gain, seq))
        };
        prompter.hold(prompter.gains(req, self.seq()).next(), is_turn, move || {
            this.leave(admission, call)
        });
    }
}
