//! A serializer around several actors, and the small actor that looks after those.
//!
//! An address leads to one life, and for a group that is the *keeper's*. No request passes through it. It has
//! the resources' addresses, tells the policy of their ends, and is owed each request until its handler has gone.

use std::ops::Deref;
use std::sync::{Arc, Weak};

use frontdesk_runtime::plumbing::{
    AddressExt, Choice, ComplaintExt, SystemExt, impl_clone, impl_debug, monitor_intake,
};
use frontdesk_runtime::{
    Actor, Address, Cause, Complaint, Context, Errand, Handle, Message, Protocol,
};
use frontdesk_trace::Id;

use super::extension::Grouped;
use super::group::Group;
use super::host::Shared;
use super::{Encasable, Encased, Encasing};
use crate::control;
use crate::policy::{Policy, Resource};

impl<P: Policy<Grant: AsRef<Resource>>, X: 'static> Encasing<P, X> {
    /// Encases a group of resources, in the system that the first belongs to. The policy's grant says where each
    /// message goes, as in [`Step::relay_to`](crate::policy::Step::relay_to).
    ///
    /// | When a resource | Then |
    /// |---|---|
    /// | restarts | The policy is not told. What it had in hand comes back as a complaint, and other mail waits for it. |
    /// | drains, or stops for good | The policy [is told](Policy::resource_changed) shortly after. What is sent to one that has stopped comes back as [`Cause::Stopped`]. The serializer stays open, even if none is left. |
    /// | is [replaced](EncasedGroup::replace) | It finishes what it was given, and later messages go to the new one. |
    ///
    /// To stop or drain the address ends the serializer and not its resources, whose addresses it then drops. A
    /// drain waits for those that wait and for the handlers of those inside.
    ///
    /// # Panics
    ///
    /// If there are no resources, or outside a tokio runtime.
    ///
    /// # Examples
    ///
    /// ```
    /// use frontdesk::policy::{Layout, Policy, Resource, Step, layout};
    /// use frontdesk::{Actor, Context, Describe, Encasing, Handle, Message};
    ///
    /// struct Owner(u32);
    /// impl Message for Owner { type Reply = String; }
    /// impl Describe<u32> for Owner { fn describe(&self) -> u32 { self.0 } }
    ///
    /// struct Shard;
    /// impl Actor for Shard { type Protocol = Owner; }
    /// impl Handle<Owner> for Shard {
    ///     async fn handle(&mut self, _: Owner, cx: &mut Context<Self>) -> String { cx.name().into() }
    /// }
    ///
    /// struct ByParity;
    /// layout!(LAYOUT { crowds: INSIDE; });
    ///
    /// impl Policy for ByParity {
    ///     type Request = u32;
    ///     type Grant = Resource;
    ///     const LAYOUT: Layout = LAYOUT;
    ///
    ///     fn entry(&mut self, &key: &u32) -> Step<Self> {
    ///         Step::relay_to(Resource(key as usize % 2), INSIDE)
    ///     }
    /// }
    ///
    /// # frontdesk::testkit::run(async |system| {
    /// let shards = ["even", "odd"].map(|name| system.spawn(name, Shard));
    /// let shards = Encasing::new("shards", ByParity).around_all(shards).address();
    /// assert_eq!(shards.ask(Owner(7)).await.unwrap(), "odd");
    /// # });
    /// ```
    #[track_caller]
    pub fn around_all<Q>(
        mut self,
        resources: impl IntoIterator<Item = Address<Q>>,
    ) -> EncasedGroup<P, Q>
    where
        Q: Encasable<P, Grouped<X>>,
    {
        let resources: Vec<_> = resources.into_iter().collect();
        let system =
            resources.first().expect("a group needs a resource").inbox().site().system.clone();
        (0..resources.len()).for_each(|at| self.policy.resource_changed(Resource(at), true));
        let group = Group::new(resources.iter().map(|it| it.inbox().clone()).collect());
        let resources = resources.into_iter().map(|address| (address, None)).collect();
        let keeper = Keeper { resources, shared: Weak::new(), replayed: None };
        let keeper = system.actor(format!("{} keeper", self.name)).stop_on_panic().spawn(keeper);
        let life = keeper.inbox().clone().into_life();
        let encased = self.extended::<Grouped<X>>().build(life, None, Some(group));
        // Only a shutdown can have stopped it, and that closes the serializer too.
        let _ = keeper.try_tell(Order::Begin(encased.shared.clone()));
        EncasedGroup { encased, keeper }
    }
}

/// A serializer around several actors, for its owner. See [`Encasing::around_all`].
pub struct EncasedGroup<P: Policy, Q: Protocol> {
    encased: Encased<P, Q>,
    keeper: Address<Order<P, Q>>,
}

