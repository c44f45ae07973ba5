//! Chapter 6 and the appendix: Hoare's monitor.
//!
//! An actor keeps the continuations of those who wait. The monitor's variables travel with
//! possession, so whoever has them is the one inside. A wait is one message, which both gives them
//! back and joins the condition's queue: the step that 8.5 shows semaphores to lack.

use std::collections::BTreeMap;
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use frontdesk::{
    Actor, Address, Complaint, Context, Continuation, Handle, Id, Message, Name, Receive, System,
    event, protocol,
};

/// Variables `S` that one process has at a time, with a condition for each value of `C`. A clone is
/// the same monitor.
///
/// Processes enter in order of arrival. A signal hands possession straight to the condition's
/// earliest waiter, so what the signaller saw is still true, and a wait needs no loop. As in the
/// thesis, a signal is the last thing that a procedure does.
///
/// # Examples
///
/// ```
/// use frontdesk::{Complaint, join};
/// use frontdesk_classics::greif::Monitor;
///
/// #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
/// struct Filled;
///
/// # frontdesk::testkit::run(async |system| {
/// let slot = Monitor::new(system, "slot", None);
/// let take = async {
///     let mut inside = slot.enter().await?;
///     if inside.is_none() {
///         inside = inside.wait(Filled).await?;
///     }
///     Ok::<_, Complaint>(inside.take())
/// };
/// let put = async {
///     let mut inside = slot.enter().await.unwrap();
///     *inside = Some(7);
///     inside.signal(Filled);
/// };
/// assert_eq!(join(take, put).await.0.unwrap(), Some(7));
/// # });
/// ```
pub struct Monitor<S: Send + 'static, C: Condition>(Address<Requests<S, C>>);

/// What names a condition, such as an enum. Its `Debug` form is its name in the log.
pub trait Condition: Copy + Ord + Debug + Send + Sync + 'static {}

impl<C: Copy + Ord + Debug + Send + Sync + 'static> Condition for C {}

/// Possession of a [`Monitor`], which lends its variables. Dropping it leaves the monitor.
#[must_use = "dropping this leaves the monitor"]
pub struct Inside<S: Send + 'static, C: Condition> {
    monitor: Monitor<S, C>,
    /// `None` once they have been given back.
    variables: Option<S>,
    ticket: u64,
    /// What it signals as it leaves. Until a waiter has noticed its turn, that is the signal that it
    /// was given, so that one who has given up passes it on.
    signal: Option<C>,
}

struct Enter<S, C>(PhantomData<(S, C)>);
struct Wait<S: Send + 'static, C: Condition>(Inside<S, C>, C);
struct Leave<S, C>(S, Option<C>);

impl<S: Send + 'static, C: Condition> Message for Enter<S, C> {
    type Reply = Inside<S, C>;
}

impl<S: Send + 'static, C: Condition> Message for Wait<S, C> {
    type Reply = Inside<S, C>;
}

impl<S: Send + 'static, C: Condition> Message for Leave<S, C> {
    type Reply = ();
}

protocol!(Requests<S: Send, C: Condition> = Enter<S, C> | Wait<S, C> | Leave<S, C>);

impl<S: Send + 'static, C: Condition> Monitor<S, C> {
    /// `cons-monitor`.
    pub fn new(system: &System, name: impl Into<Name>, variables: S) -> Self {
        let keeper = Keeper { variables: Some(variables), waiters: BTreeMap::new() };
        // Leaving cannot wait for room. Each process has one message under way at most.
        Monitor(system.actor(name).unbounded().spawn(keeper))
    }

    /// Waits for possession. It fails only once the system is shut down.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, its turn goes to the next process.
    pub async fn enter(&self) -> Result<Inside<S, C>, Complaint> {
        self.0.ask(Enter(PhantomData)).await
    }

    /// The monitor's id in its events.
    pub fn id(&self) -> Id {
        self.0.id()
    }
}

impl<S: Send + 'static, C: Condition> Inside<S, C> {
    /// Gives up possession until `condition` is signalled. It fails only once the system is shut
    /// down.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, the process has left, and its signal goes to the next waiter.
    pub async fn wait(self, condition: C) -> Result<Self, Complaint> {
        let monitor = self.monitor.clone();
        let mut inside = monitor.0.ask(Wait(self, condition)).await?;
        inside.signal = None;
        Ok(inside)
    }

    /// Leaves, and hands possession to the earliest waiter on `condition` if there is one.
    pub fn signal(mut self, condition: C) {
        self.signal = Some(condition);
    }

    fn give_up(&mut self) -> Option<S> {
        let variables = self.variables.take()?;
        let (monitor, ticket) = (self.monitor.id(), self.ticket);
        event!("monitor-released", monitor, ticket, signal = self.signal.map(name));
        Some(variables)
    }
}

