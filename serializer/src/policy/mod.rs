//! Writing a rule of who goes next.
//!
//! A request gains *possession* of its serializer on entry. The [`Policy`] then gives it a
//! [`Step`]: wait in a [`Queue`] until a *guarantee* holds, join a [`Crowd`] and use the
//! resource, or be refused. Whenever possession is released, the serializer evaluates the
//! guarantee at the head of each queue, and a waiter whose guarantee holds goes before anyone else
//! enters or leaves. So a policy never signals, and needs no code for cancellation unless it
//! keeps counts of its own.
//!
//! ```
//! use frontdesk::policy::{Layout, Policy, Step, layout};
//! use frontdesk::{Access, Serializer};
//!
//! /// One writer beside any number of readers.
//! struct SingleWriter;
//!
//! layout!(LAYOUT { queues: WAITING; crowds: READERS, WRITER; });
//!
//! impl Policy for SingleWriter {
//!     type Request = Access;
//!     type Grant = ();
//!     const LAYOUT: Layout = LAYOUT;
//!
//!     fn entry(&mut self, access: &Access) -> Step<Self> {
//!         match access {
//!             Access::Read => Step::join(READERS),
//!             Access::Write => {
//!                 Self::enqueue(WAITING).guarantee(|s, _| s.empty(WRITER)).join(WRITER)
//!             }
//!         }
//!     }
//! }
//!
//! let database = Serializer::bare("database", SingleWriter);
//! let _writer = database.try_pass(Access::Write).unwrap();
//! assert!(database.try_pass(Access::Read).is_ok());
//! assert!(database.try_pass(Access::Write).is_err());
//! ```

// The traits and types that a policy is written with. Of the rest of the crate, they use only the
// desk's counts, which a `View` reads.
pub(crate) mod backlog;
pub(crate) mod departure;
pub(crate) mod description;
pub(crate) mod intercept;
pub(crate) mod layout;
pub(crate) mod refusal;
pub(crate) mod stay;
pub(crate) mod step;
pub(crate) mod view;

use std::time::Duration;

pub use backlog::Backlog;
pub use departure::{Departure, Outcome};
pub use description::{Description, FromAccess};
pub use frontdesk_trace::Discipline;
pub use intercept::{Intercept, ThenTo};
pub use layout::{Crowd, Layout, Queue};
pub use refusal::Refusal;
pub use stay::Stay;
pub use step::{Enqueue, Guaranteed, Resource, Step};
pub use view::{Places, View};

#[doc(inline)]
pub use crate::__layout as layout;

