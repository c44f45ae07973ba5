//! Finds an actor by name.

use std::any::{Any, type_name};
use std::collections::HashMap;
use std::sync::Arc;

use frontdesk_trace::{Event, Id, Name};
use parking_lot::Mutex;

use crate::activity;
use crate::activity::needs_others;
use crate::address::{Address, WeakAddress};
use crate::life::{Life, Watcher};
use crate::message::Protocol;
use crate::steer::{Choice, Expected};
use crate::system::System;
use crate::util::Trim;

type Names = HashMap<Box<str>, Arc<Registration>>;

#[derive(Default)]
pub(crate) struct Registry {
    names: Mutex<Names>,
    /// A replay may be ahead of a look-up, so it keeps each entry that there has been, with a
    /// `WeakAddress`.
    pub(crate) past: Mutex<HashMap<(Box<str>, Id), Registration>>,
}

pub(crate) struct Registration {
    name: Name,
    system: System,
    id: Id,
    actor: Arc<dyn Life>,
    protocol: &'static str,
    /// An `Address` of that protocol. Each name has its own, so the type cannot be written here.
    address: Box<dyn Any + Send + Sync>,
}

impl Watcher for Registration {
    fn stopped(self: Arc<Self>) {
        let mut names = self.system.registry().names.lock();
        if names.get(&*self.name).is_some_and(|entry| Arc::ptr_eq(entry, &self)) {
            names.remove(&*self.name);
            names.trim();
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.actor.unwatch();
    }
}

/// Whoever closes an actor removes its names a moment later, and others may see its end before that.
fn find<'a>(names: &'a Names, name: &str) -> Option<&'a Arc<Registration>> {
    names.get(name).filter(|entry| !entry.actor.is_closed())
}

/// Why a name could not be registered or looked up.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NameError {
    /// Another address has the name.
    #[error("the name {0:?} is taken")]
    Taken(Name),
    /// No address has the name.
    #[error("no actor is registered as {0:?}")]
    Unknown(Name),
    /// The name's address is of another protocol.
    #[error("{name:?} is registered for {registered}, not for {wanted}")]
    Mismatch {
        /// The name.
        name: Name,
        /// The protocol that it was registered with.
        registered: &'static str,
        /// The protocol that it was looked up with.
        wanted: &'static str,
    },
}

const USES_NAMES: &str = "uses the registry of names";

impl System {
    /// Makes `address` known by `name`, until its actor stops for good or it is unregistered.
    ///
    /// The name keeps the actor alive, and lasts through restarts. It is free as soon as the actor
    /// takes no more mail, which is before its stop hook has run: to take over from an actor, await
    /// [`stopped`](Address::stopped). Registering the same address again does nothing, so a start
    /// hook may do it.
    ///
    /// # Errors
    ///
    /// [`NameError::Taken`].
    ///
    /// # Examples
    ///
    /// ```
    /// use frontdesk::{Address, System, Topic, topic::Topics};
    /// # #[derive(Clone)] struct Price;
    /// # impl frontdesk::Message for Price { type Reply = (); }
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), frontdesk::NameError> {
    /// let system = System::new("docs");
    /// system.register("prices", &system.spawn("prices", Topic::<Price>::new()))?;
    ///
    /// let prices: Address<Topics<Price>> = system.lookup("prices")?;
    /// assert!(system.lookup::<Price>("prices").is_err());
    /// # Ok(()) }
    /// ```
    pub fn register<P: Protocol>(
        &self,
        name: impl Into<Name>,
        address: &Address<P>,
    ) -> Result<(), NameError> {
        needs_others(USES_NAMES);
        let (name, id, protocol) = (name.into(), address.id(), type_name::<P>());
        let (address_copy, actor) =
            (Box::new(address.clone()), address.inbox().clone().into_life());
        let entry =
            Registration { name, system: self.clone(), id, actor, protocol, address: address_copy };
        let entry = Arc::new(entry);

        let mut names = self.registry().names.lock();
        let is_same = |old: &Arc<Registration>| old.id == id && old.address.is::<Address<P>>();
        let recorded = self.recall(Choice::Register, Some(id));
        let is_free =
            recorded.map_or(find(&names, &entry.name).is_none_or(is_same), |free| free != 0);
        let _old = is_free.then(|| names.insert((*entry.name).into(), entry.clone()));
        drop(names);
        if !self.observe(Choice::Register, Some(id), is_free) {
            return Err(NameError::Taken(entry.name.clone()));
        }
        if self.script().is_some() {
            let (name, address) = (entry.name.clone(), Box::new(address.downgrade()));
            let actor = entry.actor.clone();
            let past = Registration { name, system: self.clone(), id, actor, protocol, address };
            self.registry().past.lock().insert(((*entry.name).into(), id), past);
        }
        address.inbox().life().watch(Arc::<Registration>::downgrade(&entry));
        Ok(())
    }

    /// The address that is registered as `name`.
    ///
    /// # Errors
    ///
    /// [`NameError::Unknown`], or [`NameError::Mismatch`] unless `P` is the very protocol that it
    /// was registered with.
    pub fn lookup<P: Protocol>(&self, name: &str) -> Result<Address<P>, NameError> {
        needs_others(USES_NAMES);
        let own = || Name::from(name.to_owned());
        let found = match self.peek() {
            Some(Expected::Lookup(found)) => found.and_then(|id| self.look_back(name, id)),
            _ => {
                let entry = find(&self.registry().names.lock(), name).cloned();
                entry.map(|entry| (entry.id, entry.protocol, entry.address.downcast_ref().cloned()))
            }
        };
        activity::record(self.tracer(), || Event::Lookup {
            name: own(),
            found: found.as_ref().map(|found| found.0),
        });
        let (_, registered, address) = found.ok_or_else(|| NameError::Unknown(own()))?;
        address.ok_or_else(|| NameError::Mismatch {
            name: own(),
            registered,
            wanted: type_name::<P>(),
        })
    }

    fn look_back<P: Protocol>(
        &self,
        name: &str,
        id: Id,
    ) -> Option<(Id, &'static str, Option<Address<P>>)> {
        let past = self.registry().past.lock();
        if let Some(entry) = past.get(&(name.into(), id)) {
            return Some((
                id,
                entry.protocol,
                entry.address.downcast_ref().map(WeakAddress::revive),
            ));
        }
        // A replay may also be behind a registration.
        let address = self.roster().past_address(id)?;
        Some((id, type_name::<P>(), Some(address)))
    }

    /// Frees `name`, and says whether it was registered.
    pub fn unregister(&self, name: &str) -> bool {
        needs_others(USES_NAMES);
        let is_taken = self.recall(Choice::Unregister, None) != Some(0);
        let mut names = self.registry().names.lock();
        let entry = is_taken.then(|| names.remove(name)).flatten();
        names.trim();
        drop(names);
        self.observe(Choice::Unregister, None, entry.is_some())
    }
}
