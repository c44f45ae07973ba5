//! Why a node could not be set up. A request's own troubles are complaints.

use serde::{Deserialize, Serialize};

use crate::subject::MAX_NAME;

/// Why a node could not connect, export, offer or look up.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The NATS client could not connect, for this reason.
    #[error("cannot connect to NATS: {0}")]
    Connect(String),
    /// The server has this version, which cannot say that nobody is there.
    #[error("the NATS server has version {0:?}, and 2.2 or later is needed")]
    OldServer(String),
    /// The server did not answer in time, or the node is closed.
    #[error("the node is not connected")]
    Disconnected,
    /// This name or namespace is not allowed.
    #[error("{0:?} is not a name: use 1 to {MAX_NAME} ASCII letters, digits, `-`, `_`, `/` or `:`")]
    Name(String),
    /// There is no such shard.
    #[error("there is no shard {index} of {count}: there are 1 to 4096, numbered from 0")]
    Shard {
        /// The one that was named.
        index: u32,
        /// How many there were to be.
        count: u32,
    },
    /// Two messages of a protocol have this name.
    #[error("two messages are called {0:?}; tell them apart with `#[serde(rename = \"…\")]`")]
    Namesakes(String),
    /// Another node has exported something under the name that was to have one owner.
    #[error("{0:?} already has an owner")]
    Taken(String),
    /// The server's permissions do not let this node do that.
    #[error("the NATS server does not let this node {0}")]
    Denied(String),
    /// JetStream's key-value store cannot be used, for this reason.
    #[error("failover needs JetStream on NATS 2.11 or later: {0}")]
    Store(String),
    /// Other nodes offer the name in this other form.
    #[error("other nodes offer the name as {0}")]
    Mismatch(String),
}
