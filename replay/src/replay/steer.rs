//! A replay's steering: an operation that can wait goes on only as its activity's next event.

use std::task::{Context, Poll, ready};

use fastrand::Rng;
use frontdesk_runtime::plumbing::{
    Activity, Change, Choice, Cutoff, Expected, Injection, Refusal, Script, Steer, Step,
};
use frontdesk_trace::Id;
use frontdesk_trace::log::{EventKind as Is, Value};
use frontdesk_trace::plumbing::MAX_TEXT;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::index::{Cue, Place};
use super::replayer::{Next, Prompter};

type Answer = Poll<Option<Expected>>;

fn is_input(cue: Cue<'_>, name: &str) -> bool {
    cue.kind() == Is::Input && cue.text("name") == Some(&name[..name.floor_char_boundary(MAX_TEXT)])
}

impl Steer for Prompter {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.stage.spawn(task);
    }

    fn poll_step(&self, step: Step<'_>, cx: &mut Context<'_>) -> Answer {
        if self.is_over() {
            return Poll::Ready(None);
        }
        let mut until =
            |doing, is_it: &dyn Fn(Cue<'_>) -> bool| self.poll_cue(cx, doing, is_it, |_| true);
        match step {
            Step::Branch | Step::Pause => Poll::Ready(None),
            Step::Reply(req) => until("waits for a reply", &|cue| cue.is(Is::Resume, "req", req)),
            // A waiter looks at its verdict only if it did when recorded, rather than being dropped first.
            Step::Guard(req) => until("waits for a guard", &|cue| {
                cue.id("req") == Some(req) && cue.text("cause") != Some("cancelled")
            }),
            Step::Task(id) => until("waits for a task", &|cue| cue.is(Is::Await, "child", id)),
            Step::End(id) => {
                until("waits for an actor's end", &|cue| cue.is(Is::Await, "child", id))
            }
            Step::Wake(timer) => until("sleeps", &|cue| cue.is(Is::Wake, "timer", timer)),
            Step::Input(name) => until("waits for an input", &|cue| is_input(cue, name)),
            Step::Remote(name) => until("waits for another node", &|cue| is_input(cue, name)),
            Step::Call => until("", &|_| true),
            Step::Route => until("waits for a free worker", &|cue| cue.kind() == Is::Route),
            Step::Choice(choice, id) => {
                until(doing(choice), &|cue| cue.choice(choice, id).is_some())
            }
            Step::Pick(choice, take) => self.poll_cue(
                cx,
                doing(choice),
                |cue| cue.is_about(choice),
                |cue| cue.id("id").is_none_or(take),
            ),
            Step::Conclusion { txn, is_closed } => {
                // An offer here is one that the program has not made.
                let is_it = |cue: Cue<'_>| cue.id("txn") == Some(txn) && !cue.flag("dropped");
                self.poll_cue(cx, "waits at a channel", is_it, |cue| {
                    let has_partners = || cue.text("outcome") == Some("closed") && !is_closed();
                    self.has_causes(cue) && (!has_partners() || self.excuses())
                })
            }
            Step::Start => {
                match self.next_cue().filter(|cue| self.script.postponed(cue.index()).is_some()) {
                    Some(cue) => self.answer(cue, cx, || true),
                    None => Poll::Ready(None),
                }
            }
            Step::LostCause => {
                self.next_cue().map_or(Poll::Pending, |cue| self.answer(cue, cx, || self.excuses()))
            }
            Step::Request => self.poll_request(cx, |_| true),
            // Any other request goes ahead, and shows what the program does instead.
            Step::Entry { req, seq } => self.poll_request(cx, |cue| {
                !cue.is(Is::Request, "req", req) || self.may_enter(req, seq)
            }),
            Step::Adjustment { seq } => {
                self.poll_request(cx, |cue| cue.kind() != Is::Adjust || self.is_turn(cue, seq))
            }
            Step::Room { msg, has_waited, is_known } => {
                self.poll_room(msg, has_waited, is_known, cx)
            }
            Step::Receipt { at, seq, turns, may_end, take } => {
                if let Some(cue) = self.at(at, seq + 1).filter(|cue| cue.kind() == Is::Receive) {
                    return self.answer(cue, cx, || cue.id("msg").is_some_and(take));
                }
                let Some(cue) = self.script.find(Place::RunOut(at, seq)) else {
                    return Poll::Ready(None);
                };
                self.answer(cue, cx, || cue.follows("turn", turns) && (may_end || self.excuses()))
            }
            Step::Change(change, turns) => match self.next() {
                Next::Cue(cue) if cue.kind() == kind_of(change) => {
                    self.answer(cue, cx, || cue.follows("turn", turns))
                }
                Next::End => Poll::Pending,
                // Going on shows what the program does instead.
                Next::Cue(_) | Next::Outside => Poll::Ready(None),
            },
        }
    }

    /// A future is dropped once that is its activity's next event, and the branches of its joins have
    /// got as far as they did. Beyond the log's end it never is, since those may have events left.
    fn poll_cutoff(&self, cutoff: Cutoff, cx: &mut Context<'_>) -> Poll<Option<bool>> {
        let is_it = |cue: Cue<'_>| match cutoff {
            Cutoff::Timeout(timer) => cue.is(Is::Timeout, "timer", timer),
            Cutoff::Interrupt(begun) => cue.kind() == Is::Interrupt && cue.flag("begun") == begun,
        };
        match self.next() {
            Next::Cue(cue) if is_it(cue) && cue.number("reach") == Activity::reach() => {
                self.poll_at(cue, cx, || true).map(|()| Some(true))
            }
            Next::Cue(_) | Next::End => Poll::Ready(Some(false)),
            Next::Outside => Poll::Ready(None),
        }
    }

    fn input(&self, name: &str, read: &mut dyn FnMut(&str, bool) -> serde_json::Result<()>) {
        let first = self.next_cue();
        while let Some(cue) = self.next_cue().filter(|&cue| is_input(cue, name)) {
            let Some(part) = cue.text("value") else {
                let why = "the value could not be serialized when it was recorded, or is from a node \
                           that did not `record_contents`";
                let detail = cue.text("refused").map(|detail| format!(": {}", Value::Text(detail)));
                return self.diverge_at(Some(cue), why.to_owned() + &detail.unwrap_or_default());
            };
            if let Err(error) = read(part, cue.flag("more")) {
                let why =
                    format!("the program wants another type: {}", Value::Text(&error.to_string()));
                self.diverge_at(first, why);
            }
            if !cue.flag("more") {
                return;
            }
        }
    }

    fn injects(&self, injection: Injection) -> bool {
        let recorded = || self.next_cue()?.choice(Choice::Panic, None);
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

impl Prompter {
    fn answer(
        &self,
        cue: Cue<'_>,
        cx: &mut Context<'_>,
        is_ready: impl FnOnce() -> bool,
    ) -> Answer {
        self.poll_at(cue, cx, is_ready).map(|()| Some(cue.expected()))
    }

    /// Waits until the running activity's next event `is_it`, is due and `is_ready`.
    fn poll_cue(
        &self,
        cx: &mut Context<'_>,
        doing: &'static str,
        is_it: impl FnOnce(Cue<'_>) -> bool,
        is_ready: impl FnOnce(Cue<'_>) -> bool,
    ) -> Answer {
        let Some(cue) = ready!(self.poll_next(cx, doing, is_it)) else { return Poll::Ready(None) };
        self.poll_due(cue, cx, || is_ready(cue)).map(|()| Some(cue.expected()))
    }

    /// A request is not made at all if the recorded activity was cut short first.
    fn poll_request(&self, cx: &mut Context<'_>, is_ready: impl FnOnce(Cue<'_>) -> bool) -> Answer {
        let goes_on = |cue: Cue<'_>| !matches!(cue.kind(), Is::Timeout | Is::Interrupt);
        let Some(cue) = ready!(self.poll_next(cx, "is about to make a request", goes_on)) else {
            return Poll::Ready(None);
        };
        // A branch that was dropped here must wait for that, which comes first in the log.
        let is_drop =
            matches!(cue.kind(), Is::Done | Is::GiveUp | Is::ResourceReply | Is::Complaint)
                || cue.flag("dropped");
        self.poll_at(cue, cx, || (!is_drop || self.is_first(cue)) && is_ready(cue)).map(|()| None)
    }

    fn poll_room(
        &self,
        msg: Id,
        has_waited: bool,
        is_known: &dyn Fn(&Refusal) -> bool,
        cx: &mut Context<'_>,
    ) -> Answer {
        let is = |cue: Cue<'_>, choice| cue.choice(choice, Some(msg)).is_some();
        match self.next() {
            Next::Cue(cue) if is(cue, Choice::NoRoom) => {
                cx.waker().wake_by_ref();
                Poll::Ready(Some(Expected::Full(msg)))
            }
            Next::Cue(cue) if cue.is(Is::DeadLetter, "msg", msg) || is(cue, Choice::TurnedAway) => {
                ready!(self.poll_at(cue, cx, || is_known(&cue.refusal()) || self.excuses()));
                Poll::Ready(Some(Expected::Refused(msg, cue.refusal())))
            }
            // That it got in is recorded afterwards, and may be beyond the log's cut.
            Next::End if self.script.has_arrived(msg) => Poll::Ready(None),
            _ if has_waited => {
                self.poll_cue(cx, "waits for room", |cue| is(cue, Choice::Room), |_| true)
            }
            _ => Poll::Ready(None),
        }
    }
}
