//! A pool of objects that are made on demand and can break, such as connections.
//!
//! ```
//! use std::convert::Infallible;
//! use std::time::Duration;
//!
//! use frontdesk::pool::{Manager, ObjectPool, Pooled};
//!
//! struct Buffers;
//!
//! impl Manager for Buffers {
//!     type Object = Vec<u8>;
//!     type Error = Infallible;
//!
//!     async fn make(&self) -> Result<Vec<u8>, Infallible> {
//!         Ok(Vec::with_capacity(4096))
//!     }
//!
//!     async fn check(&self, buffer: &mut Vec<u8>) -> bool {
//!         buffer.clear();
//!         buffer.capacity() <= 65_536
//!     }
//! }
//!
//! # frontdesk::testkit::run(async |_| {
//! let pool = ObjectPool::builder("buffers", Buffers, 8).max_idle(Duration::from_secs(60)).build();
//! let mut buffer = pool.get().await.unwrap();
//! buffer.extend(b"lent");
//! Pooled::discard(buffer);
//! # });
//! ```

pub(crate) mod places;

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::plumbing::{AbortHandle, TaskExt, abortable, impl_clone, impl_debug};
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Complaint, System};
use frontdesk_trace::Name;
use scopeguard::{ScopeGuard, guard};
use tokio::time::{Instant, sleep};

use self::places::{Item, Places, Retired};
use crate::Serializer;
use crate::guard::OwnedPass;
use crate::policies::InvalidSetting;
use crate::policies::setting::{check_limit, or_panic};
use crate::policy::Backlog;

/// How many sweeps there are in the shorter of a pool's two limits on time.
const SWEEPS: u32 = 16;
const SHORTEST_PERIOD: Duration = Duration::from_millis(1);

/// Makes and checks a pool's objects. Both run in the borrower's task, with no lock held.
///
/// For a replay, put their I/O in an [input](System::input).
pub trait Manager: Send + Sync + 'static {
    /// What is lent.
    type Object: Send + 'static;
    /// Why one could not be made.
    type Error;

    /// Makes an object. Implement this as an `async fn`.
    fn make(&self) -> impl Future<Output = Result<Self::Object, Self::Error>> + Send;

    /// Whether an object that has been lent before is fit to be lent again. It may reset that too. By default all are.
    #[expect(unused_variables, reason = "the name is for implementers")]
    fn check(&self, object: &mut Self::Object) -> impl Future<Output = bool> + Send {
        std::future::ready(true)
    }
}

/// Lends objects, each to one borrower at a time and in order of arrival. Its clones are the same pool.
///
/// It is a [`Serializer`], so it has events, snapshots, [deadlines](frontdesk_runtime::with_deadline) and replay.
///
/// `T` is always the manager's object. As a parameter, it lets a task hold a pool whatever lifetimes the manager has.
pub struct ObjectPool<M: Manager, T: Send + 'static = <M as Manager>::Object>(Arc<Inner<M, T>>);

struct Inner<M, T: Send + 'static> {
    places: Arc<Serializer<(), Places<T>>>,
    retired: Arc<Retired<T>>,
    manager: M,
    max_age: Option<Duration>,
    sweeper: Option<AbortHandle>,
}

/// The settings of an [`ObjectPool`].
#[must_use = "there is no pool until `build` is called"]
pub struct ObjectPoolBuilder<M> {
    name: Name,
    manager: M,
    limit: usize,
    backlog: Backlog,
    max_idle: Option<Duration>,
    max_age: Option<Duration>,
}

/// Why a pool has lent nothing.
#[derive(Debug, thiserror::Error)]
pub enum PoolError<E> {
    /// The request was turned away, or the pool is closed.
    #[error(transparent)]
    Refused(Complaint),
    /// No object was fit to be lent, and the manager could not make one.
    #[error(transparent)]
    Make(E),
}

/// How full a pool is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PoolStatus {
    /// The most objects that it may have.
    pub limit: usize,
    /// Those that are lent, or are being made or checked.
    pub lent: usize,
    /// Those that are not.
    pub idle: usize,
}

impl<M: Manager> ObjectPoolBuilder<M> {
    /// Limits how many may wait for an object, and for how long. By default there is no limit.
    pub fn backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }

    /// Retires an object that has been idle for this long, or up to an eighth longer.
    pub fn max_idle(self, limit: Duration) -> Self {
        Self { max_idle: Some(limit), ..self }
    }

    /// Retires an object that is this old, or up to a sixteenth older. One that is lent goes as it comes back.
    pub fn max_age(self, limit: Duration) -> Self {
        Self { max_age: Some(limit), ..self }
    }

    /// Makes the pool, with no objects yet. With a limit on time, it has a task until its last clone is dropped.
    ///
    /// # Panics
    ///
    /// If its limit is 0, or if it needs a task and this is outside a tokio runtime.
    #[track_caller]
    pub fn build(self) -> ObjectPool<M> {
        or_panic(self.try_build())
    }

    /// Like [`build`](Self::build), with an error for a limit of 0.
    pub fn try_build(self) -> Result<ObjectPool<M>, InvalidSetting> {
        let ObjectPoolBuilder { name, manager, limit, backlog, max_idle, max_age } = self;
        check_limit(limit)?;
        let policy = Places::new(limit, backlog);
        let (retired, places) = (policy.retired.clone(), Arc::new(Serializer::bare(name, policy)));
        let sweeper = max_idle.into_iter().chain(max_age).min().map(|shortest| {
            let period = (shortest / SWEEPS).max(SHORTEST_PERIOD);
            spawn(sweep(places.clone(), retired.clone(), period, max_idle))
        });
        Ok(ObjectPool(Arc::new(Inner { places, retired, manager, max_age, sweeper })))
    }
}

