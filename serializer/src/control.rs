//! Replays a serializer's *control inputs*: those that have no `seq`, but a `turn` of their own.
//!
//! Ticks, withdrawals, draining and closing come from the log alone, so the steps that they run are
//! the serializer's [own activity](OwnActivity). An adjustment is the program's code, and waits for
//! its turn.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use frontdesk_runtime::plumbing::{Activity, Cue, Prompter, poll_turn, spend_turn};
use frontdesk_runtime::{Cause, System};
use frontdesk_trace::Id;
use frontdesk_trace::log::EventKind as Is;

use crate::desk::{Desk, Form};
use crate::policy::Policy;

/// An input that nobody has to ask for in a replay.
pub(crate) enum Control {
    Tick(Duration),
    Drain,
    Close(Cause),
    /// The caller of this message gives up.
    Withdraw(Id),
}

/// A form of a desk, as its log's follower sees it.
pub(crate) trait Followed: Send + Sync + 'static {
    /// How many numbered events it has had.
    fn seq(&self) -> u64;

    fn bring_about(self: &Arc<Self>, control: Control);
}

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
        let Some(system) = system else { return input(desk) };
        let (at, mark) = (desk.events.at(), desk.events.mark());
        let begin = || Box::new((Activity::new(at, Some(system.id())), Some(system.clone())));
        let (activity, system) = &mut **self.0.get_or_insert_with(begin);
        let (output, first) = activity.act(system, || input(desk));
        first.into_iter().for_each(|stamp| desk.events.sign(mark, stamp));
        output
    }

    /// Ticks, if the policy needs that.
    #[inline]
    pub(crate) fn advance<P: Policy>(
        &mut self,
        system: Option<&System>,
        desk: &mut Desk<P>,
        form: &mut impl Form<P>,
    ) {
        if desk.alarm().is_some() || desk.needs_limits() {
            let is_replayed = system.is_some_and(|system| system.prompter().is_some());
            self.run(system, desk, |desk| desk.advance(is_replayed, form));
        }
    }
}

impl Control {
    /// The input that causes `cue`, unless that only comes of another.
    pub(crate) fn of(cue: Cue<'_>) -> Option<Control> {
        match cue.kind() {
            Is::Tick => cue.number("now_ns").map(Duration::from_nanos).map(Control::Tick),
            Is::Drain => Some(Control::Drain),
            // A faulty policy brings about its own.
            Is::Close => [Cause::Stopped, Cause::Closed]
                .into_iter()
                .find(|cause| cue.text("cause") == Some(cause.word()))
                .map(Control::Close),
            // The future of a guard withdraws by itself.
            _ => cue.message().map(Control::Withdraw),
        }
    }
}

/// Starts the task that applies the control inputs of serializer `at`.
pub(crate) fn follow(desk: &Arc<impl Followed>, at: Id, prompter: &Arc<Prompter>) {
    let (desk, own) = (desk.clone(), prompter.clone());
    prompter.spawn(async move {
        let mut cues = own.unprompted(at);
        cues.retain(|&cue| cue.after().is_some() && Control::of(cue).is_some());
        // A tick or a closing may bring the cancellation that follows it.
        cues.sort_by_key(|cue| (cue.after(), cue.number("turn").unwrap_or(u64::MAX)));
        for cue in cues {
            if !own.has_happened(cue) {
                let is_ready = || own.has_happened(cue) || own.is_turn(cue, desk.seq());
                poll_fn(|cx| own.poll_at(cue, cx, is_ready)).await;
            }
            if let Some(control) = Control::of(cue).filter(|_| !own.has_happened(cue)) {
                desk.bring_about(control);
            }
        }
    });
}

/// The scheduling point before an adjustment.
pub(crate) async fn await_adjustment(desk: &impl Followed, system: Option<&System>) {
    let is_ready = |prompter: &Prompter, cue: Cue<'_>| {
        cue.kind() != Is::Adjust || prompter.is_turn(cue, desk.seq())
    };
    poll_fn(|cx| {
        ready!(poll_turn(cx));
        if let Some(system) = system.filter(|system| system.is_steered()) {
            ready!(system.poll_request(cx, is_ready));
        }
        spend_turn(cx);
        Poll::Ready(())
    })
    .await;
}
