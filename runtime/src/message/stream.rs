//! A reply that comes item by item: the handler's side, and the buffer between that and the caller.
//!
//! A serializer holds a reply back until its request leaves, so the items cannot travel in one. The caller
//! makes the buffer, and its continuation leads the handler to that. The reply itself only ends the stream.
//!
//! An item's id is the buffer's child. Its `feed` is recorded before it goes in, and its `take` after it
//! has come out.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::{mem, thread};

use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::{Event, Id};
use futures_util::{Stream, StreamExt};
use parking_lot::Mutex;

use super::{Continuation, Interest, Link, Loss};
use crate::System;
use crate::activity::{self, before, budget, recorded_wait};
use crate::complaint::{Complaint, wake};
use crate::steer::Choice;
use crate::util::{Trim, impl_debug};

const NO_READER: &str = "a streamed reply has to be asked for with `ask_stream`";

/// The [`Reply`](crate::Message::Reply) of a message that is answered with a stream of `T`.
///
/// A caller uses [`Address::ask_stream`](crate::Address::ask_stream), which has an example. The handler takes
/// the continuation, and makes a [`Feed`] of it. Only a policy sees this value, once the stream has ended.
pub struct Streamed<T> {
    /// Set only in the blank one that a feed begins with.
    buffer: Option<Arc<Buffer<T>>>,
    cost: Option<u32>,
    /// Why it ended early.
    pub(crate) cut: Option<Complaint>,
}

impl<T> Streamed<T> {
    /// What the handler [has said](Feed::set_cost) that the stream cost.
    pub fn cost(&self) -> Option<u32> {
        self.cost
    }

    pub(super) fn room(&self) -> Option<usize> {
        Some(self.buffer.as_ref()?.capacity)
    }
}

pub(crate) struct Buffer<T> {
    id: Id,
    capacity: usize,
    pub(crate) system: System,
    state: Mutex<State<T>>,
}

struct State<T> {
    items: VecDeque<T>,
    taken: u64,
    reader: Option<Waker>,
    feeder: Option<Waker>,
}

impl<T: Send + 'static> Buffer<T> {
    pub(crate) fn new(system: System, capacity: usize) -> Arc<Self> {
        let state = State { items: VecDeque::new(), taken: 0, reader: None, feeder: None };
        Arc::new(Buffer { id: activity::mint(), capacity, system, state: Mutex::new(state) })
    }

    /// A continuation that leads to `caller`, and a handler to this buffer.
    pub(crate) fn lead_to(
        self: Arc<Self>,
        caller: Continuation<Streamed<T>>,
    ) -> Continuation<Streamed<T>> {
        Continuation::from_link(Reader(self, caller))
    }

    pub(crate) fn len(&self) -> usize {
        self.state.lock().items.len()
    }

    /// The id of the next item to come out.
    pub(crate) fn first(&self) -> Id {
        self.id.child(self.state.lock().taken + 1)
    }

    /// The id of the next item to go in.
    fn next(&self) -> Id {
        let state = self.state.lock();
        self.id.child(state.taken + state.items.len() as u64 + 1)
    }

    /// Takes the first item. If there is none, the task is woken when there is.
    pub(crate) fn take(&self, cx: &Context<'_>) -> Option<T> {
        let (mut reader, mut state) = (Some(cx.waker().clone()), self.state.lock());
        let Some(item) = state.items.pop_front() else {
            mem::swap(&mut state.reader, &mut reader);
            drop(state);
            return None;
        };
        state.taken += 1;
        state.items.trim();
        let feeder = state.feeder.take();
        drop(state);
        feeder.into_iter().for_each(wake);
        Some(item)
    }

    fn put(&self, item: T) {
        let mut state = self.state.lock();
        state.items.push_back(item);
        let reader = state.reader.take();
        drop(state);
        reader.into_iter().for_each(wake);
    }

    fn poll_fewer_than(&self, count: usize, cx: &Context<'_>) -> Poll<()> {
        let (mut feeder, mut state) = (Some(cx.waker().clone()), self.state.lock());
        let has_fewer = state.items.len() < count;
        if !has_fewer {
            mem::swap(&mut state.feeder, &mut feeder);
        }
        drop(state);
        if has_fewer { Poll::Ready(()) } else { Poll::Pending }
    }

    /// The one place that decides whether the buffer has fewer than `count` items first, or `interest` is lost.
    async fn wait(
        &self,
        count: usize,
        interest: &Interest,
        choice: Choice,
        id: Id,
    ) -> Option<Loss> {
        let loss = match self.system.await_recalled(choice, Some(id)).await {
            Some(number) => Loss::from_number(number),
            None if interest.loss().is_some() => interest.loss(),
            None => {
                let room = poll_fn(|cx| self.poll_fewer_than(count, cx));
                recorded_wait(before(room, interest.clone().lost()))
                    .await
                    .map_or_else(|| interest.loss(), |()| None)
            }
        };
        // Also outside the system, since a `take` follows from it.
        let (what, value) = (choice.word(), loss.map(|loss| loss as u64));
        activity::record(self.system.tracer(), || Event::Choice { what, value, id: Some(id) });
        loss
    }
}

