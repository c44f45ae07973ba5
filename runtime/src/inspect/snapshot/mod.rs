//! What a system or a serializer is doing at one moment.

mod channel;
mod serializer;

use std::fmt;

use frontdesk_trace::{Id, Name};

pub use self::channel::ChannelSnapshot;
pub use self::serializer::{CrowdSnapshot, QueueSnapshot, RequestSnapshot, SerializerSnapshot};
pub use crate::activity::Want;
pub use crate::life::Phase;

/// The result of [`System::snapshot`](crate::System::snapshot). It displays as a list for people
/// to read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SystemSnapshot {
    /// The actors that have not ended, oldest first.
    pub actors: Vec<ActorSnapshot>,
    /// The serializers, oldest first.
    pub serializers: Vec<SerializerSnapshot>,
    /// The channels, oldest first.
    pub channels: Vec<ChannelSnapshot>,
}

/// One actor.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ActorSnapshot {
    /// Its id.
    pub id: Id,
    /// Its name.
    pub name: Name,
    /// The id of its supervisor.
    pub supervisor: Option<Id>,
    /// How far it is in its life.
    pub phase: Phase,
    /// How often it has been restarted.
    pub restarts: u64,
    /// How many messages wait in its mailbox.
    pub queued: usize,
    /// Its mailbox's bound, if that has one.
    pub capacity: Option<usize>,
    /// How many messages it has stashed.
    pub stashed: usize,
    /// How many senders wait for room.
    pub senders_waiting: usize,
    /// The message that it received last, unless it is waiting for the next.
    pub handling: Option<Handling>,
    /// How many handlers a concurrent actor or a family has under way. For any other it is 0.
    pub overlapping: usize,
    /// What its handlers and hooks are waiting for.
    pub awaits: Vec<Awaited>,
    /// Set if it stands for a [`Family`](crate::Family). The counts of messages and senders above are then the sums
    /// over its keys, and the capacity is that of each.
    pub family: Option<FamilySnapshot>,
}

/// The keys of a [`Family`](crate::Family).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FamilySnapshot {
    /// How many have an actor.
    pub live: usize,
    /// How many have mail, and wait for a place or for the end of a backoff.
    pub waiting: usize,
    /// How many actors it has started.
    pub activations: u64,
    /// How many of those have crashed or failed to start.
    pub crashes: u64,
}

/// A message that is being handled.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Handling {
    /// Its id, which is the [`owner`](RequestSnapshot::owner) of the guards that its handler takes.
    pub id: Id,
    /// The name of its type.
    pub message_type: &'static str,
}

/// Something that an actor is waiting for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Awaited {
    /// The id of the actor that it sent to, which may have forwarded the request since. For a
    /// guard, the id of the serializer or the channel.
    pub id: Id,
    /// That one's name.
    pub name: Name,
    /// The serializer that the address leads through, or the outermost of them.
    pub through: Option<Id>,
    /// What it waits for there.
    pub want: Want,
}

impl SystemSnapshot {
    /// The oldest actor with this name.
    pub fn actor(&self, name: &str) -> Option<&ActorSnapshot> {
        self.actors.iter().find(|actor| &*actor.name == name)
    }
}

impl fmt::Display for SystemSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let actors = self.actors.iter().map(|actor| actor as &dyn fmt::Display);
        let parts = actors.chain(self.serializers.iter().map(|serializer| serializer as _));
        let parts = parts.chain(self.channels.iter().map(|channel| channel as _));
        parts.enumerate().try_for_each(|(index, part)| match index {
            0 => part.fmt(f),
            _ => write!(f, "\n{part}"),
        })
    }
}

impl fmt::Display for ActorSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let phase = format!("{:?}", self.phase).to_lowercase();
        let kind = if self.family.is_some() { "family" } else { "actor" };
        write!(f, "{kind} {}: {phase}, {} queued", self.name.escape_debug(), self.queued)?;
        let of_keys = |count: fn(FamilySnapshot) -> u64| self.family.map_or(0, count);
        let counts = [
            (of_keys(|keys| keys.live as u64), "live"),
            (of_keys(|keys| keys.waiting as u64), "waiting to start"),
            (of_keys(|keys| keys.crashes), "crashed"),
            (self.stashed as u64, "stashed"),
            (self.senders_waiting as u64, "waiting for room"),
            (self.overlapping as u64, "being handled"),
            (self.restarts, if self.restarts == 1 { "restart" } else { "restarts" }),
        ];
        for (count, what) in counts.into_iter().filter(|(count, _)| *count > 0) {
            write!(f, ", {count} {what}")?;
        }
        if let Some(Handling { message_type, .. }) = self.handling {
            write!(f, "\n  handles {message_type}")?;
        }
        self.awaits.iter().try_for_each(|Awaited { name, want, .. }| {
            write!(f, "\n  awaits {} {}", want.words(), name.escape_debug())
        })
    }
}
