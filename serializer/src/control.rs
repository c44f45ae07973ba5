//! A serializer's *control inputs*: those that have no `seq`, but a `turn` of their own.
//!
//! Ticks, withdrawals, draining and closing come from a replay's log alone, so the steps that they run
//! are the serializer's [own activity](OwnActivity). An adjustment is the program's code, and waits for
//! its turn.

use std::future::poll_fn;
use std::task::{Poll, ready};

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{
    Activity, SteeredSerializer, Step, SystemExt, poll_turn, spend_turn,
};
use frontdesk_trace::Stamp;

use crate::desk::{Desk, Form};
use crate::policy::Policy;

/// The activity that runs a policy's steps where timing, or a replay, would choose another.
///
/// It has the serializer's id. If a step sends a message or notes an event, the first event of its
/// input becomes one of this activity's too, and so precedes that.
#[derive(Default)]
pub(crate) struct OwnActivity(Option<Box<(Activity, Option<System>)>>);

impl OwnActivity {
    /// Applies `input` as this activity of `system`, or with none as the running one.
    #[inline]
    pub(crate) fn run<P: Policy, R>(
        &mut self,
        system: Option<&System>,
        desk: &mut Desk<P>,
        input: impl FnOnce(&mut Desk<P>) -> R,
    ) -> R {
        let mark = desk.events.mark();
        let (output, first) = self.act(system, desk, input);
        first.into_iter().for_each(|stamp| desk.events.sign(mark, stamp));
        output
    }

    /// The same, and gives the stamp for the input's first event if that needs one.
    #[inline(always)]
    pub(crate) fn act<P: Policy, R>(
        &mut self,
        system: Option<&System>,
        desk: &mut Desk<P>,
        input: impl FnOnce(&mut Desk<P>) -> R,
    ) -> (R, Option<Stamp>) {
        let Some(system) = system else { return (input(desk), None) };
        let at = desk.events.at();
        let begin = || Box::new((Activity::new(at, Some(system.id())), Some(system.clone())));
        let (activity, system) = &mut **self.0.get_or_insert_with(begin);
        activity.act(system, || input(desk))
    }

    /// Ticks, if the policy needs that or the request that is about to enter `has_deadline`.
    #[inline]
    pub(crate) fn advance<P: Policy>(
        &mut self,
        system: Option<&System>,
        desk: &mut Desk<P>,
        has_deadline: bool,
        form: &mut impl Form<P>,
    ) {
        if has_deadline || desk.alarm().is_some() || desk.needs_limits() {
            let is_replayed = system.is_some_and(|system| system.script().is_some());
            self.run(system, desk, |desk| desk.advance(is_replayed, has_deadline, form));
        }
    }
}

/// The scheduling point before an adjustment.
pub(crate) async fn await_adjustment(desk: &impl SteeredSerializer, system: Option<&System>) {
    poll_fn(|cx| {
        ready!(poll_turn(cx));
        if let Some(system) = system.filter(|system| system.is_steered()) {
            ready!(system.poll_request(Step::Adjustment { seq: desk.position().1 }, cx));
        }
        spend_turn(cx);
        Poll::Ready(())
    })
    .await;
}
