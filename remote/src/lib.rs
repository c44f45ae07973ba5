//! Actors and serializers over NATS. This needs the `nats` feature, and a server of version 2.2 or
//! later. `docs/remote.md` is its manual.
//!
//! A [`Node`] joins a [`System`](frontdesk_runtime::System) to a NATS connection. One node exports
//! an actor or a serializer under a name, and any node looks that up. Or several nodes
//! [offer](Node::offer) it, and one takes over from another. That needs JetStream, and `docs/failover.md` is its manual.

mod arena;
mod backlog;
mod caller;
mod contents;
mod error;
mod export;
mod failover;
mod family;
mod fence;
mod frame;
mod front;
mod lease;
mod lessor;
mod node;
mod packet;
mod portable;
mod proxy;
mod slot;
mod stream;
mod subject;
mod window;
mod wire;

pub use self::error::Error;
pub use self::export::Export;
pub use self::failover::{Offer, OfferBuilder, Tenure};
pub use self::family::RemoteFamily;
pub use self::fence::{Fence, FencedOff, Fencing};
pub use self::lease::{Lease, RemoteSerializer};
pub use self::node::{Node, NodeBuilder};
pub use self::portable::Portable;
pub use self::subject::shard_of;
