//! A summary of a serializer, whose size does not depend on its load.

use std::time::Duration;

use frontdesk_trace::{Discipline, Id, Name};

use super::snapshot::RequestSnapshot;
use crate::util::clock::Moment;

/// A serializer, for the console.
#[derive(Debug)]
pub struct Glance {
    /// Its id. That of one which is [locked](Self::locked) is not known.
    pub id: Option<Id>,
    /// Its name.
    pub name: Name,
    /// The queues of its layout.
    pub queues: &'static [(&'static str, Discipline)],
    /// The crowds of its layout.
    pub crowds: &'static [&'static str],
    /// The word for why it is closed.
    pub closed: Option<&'static str>,
    /// How many requests have joined a crowd. It wraps.
    pub admitted: u32,
    /// How many its policy has turned away. It wraps.
    pub refused: u32,
    /// `None` while nobody is there.
    pub load: Option<Box<Load>>,
}

/// Who is at a serializer.
#[derive(Debug)]
pub struct Load {
    /// The size of each queue, and then of each crowd.
    pub sizes: Vec<u32>,
    /// Those that have waited longest, each with its queue and when it began to wait.
    pub waiters: Vec<(RequestSnapshot, &'static str, Moment)>,
    /// Those that joined first, each with its crowd.
    pub members: Vec<(RequestSnapshot, &'static str)>,
}

impl Glance {
    /// How many waiters it names, and how many members.
    pub const NAMED: usize = 8;
    /// How long to wait for a lock. Its holder may be a policy that hangs.
    pub const PATIENCE: Duration = Duration::from_millis(100);

    /// That of one whose lock could not be had.
    pub fn locked(name: Name) -> Glance {
        let (queues, crowds) = Default::default();
        Glance { id: None, name, queues, crowds, closed: None, admitted: 0, refused: 0, load: None }
    }
}
