//! Applies the inputs of a serializer around a value in the order of a log.
//!
//! An entry waits for its turn. What comes from `Drop` cannot, so it is held, and the activity goes
//! on as if it had been applied.

use std::sync::Arc;
use std::task::{Context, Poll};

use frontdesk_runtime::plumbing::{Cue, Next, Prompter};
use frontdesk_runtime::{Cause, System};
use frontdesk_trace::Id;
use frontdesk_trace::log::EventKind as Is;

use super::shared::{Input, Progress, Shared};
use crate::control::{Control, Followed};
use crate::desk::Desk;
use crate::desk::loans::Loan;
use crate::desk::record::{Key, Origin, Payload};
use crate::policy::{Outcome, Policy};

const OUT_OF_TURN: &str = "a `try_` request came before its turn, and cannot wait for that; \
                           `unless_busy` can";
const UNRECORDED_DOWNGRADE: &str = "a downgrade of a guard that had none when it was recorded";

/// A waiter looks at its verdict only if it did when recorded, rather than being dropped first.
pub(super) fn poll_verdict(system: &System, req: Id, cx: &mut Context<'_>) -> Poll<()> {
    let is_it = |cue: Cue<'_>| {
        cue.id("req") == Some(req) && cue.text("cause") != Some(Cause::Cancelled.word())
    };
    let poll =
        |prompter: &Arc<Prompter>| prompter.poll_cue(cx, "waits for a guard", is_it).map(drop);
    system.prompter().map_or(Poll::Ready(()), poll)
}

fn next_cue(prompter: &Prompter) -> Option<Cue<'_>> {
    if let Next::Cue(cue) = prompter.next() { Some(cue) } else { None }
}

fn may_enter<P: Policy>(req: Id, desk: &Desk<P>, prompter: &Prompter) -> bool {
    prompter.may_gain(prompter.gains(req, 0).next(), desk.events.seq())
}

/// The request's next departure or cancellation.
fn next_gain<'a, P: Policy>(key: Key, desk: &Desk<P>, prompter: &'a Prompter) -> Option<Cue<'a>> {
    prompter.gains(desk.id(key), desk.events.seq()).next()
}

impl<P: Policy> Followed for Shared<P> {
    fn seq(&self) -> u64 {
        self.look(|desk| desk.events.seq())
    }

    fn bring_about(self: &Arc<Self>, control: Control) {
        match control {
            Control::Tick(now) => self.input().tick(now),
            Control::Close(cause) => self.input().close(cause),
            Control::Drain => self.input().drain(),
            Control::Withdraw(_) => {}
        }
    }
}

