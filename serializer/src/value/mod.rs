//! A serializer around a value, or around nothing.
//!
//! `lazy` has the desk, and `host` gives a whole one its inputs. `acquire` is a request's future, and
//! `guard`, `lend` and `membership` are what that gives. They may use `shared` and all that it may.

mod acquire;
pub mod guard;
mod host;
mod lazy;
mod lend;
mod membership;
mod steered;
mod timeout;
mod wakers;

use std::sync::Arc;

use frontdesk_runtime::plumbing::{
    Choice, Followed, Inspect, SystemExt, current_tracer, impl_debug, mint, record,
};
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Complaint, System};
use frontdesk_trace::{Event, Id, Kind, Name};

use self::guard::{
    Acquire, Bare, OwnedPass, OwnedReadGuard, OwnedWriteGuard, Pass, Read, ReadGuard, Write,
    WriteGuard,
};
use self::lazy::LazyDesk;
use self::lend::Lendable;
use crate::policy::{FromAccess, Policy};
use crate::{Access, control};

/// A value that is lent to tasks in the order that a [`Policy`] decides.
///
/// It works from any tokio task, like tokio's `RwLock`, and as there a panic does not poison it.
/// Whatever the policy decides, `&mut T` is never lent beside another reference: the request
/// that would alias it gets [`Cause::FaultyPolicy`](frontdesk_runtime::Cause::FaultyPolicy).
/// [`Serializer::bare`] makes one that gives out passes for a resource kept elsewhere.
///
/// Every request can end in a [`Complaint`], if the policy refuses it or the serializer is closed.
/// See [`Acquire`] for cancel safety, labels, and the `try_` and `blocking_` form of any request.
///
/// # Examples
///
/// ```
/// use frontdesk::Serializer;
/// use frontdesk::policies::WriterPriority;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), frontdesk::Complaint> {
/// let scores = Serializer::new("scores", WriterPriority::new(), Vec::new());
/// scores.write().await?.push(7);
///
/// let (a, b) = (scores.read().await?, scores.read().await?);
/// assert_eq!(a[0] + b[0], 14);
/// assert!(scores.try_write().is_err());
/// # Ok(()) }
/// ```
pub struct Serializer<T, P: Policy> {
    /// Shared, so that the system's snapshot can find it.
    desk: Arc<LazyDesk<P>>,
    /// It is steered or was made outside any system, so a system's request has more to see to.
    is_unusual: bool,
    value: Lendable<T>,
}

impl<T, P: Policy> Serializer<T, P> {
    /// Wraps `value`.
    ///
    /// Its events go to the system that it is made in, or else to the current subscriber.
    pub fn new(name: impl Into<Name>, policy: P, value: T) -> Self {
        let (id, name, tracer) = (mint(), name.into(), current_tracer());
        let kind = Kind::Serializer;
        record(&tracer, || Event::Spawn { child: id, kind, name: Some(name.clone()) });
        let desk = Arc::new(LazyDesk::new(id, name, tracer, policy));
        if let Some(system) = &desk.system {
            system.enrol(Arc::<LazyDesk<P>>::downgrade(&desk));
            if let Some(script) = system.script() {
                script.follow(id, Followed::Serializer(desk.whole().clone()));
            }
        }
        let is_unusual = desk.system.as_ref().is_none_or(System::is_steered);
        Serializer { desk, is_unusual, value: Lendable::new(value) }
    }

    /// Its system, if that is replayed or simulated.
    fn steered(&self) -> Option<&System> {
        self.desk.system.as_ref().filter(|_| self.is_unusual)
    }

    /// Reports queue depths, crowd sizes, wait times and refusals to the current recorder of the
    /// `metrics` crate, with the serializer's name as a label. Install the recorder first.
    #[cfg(feature = "metrics")]
    #[must_use]
    pub fn metered(self) -> Self {
        let meter = crate::desk::meter::Meter::new::<P>(&self.desk.name);
        self.desk.whole().lock().desk.set_meter(meter);
        self
    }

    /// Asks for `&T`, with a description of the policy's own type.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[inline]
    #[track_caller]
    pub fn read_with(&self, request: P::Request) -> Acquire<&Self, Read>
    where
        T: Sync,
    {
        Acquire::new(self, request)
    }

    /// Asks for `&mut T`, with a description of the policy's own type.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[inline]
    #[track_caller]
    pub fn write_with(&self, request: P::Request) -> Acquire<&Self, Write> {
        Acquire::new(self, request)
    }