impl<P: Policy, Q: Protocol> EncasedGroup<P, Q> {
    /// Puts `address` in the place of `resource`, and gives the one that was there. The place after the last adds
    /// one to the group. The policy is told that it [is up](Policy::resource_changed).
    ///
    /// # Errors
    ///
    /// If the place is further on than that, the serializer has ended, or the policy panics.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the replacement may still be made.
    pub async fn replace(
        &self,
        resource: Resource,
        address: Address<Q>,
    ) -> Result<Option<Address<Q>>, Complaint> {
        self.keeper.ask(Order::Replace(resource, address)).await?
    }
}

impl<P: Policy, Q: Protocol> Deref for EncasedGroup<P, Q> {
    type Target = Encased<P, Q>;

    fn deref(&self) -> &Encased<P, Q> {
        &self.encased
    }
}

impl_clone!([P: Policy, Q: Protocol] EncasedGroup<P, Q>, encased, keeper);
impl_debug!([P: Policy, Q: Protocol] EncasedGroup<P, Q>, |it| (it.encased));

struct Keeper<P: Policy, Q: Protocol> {
    /// Each with the errand that watches it.
    resources: Vec<(Address<Q>, Option<Errand>)>,
    /// Weak, since waiters that nothing can serve any more are turned away as it is dropped.
    shared: Weak<Shared<P, Q>>,
    /// In a replay, the log says how long it lasts.
    replayed: Option<Arc<Shared<P, Q>>>,
}

enum Order<P: Policy, Q: Protocol> {
    Begin(Arc<Shared<P, Q>>),
    /// The address with this id, which was in this place, takes no new mail.
    Gone(Resource, Id),
    Replace(Resource, Address<Q>),
}

impl<P: Policy, Q: Protocol> Message for Order<P, Q> {
    type Reply = Result<Option<Address<Q>>, Complaint>;
    const IS_REPORTED: bool = false;
}

impl<P: Policy, Q: Protocol> Actor for Keeper<P, Q> {
    type Protocol = Order<P, Q>;
    const IS_USERS: bool = false;
}

impl<P: Policy, Q: Protocol> Handle<Order<P, Q>> for Keeper<P, Q> {
    async fn handle(
        &mut self,
        order: Order<P, Q>,
        cx: &mut Context<Self>,
    ) -> Result<Option<Address<Q>>, Complaint> {
        match order {
            Order::Begin(shared) => {
                self.shared = Arc::downgrade(&shared);
                self.replayed = shared.script().is_some().then_some(shared);
                (0..self.resources.len()).for_each(|at| self.watch(Resource(at), cx));
            }
            Order::Gone(resource, id) if self.resources[resource.0].0.id() == id => {
                self.tell(resource, None, cx).await?;
            }
            Order::Gone(..) => {}
            Order::Replace(resource, address) => return self.replace(resource, address, cx).await,
        }
        Ok(None)
    }
}

impl<P: Policy, Q: Protocol> Keeper<P, Q> {
    fn watch(&mut self, resource: Resource, cx: &Context<Self>) {
        let (address, errand) = &mut self.resources[resource.0];
        *errand = Some(monitor_intake(cx, address, Order::Gone(resource, address.id())));
    }

    async fn replace(
        &mut self,
        resource @ Resource(index): Resource,
        address: Address<Q>,
        cx: &mut Context<Self>,
    ) -> Result<Option<Address<Q>>, Complaint> {
        let count = self.resources.len();
        if index > count {
            let why = format!("there is no place {index} in a group of {count} resources");
            return Err(Complaint::failed(why));
        }
        self.tell(resource, Some(address.clone()), cx).await?;
        self.resources.push((address, None));
        let old = (index < count).then(|| self.resources.swap_remove(index));
        self.watch(resource, cx);
        Ok(old.map(|(address, errand)| {
            errand.inspect(Errand::cancel);
            address
        }))
    }

    /// Tells the serializer that `resource` is this one from now on, or else is down.
    async fn tell(
        &self,
        resource: Resource,
        address: Option<Address<Q>>,
        cx: &mut Context<Self>,
    ) -> Result<(), Complaint> {
        let shared = self.shared.upgrade();
        let lasts = cx.system().observe(Choice::Upgrade, None, shared.is_some());
        let shared = shared.filter(|_| lasts).ok_or_else(|| Complaint::new(Cause::Closed, None))?;
        control::await_adjustment(&*shared, Some(cx.system())).await;
        let (told, _old) = shared.change(|desk, calls| {
            let new = calls.0.group.as_mut().zip(address.as_ref());
            let old = new.and_then(|(group, new)| group.set(resource, new.inbox().clone()));
            (desk.adjust(|policy| policy.resource_changed(resource, address.is_some()), calls), old)
        });
        told
    }
}