impl<P: Policy> Shared<P> {
    /// Applies the control inputs that are next and `may_go`, for an input that cannot wait.
    fn catch_up(self: &Arc<Self>, prompter: &Prompter, may_go: impl Fn(Cue<'_>) -> bool) {
        let next = || self.look(|desk| prompter.aside(desk.events.at(), desk.events.turn() + 1));
        while let Some(cue) = next().filter(|&cue| may_go(cue) && prompter.is_turn(cue, self.seq()))
            && let Some(control) = Control::of(cue).filter(|_| !prompter.has_happened(cue))
        {
            self.bring_about(control);
            if !prompter.has_happened(cue) {
                break;
            }
        }
    }

    pub(super) fn close_if_due(self: &Arc<Self>, prompter: &Prompter) {
        self.catch_up(prompter, |cue| cue.kind() == Is::Close);
    }

    pub(super) fn poll_entry(&self, system: &System, req: Id, cx: &mut Context<'_>) -> Poll<()> {
        // Any other request goes ahead, and shows what the program does instead.
        system.poll_request(cx, |prompter, cue| {
            !cue.is(Is::Request, "req", req) || self.look(|desk| may_enter(req, desk, prompter))
        })
    }

    /// Enters a request that does not wait. One that was busy can be told so before its turn.
    pub(super) fn try_as_recorded(
        self: &Arc<Self>,
        prompter: &Arc<Prompter>,
        origin: Origin,
        loan: Loan,
        payload: Payload<P::Request>,
    ) -> Progress<P::Grant> {
        let req = origin.id.id();
        let is_turn = move |desk: &Desk<P>, prompter: &Prompter| may_enter(req, desk, prompter);
        if let Some(cue) = next_cue(prompter) {
            self.catch_up(prompter, |control| control.index() < cue.index());
        }
        match prompter.next() {
            Next::End => {}
            Next::Cue(cue)
                if cue.is(Is::Request, "req", req)
                    && !self.look(|desk| is_turn(desk, prompter)) =>
            {
                let outcome =
                    cue.id("by").zip(cue.number("n")).and_then(|(by, n)| prompter.nth(by, n + 1));
                if outcome.is_some_and(|outcome| outcome.text("cause") != Some(Cause::Busy.word()))
                {
                    prompter.diverge(Some(cue), OUT_OF_TURN.into());
                }
                self.in_turn(prompter, Some(cue), 2, is_turn, move |input| {
                    drop(input.enter(origin, loan, payload, None))
                });
            }
            _ => return self.input().enter(origin, loan, payload, None),
        }
        Progress::Refused(self.look(|desk| desk.complaint(Cause::Busy)))
    }

    pub(super) fn leave_in_turn(
        self: &Arc<Self>,
        prompter: &Arc<Prompter>,
        key: Key,
        mut grant: Option<P::Grant>,
        outcome: Outcome,
    ) {
        let is_turn = move |desk: &Desk<P>, prompter: &Prompter| {
            let (at, seq) = (desk.events.at(), desk.events.seq());
            // Its own downgrade may still be held.
            let is_downgrade =
                prompter.at(at, seq + 2).is_some_and(|next| next.kind() == Is::JoinCrowd);
            let gain = next_gain(key, desk, prompter);
            prompter.may_gain(gain, seq) && !(gain.is_some() && is_downgrade)
        };
        self.in_turn(prompter, next_cue(prompter), 2, is_turn, move |input| {
            input.leave(key, &mut grant, outcome)
        });
    }

    /// By its turn, the request has been admitted or turned away if it had been when recorded.
    pub(super) fn withdraw_in_turn(self: &Arc<Self>, prompter: &Arc<Prompter>, key: Key) {
        let is_turn =
            move |desk: &Desk<P>, prompter: &Prompter| match next_gain(key, desk, prompter) {
                Some(gain) => prompter.is_turn(gain, desk.events.seq()),
                None => desk.has_exited(key),
            };
        let cue = self.look(|desk| next_gain(key, desk, prompter)).or(next_cue(prompter));
        self.in_turn(prompter, cue, 1, is_turn, move |input| input.withdraw(key));
    }

    pub(super) fn downgrade_in_turn(self: &Arc<Self>, prompter: &Arc<Prompter>, key: Key) {
        let (cue, joined) = self.look(|desk| (next_gain(key, desk, prompter), desk.joined(key)));
        // If the log has no downgrade, its guard may leave first, and another writer get its key.
        let has_left = move |desk: &Desk<P>| desk.joined(key) != joined;
        let is_turn = move |desk: &Desk<P>, prompter: &Prompter| {
            has_left(desk)
                || next_gain(key, desk, prompter)
                    .is_some_and(|gain| prompter.is_turn(gain, desk.events.seq()))
        };
        let own = prompter.clone();
        self.in_turn(prompter, cue, 0, is_turn, move |input| {
            if has_left(input.desk()) {
                drop(input);
                return own.diverge(None, UNRECORDED_DOWNGRADE.into());
            }
            input.downgrade(key);
        });
    }

    /// Applies an input that has so many of the running activity's `events`: now if it `is_turn`,
    /// and otherwise when it is. Beyond the log's end, which has no `cue`, it never is.
    fn in_turn(
        self: &Arc<Self>,
        prompter: &Arc<Prompter>,
        cue: Option<Cue<'_>>,
        events: u64,
        is_turn: impl Fn(&Desk<P>, &Prompter) -> bool + Send + 'static,
        apply: impl FnOnce(Input<'_, P, true>) + Send + 'static,
    ) {
        if let Some(cue) = cue {
            self.catch_up(prompter, |control| control.index() < cue.index());
        }
        if cue.is_some() && self.look(|desk| is_turn(desk, prompter)) {
            return apply(self.input());
        }
        let (this, watched, mut stand_in) = (self.clone(), self.clone(), prompter.stand_in(events));
        let is_turn = move |prompter: &_| watched.look(|desk| is_turn(desk, prompter));
        prompter.hold(cue, is_turn, move || stand_in.enter(|| apply(this.input())));
    }
}
