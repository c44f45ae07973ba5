//! A serializer around an actor.
//!
//! A message comes in through `inbox` and becomes a `call`. `host` gives the desk its inputs, `calls`
//! turns the decisions into effects, and `outbox` says who carries those out. Where there are several
//! resources, `group` has them and `keeper` looks after them. They may use `shared` and all that it may.

mod call;
mod calls;
pub(crate) mod extension;
mod group;
mod host;
mod inbox;
mod index;
mod keeper;
mod outbox;
mod steered;

use std::marker::PhantomData;
use std::sync::Arc;

use frontdesk_runtime::plumbing::{
    AddressExt, Choice, Followed, Inbox, Inspect, Life, Site, SystemExt, impl_clone, impl_debug,
};
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Address, Cause, Complaint, Message, Protocol};
use frontdesk_trace::{Kind, Name};

use self::calls::Calls;
use self::extension::{Intercepting, Plain};
use self::group::Group;
use self::host::{Messages, Shared};
use self::inbox::{Encase, EncasedInbox};
pub use self::keeper::EncasedGroup;
use crate::control;
use crate::desk::Desk;
use crate::policy::Policy;

const DEFAULT_CAPACITY: usize = 65_536;

/// Says what a policy sees of a message.
///
/// ```
/// use frontdesk::{Access, Describe, Message};
///
/// struct Get(String);
/// impl Message for Get { type Reply = Option<u32>; }
///
/// impl Describe<Access> for Get {
///     fn describe(&self) -> Access {
///         Access::Read
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "this policy schedules on `{D}`, so `{Self}` must implement `Describe<{D}>`"
)]
pub trait Describe<D>: Message {
    /// The description.
    fn describe(&self) -> D;

    /// What a request with this reply has really [cost](crate::policy::Departure::cost), in the units of the
    /// description. By default the estimate stands.
    #[expect(unused_variables, reason = "the name is for implementers")]
    fn cost(reply: &Self::Reply) -> Option<u32> {
        None
    }
}

/// A policy that treats all requests alike can encase any actor.
impl<M: Message> Describe<()> for M {
    fn describe(&self) {}
}

