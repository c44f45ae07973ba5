//! A replay's steering: an operation that can wait goes on only as its activity's next event.

use std::task::{Context, Poll, ready};

use fastrand::Rng;
use frontdesk_runtime::plumbing::{
    Activity, Change, Choice, Cutoff, Expected, Injection, Recorded, Refusal, Script, Steer, Step,
};
use frontdesk_trace::Id;
use frontdesk_trace::log::{EventKind as Is, Value};
use frontdesk_trace::plumbing::{Operation, clip};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::index::{Logged, Place};
use super::replayer::{Next, Replayer};

type Answer = Poll<Option<Expected>>;

fn is_input(event: Logged<'_>, name: &str) -> bool {
    event.kind() == Is::Input && event.text("name") == Some(clip(name))
}

impl Steer for Replayer {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.spawn_or_keep(task);
    }

    fn poll_step(&self, step: Step<'_>, cx: &mut Context<'_>) -> Answer {
        if self.is_over() {
            return Poll::Ready(None);
        }
        let mut until =
            |doing, is_it: &dyn Fn(Logged<'_>) -> bool| self.poll_event(cx, doing, is_it, |_| true);
        match step {
            Step::Branch | Step::Pause => Poll::Ready(None),
            Step::Reply(req) => {
                let resume =
                    ready!(until("waits for a reply", &|event| event.is(Is::Resume, "req", req)));
                #[cfg(feature = "checkpoint")]
                if let (Some(stretch), Some(_)) = (&self.index.stretch, &resume) {
                    let outcome = stretch.outcome(&self.index.log, req).map(Expected::Outcome);
                    return outcome.map_or(Poll::Pending, |outcome| Poll::Ready(Some(outcome)));
                }
                Poll::Ready(resume)
            }
            // A waiter looks at its verdict only if it did when recorded, rather than being dropped first.
            Step::Guard(req) => until("waits for a guard", &|event| {
                event.id("req") == Some(req) && event.text("cause") != Some("cancelled")
            }),
            Step::Task(id) => until("waits for a task", &|event| event.is(Is::Await, "child", id)),
            Step::End(id) => {
                until("waits for an actor's end", &|event| event.is(Is::Await, "child", id))
            }
            Step::Wake(timer) => until("sleeps", &|event| event.is(Is::Wake, "timer", timer)),
            Step::Input(name) => until("waits for an input", &|event| is_input(event, name)),
            Step::Remote(name) => until("waits for another node", &|event| is_input(event, name)),
            Step::Io { socket, op, has_waited } => {
                let is_it = |event: Logged<'_>| {
                    event.is(Is::Io, "socket", socket) && event.text("op") == Some(op.word())
                };
                let doing =
                    if op == Operation::Read { "reads a socket" } else { "writes to a socket" };
                let event = ready!(self.poll_next(cx, doing, is_it));
                if !has_waited && event.is_some_and(|event| event.flag("waited")) {
                    cx.waker().wake_by_ref();
                    return Poll::Pending;
                }
                Poll::Ready(event.map(Logged::expected))
            }
            Step::Call => until("", &|_| true),
            Step::Route => until("waits for a free worker", &|event| event.kind() == Is::Route),
            Step::Choice(choice, id) => {
                until(doing(choice), &|event| event.choice(choice, id).is_some())
            }
            Step::Pick(choice, take) => self.poll_event(
                cx,
                doing(choice),
                |event| event.is_about(choice),
                |event| event.id("id").is_none_or(take),
            ),
            Step::Verdict(take) => self.poll_event(
                cx,
                "looks after its keys",
                |event| event.kind() == Is::Verdict,
                |event| {
                    let verdict = event.id("child").zip(event.text("verdict"));
                    let (msg, skips_lost_causes) = (event.id("msg"), self.skips_lost_causes());
                    verdict.is_some_and(|(child, verdict)| {
                        take(Recorded { child, verdict, msg, skips_lost_causes })
                    })
                },
            ),
            Step::Conclusion { txn, is_closed } => {
                // An offer here is one that the program has not made.
                let is_it =
                    |event: Logged<'_>| event.id("txn") == Some(txn) && !event.flag("dropped");
                self.poll_event(cx, "waits at a channel", is_it, |event| {
                    let has_partners = || event.text("outcome") == Some("closed") && !is_closed();
                    self.has_causes(event) && (!has_partners() || self.skips_lost_causes())
                })
            }
            Step::Start => {
                match self
                    .next_event()
                    .filter(|event| self.index.postponed(event.index()).is_some())
                {
                    Some(event) => self.answer(event, cx, || true),
                    None => Poll::Ready(None),
                }
            }
            Step::LostCause => self
                .next_event()
                .map_or(Poll::Pending, |event| self.answer(event, cx, || self.skips_lost_causes())),
            Step::Request => self.poll_request(cx, |_| true),
            // Any other request goes ahead, and shows what the program does instead.
            Step::Entry { req, seq } => self.poll_request(cx, |event| {
                !event.is(Is::Request, "req", req) || self.may_enter(req, seq)
            }),
            Step::Adjustment { seq } => self
                .poll_request(cx, |event| event.kind() != Is::Adjust || self.is_turn(event, seq)),
            Step::Room { msg, has_waited, is_known } => {
                self.poll_room(msg, has_waited, is_known, cx)
            }
            Step::Receipt { at, seq, turns, may_end, take } => {
                if let Some(event) =
                    self.at(at, seq + 1).filter(|event| event.kind() == Is::Receive)
                {
                    return self.answer(event, cx, || event.id("msg").is_some_and(take));
                }
                let Some(event) = self.index.find(Place::RunOut(at, seq)) else {
                    return Poll::Ready(None);
                };
                self.answer(event, cx, || {
                    event.follows("turn", turns) && (may_end || self.skips_lost_causes())
                })
            }
            Step::Change(change, turns) => match self.next() {
                Next::Logged(event) if event.kind() == kind_of(change) => {
                    self.answer(event, cx, || event.follows("turn", turns))
                }
                Next::End => Poll::Pending,
                // Going on shows what the program does instead.
                Next::Logged(_) | Next::Outside => Poll::Ready(None),
            },
        }
    }

    /// A future is dropped once that is its activity's next event, and the branches of its joins have
    /// got as far as they did. Beyond the log's end it never is, since those may have events left.
    fn poll_cutoff(&self, cutoff: Cutoff, cx: &mut Context<'_>) -> Poll<Option<bool>> {
        let is_it = |event: Logged<'_>| match cutoff {
            Cutoff::Timeout(timer) => event.is(Is::Timeout, "timer", timer),
            Cutoff::Interrupt(begun) => {
                event.kind() == Is::Interrupt && event.flag("begun") == begun
            }
        };
        let has_got_there = |event: Logged<'_>| match self.index.is_alone() {
            true => self.is_first(event),
            false => event.number("reach") == Activity::reach(),
        };
        match self.next() {
            Next::Logged(event) if is_it(event) && has_got_there(event) => {
                self.poll_at(event, cx, || true).map(|()| Some(true))
            }
            // What comes first may be another branch's, which does not have this one polled again.
            Next::Logged(event) if is_it(event) && self.index.is_alone() => {
                let _ = self.poll_due(event, cx, || false);
                Poll::Ready(Some(false))
            }
            Next::Logged(_) | Next::End => Poll::Ready(Some(false)),
            Next::Outside => Poll::Ready(None),
        }
    }

    fn input(&self, name: &str, read: &mut dyn FnMut(&str, bool) -> serde_json::Result<()>) {
        let first = self.next_event();
        while let Some(event) = self.next_event().filter(|&event| is_input(event, name)) {
            let Some(part) = event.text("value") else {
                let why = "the value could not be serialized when it was recorded, or is from a node \
                           that did not `record_contents`";
                let detail =
                    event.text("refused").map(|detail| format!(": {}", Value::Text(detail)));
                self.diverge_at(Some(event), why.to_owned() + &detail.unwrap_or_default(), None);
                return;
            };
            if let Err(error) = read(part, event.flag("more")) {
                let why =
                    format!("the program wants another type: {}", Value::Text(&error.to_string()));
                self.diverge_at(first, why, None);
            }
            if !event.flag("more") {
                return;
            }
        }
    }

    fn injects(&self, injection: Injection) -> bool {
        let recorded = || self.next_event()?.choice(Choice::Panic, None);
        matches!(injection, Injection::Panic(point) if recorded() == Some(point as u64))
    }

    fn seeded(&self) -> Option<&Mutex<Rng>> {
        None
    }

    fn script(&self) -> Option<&dyn Script> {
        (!self.is_over()).then_some(self)
    }
}

