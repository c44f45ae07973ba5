//! Who waits at a channel.

use std::fmt;

use frontdesk_trace::{Id, Name};

use crate::inspect::diagnosis::Party;

/// A channel at one moment. An alternative waits at each of its guards' channels.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChannelSnapshot {
    /// The channel's id.
    pub id: Id,
    /// Its name.
    pub name: Name,
    /// Those that wait to send, the next first.
    pub senders: Vec<Party>,
    /// Those that wait to receive, the next first.
    pub receivers: Vec<Party>,
}

impl fmt::Display for ChannelSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "channel {}", self.name.escape_debug())?;
        if self.senders.is_empty() && self.receivers.is_empty() {
            return f.write_str(": nobody waits");
        }
        self.senders.iter().try_for_each(|it| write!(f, "\n  {} waits to send", it.title))?;
        self.receivers.iter().try_for_each(|it| write!(f, "\n  {} waits to receive", it.title))
    }
}
