//! Actors that can be replayed alone, from any window of their log.
//!
//! Such an actor's loop is the ordinary one, with a `tap` that records its state now and then, each message as it is
//! received and the outcome of each ask. So whatever comes back to it as a message, from a timer, a pipe or its stash,
//! is in the log without being run again. `codec` gives those their bytes, and `stand_in` does so for addresses and
//! continuations. A replay has the actor `rebuilt` from them.

mod codec;
mod rebuilt;
mod stand_in;
mod tap;

use std::sync::atomic::AtomicU64;

use frontdesk_trace::Kind;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::codec::Asks;
use self::codec::{Saved, read, write};
pub use self::rebuilt::{Rebuilt, Replayable};
use self::tap::{Header, Recording, with_outcomes};
use crate::actor::{
    Actor, ActorBuilder, BodyOf, Ordinary, Runner, Serve, Serves, serve_ordinarily,
};

/// The words for what a `contents` event has.
#[expect(missing_docs, reason = "the log format has them")]
pub mod what {
    pub const STATE: &str = "state";
    pub const MESSAGE: &str = "message";
    pub const OUTCOME: &str = "outcome";
    pub const REFUSAL: &str = "refusal";
}

/// An actor that can be replayed alone from any window of its log, once it is spawned as
/// [`checkpointed`](ActorBuilder::checkpointed). This needs the `checkpoint` feature.
///
/// Its state and its messages need serde's traits. They may hold an [`Address`](crate::Address), a
/// [`WeakAddress`](crate::WeakAddress), a [`Continuation`](crate::Continuation), an [`Errand`](crate::Errand) or a
/// [`Complaint`](crate::Complaint). **They are all in the log**, and so are the replies that it gets, though no other
/// `tracing` subscriber is shown them.
///
/// # Examples
///
/// ```
/// use frontdesk::{Actor, Address, Checkpoint, Context, Handle, Message, System};
/// use serde::{Deserialize, Serialize};
///
/// # struct Quote;
/// # impl Message for Quote { type Reply = u32; }
/// #[derive(Serialize, Deserialize)]
/// struct Buy(u32);
/// impl Message for Buy { type Reply = (); }
///
/// #[derive(Serialize, Deserialize)]
/// struct Till { total: u32, prices: Address<Quote> }
/// impl Actor for Till { type Protocol = Buy; }
/// impl Checkpoint for Till { type Asks = Quote; }
///
/// impl Handle<Buy> for Till {
///     async fn handle(&mut self, Buy(count): Buy, _: &mut Context<Self>) {
///         self.total += count * self.prices.ask(Quote).await.unwrap();
///     }
/// }
///
/// fn open(system: &System, prices: Address<Quote>) -> Address<Buy> {
///     system.actor("till").checkpointed().spawn(Till { total: 0, prices })
/// }
/// ```
pub trait Checkpoint: Actor + Serialize + DeserializeOwned {
    /// The messages that its handlers [ask](crate::Address::ask) of others: one, a [`protocol!`](crate::protocol), or
    /// `()` for none. Their replies need serde's traits.
    type Asks: Asks;

    /// Its state is saved before its first message in a run, and then in every so many of a recorder's segments. Raise it
    /// for a large state, but keep it below the number of segments in a window.
    const EVERY: u32 = 1;
}

/// The kind of an actor that can be replayed alone. It handles one message at a time.
#[derive(Debug)]
pub enum Checkpointed {}

impl<'a, S> ActorBuilder<'a, Ordinary, S> {
    /// Has the actor's state and all that comes in to it recorded, so that it can be replayed alone. It has to implement
    /// [`Checkpoint`]. With no recorder, this costs a branch for each message.
    pub fn checkpointed(self) -> ActorBuilder<'a, Checkpointed, S> {
        self.of_kind()
    }
}

impl<A, How> Serves<How, Checkpointed> for A
where
    A: Checkpoint + Serve<BodyOf<A>, How>,
    BodyOf<A>: Saved,
{
    const KIND: Kind = Kind::Actor;

    async fn serve_all(runner: &mut Runner<A>) {
        serve_ordinarily::<A, How>(runner, Recording(&AtomicU64::new(0))).await;
    }
}