/// A rule of who goes next.
///
/// Its methods, steps and guarantees run under the serializer's lock, on whichever thread
/// released possession. Keep them short. They must not block or call the same serializer.
///
/// If one of them panics, the serializer closes, and every waiter gets
/// [`Cause::FaultyPolicy`](frontdesk_runtime::Cause::FaultyPolicy). So it does if, before the lock
/// is released, one request goes on enqueuing on guarantees that hold. It may do that 20,000 times.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a policy",
    note = "the name comes first, then the policy, and then the value or the address",
    note = "`frontdesk::policies` has the shipped ones, such as `Fcfs::new()`"
)]
#[expect(unused_variables, reason = "the names are for implementers")]
pub trait Policy: Send + Sized + 'static {
    /// The little that the policy needs to know about a request.
    type Request: Description;

    /// What a request carries while it is in a crowd, such as a pooled object. Usually `()`.
    /// Unless [`leave`](Self::leave) keeps it, it is dropped there, under the lock.
    type Grant: Send + 'static;

    /// The queues and crowds, from [`layout!`].
    const LAYOUT: Layout;

    /// Whether [`entry`](Self::entry) may change anything that a guarantee reads in the state.
    ///
    /// Setting this to `false` lets a request join a busy queue without the heads' guarantees being
    /// evaluated again. If that is untrue, a waiter may go later than it could have.
    const ENTRY_CHANGES_STATE: bool = size_of::<Self>() > 0;

    /// The same for [`cancel`](Self::cancel) and [`head_waited`](Self::head_waited).
    ///
    /// Setting this to `false` lets a request leave a first-ready queue without the others'
    /// guarantees being evaluated again.
    const CANCEL_CHANGES_STATE: bool = size_of::<Self>() > 0;

    /// Decides the first step of a new request.
    fn entry(&mut self, request: &Self::Request) -> Step<Self>;

    /// Comes just before the [`entry`](Self::entry) of a request that has a
    /// [deadline](frontdesk_runtime::with_deadline), so that the policy can keep that in the description. It is
    /// on the clock of [`tick`](Self::tick).
    ///
    /// The serializer itself turns a request away once its deadline has passed.
    fn deadline(&mut self, request: &mut Self::Request, deadline: Duration) {}

    /// A request leaves its crowd, and gives its grant back. This follows every join, also when the
    /// request was cancelled or the resource panicked.
    fn leave(&mut self, request: &Self::Request, departure: Departure, grant: Self::Grant) {}

    /// A request leaves `queue` unserved: it was given up, or turned away from there.
    fn cancel(&mut self, request: &Self::Request, queue: Queue) {}

    /// A writer will only read from now on. Returns the crowd that it moves to, or `None` to keep
    /// it where it is.
    fn downgrade(&mut self, request: &mut Self::Request) -> Option<Crowd> {
        None
    }

    /// Runs the closure of an [`adjust`](crate::Serializer::adjust), which may put a whole new policy
    /// in this one's place. A policy that keeps track of the requests that wait or are inside
    /// carries that over here, since the new one will see them leave.
    ///
    /// ```
    /// # struct Budget { spent: u64 }
    /// # impl Budget {
    /// fn around_adjust<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
    ///     let spent = self.spent;
    ///     let output = change(self);
    ///     self.spent = spent;
    ///     output
    /// }
    /// # }
    /// ```
    fn around_adjust<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        change(self)
    }

    /// No more requests will come, so the policy should let go any that it holds back for the sake
    /// of later ones. A guarantee can ask [`View::is_draining`] instead.
    ///
    /// The actor that the serializer encases has begun to drain, or the serializer's last address
    /// has gone, or its system's shutdown has been held up for 10 ms. Requests that were on their
    /// way, or that come from actors which are still finishing, may yet enter. This is called again
    /// after each later adjustment, which may have put a new policy in place.
    fn draining(&mut self) {}

    /// How many may wait in `queue`, and for how long. By default there is no limit.
    fn backlog(&self, queue: Queue) -> Backlog {
        Backlog::UNBOUNDED
    }

    /// How long the members of `crowd` stay wanted. By default there is no limit.
    fn stay(&self, crowd: Crowd) -> Stay {
        Stay::UNBOUNDED
    }

    /// Who makes way for whom, under a [yielding](Stay::yielding) stay. The lowest number is the most urgent.
    fn urgency(&self, request: &Self::Request) -> i64 {
        0
    }

    /// One of a [group](crate::Encasing::around_all) of resources is up, or no longer is.
    ///
    /// Each is up before the first entry, and when it has been [replaced](crate::EncasedGroup::replace). It is
    /// down from shortly after it begins to drain or stops for good. A restart is no change.
    fn resource_changed(&mut self, resource: Resource, is_up: bool) {}

    /// The place of a key in a per-key queue, given its earliest waiter. The lowest goes first, and
    /// ties go in order of arrival. A key with `None` is held back.
    ///
    /// It is asked again only when that waiter changes, when a request with that key joins or
    /// leaves a crowd, and after [`adjust`](crate::Serializer::adjust) or
    /// [`draining`](Self::draining). So there may be any number of keys.
    fn rank(&self, queue: Queue, head: &Self::Request) -> Option<i64> {
        Some(0)
    }

    /// Whether the serializer is to read the clock for this policy. Only then does it call
    /// [`tick`](Self::tick), [`alarm`](Self::alarm) and [`head_waited`](Self::head_waited), and time
    /// waits and visits.
    fn is_timed(&self) -> bool {
        false
    }

    /// Time has passed, and it is `now` since the serializer first needed the clock. Waiters whose
    /// guarantees then hold go before anything else happens.
    ///
    /// This precedes each entry, departure, cancellation and adjustment, and follows each alarm.
    /// After an adjustment it is repeated with the same time, for the sake of a new policy. It is the
    /// only clock that a policy may go by, and a replay gives it the recorded times.
    fn tick(&mut self, now: Duration) {}

    /// How much longer it is until time alone may make the guarantee of `head` hold. There is a
    /// [`tick`](Self::tick) by then, give or take the millisecond of tokio's timers.
    ///
    /// It is asked after every change, of each queue's head and of all in a first-ready queue. Zero
    /// is the same as `None`.
    fn alarm(view: &View<'_, Self>, head: &Self::Request) -> Option<Duration> {
        None
    }

    /// The head of `queue` is about to leave it, served or not, and has been in it this long. In a
    /// queue that goes by arrival, nobody there has waited longer.
    fn head_waited(&mut self, queue: Queue, waited: Duration) {}

    /// Begins a step that waits in `queue`. Call this; there is no need to implement it.
    fn enqueue(queue: Queue) -> Enqueue<Self> {
        Enqueue::new(queue)
    }
}
