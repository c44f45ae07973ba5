#![doc = include_str!("../README.md")]

#[doc(inline)]
pub use frontdesk_csp as csp;
#[cfg(feature = "macros")]
pub use frontdesk_macros::actor;
#[cfg(feature = "nats")]
#[doc(inline)]
pub use frontdesk_remote as remote;
pub use frontdesk_replay::replay::{self, Replay};
#[cfg(feature = "sink")]
pub use frontdesk_runtime::AddressSink;
#[cfg(all(feature = "console", unix))]
pub use frontdesk_runtime::Console;
#[cfg(feature = "net")]
#[doc(inline)]
pub use frontdesk_runtime::net;
pub use frontdesk_runtime::{
    Accepts, Actor, ActorBuilder, Address, Ask, BoxError, Cause, Complaint, Concurrent, Context,
    Continuation, Crash, DeadLetter, Door, Errand, Exit, Family, FamilyBuilder, Feed, Handle,
    HandleLocal, HandleShared, Hazard, Keyed, Local, LocalActor, LocalBuilder, LocalContext,
    LocalHandlers, Message, NameError, Ordinary, Overdue, Pool, Protocol, Receive, ReceiveLocal,
    ReceiveShared, Replies, Reports, Restart, Routing, SendError, Sending, Spawnable, Strategy,
    Streamed, Supervised, Supervisor, SupervisorBuilder, System, Task, Topic, UnheardFailure,
    Unsupervised, WeakAddress, WithDeadline, diagnosis, error_in, event, join, join_all, protocol,
    snapshot, topic, with_deadline, without_deadline,
};
#[cfg(feature = "checkpoint")]
pub use frontdesk_runtime::{Asks, Checkpoint, Checkpointed, Replayable};
#[cfg(feature = "tower")]
pub use frontdesk_serializer::tower;
pub use frontdesk_serializer::{
    Access, Describe, Encasable, Encased, EncasedGroup, Encasing, Serializer, encase, guard,
    policies, policy, pool,
};
pub use frontdesk_trace::{Id, Name, Recorder, RecorderBuilder, Totals, log};

/// Tests in virtual time: of actors with [`run`](testkit::run), of a program under many schedules
/// with a [`Simulation`](testkit::Simulation), and of a policy with the
/// [`Battery`](testkit::Battery).
///
/// This module needs the `test-util` feature.
#[cfg(feature = "test-util")]
pub mod testkit {
    pub use frontdesk_replay::testkit::*;
}

/// Compiles and runs the code in the manual.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../docs/actors.md")]
    mod actors {}
    #[doc = include_str!("../docs/macro.md")]
    mod actor_macro {}
    #[doc = include_str!("../docs/supervision.md")]
    mod supervision {}
    #[doc = include_str!("../docs/services.md")]
    mod services {}
    #[doc = include_str!("../docs/keyed-actors.md")]
    mod keyed_actors {}
    #[doc = include_str!("../docs/serializers.md")]
    mod serializers {}
    #[doc = include_str!("../docs/policies.md")]
    mod policies {}
    #[doc = include_str!("../docs/giving-up.md")]
    mod giving_up {}
    #[doc = include_str!("../docs/writing-a-policy.md")]
    mod writing_a_policy {}
    #[doc = include_str!("../docs/channels.md")]
    mod channels {}

    #[doc = include_str!("../docs/tracing.md")]
    mod tracing {}
    #[doc = include_str!("../docs/incidents.md")]
    mod incidents {}
    #[doc = include_str!("../docs/recording.md")]
    mod recording {}
    #[doc = include_str!("../docs/specifications.md")]
    mod specifications {}
    #[doc = include_str!("../docs/replay.md")]
    mod replay {}
    #[doc = include_str!("../docs/replay-alone.md")]
    mod replay_alone {}
    #[doc = include_str!("../docs/simulation.md")]
    mod simulation {}
    #[doc = include_str!("../docs/deadlocks.md")]
    mod deadlocks {}
    #[cfg(unix)]
    #[doc = include_str!("../docs/console.md")]
    mod console {}
    #[doc = include_str!("../docs/debugging.md")]
    mod debugging {}
}
