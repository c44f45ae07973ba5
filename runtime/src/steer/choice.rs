//! Records how a look at shared state came out, so that a replay can say the same.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, ready};

use frontdesk_trace::{Event, Id};

use super::{Expected, Step};
use crate::System;
use crate::activity::{self, recorded, take_turn};

macro_rules! choices {
    ($($(#[$doc:meta])* $variant:ident $word:literal)*) => {
        /// What a `choice` event is about.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Choice { $($(#[$doc])* $variant),* }

        impl Choice {
            /// Its word in a log.
            pub fn word(self) -> &'static str {
                match self { $(Choice::$variant => $word),* }
            }

            /// The one with this word.
            pub fn from_word(word: &str) -> Option<Choice> {
                match word { $($word => Some(Choice::$variant),)* _ => None }
            }
        }
    };
}

choices! {
    /// A message found no room.
    NoRoom "no-room"
    /// It got in after all.
    Room "room"
    /// It was turned away, and its sender is one of ours that has another use for it.
    TurnedAway "turned-away"
    /// Whether an address or a serializer is closed.
    Closed "closed"
    /// A serializer was told to close.
    Close "close"
    /// Whether the actor is draining.
    Draining "draining"
    /// Whether a weak address gave a strong one.
    Upgrade "upgrade"
    /// A task or an errand was told to end.
    Cancel "cancel"
    /// Whether an errand has been told so.
    Cancelled "cancelled"
    /// Whether a name was free.
    Register "register"
    /// Whether a name was taken.
    Unregister "unregister"
    /// A report about this id was read, or there was none.
    Report "report"
    /// A wait for an actor's start ended.
    Started "started"
    /// A wait for the end of an actor's run ended.
    Rested "rested"
    /// The run is to end.
    Ending "ending"
    /// A shared handler does not begin, or a family ends one of its actors, since the term is over.
    PastTerm "past-term"
    /// A run begins to wait for its children or shared handlers, after so many changes of status.
    WindDown "wind-down"
    /// The run is to end, and not normally.
    Crashed "crashed"
    /// It crashed between messages.
    Idle "idle"
    /// Whether a panic or an unheard failure ends the run.
    Fatal "fatal"
    /// Which complaint the requests of an interrupted run get.
    Interruption "interruption"
    /// Whether a child's way of ending calls for a restart.
    Restart "restart"
    /// Whether an actor that is slow to stop waits for what cannot come.
    Stuck "stuck"
    /// A wait for shared handlers, a pool's workers or a supervisor's children ended.
    Alone "alone"
    /// One of the actors that a shutdown deals with, or the end of their list.
    Actor "actor"
    /// A time limit or a join let other tasks run before it began.
    Yield "yield"
    /// A child was added after its program had awaited since this supervisor, or its branch, began.
    Late "late"
    /// A child that is down has mail, and its supervisor is draining.
    Needed "needed"
    /// The run that a drain began for such a child did not get through its start.
    FailedStart "failed-start"
    /// A key's last worker has not finished.
    Busy "busy"
    /// A topic broke off a wait for room, to take a subscription first.
    Urgent "urgent"
    /// Why nobody waits for a request any more, or 0 if somebody does.
    Unwanted "unwanted"
    /// This message's deadline had passed before it was sent, or before its handler began.
    DeadlinePassed "deadline-passed"
    /// This item went into a streamed reply, or with a value why nobody wants it.
    Feed "feed"
    /// The same for the end of this stream.
    Finish "finish"
    /// This item was taken from a streamed reply, or with 0 the stream had ended.
    Take "take"
    /// A wait for everyone to leave this serializer ended.
    Emptied "emptied"
    /// A keyed actor's run is to be passivated, after so many changes of status.
    Passivate "passivate"
    /// Whether a key that was signalled had an actor.
    Live "live"
    /// A simulation injected a panic.
    Panic "panic"
}

impl System {
    /// Emits an event of the running activity, unless that is outside the system.
    #[inline]
    pub(crate) fn note(&self, event: impl FnOnce() -> Event) {
        if self.tracer().is_on()
            && let stamp @ Some(_) = activity::stamp(self.tracer())
        {
            self.tracer().emit(stamp, &event());
        }
    }

    #[inline]
    pub(crate) fn choose(&self, choice: Choice, id: Option<Id>, value: Option<u64>) {
        self.note(|| Event::Choice { what: choice.word(), value, id });
    }

    /// Records that something happened, which a replay has to see again.
    #[inline]
    pub(crate) fn record_choice(&self, choice: Choice, id: Option<Id>) {
        self.choose(choice, id, None);
    }

    /// What the running activity did next, in a replay.
    pub(crate) fn peek(&self) -> Option<Expected> {
        self.script()?.peek()
    }

    /// The value of `choice`, if that is what it did.
    pub(crate) fn recall(&self, choice: Choice, id: Option<Id>) -> Option<u64> {
        self.peek()?.value_of(choice, id)
    }

    /// Records what was `seen`, or gives what was seen when this was recorded.
    #[inline]
    pub(crate) fn observe_number(&self, choice: Choice, id: Option<Id>, seen: u64) -> u64 {
        let seen = self.recall(choice, id).unwrap_or(seen);
        self.choose(choice, id, Some(seen));
        seen
    }

    /// The same for a yes or a no.
    #[inline]
    pub(crate) fn observe(&self, choice: Choice, id: Option<Id>, seen: bool) -> bool {
        self.observe_number(choice, id, seen.into()) != 0
    }

    /// Like `observe`, for what is seldom so and is not asked again before another event. Only a
    /// yes is recorded.
    #[inline]
    pub(crate) fn observe_rare(&self, choice: Choice, id: Option<Id>, seen: bool) -> bool {
        let seen = self.peek().map_or(seen, |next| next.value_of(choice, id).is_some());
        if seen {
            self.record_choice(choice, id);
        }
        seen
    }

    /// In a replay, waits until `choice` is the running activity's next event, and gives its value.
    pub(crate) async fn await_recalled(&self, choice: Choice, id: Option<Id>) -> Option<u64> {
        self.step(|| Step::Choice(choice, id)).await?.value_of(choice, id)
    }

    /// Awaits `wait`, and records that it ended. A replay does so only in its place, so the same
    /// side wins a race. It gives `None` if what would end the wait is lost from the log.
    pub(crate) async fn await_choice<F: Future>(
        &self,
        choice: Choice,
        id: Id,
        wait: F,
    ) -> Option<F::Output> {
        let mut wait = pin!(wait);
        let output = poll_fn(|cx| {
            let is_replayed = ready!(self.poll_step(Step::Choice(choice, Some(id)), cx)).is_some();
            match recorded(cx, |cx| wait.as_mut().poll(cx)) {
                Poll::Pending if is_replayed => self.poll_step(Step::LostCause, cx).map(|_| None),
                poll => poll.map(Some),
            }
        });
        let output = output.await;
        self.record_choice(choice, Some(id));
        output
    }
}

/// [`take_turn`], before the user's code in the operation `id`. The task may be dropped
/// while it yields, and then a replay must not run that code either. So a yield is recorded.
pub fn take_recorded_turn(
    system: Option<&System>,
    id: impl FnOnce() -> Option<Id>,
    cx: &mut Context<'_>,
) -> Poll<()> {
    let turn = take_turn(cx);
    let Some(system) = system.filter(|system| system.tracer().is_on()) else { return turn };
    if !system.observe_rare(Choice::Yield, id(), turn.is_pending()) {
        return Poll::Ready(());
    }
    if turn.is_ready() {
        cx.waker().wake_by_ref();
    }
    Poll::Pending
}