struct Reader<T: Send + 'static>(Arc<Buffer<T>>, Continuation<Streamed<T>>);

impl<T: Send + 'static> Link<Streamed<T>> for Reader<T> {
    fn finish(self: Box<Self>, outcome: Result<Streamed<T>, Complaint>) {
        self.1.finish(outcome);
    }

    fn inner(&self) -> Option<&Continuation<Streamed<T>>> {
        Some(&self.1)
    }

    fn blank_reply(&self) -> Option<Streamed<T>> {
        Some(Streamed { buffer: Some(self.0.clone()), cost: None, cut: None })
    }
}

impl<T: Send + 'static> Continuation<Streamed<T>> {
    /// Begins to answer with a stream.
    pub fn feed(mut self) -> Feed<T> {
        activity::needs_others("feeds a stream");
        let (buffer, mut cut) = (self.blank_reply().and_then(|blank| blank.buffer), None);
        if buffer.is_none() && !self.chain().any(Continuation::is_nobody) {
            let complaint = cut.insert(Complaint::failed(NO_READER)).clone();
            mem::replace(&mut self, Continuation::nobody()).complain(complaint);
        }
        let interest = self.interest();
        Feed { continuation: self, buffer, interest, cost: None, cut, is_finished: false }
    }

    /// Answers with the items of a stream, for as long as they are [wanted](Self::is_wanted).
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, the caller's stream ends in a complaint.
    pub async fn stream(self, items: impl Stream<Item = T>) {
        let (mut feed, mut items) = (self.feed(), pin!(items));
        while let Ok(next) = feed.interest.clone().while_wanted(items.next()).await {
            let Some(item) = next else { return feed.finish().await };
            let Ok(()) = feed.send(item).await else { return };
        }
    }
}

/// A handler's end of a streamed reply. See [`Address::ask_stream`](crate::Address::ask_stream).
///
/// It has the request's continuation, so the request stays in the crowd of any serializer for as long as this
/// lives, in the handler or in a task. If it is dropped before it has [finished](Self::finish), the caller's
/// stream ends in a complaint. The items for a `tell` are dropped.
#[must_use = "a feed that is dropped ends its stream in a complaint"]
pub struct Feed<T: Send + 'static> {
    continuation: Continuation<Streamed<T>>,
    buffer: Option<Arc<Buffer<T>>>,
    interest: Interest,
    cost: Option<u32>,
    /// Why nothing more is sent.
    cut: Option<Complaint>,
    is_finished: bool,
}

impl<T: Send + 'static> Feed<T> {
    /// Sends an item, waiting for room in the caller's buffer.
    ///
    /// # Errors
    ///
    /// If the request is no longer [wanted](Continuation::is_wanted). Drop the feed then.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, the item is dropped unsent.
    pub async fn send(&mut self, item: T) -> Result<(), Complaint> {
        budget::turn().await;
        let loss = match (&self.cut, &self.buffer) {
            (Some(cut), _) => return Err(cut.clone()),
            (None, None) => self.interest.observe(),
            (None, Some(buffer)) => {
                buffer.wait(buffer.capacity, &self.interest, Choice::Feed, buffer.next()).await
            }
        };
        if let Some(loss) = loss {
            return Err(self.cut.insert(loss.complaint()).clone());
        }
        if let Some(buffer) = &self.buffer {
            buffer.put(item);
        }
        Ok(())
    }

    /// Ends the stream, once the caller has taken every item or the request is no longer wanted.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped after its first poll, the stream ends as it would have, but sooner.
    pub async fn finish(mut self) {
        self.is_finished = true;
        budget::turn().await;
        if let (None, Some(buffer)) = (&self.cut, &self.buffer) {
            buffer.wait(1, &self.interest, Choice::Finish, buffer.id).await;
        }
    }

    /// Ends the stream in `complaint`, after the items that have been sent.
    pub fn complain(mut self, complaint: Complaint) {
        mem::replace(&mut self.continuation, Continuation::nobody()).complain(complaint);
    }

    /// Says what the stream has cost so far. A serializer can read that in [`Streamed::cost`], also when the
    /// stream ends because it is no longer wanted.
    pub fn set_cost(&mut self, cost: u32) {
        self.cost = Some(cost);
    }
}

impl<T: Send + 'static> Drop for Feed<T> {
    fn drop(&mut self) {
        if self.continuation.is_nobody() || thread::panicking() {
            return;
        }
        if !self.is_finished && self.cut.is_none() {
            let Some(loss) = self.interest.observe() else { return };
            self.cut = Some(loss.complaint());
        }
        let reply = Streamed { buffer: None, cost: self.cost, cut: self.cut.take() };
        mem::replace(&mut self.continuation, Continuation::nobody()).resume(reply);
    }
}

impl_debug!([T] Streamed<T>, |it| { cost: it.cost, cut: it.cut });
impl_debug!([T: Send + 'static] Feed<T>, |it| { cut: it.cut, .. });
