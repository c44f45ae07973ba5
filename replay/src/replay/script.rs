//! A replay's script: applies the inputs that cannot wait, and those that nobody asks for, at their turns.
//!
//! One that comes from `Drop` is held, and its activity goes on as if it had been applied. A task for
//! each actor, serializer and channel has the events that come from the log alone.

use std::future::{pending, poll_fn};
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::{
    Activity, Control, Expected, Followed, Gain, Held, Meeting, Refusal, Script, SteeredActor,
    SteeredChannel, SteeredSerializer,
};
use frontdesk_trace::log::EventKind as Is;
use frontdesk_trace::{Event, Id};

use super::index::{Logged, Place, is_control};
use super::replayer::{Next, Replayer};

const OUT_OF_TURN: &str =
    "a `try_` request came before its turn, and cannot wait for that; `unless_busy` can";
const UNRECORDED_DOWNGRADE: &str = "a downgrade of a guard that had none when it was recorded";

type Apply = Box<dyn FnOnce() + Send>;
type AnySerializer = Arc<dyn SteeredSerializer>;

fn seq(desk: &AnySerializer) -> u64 {
    desk.position().1
}

impl Script for Replayer {
    fn peek(&self) -> Option<Expected> {
        self.next_event().map(Logged::expected)
    }

    fn refusal(&self, msg: Id) -> Option<Refusal> {
        self.nth(msg, 1).filter(|event| event.kind() == Is::DeadLetter).map(Logged::refusal)
    }

    fn receiver(&self, msg: Id) -> Option<Id> {
        self.index.receiver(msg)
    }

    fn meeting(&self, txn: Id) -> Option<Meeting> {
        let event = self.index.meeting(txn)?;
        let (at, sender) = (event.id("at")?, event.id("sender")?);
        let guard = event.number(if sender == txn { "sender_guard" } else { "receiver_guard" })?;
        Some(Meeting { at, sender, guard: guard.try_into().ok()? })
    }

    fn may_try(&self, desk: AnySerializer, req: Id) -> bool {
        let Some(event) = self.next_event() else { return matches!(self.next(), Next::Outside) };
        self.catch_up(&desk, |control| control.index() < event.index());
        if !event.is(Is::Request, "req", req) || self.may_enter(req, seq(&desk)) {
            return true;
        }
        // One that was busy can be told so before its turn.
        let outcome = event.id("by").zip(event.number("n")).and_then(|(by, n)| self.nth(by, n + 1));
        if outcome.is_some_and(|outcome| outcome.text("cause") != Some("busy")) {
            self.diverge(OUT_OF_TURN);
        }
        false
    }

    fn hold(&self, input: Held, apply: Apply) {
        match input {
            _ if self.index.is_alone() => apply(),
            Held::Signal(turns) => self.at_turn(
                self.next_event(),
                move |_, event| event.follows("turn", turns()),
                apply,
            ),
            Held::Arrival(branch, arrived) => self.at_turn(
                self.nth(branch, 1),
                move |_, event| event.follows("seq", arrived()),
                apply,
            ),
            Held::Bounce(msg, is_known) => {
                self.at_turn(self.nth(msg, 1), move |_, _| is_known(), apply)
            }
            // It closes as a control input, when that is due.
            Held::Close(desk) => self.catch_up(&desk, |event| event.kind() == Is::Close),
            Held::Gain(desk, req, gain) => self.hold_gain(desk, req, gain, apply),
        }
    }

    fn follow(&self, at: Id, followed: Followed) {
        match followed {
            Followed::Task(location) => self.note_task(at, location),
            Followed::Actor(actor) => self.end_unhandled(at, &actor),
            Followed::Serializer(desk) => {
                self.run(async move |this| this.apply_controls(at, desk).await)
            }
            Followed::Channel(channel) => {
                self.run(async move |this| _ = this.repeat_meetings(at, channel).await)
            }
        }
    }

    fn diverge(&self, happened: &str) {
        self.diverge_at(self.next_event(), happened.into(), None);
    }
}

/// The control input that causes `event`, unless that only comes of another.
fn control_of(event: Logged<'_>) -> Option<Control> {
    match (event.kind(), event.refusal()) {
        (Is::Tick, _) => event.number("now_ns").map(Duration::from_nanos).map(Control::Tick),
        (Is::Dismiss, _) => None,
        (Is::Drain, _) => Some(Control::Drain),
        (Is::Close, Refusal::Stopped) => Some(Control::Close(Cause::Stopped)),
        (Is::Close, Refusal::Closed) => Some(Control::Close(Cause::Closed)),
        // A faulty policy brings about its own closing, and the future of a guard withdraws by itself.
        _ => event.message().map(Control::Withdraw),
    }
}

impl Replayer {
    /// Calls `apply` once `event` is due and `is_ready` holds. With no event, that is never.
    fn at_turn(
        &self,
        event: Option<Logged<'_>>,
        is_ready: impl Fn(&Replayer, Logged<'_>) -> bool + Send + Sync + 'static,
        apply: impl FnOnce() + Send + 'static,
    ) {
        let index = event.map(|event| event.index());
        self.run(async move |this| {
            let Some(event) = index.and_then(|index| this.index.event(index)) else {
                return pending().await;
            };
            poll_fn(|cx| this.poll_at(event, cx, || is_ready(&this, event))).await;
            apply();
        });
    }

    /// The next entry, departure or cancellation of `req` after event `seq` of its serializer.
    fn next_gain(&self, req: Id, seq: u64) -> Option<Logged<'_>> {
        self.index.gains(req).find(|gain| gain.after() >= Some(seq))
    }