/// What the report of a stall says of an activity that is about to make this choice.
fn doing(choice: Choice) -> &'static str {
    match choice {
        Choice::Closed => "asks whether an address is ready",
        Choice::Urgent => "waits for room",
        Choice::Unwanted => "waits until a request is no longer wanted",
        Choice::Feed | Choice::Finish => "feeds a stream",
        Choice::Take => "waits for a stream's next item",
        Choice::Emptied => "drains a serializer",
        Choice::Report => "waits for a report",
        Choice::Actor => "shuts down",
        _ => "waits for an actor",
    }
}

fn kind_of(change: Change) -> Is {
    match change {
        Change::Go => Is::Go,
        Change::Start => Is::Start,
        Change::Stopping => Is::Stopping,
        Change::Down => Is::Down,
        Change::Stop => Is::Stop,
    }
}

impl Replayer {
    fn answer(
        &self,
        event: Logged<'_>,
        cx: &mut Context<'_>,
        is_ready: impl FnOnce() -> bool,
    ) -> Answer {
        self.poll_at(event, cx, is_ready).map(|()| Some(event.expected()))
    }

    /// Waits until the running activity's next event `is_it`, is due and `is_ready`.
    fn poll_event(
        &self,
        cx: &mut Context<'_>,
        doing: &'static str,
        is_it: impl FnOnce(Logged<'_>) -> bool,
        is_ready: impl FnOnce(Logged<'_>) -> bool,
    ) -> Answer {
        let Some(event) = ready!(self.poll_next(cx, doing, is_it)) else {
            return Poll::Ready(None);
        };
        self.poll_due(event, cx, || is_ready(event)).map(|()| Some(event.expected()))
    }

    /// A request is not made at all if the recorded activity was cut short first.
    fn poll_request(
        &self,
        cx: &mut Context<'_>,
        is_ready: impl FnOnce(Logged<'_>) -> bool,
    ) -> Answer {
        let goes_on = |event: Logged<'_>| !matches!(event.kind(), Is::Timeout | Is::Interrupt);
        let Some(event) = ready!(self.poll_next(cx, "is about to make a request", goes_on)) else {
            return Poll::Ready(None);
        };
        // A branch that was dropped here must wait for that, which comes first in the log.
        let is_drop =
            matches!(event.kind(), Is::Done | Is::GiveUp | Is::ResourceReply | Is::Complaint)
                || event.flag("dropped");
        self.poll_at(event, cx, || (!is_drop || self.is_first(event)) && is_ready(event))
            .map(|()| None)
    }

    fn poll_room(
        &self,
        msg: Id,
        has_waited: bool,
        is_known: &dyn Fn(&Refusal) -> bool,
        cx: &mut Context<'_>,
    ) -> Answer {
        let is = |event: Logged<'_>, choice| event.choice(choice, Some(msg)).is_some();
        match self.next() {
            Next::Logged(event) if is(event, Choice::NoRoom) => {
                cx.waker().wake_by_ref();
                Poll::Ready(Some(Expected::Full(msg)))
            }
            Next::Logged(event)
                if event.is(Is::DeadLetter, "msg", msg) || is(event, Choice::TurnedAway) =>
            {
                ready!(
                    self.poll_at(event, cx, || is_known(&event.refusal())
                        || self.skips_lost_causes())
                );
                Poll::Ready(Some(Expected::Refused(msg, event.refusal())))
            }
            // That it got in is recorded afterwards, and may be beyond the log's cut.
            Next::End if self.index.has_arrived(msg) => Poll::Ready(None),
            _ if has_waited => {
                self.poll_event(cx, "waits for room", |event| is(event, Choice::Room), |_| true)
            }
            _ => Poll::Ready(None),
        }
    }
}