impl<M: Manager> ObjectPool<M> {
    /// A pool of at most `limit` objects, with the default settings.
    ///
    /// # Panics
    ///
    /// If `limit` is 0.
    #[track_caller]
    pub fn new(name: impl Into<Name>, manager: M, limit: usize) -> Self {
        ObjectPool::builder(name, manager, limit).build()
    }

    /// The same, with settings to choose.
    pub fn builder(name: impl Into<Name>, manager: M, limit: usize) -> ObjectPoolBuilder<M> {
        let (name, backlog) = (name.into(), Backlog::UNBOUNDED);
        ObjectPoolBuilder { name, manager, limit, backlog, max_idle: None, max_age: None }
    }

    /// Waits for a place, and gives an idle object that has passed its check, or else a new one.
    ///
    /// # Errors
    ///
    /// If the request is turned away, or no object can be made. Each call tries that once, and then the next waiter does.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped or the manager panics, the place is given back. An object that was being checked is
    /// dropped.
    #[track_caller]
    pub fn get(
        &self,
    ) -> impl Future<Output = Result<Pooled<M::Object>, PoolError<M::Error>>> + Send {
        let (pool, request) = (&*self.0, self.0.places.clone().pass_owned(()));
        async move {
            // A request that is dropped once it has been admitted may retire the object that it never saw.
            let retired = guard(&pool.retired, |retired| retired.drop_all());
            let mut pass = { request }.await.map_err(PoolError::Refused)?;
            if let Some(mut item) = pass.take()
                && pool.manager.check(&mut item.object).await
            {
                *pass = Some(item);
            } else {
                // The one that it replaces may have only just been retired.
                retired.drop_all();
                let object = pool.manager.make().await.map_err(PoolError::Make)?;
                *pass =
                    Some(Item::new(object, pool.max_age.and_then(|age| now().checked_add(age))));
            }
            Ok(Pooled { pass, _afterwards: DropsRetired(ScopeGuard::into_inner(retired).clone()) })
        }
    }

    /// Changes the limit. Objects beyond it are retired, those that are lent as they come back. At 0 nobody gets one.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, nothing has changed.
    pub fn set_limit(&self, limit: usize) -> impl Future<Output = ()> + Send {
        self.adjust(move |places| places.set_limit(limit))
    }

    /// How full it is.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn status(&self) -> impl Future<Output = PoolStatus> + Send {
        self.adjust(|it| PoolStatus { limit: it.limit, lent: it.lent, idle: it.idle.len() })
    }

    /// Turns away every waiter and all later requests, retires every object, and waits for those that are lent.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped once it has begun, the pool is still closed.
    pub fn close(&self) -> impl Future<Output = ()> + Send {
        let Inner { places, sweeper, .. } = &*self.0;
        async move {
            places.close();
            sweeper.iter().for_each(AbortHandle::abort);
            self.set_limit(0).await;
            places.drain().await;
        }
    }

    /// Who waits, and who has an object.
    pub fn snapshot(&self) -> SerializerSnapshot {
        self.0.places.snapshot()
    }

    /// What makes its objects.
    pub fn manager(&self) -> &M {
        &self.0.manager
    }

    async fn adjust<R>(&self, change: impl FnOnce(&mut Places<M::Object>) -> R) -> R {
        let output = self.0.places.adjust(change).await.expect("a pool's own changes do not panic");
        self.0.retired.drop_all();
        output
    }
}

impl<M, T: Send + 'static> Drop for Inner<M, T> {
    fn drop(&mut self) {
        self.sweeper.iter().for_each(AbortHandle::abort);
    }
}

fn now() -> Instant {
    System::current().map_or_else(Instant::now, |system| system.now())
}

/// Any clone of a pool may be the last, so the end of its task is no event of that one's holder.
fn spawn(task: impl Future<Output = ()> + Send + 'static) -> AbortHandle {
    if let Some(system) = System::current() {
        return system.spawn_task(task).abort_handle();
    }
    let (task, handle) = abortable(task);
    tokio::spawn(task);
    handle
}

async fn sweep<T: Send + 'static>(
    places: Arc<Serializer<(), Places<T>>>,
    retired: Arc<Retired<T>>,
    period: Duration,
    max_idle: Option<Duration>,
) {
    loop {
        match System::current() {
            Some(system) => system.sleep(period).await,
            None => sleep(period).await,
        }
        let now = now();
        let _ = places.adjust(|places| places.sweep(now, max_idle)).await;
        retired.drop_all();
    }
}

/// An object that is lent. It goes back to its pool when this is dropped, unless that is in a panic.
#[must_use = "the object goes back as soon as this is dropped"]
pub struct Pooled<T: Send + 'static> {
    pass: OwnedPass<Places<T>>,
    _afterwards: DropsRetired<T>,
}

struct DropsRetired<T>(Arc<Retired<T>>);

impl<T> Drop for DropsRetired<T> {
    fn drop(&mut self) {
        self.0.drop_all();
    }
}

const LENT: &str = "a place has its object while that is lent";

impl<T: Send + 'static> Pooled<T> {
    /// Drops the object, and then gives its place back. The pool makes another when one is needed.
    pub fn discard(mut this: Self) {
        *this.pass = None;
    }
}

impl<T: Send + 'static> Deref for Pooled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.pass.as_ref().expect(LENT).object
    }
}

impl<T: Send + 'static> DerefMut for Pooled<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.pass.as_mut().expect(LENT).object
    }
}

impl<T: Send + fmt::Debug + 'static> fmt::Debug for Pooled<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl_clone!([M: Manager] ObjectPool<M>, 0);
impl_debug!([M: Manager] ObjectPool<M>, |it| (it.0.places));
impl_debug!([M] ObjectPoolBuilder<M>, |it| { name: it.name, limit: it.limit, .. });
