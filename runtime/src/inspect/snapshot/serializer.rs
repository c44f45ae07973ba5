//! Who waits where in a serializer, and who is inside.

use std::fmt;
use std::panic::Location;
use std::time::Duration;

use frontdesk_trace::{Discipline, Id, Name};

use crate::complaint::Complaint;

/// A serializer at one moment. It displays as a table for people to read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SerializerSnapshot {
    /// The serializer's id.
    pub id: Id,
    /// Its name.
    pub name: Name,
    /// Why it is closed, if it is.
    pub closed: Option<Complaint>,
    /// If time alone may let a waiter go or expire, how long after the clock was last read.
    pub alarm: Option<Duration>,
    /// Its queues, in the order of its layout.
    pub queues: Vec<QueueSnapshot>,
    /// Its crowds, in the order of its layout.
    pub crowds: Vec<CrowdSnapshot>,
}

/// One queue.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct QueueSnapshot {
    /// Its name, in lower case.
    pub name: &'static str,
    /// How it is ordered.
    pub discipline: Discipline,
    /// Its waiters, the head first.
    pub waiters: Vec<RequestSnapshot>,
    /// The queues and crowds that the head's guarantee reads: what the queue is waiting on. In a
    /// first-ready queue it is what they all read, or nothing if any reads only the state.
    pub head_reads: Vec<&'static str>,
    /// Whether newcomers can push its waiters out.
    pub evicts: bool,
}

/// One crowd.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CrowdSnapshot {
    /// Its name, in lower case.
    pub name: &'static str,
    /// Its members, in the order in which they joined.
    pub members: Vec<RequestSnapshot>,
}

/// One waiter or member.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RequestSnapshot {
    /// The request's id.
    pub id: Id,
    /// Its class, as its description gives it, or else `read`, `write` or `use`.
    pub op: &'static str,
    /// The label that its caller gave it.
    pub label: Option<Name>,
    /// The task or handler of a system that asked for this guard or pass.
    pub owner: Option<Id>,
    /// Where in the source this guard or pass was asked for.
    pub location: Option<&'static Location<'static>>,
    /// Its guard or pass keeps an `Arc`, so it may well have left its owner.
    pub is_owned: bool,
    /// The id of the message that it was passed on as, while an encased actor has it.
    pub relay: Option<Id>,
    /// Its number, if it waits in a priority queue.
    pub priority: Option<i64>,
    /// A number that it shares with the other requests of its key, while one of them waits in a
    /// per-key queue.
    pub key: Option<u64>,
    /// It waits in a per-key queue, and the policy gives its key no rank.
    pub is_held_back: bool,
    /// It was admitted, but its future has not been polled since. If that lasts, the future has
    /// been set aside while it holds its place.
    pub unpolled: bool,
}

impl SerializerSnapshot {
    /// The waiters of all queues.
    pub fn waiters(&self) -> impl Iterator<Item = &RequestSnapshot> {
        self.queues.iter().flat_map(|queue| &queue.waiters)
    }

    /// The members of all crowds.
    pub fn members(&self) -> impl Iterator<Item = &RequestSnapshot> {
        self.crowds.iter().flat_map(|crowd| &crowd.members)
    }
}

impl fmt::Display for SerializerSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "serializer {}", self.name.escape_debug())?;
        if let Some(complaint) = &self.closed {
            write!(f, " (closed: {})", complaint.cause().word())?;
        }
        for QueueSnapshot { name, waiters, head_reads, .. } in &self.queues {
            write!(f, "\n  queue {name}: {} waiting", waiters.len())?;
            if !head_reads.is_empty() {
                write!(f, " on {}", head_reads.join(", "))?;
            }
            waiters.iter().try_for_each(|waiter| write!(f, "\n    {waiter}"))?;
        }
        for CrowdSnapshot { name, members } in &self.crowds {
            write!(f, "\n  crowd {name}: {} inside", members.len())?;
            members.iter().try_for_each(|member| write!(f, "\n    {member}"))?;
        }
        Ok(())
    }
}

impl fmt::Display for RequestSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.id, self.op)?;
        if let Some(label) = &self.label {
            write!(f, " {label:?}")?;
        }
        if let Some(priority) = self.priority {
            write!(f, ", priority {priority}")?;
        }
        if let Some(key) = self.key {
            write!(f, ", key {key}")?;
        }
        if let Some(location) = self.location {
            write!(f, ", from {location}")?;
        }
        if self.unpolled {
            f.write_str(", admitted but not polled since")?;
        }
        Ok(())
    }
}
