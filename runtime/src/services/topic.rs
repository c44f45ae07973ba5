//! Publish and subscribe: the messages of a [`Topic`].

use std::collections::HashMap;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;

use frontdesk_trace::{Id, Name};

use crate::activity::{Fact, survey};
use crate::actor::{Actor, Context, Handle, Receive};
use crate::address::{Address, SendError};
use crate::complaint::Cause;
use crate::life::ActorCell;
use crate::message::{Accepts, Continuation, Letter, Message};
use crate::protocol;
use crate::steer::{Choice, Step};
use crate::util::{Trim, cut, impl_debug};

/// An actor that gives a copy of each message to all its subscribers.
///
/// They all get the messages in one order, and their replies are dropped. Each chooses what happens
/// when its mailbox is full: see [`WhenFull`]. A subscription keeps its actor alive and lasts
/// through that one's restarts. It ends when either actor stops, or the topic is restarted.
///
/// A subscriber that the topic waits for may itself be waiting to subscribe or unsubscribe. So when
/// an actor sends [`Subscribe`] or [`Unsubscribe`], that does not wait for room. And while the topic
/// waits, such a message goes ahead of those that are being published, if it comes from that
/// subscriber or an actor that this one awaits, or from a hook while the subscriber restarts.
///
/// # Examples
///
/// ```
/// use frontdesk::Topic;
/// use frontdesk::topic::{Publish, Subscribe, WhenFull};
///
/// #[derive(Clone)]
/// struct Price(u32);
/// impl frontdesk::Message for Price { type Reply = (); }
///
/// frontdesk::testkit::run(async |test| {
///     let prices = test.spawn("prices", Topic::new());
///     let mut trader = test.probe::<Price>("trader");
///     prices.ask(Subscribe::new(&trader.address(), WhenFull::Wait)).await.unwrap();
///
///     assert_eq!(prices.ask(Publish(Price(42))).await.unwrap().delivered, 1);
///     assert_eq!(trader.expect::<Price>().await.0.0, 42);
/// });
/// ```
pub struct Topic<M: Message> {
    /// In the order of subscription, with a gap for each that has left since the last message.
    subscribers: Vec<Option<Subscriber<M>>>,
    places: HashMap<Id, usize>,
    /// How far it had got with a message that it has put back: the place, and the counts.
    paused: Option<(usize, Published)>,
}

protocol! {
    /// The protocol of a [`Topic`].
    pub Topics<M: Message> = Publish<M> | Subscribe<M> | Unsubscribe
}

/// What a [`Topic`] does when a subscriber's mailbox is full. No message is ever lost silently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhenFull {
    /// It waits, and so holds up the other subscribers and, in the end, the publishers.
    Wait,
    /// It skips this subscriber, and counts that in [`Subscription::lost`] and [`Published::lost`].
    Skip,
}

/// Publishes a message. The reply comes once every subscriber has it or has been skipped.
#[derive(Debug)]
pub struct Publish<M>(pub M);

impl<M: Message> Message for Publish<M> {
    type Reply = Published;

    fn label(&self) -> Option<Name> {
        self.0.label()
    }
}

/// What became of a published message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Published {
    /// How many subscribers have it.
    pub delivered: usize,
    /// How many were skipped because they had no room.
    pub lost: usize,
}

/// Adds a subscriber. Subscribing again changes only its [`WhenFull`], so a start hook may do it.
pub struct Subscribe<M: Message>(Subscriber<M>);

impl<M: Message> Subscribe<M> {
    /// Subscribes the actor at `address`.
    pub fn new<P: Accepts<M>>(address: &Address<P>, when_full: WhenFull) -> Self {
        let subscription = Subscription(Arc::default());
        Subscribe(Subscriber { address: address.narrow(), when_full, subscription })
    }
}

impl<M: Message> Message for Subscribe<M> {
    type Reply = Subscription;

    fn urgent_for(&self) -> Option<Id> {
        Some(self.0.address.id())
    }
}

/// Removes the subscriber with this [id](Address::id). The reply says whether there was one.
#[derive(Debug)]
pub struct Unsubscribe(pub Id);

impl Message for Unsubscribe {
    type Reply = bool;

    fn urgent_for(&self) -> Option<Id> {
        Some(self.0)
    }
}

/// A subscriber's count of what it has missed.
#[derive(Clone, Debug)]
pub struct Subscription(Arc<AtomicU64>);

