#![doc = include_str!("../README.md")]

pub use frontdesk_runtime::{
    Accepts, Actor, ActorBuilder, Address, Ask, Cause, Complaint, Context, Continuation, Handle,
    HandleShared, Message, Protocol, Receive, ReceiveShared, SendError, Sending, System, Task,
    join, join_all, protocol,
};
pub use frontdesk_serializer::{
    Access, Describe, Encased, Encasing, Serializer, encase, guard, policies, policy, snapshot,
};
pub use frontdesk_trace::{Id, Name, Recorder};