impl<S: Send + 'static, C: Condition> Drop for Inside<S, C> {
    fn drop(&mut self) {
        if let Some(variables) = self.give_up() {
            // A monitor that has stopped has no more use for them.
            let _ = self.monitor.0.try_tell(Leave(variables, self.signal));
        }
    }
}

impl<S: Send + 'static, C: Condition> Deref for Inside<S, C> {
    type Target = S;

    fn deref(&self) -> &S {
        self.variables.as_ref().expect("it is inside")
    }
}

impl<S: Send + 'static, C: Condition> DerefMut for Inside<S, C> {
    fn deref_mut(&mut self) -> &mut S {
        self.variables.as_mut().expect("it is inside")
    }
}

fn name(condition: impl Debug) -> String {
    format!("{condition:?}")
}

/// A queue's name in the log. The queue outside the monitor is `None`.
fn queue_name(queue: Option<impl Debug>) -> String {
    queue.map_or("(outside)".into(), name)
}

/// A waiter's queue, and its ticket.
type Place<C> = (Option<C>, u64);

struct Keeper<S: Send + 'static, C: Condition> {
    /// `None` while a process is inside.
    variables: Option<S>,
    waiters: BTreeMap<Place<C>, Continuation<Inside<S, C>>>,
}

impl<S: Send + 'static, C: Condition> Keeper<S, C> {
    fn enqueue(
        &mut self,
        queue: Option<C>,
        then_to: Continuation<Inside<S, C>>,
        cx: &Context<Self>,
    ) {
        let ticket = cx.seq();
        event!("monitor-queued", monitor = cx.id(), ticket, queue = queue_name(queue));
        self.waiters.insert((queue, ticket), then_to);
    }

    /// Gives possession to a waiter on `signal`, or else to one outside, or else to nobody.
    fn hand_over(&mut self, variables: S, signal: Option<C>, cx: &Context<Self>) {
        let mut first_of =
            |queue| self.waiters.extract_if((queue, 0)..=(queue, u64::MAX), |_, _| true).next();
        let Some(((queue, ticket), then_to)) = first_of(signal).or_else(|| first_of(None)) else {
            return self.variables = Some(variables);
        };
        event!("monitor-admitted", monitor = cx.id(), ticket, queue = queue_name(queue));
        let monitor = Monitor(cx.address());
        then_to.resume(Inside { monitor, variables: Some(variables), ticket, signal: queue });
    }
}

impl<S: Send + 'static, C: Condition> Actor for Keeper<S, C> {
    type Protocol = Requests<S, C>;
}

impl<S: Send + 'static, C: Condition> Receive<Enter<S, C>> for Keeper<S, C> {
    async fn receive(
        &mut self,
        _: Enter<S, C>,
        then_to: Continuation<Inside<S, C>>,
        cx: &mut Context<Self>,
    ) {
        self.enqueue(None, then_to, cx);
        if let Some(variables) = self.variables.take() {
            self.hand_over(variables, None, cx);
        }
    }
}

impl<S: Send + 'static, C: Condition> Receive<Wait<S, C>> for Keeper<S, C> {
    async fn receive(
        &mut self,
        Wait(mut inside, condition): Wait<S, C>,
        then_to: Continuation<Inside<S, C>>,
        cx: &mut Context<Self>,
    ) {
        self.enqueue(Some(condition), then_to, cx);
        let variables = inside.give_up().expect("it is inside");
        self.hand_over(variables, None, cx);
    }
}

impl<S: Send + 'static, C: Condition> Handle<Leave<S, C>> for Keeper<S, C> {
    async fn handle(&mut self, Leave(variables, signal): Leave<S, C>, cx: &mut Context<Self>) {
        self.hand_over(variables, signal, cx);
    }
}

impl<S: Send + 'static, C: Condition> Clone for Monitor<S, C> {
    fn clone(&self) -> Self {
        Monitor(self.0.clone())
    }
}

impl<S: Send + 'static, C: Condition> Debug for Monitor<S, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Monitor").field(&self.0.name()).finish()
    }
}

impl<S: Debug + Send + 'static, C: Condition> Debug for Inside<S, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Inside").field(&**self).finish()
    }
}
