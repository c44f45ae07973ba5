#![doc = include_str!("../README.md")]

pub use frontdesk_runtime::{
    Accepts, Actor, ActorBuilder, Address, Ask, Cause, Complaint, Context, Continuation, Handle,
    HandleShared, Message, Protocol, Receive, ReceiveShared, SendError, Sending, Spawnable,
    SpawnableConcurrent, System, Task, join, join_all, protocol,
};
pub use frontdesk_serializer::{
    Access, Describe, Encasable, Encased, Encasing, Serializer, encase, guard, policies, policy,
    snapshot,
};
pub use frontdesk_trace::{Id, Name, Recorder};

/// Compiles and runs the code in the manual.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../docs/actors.md")]
    mod actors {}
    #[doc = include_str!("../docs/serializers.md")]
    mod serializers {}
    #[doc = include_str!("../docs/log-format.md")]
    mod log_format {}
}
