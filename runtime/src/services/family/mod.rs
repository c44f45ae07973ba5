//! One actor for each key, started by its first message and ended when it is idle.
//!
//! A key that has mail or an actor has a `member`: the cell of a child, whose mailbox outlasts its runs. A sender finds
//! that in the `table` through an `inbox`, or else makes it, by way of the `intake`. The family's own actor is its
//! `head`, which no message passes. It starts and ends the runs as its `plan` says, and removes a member that rests and
//! has no mail. So a key has one member with a run at most, and its next run follows the end of the last.

mod builder;
mod head;
mod inbox;
mod intake;
mod key;
mod member;
mod plan;
mod table;

use std::hash::Hash;
use std::sync::Arc;

use frontdesk_trace::Id;

pub use self::builder::FamilyBuilder;
use self::builder::{Names, Rules};
use self::head::{Head, Heading, Verdict};
use self::inbox::{FamilyInbox, KeyInbox, NarrowInbox};
use self::intake::{Notice, Shared};
use self::key::Key;
pub use self::key::{Keyed, KeyedBody};
use self::member::{Launch, Member, launcher};
use self::plan::{Mode, Next, Plan, Standing};
use self::table::Table;
use crate::address::{Address, Within};
use crate::life::Exit;
use crate::message::Protocol;
use crate::util::{impl_clone, impl_debug};

/// One actor for each key of type `K`, which is started by its first message and *passivated* when it is idle.
///
/// A key has at most one actor at any moment: the next starts only once the last one's stop hook has ended and its
/// state is dropped. Mail that comes meanwhile is kept, and handled in order. So an actor can load its state in
/// [`start`](crate::Actor::start) and save it in [`stop`](crate::Actor::stop).
///
/// This handle keeps the family alive, as each of its addresses does. It needs a tokio runtime with timers.
///
/// # Examples
///
/// ```
/// use frontdesk::{Actor, Context, Handle, Message, System};
///
/// struct Visit;
/// impl Message for Visit { type Reply = String; }
///
/// struct Room { number: u32, visits: u32 }
/// impl Actor for Room { type Protocol = Visit; }
///
/// impl Handle<Visit> for Room {
///     async fn handle(&mut self, _: Visit, _: &mut Context<Self>) -> String {
///         self.visits += 1;
///         format!("visit {} to room {}", self.visits, self.number)
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), frontdesk::Complaint> {
/// let rooms = System::new("docs").actor("rooms").keyed().spawn(|number| Room { number, visits: 0 });
/// assert_eq!(rooms.key(7).ask(Visit).await?, "visit 1 to room 7");
/// assert_eq!(rooms.key(8).ask(Visit).await?, "visit 1 to room 8");
/// assert_eq!(rooms.key(7).ask(Visit).await?, "visit 2 to room 7");
/// # Ok(()) }
/// ```
pub struct Family<K, P: Protocol> {
    shared: Arc<Shared<K, P>>,
    /// Nothing is sent to it.
    head: Address<P>,
}

impl<K: Clone + Eq + Hash + Send + Sync + 'static, P: Protocol> Family<K, P> {
    /// The address of one key. It is good for as long as the family is, whether or not the key has an actor.
    ///
    /// To [stop](Address::stop), [drain](Address::drain) or [kill](Address::kill) it ends only the actor that the key
    /// has now, and other mail waits for the next. [`started`](Address::started), [`stopped`](Address::stopped) and
    /// [`is_closed`](Address::is_closed) speak of the family.
    pub fn key(&self, key: K) -> Address<P> {
        KeyInbox::address(self.shared.clone(), self.shared.table.hash(&key), key)
    }

    /// One address for all keys, for a protocol whose messages are all [`Keyed`]. To stop, drain or kill it does that
    /// to the whole family.
    pub fn address(&self) -> Address<P>
    where
        P::Body: KeyedBody<K>,
    {
        Address::new(Arc::new(FamilyInbox(self.shared.clone())))
    }

    /// Like [`address`](Self::address), for those of the protocol's messages that are in `Q`. The others, such as the
    /// messages of an actor's own timers, then need no key.
    pub fn narrow<Q: Protocol<Body: KeyedBody<K> + Within<P>>>(&self) -> Address<Q> {
        Address::new(Arc::new(NarrowInbox(self.shared.clone())))
    }
}

impl<K, P: Protocol> Family<K, P> {
    pub(crate) fn life(&self) -> Arc<dyn crate::life::Life> {
        self.head.inbox().clone().into_life()
    }

    /// Turns away new messages, [drains](Address::drain) all the actors side by side, and ends the family for good.
    pub fn drain(&self) {
        self.head.drain();
    }

    /// [Stops](Address::stop) all the actors side by side, and ends the family for good.
    pub fn stop(&self) {
        self.head.stop();
    }

    /// [Kills](Address::kill) the family and all its actors.
    pub fn kill(&self) {
        self.head.kill();
    }

    /// Waits until the family and all its actors have ended for good, and says why it did.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn stopped(&self) -> impl Future<Output = Exit> + Send + use<K, P> {
        self.head.stopped()
    }

    /// The family's id.
    pub fn id(&self) -> Id {
        self.head.id()
    }

    /// The family's name.
    pub fn name(&self) -> &str {
        self.head.name()
    }
}

impl_clone!([K, P: Protocol] Family<K, P>, shared, head);
impl_debug!([K, P: Protocol] Family<K, P>, |it| { name: it.name(), id: it.id() });
