//! What the other crates show of their serializers and channels.

use std::sync::Arc;

use frontdesk_trace::{Id, Name};

#[cfg(feature = "console")]
use super::Glance;
use super::snapshot::SerializerSnapshot;
use crate::activity::Minted;

/// A serializer, whatever its policy.
pub trait Inspect: Send + Sync {
    /// Who is where in it.
    fn inspect(&self) -> SerializerSnapshot;

    /// A summary of that. It is `None` if the serializers' crate lacks the feature.
    #[cfg(feature = "console")]
    fn glance(&self) -> Option<Glance> {
        None
    }

    /// Its system is shutting down, and may be waiting for what its policy holds back.
    fn let_go(self: Arc<Self>);
}

/// A channel, whatever its values.
pub trait InspectChannel: Send + Sync {
    /// Who waits at it, with at most `limit` named on each side.
    fn lines(&self, limit: usize) -> Lines;
}

/// The two sides of a channel.
#[derive(Debug)]
#[expect(missing_docs, reason = "they are those of its snapshot")]
pub struct Lines {
    pub id: Id,
    pub name: Name,
    /// How many values have changed hands.
    pub transfers: u64,
    pub senders: Waiting,
    pub receivers: Waiting,
}

/// The transactions that wait on one side of a channel.
#[derive(Debug, Default)]
pub struct Waiting {
    /// How many there are.
    pub count: usize,
    /// The first of them.
    pub first: Vec<Minted>,
}

impl Lines {
    pub(crate) fn owners(&self) -> impl Iterator<Item = Id> {
        self.senders.first.iter().chain(&self.receivers.first).filter_map(|txn| txn.owner())
    }
}
