//! The vocabulary: every event, with its name and fields in the log.
//!
//! `docs/log-format.md` says what the fields mean and how they give the partial order.

use std::fmt;

use crate::field::{Datum, Named};
use crate::interest::StandIn;
use crate::plumbing::{Field, LEVEL, Private, TARGET, stand_in};
use crate::recorder::{Form, Pen, Slot};
use crate::tracer::{Seen, Witness};
use crate::{Id, Name};

/// An event's place in the order of the activity that caused it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// The activity.
    pub by: Id,
    /// The place: 1, 2, 3…
    pub n: u64,
}

/// What a `spawn` event made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// An actor that handles one message at a time.
    Actor,
    /// An actor whose handlers may overlap.
    ConcurrentActor,
    /// An actor that starts and restarts others.
    Supervisor,
    /// A serializer.
    Serializer,
    /// A root scope.
    Root,
    /// A task.
    Task,
    /// One of several futures that are awaited together.
    Branch,
    /// The code of a continuation.
    Continuation,
    /// Where calls from outside the system come in.
    Door,
    /// A rendezvous channel.
    Channel,
    /// An actor that starts and ends one actor for each key.
    Family,
}

/// The order in which a queue serves its waiters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discipline {
    /// In order of arrival.
    Fifo,
    /// The lowest number first, ties in order of arrival.
    Priority,
    /// The latest arrival first.
    NewestFirst,
    /// In order of arrival among those with the same key. The policy ranks the keys.
    PerKey,
    /// The earliest whose guarantee holds, wherever it stands.
    FirstReady,
}

/// What an `io` event did to its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "they are those of `AsyncRead` and `AsyncWrite`")]
pub enum Operation {
    Read,
    Write,
    Flush,
    Shutdown,
}

impl Operation {
    /// Its word in a log.
    pub fn word(self) -> &'static str {
        ["read", "write", "flush", "shutdown"][self as usize]
    }

    /// The one with this word.
    pub fn from_word(word: &str) -> Option<Operation> {
        use Operation::*;
        [Read, Write, Flush, Shutdown].into_iter().find(|op| op.word() == word)
    }
}

impl Kind {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Kind::Actor => "actor",
            Kind::ConcurrentActor => "concurrent-actor",
            Kind::Supervisor => "supervisor",
            Kind::Serializer => "serializer",
            Kind::Root => "root",
            Kind::Task => "task",
            Kind::Branch => "branch",
            Kind::Continuation => "continuation",
            Kind::Door => "door",
            Kind::Channel => "channel",
            Kind::Family => "family",
        }
    }

    #[cfg(feature = "log")]
    pub(crate) fn from_word(word: &str) -> Option<Kind> {
        use Kind::*;
        let places = [Actor, ConcurrentActor, Supervisor, Serializer, Channel, Family];
        let activities = [Root, Task, Branch, Continuation, Door];
        places.into_iter().chain(activities).find(|kind| kind.word() == word)
    }
}

impl Discipline {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Discipline::Fifo => "fifo",
            Discipline::Priority => "priority",
            Discipline::NewestFirst => "newest-first",
            Discipline::PerKey => "per-key",
            Discipline::FirstReady => "first-ready",
        }
    }
}

/// What the name of a user's event begins with in the log, so that it is never one of ours.
pub(crate) const USER: &str = "user:";