/// A protocol whose messages all [`Describe`] themselves to policy `P`. Every such protocol
/// implements this, which is needed only as a bound:
///
/// ```
/// use frontdesk::policies::Fcfs;
/// use frontdesk::{Address, Encasable, encase};
///
/// fn in_order<Q: Encasable<Fcfs>>(resource: Address<Q>) -> Address<Q> {
///     encase("in order", Fcfs::new(), resource)
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{P}` cannot schedule the messages of `{Self}`",
    note = "each message must implement `Describe<R>`, where `R` is the policy's `Request` type",
    note = "with `intercepting`, the policy must also implement `Intercept` for each"
)]
pub trait Encasable<P: Policy, X = Plain>: Protocol<Body: Encase<P, Self, X>> {}

#[diagnostic::do_not_recommend]
impl<P: Policy, X, Q: Protocol<Body: Encase<P, Q, X>>> Encasable<P, X> for Q {}

/// Puts a serializer in front of an actor, and returns an address of the same type.
///
/// Clients cannot tell the difference, so serializers nest. Each message must
/// [`Describe`] itself to the policy. For a snapshot, another bound, several resources or a policy that
/// sees replies, use [`Encasing`].
///
/// A request stays in its crowd until its handler has ended *and* its continuation has been used,
/// even if its caller gives up, and the caller gets the reply only then. Requests that the policy
/// admits pass the bound of the actor's own mailbox. When the actor stops for good, the serializer
/// closes. Through a restart it keeps its queues, and goes on. At a drain or a shutdown the policy
/// is told that [no more will come](Policy::draining). An ordinary actor still handles one message
/// at a time, however many are admitted.
///
/// # Examples
///
/// ```
/// use frontdesk::policies::Exclusion;
/// use frontdesk::{Actor, Address, Context, HandleShared, Message, System, encase};
///
/// struct Render(u32);
/// impl Message for Render { type Reply = String; }
///
/// struct Renderer;
/// impl Actor for Renderer { type Protocol = Render; }
///
/// impl HandleShared<Render> for Renderer {
///     async fn handle(&self, Render(page): Render, _: &mut Context<Self>) -> String {
///         format!("page {page}")
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), frontdesk::Complaint> {
/// let renderer: Address<Render> = System::new("docs").spawn_concurrent("renderer", Renderer);
/// let renderer: Address<Render> = encase("four at a time", Exclusion::limit(4), renderer);
/// assert_eq!(renderer.ask(Render(1)).await?, "page 1");
/// # Ok(()) }
/// ```
#[must_use = "only the address that this returns goes through the serializer"]
pub fn encase<P: Policy, Q>(name: impl Into<Name>, policy: P, resource: Address<Q>) -> Address<Q>
where
    Q: Encasable<P>,
{
    Encasing::new(name, policy).around(resource).address()
}

/// The settings of a serializer that is yet to encase an actor. See [`encase`].
#[must_use = "nothing is encased until `around` is called"]
pub struct Encasing<P, X = Plain> {
    name: Name,
    policy: P,
    capacity: usize,
    is_metered: bool,
    extension: PhantomData<X>,
}

impl<P: Policy> Encasing<P> {
    /// Begins with the default settings.
    pub fn new(name: impl Into<Name>, policy: P) -> Self {
        Encasing {
            name: name.into(),
            policy,
            capacity: DEFAULT_CAPACITY,
            is_metered: false,
            extension: PhantomData,
        }
    }

    /// Lets the policy see messages and replies, through its
    /// [`Intercept`](crate::policy::Intercept) implementations.
    pub fn intercepting(self) -> Encasing<P, Intercepting> {
        self.extended()
    }
}

impl<P: Policy, X: 'static> Encasing<P, X> {
    pub(crate) fn extended<Y>(self) -> Encasing<P, Y> {
        let Encasing { name, policy, capacity, is_metered, .. } = self;
        Encasing { name, policy, capacity, is_metered, extension: PhantomData }
    }

    /// How many requests the serializer may hold before senders wait for room. That counts those that
    /// wait, those inside, and those whose reply or refusal has yet to go out.
    ///
    /// The default is 65,536. Keep it large: a policy cannot schedule requests that it has not
    /// seen.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn capacity(mut self, capacity: usize) -> Self {
        assert!(capacity > 0, "a serializer needs room for at least one request");
        self.capacity = capacity;
        self
    }

    /// Reports to the `metrics` crate, as [`Serializer::metered`](crate::Serializer::metered) does.
    #[cfg(feature = "metrics")]
    pub fn metered(self) -> Self {
        Encasing { is_metered: true, ..self }
    }

    /// Encases `resource`, in the system that it belongs to.
    pub fn around<Q>(self, resource: Address<Q>) -> Encased<P, Q>
    where
        Q: Encasable<P, X>,
    {
        let inbox = resource.inbox();
        self.build(inbox.clone().into_life(), Some(inbox.clone()), None)
    }

    /// For one `resource`, or else a `group`.
    fn build<Q: Encasable<P, X>>(
        self,
        life: Arc<dyn Life>,
        resource: Option<Arc<dyn Inbox<Q>>>,
        group: Option<Box<Group<Q>>>,
    ) -> Encased<P, Q> {
        let system = resource.as_ref().map_or(life.site(), |it| it.site()).system.clone();
        let site = Site::new(self.name, Kind::Serializer, system);
        let desk = Desk::new(site.id, site.name.clone(), site.tracer().clone(), self.policy);
        let host = Messages { site, life, resource };
        let shared = Shared::new(desk, Calls::new(self.capacity, group), host);
        let Site { id, system, .. } = &shared.host.site;
        #[cfg(feature = "metrics")]
        if self.is_metered {
            let meter = crate::desk::meter::Meter::new::<P>(&shared.host.site.name);
            shared.lock().desk.set_meter(meter);
        }
        shared.host.life.watch(Arc::<Shared<P, Q>>::downgrade(&shared));
        system.enrol(Arc::<Shared<P, Q>>::downgrade(&shared));
        system.script().inspect(|script| script.follow(*id, Followed::Serializer(shared.clone())));
        let inbox = EncasedInbox::<P, Q, X>::new(shared.clone());
        Encased { address: Address::new(Arc::new(inbox)), shared }
    }
}

/// A serializer around an actor, for its owner.
pub struct Encased<P: Policy, Q: Protocol> {
    shared: Arc<Shared<P, Q>>,
    address: Address<Q>,
}

impl<P: Policy, Q: Protocol> Encased<P, Q> {
    /// The address for clients.
    pub fn address(&self) -> Address<Q> {
        self.address.clone()
    }

    /// Who waits where, and who is inside. This holds the lock while it lists them all.
    pub fn snapshot(&self) -> SerializerSnapshot {
        self.shared.inspect()
    }

    /// Changes the policy's settings, or reads its state, as
    /// [`Serializer::adjust`](crate::Serializer::adjust) does.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, `change` has not run.
    pub async fn adjust<R>(&self, change: impl FnOnce(&mut P) -> R) -> Result<R, Complaint> {
        control::await_adjustment(&*self.shared, Some(&self.shared.host.site.system)).await;
        self.shared.adjust(change)
    }

    /// Turns away every waiter and all later messages with [`Cause::Closed`], and each message comes back
    /// [in its complaint](Complaint::take_message). Requests that were admitted finish, and the actor is not stopped, so [`Address::stopped`] goes on waiting.
    pub fn close(&self) {
        let site = &self.shared.host.site;
        site.system.record_choice(Choice::Close, Some(site.id));
        if self.shared.script().is_none() {
            self.shared.close(Cause::Closed);
        }
    }
}

impl_clone!([P: Policy, Q: Protocol] Encased<P, Q>, shared, address);
impl_debug!([P: Policy, Q: Protocol] Encased<P, Q>, |it| (it.address));
impl_debug!([P, X] Encasing<P, X>, |it| { name: it.name, capacity: it.capacity });
