//! Where a program left its log, who did, and what most likely made it.

use std::fmt;
use std::panic::Location;

use frontdesk_trace::Id;
use frontdesk_trace::log::{EventKind as Is, Log};
use frontdesk_trace::plumbing::Escaped;

use super::index::{Index, Logged, Place};
use super::observed::Observed;

/// How far on in an activity an event is looked for that has come too early.
const LOOK_AHEAD: u64 = 64;

/// The first point at which a program did not do what its log has.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Divergence {
    /// The line of the recorded event, unless the log has none in that place.
    pub line: Option<usize>,
    /// That event.
    pub expected: Option<String>,
    /// What the program did instead, which may be nothing.
    pub happened: String,
    /// How many events were as recorded until then.
    pub replayed: usize,
    pub(super) explanation: Box<Explanation>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Explanation {
    pub(super) who: Option<String>,
    pub(super) handling: Option<String>,
    pub(super) habit: Option<Habit>,
}

impl Divergence {
    /// The actor or serializer by its name, or the task with the place where it was spawned.
    pub fn who(&self) -> Option<&str> {
        self.explanation.who.as_deref()
    }

    /// The type of the message that an actor was handling, and any label.
    pub fn handling(&self) -> Option<&str> {
        self.explanation.handling.as_deref()
    }

    /// The likely cause if the code is as it was, unless [`happened`](Self::happened) says that.
    pub fn habit(&self) -> Option<Habit> {
        self.explanation.habit
    }
}

/// A way of writing a program that keeps it from being replayed. It displays with its remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Habit {
    /// It waits for something that is not ours.
    ForeignWait,
    /// It drops a future when something that is not ours has won a race.
    Race,
    /// It depends on a value that is not recorded.
    UnrecordedValue,
    /// It does things in an order that is not recorded.
    UnrecordedOrder,
    /// It succeeded without waiting, in the instant after another thread made that possible.
    Instant,
}

impl fmt::Display for Habit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (cause, remedy) = match self {
            Habit::ForeignWait => (
                "it waits for a channel, lock, timer, socket or task that is not recorded",
                "an actor, a serializer, a `csp` channel, `System::sleep`, `net`, `spawn_task` or `System::input`",
            ),
            Habit::Race => (
                "a racing `tokio::select!`, `tokio::time::timeout` or `JoinHandle::abort`",
                "an alternative, `System::timeout`, `Ask::timeout`, `while_wanted` or `Task::cancel`",
            ),
            Habit::UnrecordedValue => (
                "it depends on the clock, a random number, the order of a `HashMap`, I/O, a snapshot or shared state",
                "`System::now`, `System::random`, `System::sample` or `System::input`, or keep the state in an actor",
            ),
            Habit::UnrecordedOrder => (
                "the order of a `HashMap`, or racing branches of `tokio::join!` or `FuturesUnordered`",
                "a `BTreeMap`, `frontdesk::join` or `join_all`",
            ),
            Habit::Instant => (
                "a `try_recv` or a `lookup` succeeded just after another thread made that possible",
                "a `default` guard, or pass the address",
            ),
        };
        write!(f, "{cause}. Use {remedy}.")
    }
}

impl fmt::Display for Divergence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Divergence { line, expected, happened, replayed, explanation } = self;
        let Explanation { who, handling, habit } = &**explanation;
        f.write_str("the program diverges from the log")?;
        if let Some(line) = line {
            write!(f, " at line {line}")?;
        }
        let expected = expected.as_deref().unwrap_or("no such event");
        write!(f, ", after {replayed} events\n  expected: {expected}\n  happened: {happened}")?;
        if let Some(who) = who {
            let handling = handling.as_ref().map(|message| format!(", handling {message}"));
            write!(f, "\n  in: {who}{}", handling.unwrap_or_default())?;
        }
        habit.map_or(Ok(()), |habit| {
            write!(f, "\n  likely cause, unless the code has changed: {habit}")
        })
    }
}

impl std::error::Error for Divergence {}

/// Whether an activity has this event as it drops a future of ours.
fn is_drop(kind: Is, cause: Option<&str>, is_dropped: bool) -> bool {
    is_dropped || matches!(kind, Is::GiveUp | Is::Complaint) && cause == Some("cancelled")
}

fn was_drop(event: Logged<'_>) -> bool {
    is_drop(event.kind(), event.text("cause"), event.flag("dropped"))
}

impl Habit {
    /// Of an activity that had the event `seen`, in place of any that was `expected`.
    pub(super) fn behind(seen: Observed<'_>, expected: Option<Logged<'_>>, index: &Index) -> Habit {
        if is_drop(seen.kind(), seen.text("cause"), seen.flag("dropped"))
            || expected.is_some_and(was_drop)
        {
            return Habit::Race;
        }
        let Some((expected, Place::By(by, n))) = expected.zip(seen.place()) else {
            return Habit::UnrecordedValue;
        };
        let was_instant = expected.kind() == Is::Lookup
            || expected.kind() == Is::Conclude && expected.flag("at_once");
        if was_instant && seen.kind() == expected.kind() {
            return Habit::Instant;
        }
        // What an activity makes has its id from the order, and every activity has its end to come.
        let mut later = (n + 1..n + LOOK_AHEAD).map_while(|n| index.find(Place::By(by, n)));
        let is_it =
            |later| seen.kind() != Is::Done && seen.matches(later, &["msg", "req", "child"]);
        if seen.kind() == expected.kind() && later.any(is_it) {
            Habit::UnrecordedOrder
        } else {
            Habit::UnrecordedValue
        }
    }

    /// Of an activity that does not get to `expected`, though it `awaits_ours` or not.
    pub(super) fn behind_stall(expected: Logged<'_>, awaits_ours: bool) -> Habit {
        match awaits_ours {
            _ if was_drop(expected) => Habit::Race,
            true => Habit::UnrecordedValue,
            false => Habit::ForeignWait,
        }
    }
}

/// Whose code `activity` is, and the message that it handles. `places` knows where a task was spawned.
pub(super) fn culprit(
    log: &Log,
    mut activity: Id,
    places: impl Fn(Id) -> Option<&'static Location<'static>>,
) -> (String, Option<String>) {
    let find = |kind, field, id| log.events().map(Logged).find(|event| event.is(kind, field, id));
    let title = |id: Id| Escaped(&log.title(&id.to_string())).to_string();
    loop {
        let send = find(Is::Send, "msg", activity);
        let receiver = find(Is::Receive, "msg", activity).and_then(|receipt| receipt.id("at"));
        if let Some(actor) = receiver.or_else(|| send?.id("to")) {
            let message = send.and_then(|send| {
                let label = send.text("label").map(|label| format!(" {label:?}"));
                Some(format!(
                    "{}{}",
                    Escaped(send.text("message_type")?),
                    label.unwrap_or_default()
                ))
            });
            return (title(actor), message);
        }
        let spawn = find(Is::Spawn, "child", activity);
        let who = match (spawn.and_then(|it| it.text("kind")), spawn.and_then(|it| it.id("by"))) {
            (Some("branch" | "continuation"), Some(parent)) if parent != activity => {
                activity = parent;
                continue;
            }
            (Some("root"), _) => "the root scope".into(),
            _ => places(activity)
                .map_or_else(|| title(activity), |place| format!("the task from {place}")),
        };
        return (who, None);
    }
}