macro_rules! vocabulary {
    ($($(#[$doc:meta])* $variant:ident $name:literal { $($field:ident: $type:ty),* })*) => {
        /// Something that happened.
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[expect(missing_docs, reason = "the fields are those of the log format")]
        pub enum Event {
            $($(#[$doc])* $variant { $($field: $type),* },)*
        }

        /// What an event in a log says has happened.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum EventKind {
            $($(#[$doc])* $variant,)*
            /// The program added an event of its own.
            User,
            /// Something that only a later version knows.
            Unknown,
        }

        impl EventKind {
            /// The kind whose `event` field is `name`.
            pub fn from_name(name: &str) -> EventKind {
                match name {
                    $($name => EventKind::$variant,)*
                    _ if name.starts_with(USER) => EventKind::User,
                    _ => EventKind::Unknown,
                }
            }
        }

        pub(crate) static STAND_INS: &[&StandIn] =
            &[$(stand_in!(StandIn, $name, message $($field)*),)*];

        /// The name of each kind, and what its fields hold.
        pub(crate) static SHAPES: &[(&str, &[(&str, Form)])] =
            &[$(($name, &[$((stringify!($field), <$type>::FORM)),*]),)*];

        impl Event {
            /// Hands the event to this thread's subscriber, with a `sentence` for people.
            pub(crate) fn dispatch(
                &self,
                system: Option<Id>,
                stamp: Option<Stamp>,
                sentence: &dyn fmt::Display,
            ) {
                let (by, n) = stamp.map(|stamp| (stamp.by, stamp.n)).unzip();
                match self {
                    $(Event::$variant { $($field),* } => tracing::event!(
                        name: $name,
                        target: TARGET,
                        LEVEL,
                        message = %sentence,
                        event = $name,
                        $($field = $field.value(),)*
                        by = by.value(),
                        n = n.value(),
                        sys = system.value(),
                    ),)*
                }
            }

            /// Begins the event's line with its name and its own fields.
            pub(crate) fn write(&self, line: &mut Vec<u8>) {
                match self {
                    $(Event::$variant { $($field),* } => {
                        line.extend_from_slice(concat!("{\"event\":\"", $name, '"').as_bytes());
                        $(if let Some(datum) = $field.datum() {
                            let key = concat!(",\"", stringify!($field), "\":");
                            line.extend_from_slice(key.as_bytes());
                            datum.write(line);
                        })*
                    })*
                }
            }

            /// Adds the event to a thread's buffer.
            #[cfg_attr(not(debug_assertions), inline(always))]
            pub(crate) fn put(&self, pen: &mut Pen<'_>, stamp: Option<Stamp>) {
                match self {
                    $(Event::$variant { $($field),* } => {
                        #[allow(unused_mut, reason = "one event has no fields")]
                        let mut record = pen.begin(0 $(+ Datum::words($field.slot()))*);
                        $(record.push($field.slot());)*
                        record.end(EventKind::$variant as u8, 1, stamp);
                    })*
                }
            }

            /// Drops it. Where its kind is known, that is no call.
            #[cfg_attr(not(debug_assertions), inline(always))]
            pub(crate) fn discard(self) {
                match self {
                    $(Event::$variant { $($field),* } => { let _fields = ($($field,)*); })*
                }
            }

            pub(crate) fn show(&self, stamp: Option<Stamp>, witness: &dyn Witness) {
                match self {
                    $(Event::$variant { $($field),* } => {
                        let fields = &[$((stringify!($field), $field.slot())),*];
                        witness.see(Seen { kind: EventKind::$variant, name: $name, fields, stamp });
                    })*
                }
            }

            /// Its name and its own fields.
            pub(crate) fn parts(&self) -> (&'static str, Vec<Named<'_>>) {
                match self {
                    $(Event::$variant { $($field),* } => {
                        ($name, vec![$((stringify!($field), $field.slot())),*])
                    })*
                }
            }
        }
    };
}

vocabulary! {
    /// A system was built.
    SystemStart "system-start" { node: Name, incarnation: u64 }
    /// An actor, serializer, channel or activity was made.
    Spawn "spawn" { child: Id, kind: Kind, name: Option<Name> }
    /// An activity ended.
    Done "done" { panic: Option<Name> }
    /// An activity saw the end of a task, a branch or an actor.
    Await "await" { child: Id }

    /// A message was sent.
    Send "send" {
        msg: Id, req: Id, to: Id, message_type: &'static str, label: Option<Name>,
        at_once: Option<bool>
    }
    /// A message was handed back because there was no room.
    Full "full" { msg: Id, to: Id }
    /// A message met an actor that had stopped, or a serializer that was closed.
    DeadLetter "dead-letter" { msg: Id, to: Id, cause: &'static str }
    /// A message that was only told had a failure as its reply.
    Unheard "unheard" { msg: Id, to: Id }
    /// An actor began to handle a message.
    Receive "receive" { at: Id, seq: u64, msg: Id }
    /// An activity's code is about to be dropped halfway.
    Interrupt "interrupt" { begun: bool, reach: Option<u64> }

    /// An actor was told to end.
    Signal "signal" { to: Id, signal: &'static str, turn: u64 }
    /// An actor found that no more mail can come.
    RunOut "run-out" { at: Id, after: u64, turn: u64 }
    /// A supervisor told a child to begin a run.
    Go "go" { child: Id, run: Option<u64>, turn: u64 }
    /// A supervised actor began a run.
    Start "start" { at: Id, seq: u64, run: u64, turn: u64 }
    /// An actor got through its start hook.
    Ready "ready" { at: Id, seq: u64 }
    /// A keyed actor is asked whether it may be passivated.
    Passivating "passivating" { at: Id, seq: u64 }
    /// An actor's run has no more handlers, and its stop hook comes next.
    Stopping "stopping" { at: Id, seq: u64, turn: u64 }
    /// A supervised actor ended a run.
    Down "down" { at: Id, seq: u64, cause: &'static str, turn: u64 }
    /// A supervisor decided what follows the end of a child's run, or a family what becomes of a key's actor.
    Verdict "verdict" { child: Id, verdict: &'static str, delay_us: Option<u64>, msg: Option<Id> }
    /// An actor ended for good.
    Stop "stop" { at: Id, seq: u64, cause: &'static str, turn: Option<u64> }

    /// A timer fired.
    Fire "fire" { to: Id, tick: u64 }
    /// A pool chose a worker.
    Route "route" { to: Id, worker: u64 }
    /// A name was looked up in the registry.
    Lookup "lookup" { name: Name, found: Option<Id> }

    /// A sleep ended.
    Wake "wake" { timer: Id }
    /// A time limit passed before the future that it limits had ended.
    Timeout "timeout" { timer: Id, reach: Option<u64> }
    /// Something that timing can change came out this way.
    Choice "choice" { what: &'static str, value: Option<u64>, id: Option<Id> }
    /// A value came from outside the system.
    Input "input" {
        name: Name, value: Option<Name>, more: Option<bool>, at_once: Option<bool>,
        refused: Option<Name>
    }
    /// An operation on a socket or another stream ended.
    Io "io" {
        socket: Id, op: Operation, data: Option<Private<Box<str>>>, length: Option<u64>,
        hash: Option<Private<u64>>, error: Option<Box<str>>, more: Option<bool>, waited: Option<bool>
    }
    /// The state of an actor that can be replayed alone, or something that came in to it.
    Contents "contents" {
        actor: Id, what: &'static str, of: Id, part: u64, data: Private<Box<str>>, more: Option<bool>
    }
    /// A task of the system was dropped unfinished, as when its tokio runtime ends.
    Teardown "teardown" {}

    /// A request ended in a reply.
    Reply "reply" { at: Id, req: Id, forwarded: Option<bool> }
    /// A request ended in a complaint.
    Complaint "complaint" { at: Id, req: Id, cause: &'static str, detail: Option<Name> }
    /// A caller took the reply or complaint that it awaited.
    Resume "resume" { req: Id }
    /// A caller stopped waiting.
    GiveUp "give-up" { req: Id, cause: &'static str }
    /// One branch of a forked continuation reached the join.
    Arrive "arrive" { at: Id, seq: u64, branch: u64, completes: bool }

    /// A request reached a serializer.
    Request "request" { at: Id, req: Id, msg: Option<Id>, at_once: Option<bool>, left_ns: Option<u64> }
    /// A new request gained possession.
    Entry "entry" { at: Id, seq: u64, req: Id, op: &'static str, label: Option<Name> }
    /// A request released possession to wait in a queue.
    Guarantee "guarantee" {
        at: Id, seq: u64, req: Id, queue: &'static str, discipline: Discipline,
        priority: Option<i64>, key: Option<u64>
    }
    /// A waiter gained possession because its guarantee held.
    Established "established" { at: Id, seq: u64, req: Id, queue: &'static str }
    /// A waiter gained possession in order to leave unserved.
    Cancel "cancel" { at: Id, seq: u64, req: Id, queue: &'static str }
    /// A request released possession to use the resource.
    JoinCrowd "join-crowd" {
        at: Id, seq: u64, req: Id, crowd: &'static str, downgrade: Option<bool>
    }
    /// The resource was handed to a request.
    ResourceRequest "resource-request" { at: Id, req: Id, msg: Option<Id> }
    /// The resource finished with a request.
    ResourceReply "resource-reply" { at: Id, req: Id, msg: Option<Id> }
    /// A member of a crowd gained possession.
    LeaveCrowd "leave-crowd" { at: Id, seq: u64, req: Id, crowd: &'static str }
    /// A request released possession for the last time.
    Exit "exit" { at: Id, seq: u64, req: Id }
    /// The caller of a request that is at the resource gave up.
    Withdraw "withdraw" { at: Id, req: Id, after: u64, turn: u64 }
    /// A policy told a member of a crowd that it is no longer wanted.
    Dismiss "dismiss" { at: Id, req: Id, after: u64, turn: u64, cause: &'static str }
    /// A serializer read the clock.
    Tick "tick" { at: Id, after: u64, turn: u64, now_ns: u64 }
    /// The program changed a serializer's policy, or looked at it.
    Adjust "adjust" { at: Id, after: u64, turn: u64 }
    /// A serializer learned that no more requests will come.
    Drain "drain" { at: Id, after: u64, turn: u64 }
    /// A serializer was closed.
    Close "close" { at: Id, after: u64, turn: u64, cause: &'static str }

    /// Something left for another node.
    Outbound "outbound" { packet: Id, what: &'static str, msg: Option<Id> }
    /// Something came from another node.
    Inbound "inbound" { packet: Id }

    /// A transaction has an enabled guard on a channel.
    Offer "offer" { at: Id, txn: Id, guard: u64, role: &'static str }
    /// Two transactions met, and a value went from one to the other.
    Rendezvous "rendezvous" {
        at: Id, seq: u64, sender: Id, sender_guard: u64, receiver: Id, receiver_guard: u64
    }
    /// A value whose receiver was dropped went to another.
    PassOn "pass-on" { at: Id, seq: u64, sender: Id, from: Id, receiver: Id, receiver_guard: u64 }
    /// A value whose receiver was dropped became a dead letter.
    Discard "discard" { at: Id, seq: u64, sender: Id, from: Id }
    /// A transaction ended.
    Conclude "conclude" {
        txn: Id, outcome: &'static str, guard: Option<u64>, dropped: Option<bool>,
        at_once: Option<bool>
    }
}
