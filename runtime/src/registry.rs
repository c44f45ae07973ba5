//! Finds an actor by name.

use std::any::{Any, type_name};
use std::collections::HashMap;
use std::sync::Arc;

use frontdesk_trace::{Event, Id, Name};
use parking_lot::Mutex;

use crate::mailbox::Watcher;
use crate::{Address, Protocol, System, activity};

#[derive(Default)]
pub(crate) struct Registry(Mutex<HashMap<Box<str>, Arc<Entry>>>);

struct Entry {
    name: Name,
    system: System,
    id: Id,
    protocol: &'static str,
    /// An `Address` of that protocol. Each name has its own, so the type cannot be written here.
    address: Box<dyn Any + Send + Sync>,
}

impl Watcher for Entry {
    fn stopped(self: Arc<Self>) {
        let mut names = self.system.registry().0.lock();
        if names.get(&*self.name).is_some_and(|entry| Arc::ptr_eq(entry, &self)) {
            names.remove(&*self.name);
        }
    }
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

impl System {
    /// Makes `address` known by `name`, until its actor stops for good or it is unregistered.
    ///
    /// The name keeps the actor alive, and lasts through restarts. Registering the same address
    /// again does nothing, so a start hook may do it.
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
        let (name, id, protocol) = (name.into(), address.id(), type_name::<P>());
        let address_copy = Box::new(address.clone());
        let entry = Entry { name, system: self.clone(), id, protocol, address: address_copy };
        let entry = Arc::new(entry);

        let mut names = self.registry().0.lock();
        match names.get(&*entry.name) {
            None => names.insert((*entry.name).into(), entry.clone()),
            Some(old) if old.id == id && old.address.is::<Address<P>>() => return Ok(()),
            Some(_) => return Err(NameError::Taken(entry.name.clone())),
        };
        drop(names);
        address.inbox().core().watch(Arc::<Entry>::downgrade(&entry));
        Ok(())
    }

    /// The address that is registered as `name`.
    ///
    /// # Errors
    ///
    /// [`NameError::Unknown`], or [`NameError::Mismatch`] unless `P` is the very protocol that it
    /// was registered with.
    pub fn lookup<P: Protocol>(&self, name: &str) -> Result<Address<P>, NameError> {
        let entry = self.registry().0.lock().get(name).cloned();
        let (name, found) = (|| Name::from(name.to_owned()), entry.as_ref().map(|entry| entry.id));
        activity::record(self.tracer(), || Event::Lookup { name: name(), found });
        let entry = entry.ok_or_else(|| NameError::Unknown(name()))?;
        entry.address.downcast_ref().cloned().ok_or_else(|| NameError::Mismatch {
            name: name(),
            registered: entry.protocol,
            wanted: type_name::<P>(),
        })
    }

    /// Frees `name`, and says whether it was registered.
    pub fn unregister(&self, name: &str) -> bool {
        let entry = self.registry().0.lock().remove(name);
        entry.is_some()
    }
}
