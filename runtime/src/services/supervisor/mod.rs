//! Supervision trees.
//!
//! A supervisor is an actor. Each child has a task of its own that outlasts its runs, and
//! waits between them for the supervisor's word. The child tells of each start and end by a
//! message, so a supervisor's decisions follow from the order of its mail.
//!
//! `actor` decides by the `rules` on each `notice`, `child` is a child's task and record, and `subtree`
//! and `origin` order first starts.

mod actor;
mod child;
mod notice;
mod origin;
mod rules;
mod subtree;

use std::convert::Infallible;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_trace::{Id, Name};

use self::actor::{Children, Supervising, SupervisorActor};
pub(super) use self::child::GRACE;
use self::child::{Child, ChildState, Nested, UNLIMITED, start_limit};
use self::notice::Notice;
use self::origin::Origin;
use self::rules::Rules;
use self::subtree::{Place, Predecessor, Subtree};
use crate::actor::{ActorBuilder, Ordinary, Runner, Unsupervised};
use crate::address::Address;
use crate::life::{ActorCell, Exit, KeepAlive, Life};
use crate::services::Backoff;
use crate::system::System;
use crate::util::impl_debug;

pub use self::child::Supervised;
pub use self::rules::{Restart, Strategy};

/// A handle to an actor that starts others in order, and restarts them when they crash.
///
/// A child's address, its queued messages and the serializers around it all survive a restart. Only
/// its state is built anew. A panic in any of its handlers is a crash.
///
/// A supervisor and its children run until they are stopped, even with no handle or address left.
/// It needs a tokio runtime with timers.
///
/// # Examples
///
/// ```
/// use frontdesk::{Actor, Context, Handle, Message, Strategy, System};
///
/// struct Divide(u32, u32);
/// impl Message for Divide { type Reply = u32; }
///
/// struct Calculator;
/// impl Actor for Calculator { type Protocol = Divide; }
///
/// impl Handle<Divide> for Calculator {
///     async fn handle(&mut self, Divide(a, b): Divide, _: &mut Context<Self>) -> u32 {
///         a / b
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), frontdesk::Complaint> {
/// let tree = System::new("docs").supervisor("tree").strategy(Strategy::RestForOne).spawn();
/// let calculator = tree.child("calculator").spawn(|| Calculator);
///
/// let complaint = calculator.ask(Divide(1, 0)).await.unwrap_err();
/// assert_eq!(complaint.to_string(), "calculator: panicked: attempt to divide by zero");
/// assert_eq!(calculator.ask(Divide(84, 2)).await?, 42);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Supervisor {
    address: Address<Notice>,
    cell: Arc<ActorCell<Notice>>,
    subtree: Arc<Subtree>,
}

impl System {
    /// Begins the supervisor at the root of a tree.
    pub fn supervisor(&self, name: impl Into<Name>) -> SupervisorBuilder<'_> {
        let actor = ActorBuilder::new(self, name.into(), Unsupervised);
        SupervisorBuilder { actor, rules: Rules::DEFAULT }
    }
}

impl Supervisor {
    /// Begins a child. Children may be added at any time. They start one after another in the order
    /// in which they were added, and stop in the reverse, unless they are [independent](Strategy::Independent).
    ///
    /// That order runs through a whole tree that is built without an await. Once the program has
    /// awaited, a slow start in a branch holds up those outside it only for its grace.
    pub fn child(&self, name: impl Into<Name>) -> ActorBuilder<'_, Ordinary, Supervised<'_>> {
        ActorBuilder::new(&self.address.site().system, name.into(), Supervised::new(self, GRACE))
    }

    /// Begins a child that is itself a supervisor. When it is restarted, so are all its children.
    pub fn supervisor(&self, name: impl Into<Name>) -> SupervisorBuilder<'_, Supervised<'_>> {
        let supervision = Supervised::new(self, UNLIMITED);
        let actor = ActorBuilder::new(&self.address.site().system, name.into(), supervision);
        SupervisorBuilder { actor, rules: Rules::DEFAULT }
    }

    /// [Drains](Address::drain) the children, last to first, and then ends the supervisor for good.
    ///
    /// A child that is down and has mail is restarted for that, without its backoff.
    pub fn drain(&self) {
        self.address.drain();
    }