    /// Like [`read_with`](Self::read_with), for a guard that keeps the `Arc`.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[inline]
    #[track_caller]
    pub fn read_owned_with(self: Arc<Self>, request: P::Request) -> Acquire<Arc<Self>, Read>
    where
        T: Sync,
    {
        Acquire::new(self, request)
    }

    /// Like [`write_with`](Self::write_with), for a guard that keeps the `Arc`.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[inline]
    #[track_caller]
    pub fn write_owned_with(self: Arc<Self>, request: P::Request) -> Acquire<Arc<Self>, Write> {
        Acquire::new(self, request)
    }

    /// Changes the policy's settings, or reads its state. Whoever can then go does.
    ///
    /// `change` runs under the serializer's lock, as the policy's own code does. It waits for no
    /// request, and is asynchronous only so that a replay can put it in its place.
    ///
    /// # Errors
    ///
    /// If `change` panics, which closes the serializer.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, `change` has not run.
    ///
    /// # Examples
    ///
    /// ```
    /// use frontdesk::Serializer;
    /// use frontdesk::policies::Exclusion;
    ///
    /// # frontdesk::testkit::run(async |_| {
    /// let renders = Serializer::bare("renders", Exclusion::limit(1));
    /// let _first = renders.try_pass(()).unwrap();
    /// renders.adjust(|policy| policy.set_limit(2)).await.unwrap();
    /// assert!(renders.try_pass(()).is_ok());
    /// # });
    /// ```
    pub async fn adjust<R>(&self, change: impl FnOnce(&mut P) -> R) -> Result<R, Complaint> {
        control::await_adjustment(&**self.desk.whole(), self.steered()).await;
        self.desk.whole().adjust(change)
    }

    /// Turns away every waiter and all later requests with
    /// [`Cause::Closed`](frontdesk_runtime::Cause::Closed). Guards that are out stay good.
    pub fn close(&self) {
        System::current().inspect(|system| system.record_choice(Choice::Close, Some(self.id())));
        self.desk.whole().close_in_turn();
    }

    /// Turns away later requests with [`Cause::Closed`](frontdesk_runtime::Cause::Closed), and waits until all the
    /// others have been served and have left. The policy is told that [no more will come](Policy::draining).
    ///
    /// To turn the waiters away too, [`close`](Self::close) it first. A task that holds a guard would wait for itself.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped once it has begun, later requests are still turned away.
    ///
    /// # Examples
    ///
    /// ```
    /// use frontdesk::policies::Exclusion;
    /// use frontdesk::{Serializer, join};
    ///
    /// # frontdesk::testkit::run(async |system| {
    /// let uploads = Serializer::bare("uploads", Exclusion::limit(8));
    /// let last = uploads.pass(()).await.unwrap();
    /// join(uploads.drain(), async { drop(last) }).await;
    /// assert!(uploads.try_pass(()).is_err());
    /// # });
    /// ```
    pub async fn drain(&self) {
        let shared = self.desk.whole();
        control::await_adjustment(&**shared, self.steered()).await;
        let emptied = shared.change(|desk, form| desk.shut(form)).lost();
        match System::current() {
            Some(system) => _ = system.await_choice(Choice::Emptied, self.id(), emptied).await,
            None => emptied.await,
        }
        // In a log, this is what follows the last exit.
        let _ = self.adjust(|_| ()).await;
    }

    /// Whether it takes no more requests, after [`close`](Self::close), [`drain`](Self::drain) or a fault of its policy.
    pub fn is_closed(&self) -> bool {
        let seen = self.desk.if_whole().is_some_and(|it| it.look(|desk| desk.refusal().is_some()));
        System::current()
            .map_or(seen, |system| system.observe(Choice::Closed, Some(self.id()), seen))
    }

    /// What every request is told, if it is closed.
    #[cfg(feature = "tower")]
    pub(crate) fn refusal(&self) -> Option<Complaint> {
        let closed = frontdesk_runtime::Cause::Closed;
        let refusal =
            |desk: &crate::desk::Desk<P>| desk.refusal().unwrap_or(desk.complaint(closed));
        self.is_closed().then(|| self.desk.whole().look(refusal))
    }

    /// Who waits where, and who is inside. This holds the lock while it lists them all.
    pub fn snapshot(&self) -> SerializerSnapshot {
        self.desk.inspect()
    }

    /// The serializer's id in its events.
    pub fn id(&self) -> Id {
        self.desk.id
    }

    /// The value, with no request, since nobody else can have the serializer.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    /// Unwraps the value.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

/// For policies that schedule on [`Access`], or on nothing.
impl<T, P: Policy> Serializer<T, P> {
    /// Asks for `&T`.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[inline]
    #[track_caller]
    pub fn read(&self) -> Acquire<&Self, Read>
    where
        T: Sync,
        P::Request: FromAccess,
    {
        self.read_with(Access::Read.into())
    }