impl Subscription {
    /// How many messages it was skipped for.
    pub fn lost(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

struct Subscriber<M: Message> {
    address: Address<M>,
    when_full: WhenFull,
    subscription: Subscription,
}

impl<M: Message + Clone> Topic<M> {
    /// A topic with no subscribers, to be spawned.
    pub fn new() -> Self {
        Topic { subscribers: Vec::new(), places: HashMap::new(), paused: None }
    }

    /// Closes the gaps, and forgets subscribers that have stopped.
    fn compact(&mut self) {
        if self.paused.is_some() {
            return;
        }
        self.subscribers.retain(|place| place.as_ref().is_some_and(|at| !at.address.is_closed()));
        let ids = self.subscribers.iter().flatten().map(|subscriber| subscriber.address.id());
        self.places = ids.zip(0..).collect();
        self.subscribers.trim();
    }
}

impl<M: Message + Clone> Default for Topic<M> {
    fn default() -> Self {
        Topic::new()
    }
}

impl<M: Message + Clone> Actor for Topic<M> {
    type Protocol = Topics<M>;
    const IS_USERS: bool = false;
}

/// What came of a wait for a subscriber.
enum Told<M: Message> {
    Finished(Result<(), SendError<M>>),
    /// This message to the topic has to go first. In a replay the log says which.
    Overtaken(Option<Id>),
}

/// Tells a subscriber, unless the topic gets a message that the subscriber may be waiting for.
async fn tell<M: Message>(
    topic: &ActorCell<Topics<M>>,
    subscriber: &Address<M>,
    message: M,
    request: Option<Id>,
) -> Told<M> {
    let (system, mut sending) = (&topic.site.system, subscriber.tell(message));
    let mut urgent = pin!(async {
        if system.step(|| Step::Choice(Choice::Urgent, None)).await.is_some() {
            return None;
        }
        Some(topic.urgent(subscriber.inbox().clone().into_life()).await)
    });
    poll_fn(|cx| {
        if let Poll::Ready(outcome) = Pin::new(&mut sending).poll(cx) {
            return Poll::Ready(Told::Finished(outcome));
        }
        survey::report(|| Fact::Answers(request));
        if !sending.0.is_in_line() {
            return Poll::Pending;
        }
        survey::disregard_waker();
        urgent.as_mut().poll(cx).map(|msg| {
            system.record_choice(Choice::Urgent, None);
            Told::Overtaken(msg)
        })
    })
    .await
}

impl<M: Message + Clone> Receive<Publish<M>> for Topic<M> {
    async fn receive(
        &mut self,
        message: Publish<M>,
        mut continuation: Continuation<Published>,
        cx: &mut Context<Self>,
    ) {
        let (first, mut published) = self.paused.take().unwrap_or_default();
        for (place, subscriber) in self.subscribers.iter().enumerate().skip(first) {
            let Some(Subscriber { address, when_full, subscription }) = subscriber else {
                continue;
            };
            let copy = message.0.clone();
            let told = match when_full {
                WhenFull::Wait => tell(&cx.cell, address, copy, continuation.request()).await,
                WhenFull::Skip => Told::Finished(address.try_tell(copy)),
            };
            let outcome = match told {
                Told::Finished(outcome) => outcome,
                Told::Overtaken(urgent) => {
                    self.paused = Some((place, published));
                    cx.put_back(Topics::wrap(Letter { message, continuation }));
                    return urgent.into_iter().for_each(|msg| cx.cell.promote(msg));
                }
            };
            match outcome {
                Ok(()) => published.delivered += 1,
                Err(error) if matches!(error.cause(), Cause::Full) => {
                    subscription.0.fetch_add(1, Ordering::Relaxed);
                    published.lost += 1;
                }
                Err(_) => {}
            }
        }
        if published.delivered + published.lost < self.subscribers.len() {
            self.compact();
        }
        continuation.resume(published);
    }
}

impl<M: Message + Clone> Handle<Subscribe<M>> for Topic<M> {
    async fn handle(
        &mut self,
        Subscribe(new): Subscribe<M>,
        _: &mut Context<Self>,
    ) -> Subscription {
        let place = self.places.get(&new.address.id());
        if let Some(old) = place.and_then(|&place| self.subscribers[place].as_mut()) {
            old.when_full = new.when_full;
            return old.subscription.clone();
        }
        if self.subscribers.len() == self.subscribers.capacity() {
            self.compact();
            self.subscribers.reserve(self.subscribers.len());
        }
        let subscription = new.subscription.clone();
        self.places.insert(new.address.id(), self.subscribers.len());
        self.subscribers.push(Some(new));
        subscription
    }
}

impl<M: Message + Clone> Handle<Unsubscribe> for Topic<M> {
    async fn handle(&mut self, Unsubscribe(id): Unsubscribe, _: &mut Context<Self>) -> bool {
        let gone = self.places.remove(&id).and_then(|place| self.subscribers[place].take());
        if cut(self.places.len(), self.subscribers.capacity()).is_some() {
            self.compact();
        }
        gone.is_some()
    }
}

impl_debug!([M: Message] Topic<M>, |it| { subscribers: it.places.len() });
impl_debug!([M: Message] Subscribe<M>, |it| (it.0.address, it.0.when_full));
