//! The alternative, and the builder of its guards.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::plumbing::{Minted, impl_debug};
use tokio::time::Instant;

use crate::end::Lent;
use crate::guard::{List, Local, Many, One, PutBack, When};
use crate::port::{Input, Output, Shared};
use crate::round::Waiter;
use crate::sync::Mutex;
use crate::{Receiver, Round, Sender};

/// Waits on several guards, and takes exactly one. Each time it does so is a *round*.
///
/// The partners may be alternatives too, and it never meets itself. Keep one for all the rounds of
/// a loop, with its guards in the same order. Then a guard that stays available is taken within as
/// many rounds as there are guards.
///
/// [`alternative!`](crate::alternative!) is the same with an arm for each guard.
///
/// # Examples
///
/// ```
/// use frontdesk::csp::{Alternative, Receiver, Sender};
///
/// /// Takes jobs from any number of clients, and gives each to whichever worker is free.
/// async fn dispatch(clients: Vec<Receiver<String>>, workers: Vec<Sender<String>>) {
///     let (mut rounds, mut job) = (Alternative::new(), None);
///     loop {
///         let round = rounds
///             .guards()
///             .recv_any(&clients, |_client, job| Some(job))
///             .when(job.is_none())
///             .send_any(&workers, &mut job, |_worker| None);
///         match round.await {
///             Some(next) => job = next,
///             None => break,
///         }
///     }
/// }
/// ```
#[derive(Default)]
pub struct Alternative {
    /// The guard that the next round begins at. The first round begins at any.
    pub(crate) next: Option<usize>,
    pub(crate) waiter: Option<Box<Waiter>>,
}

impl Alternative {
    /// An alternative that has had no rounds.
    pub const fn new() -> Alternative {
        Alternative { next: None, waiter: None }
    }

    /// Begins the guards of the next round.
    pub fn guards<R>(&mut self) -> Guards<'_, R, ()> {
        Guards { alternative: self, id: Minted::next(), list: (), output: PhantomData }
    }
}

impl_debug!(Alternative, |_| { .. });

/// The guards of one round of an [`Alternative`]. Await it to run the round.
///
/// Each call adds one guard, or as many as an iterator has, to the list `L`, whose type is private.
/// It also takes a closure, and the round's output is the `R` from the winner's.
///
/// A closure should only wrap its value, as in a variant of an enum, and leave the rest to a `match`
/// on the output. Two closures cannot borrow one variable mutably, and a condition cannot look at a
/// slot that an earlier guard has borrowed.
///
/// # Closing
///
/// A guard whose channel has closed is passed over. The output is `None` when:
///
/// - there are enabled sends or receives, all their channels have closed, and no boolean guard is
///   true. A timeout, a deadline or a default does not hide that, so a loop that has one still ends;
/// - the channel of an [essential](Self::essential) guard has closed;
/// - no guard of any kind is enabled.
///
/// # Cancel safety
///
/// Nothing is lost. An output guard that does not win has its value in its slot again, and an input
/// guard that does not win has taken nothing.
///
/// A round may be dropped after a partner has met one of its guards. If that is an output, its slot
/// is empty, because the value has been delivered. If it is an input, the value goes to the next
/// receive on that channel, or is a [dead letter](frontdesk_runtime::DeadLetter) if the last receiver
/// is dropped first. No closure is called.
#[must_use = "nothing is sent or received unless this is awaited"]
pub struct Guards<'a, R, L> {
    alternative: &'a mut Alternative,
    id: Minted,
    list: L,
    output: PhantomData<fn() -> R>,
}

type FromSlot<'a, T> = Output<'a, T, &'a mut Option<T>>;
type OneOutput<'a, T, F> = When<One<FromSlot<'a, T>, F>>;
type AnyOutput<'a, T, F> = Many<Output<'a, T, Shared<T>>, F, PutBack<'a, T>>;