    /// [Kills](Address::kill) the supervisor and all its children.
    pub fn kill(&self) {
        self.address.kill();
    }

    /// Waits until the supervisor and everyone below it have ended for good, and says why it did.
    /// [`Exit::Escalated`] means that it gave up on its children.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn stopped(&self) -> impl Future<Output = Exit> + Send + use<> {
        self.address.stopped()
    }

    /// The supervisor's id.
    pub fn id(&self) -> Id {
        self.address.id()
    }

    /// The supervisor's name.
    pub fn name(&self) -> &str {
        self.address.name()
    }
}

impl_debug!(Supervisor, |it| { name: it.name(), id: it.id() });

/// The settings of a supervisor that is yet to start.
#[derive(Debug)]
#[must_use = "nothing starts until `spawn` is called"]
pub struct SupervisorBuilder<'a, S = Unsupervised> {
    actor: ActorBuilder<'a, Supervising, S>,
    rules: Rules,
}

impl<S> SupervisorBuilder<'_, S> {
    /// Which children are restarted with one that has crashed. The default is none but itself.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.rules.strategy = strategy;
        self
    }

    /// Gives up when there would be more than `restarts` restarts within `period`, over all its
    /// children. The default is 5 in 10 seconds.
    ///
    /// It then stops its children and ends with [`Exit::Escalated`], which is a crash to its own
    /// supervisor. With [`Strategy::Independent`] it counts each child's restarts apart, and gives up only on that child.
    pub fn limit(mut self, restarts: usize, period: Duration) -> Self {
        (self.rules.restarts, self.rules.period) = (restarts, period);
        self
    }

    /// Refuses a child that is added while it has `count`. That one is never started: its factory is dropped, and
    /// [`Address::started`] and its messages complain with [`Cause::Refused`](crate::Cause::Refused). By default there
    /// is no limit.
    pub fn max_children(mut self, count: usize) -> Self {
        self.rules.max_children = count;
        self
    }

    /// Waits `first` before it restarts a child, and twice as long each further time, up to
    /// `longest`. After a run that has lasted `longest`, it is `first` again. By default it does
    /// not wait.
    ///
    /// Restarts that are far enough apart never reach the [`limit`](Self::limit).
    ///
    /// # Panics
    ///
    /// If `first` is longer than `longest`.
    #[track_caller]
    pub fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.rules.backoff = Backoff::new(first, longest);
        self
    }
}

impl SupervisorBuilder<'_> {
    /// Starts the supervisor, with no children yet.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn(self) -> Supervisor {
        let (supervisor, subtree) =
            (SupervisorActor::new(self.rules, Arc::default()), Subtree::new(None, self.rules));
        let own = subtree.clone();
        let cell =
            self.actor.stop_on_panic().launch(Some(supervisor), |mut runner, _, _| async move {
                own.origin.note_first_poll();
                Runner::run::<(), Supervising>(&mut runner).await;
                own.outlive_children(&runner.cx.cell.clone()).await;
            });
        // Never given back, so that it runs without a handle.
        cell.refs().retain(KeepAlive::Address);
        Supervisor { address: Address::retained(cell.clone()), cell, subtree }
    }
}

impl SupervisorBuilder<'_, Supervised<'_>> {
    /// When it is restarted. The default is [`Restart::Permanent`].
    pub fn restart(mut self, restart: Restart) -> Self {
        self.actor = self.actor.restart(restart);
        self
    }

    /// Adds the supervisor to its parent, with no children yet.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn(mut self) -> Supervisor {
        let subtree =
            Subtree::new(Some(self.actor.supervision.supervisor.subtree.clone()), self.rules);
        let (rules, children) = (self.rules, Arc::default());
        let nested = Nested { subtree: subtree.clone(), saved: Arc::downgrade(&children) };
        self.actor.supervision.nested = Some(nested);
        let state =
            move || ready(Ok::<_, Infallible>(SupervisorActor::new(rules, Arc::clone(&children))));
        let own = subtree.clone();
        let cell = self.actor.spawn_cell(|cell| {
            let cell = cell.clone();
            (state, Some(Box::pin(async move { own.outlive_children(&cell).await })))
        });
        Supervisor { address: Address::retained(cell.clone()), cell, subtree }
    }
}
