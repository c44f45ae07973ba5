//! A request whose reply is a stream.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use futures_util::Stream;
use futures_util::future::BoxFuture;
use futures_util::stream::FusedStream;
use sync_wrapper::SyncWrapper;

use super::{Address, Ask};
use crate::System;
use crate::activity::{needs_others, poll_turn, recorded, spend_turn};
use crate::complaint::Complaint;
use crate::message::stream::Buffer;
use crate::message::{Accepts, Continuation, Interest, Message, Protocol, Streamed, handover};
use crate::steer::{Choice, Step};
use crate::util::impl_debug;

impl<P: Protocol> Address<P> {
    /// Sends a message whose reply is a stream, of which at most `buffer` items wait to be taken.
    ///
    /// The message is sent when the stream is first polled, and inherits a [deadline](crate::with_deadline) then.
    /// The request stays in the crowd of any serializer until its last item has been taken, or its handler has
    /// let go of a stream that is no longer wanted. If it is turned away, or its handler fails, the complaint is
    /// the stream's last item.
    ///
    /// # Panics
    ///
    /// If `buffer` is 0.
    ///
    /// # Cancel safety
    ///
    /// A wait for the next item loses nothing. Dropping the stream gives the request up, as for [`ask`](Self::ask).
    ///
    /// # Examples
    ///
    /// ```
    /// use frontdesk::{Actor, Context, Continuation, Message, Receive, Streamed};
    /// use futures_util::TryStreamExt;
    ///
    /// struct Count(u32);
    /// impl Message for Count { type Reply = Streamed<u32>; }
    ///
    /// struct Counter;
    /// impl Actor for Counter { type Protocol = Count; }
    ///
    /// impl Receive<Count> for Counter {
    ///     async fn receive(&mut self, count: Count, reply: Continuation<Streamed<u32>>, _: &mut Context<Self>) {
    ///         let mut feed = reply.feed();
    ///         for number in 1..=count.0 {
    ///             let Ok(()) = feed.send(number).await else { return };
    ///         }
    ///         feed.finish().await;
    ///     }
    /// }
    ///
    /// # frontdesk::testkit::run(async |system| {
    /// let counter = system.spawn("counter", Counter);
    /// let numbers: Vec<u32> = counter.ask_stream(Count(3), 16).try_collect().await.unwrap();
    /// assert_eq!(numbers, [1, 2, 3]);
    /// # });
    /// ```
    #[track_caller]
    pub fn ask_stream<M, T>(&self, message: M, buffer: usize) -> Replies<T>
    where
        P: Accepts<M>,
        M: Message<Reply = Streamed<T>>,
        T: Send + 'static,
    {
        assert!(buffer > 0, "a stream needs room for at least one item");
        let buffer = Buffer::new(self.site().system.clone(), buffer);
        let (address, shared) = (self.clone(), buffer.clone());
        let ask = async move {
            let reply = Ask::new(&address, message, |caller| shared.lead_to(caller)).await;
            reply.map_or_else(Some, |streamed| streamed.cut)
        };
        Replies { buffer, stage: Stage::Asked(SyncWrapper::new(Box::pin(ask))) }
    }
}

/// It is set to any cost once a stream's handler has ended that.
pub type StreamEnd = Arc<OnceLock<Option<u32>>>;

/// A continuation for a streamed reply, and the stream that it feeds, for a caller on another node.
pub fn open_stream<T: Send + 'static>(
    system: &System,
    room: usize,
    interest: Interest,
    ended: StreamEnd,
) -> (Continuation<Streamed<T>>, Replies<T>) {
    let (buffer, (sender, end)) = (Buffer::new(system.clone(), room), handover::channel());
    let caller = Continuation::link_for(interest, move |reply: Result<Streamed<T>, _>| {
        let _ = ended.set(reply.as_ref().ok().and_then(Streamed::cost));
        sender.send(reply.map_or_else(Some, |streamed| streamed.cut));
    });
    let stage = Stage::Asked(SyncWrapper::new(Box::pin(async { end.await.flatten() })));
    (buffer.clone().lead_to(caller), Replies { buffer, stage })
}

/// How many items could be taken at once. This is not recorded.
pub fn ready_items<T: Send + 'static>(replies: &Replies<T>) -> usize {
    replies.buffer.len()
}

/// The stream of [`Address::ask_stream`].
#[must_use = "a message is not sent until this is polled"]
pub struct Replies<T> {
    buffer: Arc<Buffer<T>>,
    stage: Stage,
}

enum Stage {
    Asked(SyncWrapper<BoxFuture<'static, Option<Complaint>>>),
    /// Any complaint comes after the items that are left.
    Answered(Option<Complaint>),
    Ended,
}

impl<T: Send + 'static> Stream for Replies<T> {
    type Item = Result<T, Complaint>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Replies { buffer, stage } = self.get_mut();
        needs_others("reads a streamed reply");
        ready!(poll_turn(cx));
        match stage {
            Stage::Ended => {
                spend_turn(cx);
                return Poll::Ready(None);
            }
            Stage::Asked(ask) => {
                if let Poll::Ready(complaint) = ask.get_mut().as_mut().poll(cx) {
                    *stage = Stage::Answered(complaint);
                }
            }
            Stage::Answered(_) => {}
        }
        let (system, id) = (&buffer.system, Some(buffer.first()));
        let next = ready!(system.poll_step(Step::Choice(Choice::Take, id), cx));
        let had_one = next.and_then(|it| it.value_of(Choice::Take, id)).map(|value| value != 0);
        let taken = (had_one != Some(false)).then(|| recorded(cx, |cx| buffer.take(cx)));
        let item = match (taken.flatten(), &mut *stage) {
            (Some(item), _) => Some(Ok(item)),
            (None, Stage::Answered(complaint)) if had_one != Some(true) => {
                complaint.take().map(Err)
            }
            (None, _) => return Poll::Pending,
        };
        let has_one = matches!(item, Some(Ok(_)));
        if !has_one {
            *stage = Stage::Ended;
        }
        system.choose(Choice::Take, id, Some(has_one.into()));
        spend_turn(cx);
        Poll::Ready(item)
    }
}

impl<T: Send + 'static> FusedStream for Replies<T> {
    fn is_terminated(&self) -> bool {
        matches!(self.stage, Stage::Ended)
    }
}

impl_debug!([T] Replies<T>, |_| { .. });