    /// Whether a serializer that has had `seq` events is to have this one next.
    pub(super) fn is_turn(&self, event: Logged<'_>, seq: u64) -> bool {
        let mut controls = event.causes().filter(|cause| is_control(cause.kind()));
        event.after() == Some(seq) && controls.all(|control| self.has_happened(Logged(control)))
    }

    /// An entry is recorded together with an event before it. If the log is cut between the two, its
    /// turn comes when nothing else happens. So does that of a guard's departure.
    pub(super) fn may_enter(&self, req: Id, seq: u64) -> bool {
        self.next_gain(req, 0).map_or(self.skips_lost_causes(), |entry| self.is_turn(entry, seq))
    }

    /// Whether it is the turn of this gain of `req`.
    fn may_gain(&self, desk: &AnySerializer, req: Id, gain: &Gain) -> bool {
        let (at, seq, _) = desk.position();
        let is_turn = self.next_gain(req, seq).map(|next| self.is_turn(next, seq));
        // A guard's own downgrade may still be held.
        let is_downgrade = || self.at(at, seq + 2).is_some_and(|next| next.kind() == Is::JoinCrowd);
        match gain {
            Gain::Message(_) | Gain::Try => self.may_enter(req, seq),
            Gain::Return => is_turn == Some(true),
            Gain::Leave => {
                is_turn.map_or(self.skips_lost_causes(), |is_turn| is_turn && !is_downgrade())
            }
            // By its turn, it has been admitted or turned away if it had been when recorded.
            Gain::Withdraw(has_exited) => is_turn.unwrap_or_else(&**has_exited),
            Gain::Downgrade(has_left) => has_left() || is_turn == Some(true),
        }
    }

    fn hold_gain(&self, desk: AnySerializer, req: Id, gain: Gain, mut apply: Apply) {
        let (next, own) = (self.next_gain(req, seq(&desk)), self.next_event());
        // Where it stands in the log, and for a guard, how many of the running activity's events it takes.
        let (event, events) = match &gain {
            Gain::Message(msg) => (self.nth(*msg, 1), None),
            Gain::Return => (next, None),
            Gain::Try | Gain::Leave => (own, Some(2)),
            Gain::Withdraw(_) => (next.or(own), Some(1)),
            Gain::Downgrade(has_left) => {
                // If the log has no downgrade, its guard may leave first, and another writer get its key.
                let (this, has_left) = (self.this(), has_left.clone());
                apply = Box::new(move || {
                    if has_left() {
                        this.diverge_at(None, UNRECORDED_DOWNGRADE.into(), None);
                    } else {
                        apply()
                    }
                });
                (next, Some(0))
            }
        };
        if let Some(events) = events {
            if let Some(event) = event {
                self.catch_up(&desk, |control| control.index() < event.index());
                if self.may_gain(&desk, req, &gain) {
                    return apply();
                }
            }
            let (id, mut stand_in) = Activity::split(events);
            id.into_iter().for_each(|id| self.advanced(id));
            apply = Box::new(move || stand_in.enter(apply));
        }
        self.at_turn(event, move |this, _| this.may_gain(&desk, req, &gain), apply);
    }

    /// Applies the control inputs that are next and `may_go`, for an input that cannot wait.
    fn catch_up(&self, desk: &AnySerializer, may_go: impl Fn(Logged<'_>) -> bool) {
        while let (at, seq, turn) = desk.position()
            && let Some(event) = self.index.find(Place::Control(at, turn + 1))
            && may_go(event)
            && self.is_turn(event, seq)
            && !self.has_happened(event)
            && let Some(control) = control_of(event)
        {
            desk.clone().control(control);
            if !self.has_happened(event) {
                break;
            }
        }
    }

    async fn apply_controls(&self, at: Id, desk: AnySerializer) {
        let mut events = self.index.unrequested(at);
        events.retain(|&event| event.after().is_some() && control_of(event).is_some());
        // A tick or a closing may bring the cancellation that follows it.
        events.sort_by_key(|event| (event.after(), event.number("turn").unwrap_or(u64::MAX)));
        for event in events {
            if !self.has_happened(event) {
                let is_ready = || self.has_happened(event) || self.is_turn(event, seq(&desk));
                poll_fn(|cx| self.poll_at(event, cx, is_ready)).await;
            }
            if let Some(control) = control_of(event).filter(|_| !self.has_happened(event)) {
                desk.clone().control(control);
            }
        }
    }

    /// Arranges the end of each message that the actor never handled.
    fn end_unhandled(&self, at: Id, actor: &Arc<dyn SteeredActor>) {
        for event in self.index.unrequested(at) {
            let (Some(msg), actor) = (event.id("by"), actor.clone()) else { continue };
            let end = move |this: &Replayer, event: Logged<'_>| match event.kind() {
                Is::DeadLetter => actor.bounce(msg, &event.refusal(), this.skips_lost_causes()),
                _ => actor.revoke(msg),
            };
            self.at_turn(Some(event), end, || ());
        }
    }

    /// Has a channel's numbered events, each once the offers that it names were made.
    async fn repeat_meetings(&self, at: Id, channel: Arc<dyn SteeredChannel>) -> Option<()> {
        for seq in 1.. {
            let event = self.at(at, seq)?;
            poll_fn(|cx| self.poll_at(event, cx, || self.has_causes(event))).await;
            let (sender, from) = (event.id("sender")?, event.id("from"));
            if event.kind() == Is::Discard {
                channel.discard(seq, sender, from?);
                continue;
            }
            let (receiver, receiver_guard) =
                (event.id("receiver")?, event.number("receiver_guard")?);
            channel.emit(&match event.number("sender_guard") {
                Some(sender_guard) => {
                    Event::Rendezvous { at, seq, sender, sender_guard, receiver, receiver_guard }
                }
                None => Event::PassOn { at, seq, sender, from: from?, receiver, receiver_guard },
            });
        }
        None
    }
}