    /// Asks for `&mut T`.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[inline]
    #[track_caller]
    pub fn write(&self) -> Acquire<&Self, Write>
    where
        P::Request: FromAccess,
    {
        self.write_with(Access::Write.into())
    }

    /// Like [`read`](Self::read), for a guard that keeps the `Arc`.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[inline]
    #[track_caller]
    pub fn read_owned(self: Arc<Self>) -> Acquire<Arc<Self>, Read>
    where
        T: Sync,
        P::Request: FromAccess,
    {
        self.read_owned_with(Access::Read.into())
    }

    /// Like [`write`](Self::write), for a guard that keeps the `Arc`.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[inline]
    #[track_caller]
    pub fn write_owned(self: Arc<Self>) -> Acquire<Arc<Self>, Write>
    where
        P::Request: FromAccess,
    {
        self.write_owned_with(Access::Write.into())
    }

    /// [`read`](Self::read), if that needs no waiting. See [`Acquire::try_now`].
    #[track_caller]
    pub fn try_read(&self) -> Result<ReadGuard<'_, T, P>, Complaint>
    where
        T: Sync,
        P::Request: FromAccess,
    {
        self.read().try_now()
    }

    /// [`write`](Self::write), if that needs no waiting. See [`Acquire::try_now`].
    #[track_caller]
    pub fn try_write(&self) -> Result<WriteGuard<'_, T, P>, Complaint>
    where
        P::Request: FromAccess,
    {
        self.write().try_now()
    }

    /// [`read_owned`](Self::read_owned), if that needs no waiting. See [`Acquire::try_now`].
    #[track_caller]
    pub fn try_read_owned(self: Arc<Self>) -> Result<OwnedReadGuard<T, P>, Complaint>
    where
        T: Sync,
        P::Request: FromAccess,
    {
        self.read_owned().try_now()
    }

    /// [`write_owned`](Self::write_owned), if that needs no waiting. See [`Acquire::try_now`].
    #[track_caller]
    pub fn try_write_owned(self: Arc<Self>) -> Result<OwnedWriteGuard<T, P>, Complaint>
    where
        P::Request: FromAccess,
    {
        self.write_owned().try_now()
    }

    /// [`read`](Self::read) for synchronous code. See [`Acquire::blocking`].
    #[track_caller]
    pub fn blocking_read(&self) -> Result<ReadGuard<'_, T, P>, Complaint>
    where
        T: Sync,
        P::Request: FromAccess,
    {
        self.read().blocking()
    }

    /// [`write`](Self::write) for synchronous code. See [`Acquire::blocking`].
    #[track_caller]
    pub fn blocking_write(&self) -> Result<WriteGuard<'_, T, P>, Complaint>
    where
        P::Request: FromAccess,
    {
        self.write().blocking()
    }
}

/// For a resource that is kept elsewhere.
impl<P: Policy> Serializer<(), P> {
    /// A serializer with no value. It lends nothing, so its policy may admit any requests together.
    pub fn bare(name: impl Into<Name>, policy: P) -> Self {
        Serializer::new(name, policy, ())
    }

    /// Asks for a pass, which keeps the request in its crowd until it is dropped.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[inline]
    #[track_caller]
    pub fn pass(&self, request: P::Request) -> Acquire<&Self, Bare> {
        Acquire::new(self, request)
    }

    /// Like [`pass`](Self::pass), for a pass that keeps the `Arc`. It can move into
    /// `spawn_blocking`, and then stays in its crowd until that work has really ended.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[inline]
    #[track_caller]
    pub fn pass_owned(self: Arc<Self>, request: P::Request) -> Acquire<Arc<Self>, Bare> {
        Acquire::new(self, request)
    }

    /// [`pass`](Self::pass), if that needs no waiting. See [`Acquire::try_now`].
    #[track_caller]
    pub fn try_pass(&self, request: P::Request) -> Result<Pass<'_, P>, Complaint> {
        self.pass(request).try_now()
    }

    /// [`pass_owned`](Self::pass_owned), if that needs no waiting. See [`Acquire::try_now`].
    #[track_caller]
    pub fn try_pass_owned(self: Arc<Self>, request: P::Request) -> Result<OwnedPass<P>, Complaint> {
        self.pass_owned(request).try_now()
    }
}

impl_debug!([T, P: Policy] Serializer<T, P>, |it| { name: it.desk.name, id: it.desk.id, .. });
