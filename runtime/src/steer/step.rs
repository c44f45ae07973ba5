//! What a primitive asks of its steering, and what it is told.
#![expect(missing_docs, reason = "each variant says what its fields are")]

use std::time::Duration;

use frontdesk_trace::plumbing::Operation;
use frontdesk_trace::{Id, Name};

use super::Choice;

/// What the running activity is about to do, or waits for.
#[expect(missing_debug_implementations, reason = "it borrows closures")]
pub enum Step<'a> {
    /// A task's first poll.
    Start,
    /// A poll of a branch of a join.
    Branch,
    /// Nothing, but that another task may go first.
    Pause,
    /// It makes a request that needs no turn.
    Request,
    /// A request for a guard enters a serializer that has had `seq` events.
    Entry { req: Id, seq: u64 },
    /// It adjusts the policy of such a serializer.
    Adjustment { seq: u64 },
    /// It offers a message. `is_known` says whether a refusal's complaint can be had yet.
    Room { msg: Id, has_waited: bool, is_known: &'a dyn Fn(&Refusal) -> bool },
    /// An actor, after `seq` events and `turns` changes, takes its next message or runs out of them.
    Receipt { at: Id, seq: u64, turns: u64, may_end: bool, take: &'a mut dyn FnMut(Id) -> bool },
    /// It changes a life that has had so many changes.
    Change(Change, u64),
    /// It waits for this request's reply.
    Reply(Id),
    /// It waits for this request's guard.
    Guard(Id),
    /// It waits for this task.
    Task(Id),
    /// It waits for this actor's end.
    End(Id),
    /// It waits for this timer.
    Wake(Id),
    /// It waits for the input with this name.
    Input(&'a str),
    /// The same, from another node.
    Remote(&'a str),
    /// It reads or writes a stream. It `has_waited` if that has been pending since its last event.
    Io { socket: Id, op: Operation, has_waited: bool },
    /// A door waits for a call.
    Call,
    /// It chooses a worker.
    Route,
    /// It is about to record this choice.
    Choice(Choice, Option<Id>),
    /// What it has waited for has not come, and may be lost from the log.
    LostCause,
    /// It takes the one with an id that this choice gives, which may not be there yet.
    Pick(Choice, &'a mut dyn FnMut(Id) -> bool),
    /// A family carries out its next verdict, if it can yet.
    Verdict(&'a mut dyn FnMut(Recorded<'_>) -> bool),
    /// A transaction waits on channels. `is_closed` says whether it has no partners left.
    Conclusion { txn: Id, is_closed: &'a dyn Fn() -> bool },
}

/// The fields of a family's `verdict`.
#[derive(Clone, Copy, Debug)]
pub struct Recorded<'a> {
    pub child: Id,
    pub verdict: &'a str,
    pub msg: Option<Id>,
    /// What came before it may be lost from the log.
    pub skips_lost_causes: bool,
}

/// A change that an actor's task or its parent makes, by the name of its event.
#[derive(Clone, Copy, Debug)]
pub enum Change {
    Go,
    Start,
    Stopping,
    Down,
    Stop,
}

/// What the running activity did next, when it was recorded.
#[derive(Clone, Debug)]
pub enum Expected {
    /// It made this choice, about this id, with this value.
    Choice(Choice, Option<Id>, u64),
    /// It sent a message to this address.
    Send(Id),
    /// It signalled an actor, as that one's change number `turn`.
    Signal { to: Id, turn: u64 },
    /// This message found no room.
    Full(Id),
    /// This message was turned away.
    Refused(Id, Refusal),
    /// An actor ran out of mail.
    RunOut,
    /// A look-up found this.
    Lookup(Option<Id>),
    /// It chose this worker.
    Route(usize),
    /// Its request came to a serializer with this much time left.
    TimeLeft(Duration),
    /// It had an input.
    Input,
    /// It read or wrote this stream.
    Io(Id, Operation, Box<Transfer>),
    /// It had this outcome of a request, in an actor that is replayed alone.
    Outcome(Vec<u8>),
    /// A transaction ended, with this guard the winner.
    Conclusion { txn: Id, guard: Option<usize> },
    /// Something else, or nothing that the step does not say itself.
    Other,
}

impl Expected {
    pub(crate) fn value_of(self, choice: Choice, id: Option<Id>) -> Option<u64> {
        let Expected::Choice(what, about, value) = self else { return None };
        ((what, about) == (choice, id)).then_some(value)
    }
}

/// The fields of an `io` event.
#[derive(Clone, Debug, Default)]
pub struct Transfer {
    pub data: Option<Box<str>>,
    /// The length and the hash.
    pub written: Option<(u64, u64)>,
    pub error: Option<Box<str>>,
    pub more: bool,
    pub waited: bool,
}

/// Why a message was turned away.
#[derive(Clone, Debug)]
pub enum Refusal {
    Stopped,
    Closed,
    /// The failure whose cause has this word, which has to have happened again.
    Failure(Name),
}

/// Why a future may be dropped before it ends.
#[derive(Clone, Copy, Debug)]
pub enum Cutoff {
    /// This time limit has passed.
    Timeout(Id),
    /// Its task or actor was told to end, after its first poll or not.
    Interrupt(bool),
}

/// What a simulation may make go wrong.
#[derive(Clone, Copy, Debug)]
pub enum Injection {
    /// A task is cancelled, or a time limit passes before its time.
    Cancellation,
    Panic(PanicPoint),
}

/// Where a panic can be injected into an actor's code.
#[derive(Clone, Copy, Debug)]
pub enum PanicPoint {
    Receipt,
    Request,
}
