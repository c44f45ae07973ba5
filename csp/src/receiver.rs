//! The receiving end of a channel.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use frontdesk_runtime::plumbing::{Minted, block_on, impl_clone, impl_debug};
use frontdesk_trace::Id;
use futures_util::Stream;

use crate::TryRecvError;
use crate::channel::Channel;
use crate::end::End;
use crate::lone::Lone;
use crate::port::Input;

/// The receiving end of a [`channel`](crate::channel()). A clone is another end of the same channel,
/// and each value goes to only one of them.
pub struct Receiver<T>(pub(crate) End<T>);

impl<T> Receiver<T> {
    /// Waits for a send, and gives its value. It gives `None` once every sender has been dropped and
    /// every value received, and from then on.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost. If this is dropped after a sender has met it, that send has succeeded, and
    /// the value goes to the next receive on the channel, before any that is sent later. If the last
    /// receiver is dropped first, the value is a [dead letter](frontdesk_runtime::DeadLetter).
    ///
    /// A receive that is kept but no longer polled keeps what it is given. Until it is polled or
    /// dropped, other receives are not told that the senders have gone.
    #[inline]
    pub fn recv(&self) -> Receiving<'_, T> {
        let id = Minted::next();
        Receiving { channel: self.0.used_by(id.owner()), lone: Lone::new(id) }
    }

    /// Receives only if a send is waiting now.
    ///
    /// A replay cannot make this wait for its sender. An alternative with a
    /// [default](crate::Guards::default) does the same, and can always be replayed.
    ///
    /// # Errors
    ///
    /// If none is.
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        let id = Minted::next();
        let channel = self.0.used_by(id.owner());
        let mut input = Input { channel, value: None };
        let is_open = Lone::try_now(id, channel, &mut input);
        if is_open { input.value.ok_or(TryRecvError::Unmatched) } else { Err(TryRecvError::Closed) }
    }

    /// [`recv`](Self::recv) for synchronous code, as in `spawn_blocking`.
    ///
    /// # Panics
    ///
    /// In asynchronous code, where blocking could stall the very task that it waits for.
    #[track_caller]
    pub fn blocking_recv(&self) -> Option<T> {
        block_on(self.recv())
    }

    /// Makes this end a `Stream`, which an actor can [attach](frontdesk_runtime::Context::attach).
    pub fn into_stream(self) -> ReceiverStream<T> {
        ReceiverStream { receiver: self, lone: None }
    }

    /// Whether every sender has been dropped and every value received.
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// The channel's id.
    pub fn id(&self) -> Id {
        self.0.channel.site.id
    }
}

impl_clone!([T] Receiver<T>, 0);
impl_debug!([T] Receiver<T>, |it| (it.0));

fn poll<T>(lone: &mut Lone, channel: &Channel<T>, cx: &mut Context<'_>) -> Poll<Option<T>> {
    let mut input = Input { channel, value: None };
    ready!(lone.poll(channel, &mut input, cx));
    Poll::Ready(input.value)
}

fn cancel<T>(lone: &Lone, channel: &Channel<T>) {
    if lone.is_under_way() {
        lone.cancel(&mut Input { channel, value: None });
    }
}

/// The future of [`Receiver::recv`].
#[must_use = "nothing is received unless this is awaited"]
pub struct Receiving<'a, T> {
    channel: &'a Channel<T>,
    lone: Lone,
}

impl<T> Future for Receiving<'_, T> {
    type Output = Option<T>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let Receiving { channel, lone } = self.get_mut();
        poll(lone, channel, cx)
    }
}

impl<T> Drop for Receiving<'_, T> {
    fn drop(&mut self) {
        cancel(&self.lone, self.channel);
    }
}

impl_debug!([T] Receiving<'_, T>, |it| (it.channel.site.name));

/// The values of a [`Receiver`], until every sender has been dropped.
///
/// # Cancel safety
///
/// Nothing is lost. Once polled, the stream is a [receive](Receiver::recv) that waits, even if the
/// call of `next` is dropped. A value that it is given is its next item, or goes on to another
/// receive if the stream itself is dropped.
#[must_use = "nothing is received unless this is polled"]
pub struct ReceiverStream<T> {
    receiver: Receiver<T>,
    lone: Option<Lone>,
}

impl<T> Stream for ReceiverStream<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let ReceiverStream { receiver, lone: current } = self.get_mut();
        let lone = current.get_or_insert_with(|| Lone::new(Minted::next()));
        let item = ready!(poll(lone, receiver.0.used_by(Minted::maker()), cx));
        *current = None;
        Poll::Ready(item)
    }
}

impl<T> Drop for ReceiverStream<T> {
    fn drop(&mut self) {
        self.lone.iter().for_each(|lone| cancel(lone, &self.receiver.0.channel));
    }
}

impl_debug!([T] ReceiverStream<T>, |it| (it.receiver.0));