impl<'a, R, L> Guards<'a, R, L> {
    fn and<G>(self, guard: G) -> Guards<'a, R, (L, G)> {
        let Guards { alternative, id, list, output } = self;
        Guards { alternative, id, list: (list, guard), output }
    }

    fn input<T>(&self, receiver: &'a Receiver<T>) -> Input<'a, T> {
        Input { channel: receiver.0.used_by(self.id.owner()), value: None }
    }

    fn output<T, S>(&self, sender: &'a Sender<T>, source: S) -> Output<'a, T, S> {
        Output { channel: sender.0.used_by(self.id.owner()), source }
    }

    /// An input guard, which is available when somebody is waiting to send.
    pub fn recv<T, F: FnOnce(T) -> R>(
        self,
        receiver: &'a Receiver<T>,
        then: F,
    ) -> Guards<'a, R, (L, One<Input<'a, T>, F>)> {
        let input = self.input(receiver);
        self.and(One(input, Some(then)))
    }

    /// An input guard on each of `receivers`. `then` also gets the winner's place among them.
    ///
    /// The items are references to ends, or `Option`s, of which a `None` is a disabled guard.
    pub fn recv_any<T, F: FnOnce(usize, T) -> R>(
        self,
        receivers: impl IntoIterator<Item: Lent<'a, Receiver<T>>>,
        then: F,
    ) -> Guards<'a, R, (L, Many<Input<'a, T>, F>)> {
        let members = receivers.into_iter().map(|end| Some(self.input(end.end()?))).collect();
        self.and(Many { members, then: Some(then), _kept: () })
    }

    /// An output guard, which is available when somebody is waiting to receive. If it wins, `slot`
    /// is empty. If that is empty to begin with, the guard is disabled.
    pub fn send<T, F: FnOnce() -> R>(
        self,
        sender: &'a Sender<T>,
        slot: &'a mut Option<T>,
        then: F,
    ) -> Guards<'a, R, (L, OneOutput<'a, T, F>)> {
        let (has_value, output) = (slot.is_some(), self.output(sender, slot));
        self.and(One(output, Some(then))).when(has_value)
    }

    /// An output guard on each of `senders`, all with the one value in `slot`. `then` gets the
    /// winner's place among them.
    ///
    /// The items are references to ends, or `Option`s, of which a `None` is a disabled guard.
    pub fn send_any<T, F: FnOnce(usize) -> R>(
        self,
        senders: impl IntoIterator<Item: Lent<'a, Sender<T>>>,
        slot: &'a mut Option<T>,
        then: F,
    ) -> Guards<'a, R, (L, When<AnyOutput<'a, T, F>>)> {
        let has_value = slot.is_some();
        let put_back = PutBack(Arc::new(Mutex::new(slot.take())), slot);
        let member = |end: Option<_>| Some(self.output(end?, put_back.0.clone()));
        let members = senders.into_iter().map(Lent::end).map(member).collect();
        self.and(Many { members, then: Some(then), _kept: put_back }).when(has_value)
    }

    /// An output guard for each of `outputs`, with a slot of its own. `then` gets the winner's place
    /// among them. One with an empty slot is disabled.
    ///
    /// A usual argument is `senders.iter().zip(&mut slots)`.
    pub fn send_each<T, F: FnOnce(usize) -> R>(
        self,
        outputs: impl IntoIterator<Item = (&'a Sender<T>, &'a mut Option<T>)>,
        then: F,
    ) -> Guards<'a, R, (L, Many<FromSlot<'a, T>, F>)> {
        let member = |(end, slot): (_, &'a mut Option<T>)| {
            let (has_value, output) = (slot.is_some(), self.output(end, slot));
            has_value.then_some(output)
        };
        let members = outputs.into_iter().map(member).collect();
        self.and(Many { members, then: Some(then), _kept: () })
    }

    /// A guard that is available if `condition` is true. It takes its turn with the others.
    pub fn boolean<F: FnOnce() -> R>(
        self,
        condition: bool,
        then: F,
    ) -> Guards<'a, R, (L, When<One<Local, F>>)> {
        self.and(One(Local::Boolean, Some(then))).when(condition)
    }

    /// A guard that wins if the round has waited this long for any other.
    ///
    /// # Panics
    ///
    /// The round panics if it has to wait outside a tokio runtime with its timers enabled.
    pub fn timeout<F: FnOnce() -> R>(
        self,
        limit: Duration,
        then: F,
    ) -> Guards<'a, R, (L, One<Local, F>)> {
        self.and(One(Local::Timeout(limit), Some(then)))
    }

    /// A guard that is available from `deadline` on. Unlike a timeout it then takes its turn with the
    /// others, so it is taken however busy they are.
    ///
    /// # Panics
    ///
    /// As for [`timeout`](Self::timeout).
    pub fn deadline<F: FnOnce() -> R>(
        self,
        deadline: impl Into<Instant>,
        then: F,
    ) -> Guards<'a, R, (L, One<Local, F>)> {
        self.and(One(Local::Deadline(deadline.into()), Some(then)))
    }

    /// A guard that wins if no other is available now. The round then never waits, so it can meet
    /// only a partner that does.
    pub fn default<F: FnOnce() -> R>(self, then: F) -> Guards<'a, R, (L, One<Local, F>)> {
        self.and(One(Local::Default, Some(then)))
    }
}

impl<'a, R, L, G> Guards<'a, R, (L, G)> {
    /// Disables what the call before this one added, unless `condition` is true. A disabled guard
    /// keeps its place, which the bound on rounds depends on.
    pub fn when(self, condition: bool) -> Guards<'a, R, (L, When<G>)> {
        let Guards { alternative, id, list: (list, latest), output } = self;
        Guards { alternative, id, list: (list, When(latest, condition)), output }
    }

    /// Makes the round end with `None` once a channel that the call before this one added has closed,
    /// whatever else is available. A guard that is disabled does not count.
    pub fn essential(self) -> Guards<'a, R, (L, When<G, true>)> {
        let Guards { alternative, id, list: (list, latest), output } = self;
        Guards { alternative, id, list: (list, When(latest, true)), output }
    }
}

impl<'a, R, L: List<R>> IntoFuture for Guards<'a, R, L> {
    type Output = Option<R>;
    type IntoFuture = Round<'a, R, L>;

    fn into_future(self) -> Round<'a, R, L> {
        Round::new(self.alternative, self.id, self.list)
    }
}

impl_debug!([R, L] Guards<'_, R, L>, |_| { .. });
