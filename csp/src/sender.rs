//! The sending end of a channel.

use std::borrow::BorrowMut;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use frontdesk_runtime::plumbing::{Minted, block_on, impl_clone, impl_debug};
use frontdesk_trace::Id;

use crate::channel::Channel;
use crate::end::End;
use crate::lone::Lone;
use crate::port::Output;
use crate::transaction::Stage;
use crate::{SendError, TrySendError};

/// The sending end of a [`channel`](crate::channel()). A clone is another end of the same channel.
pub struct Sender<T>(pub(crate) End<T>);

impl<T> Sender<T> {
    /// Waits until a receive has met this send.
    ///
    /// # Errors
    ///
    /// Once every receiver has been dropped. The error has the value.
    ///
    /// # Cancel safety
    ///
    /// If this is dropped, the value has either been delivered or is dropped with it, and you cannot
    /// tell which. Use [`send_from`](Self::send_from) wherever that can happen.
    #[inline]
    pub fn send(&self, value: T) -> Sending<'_, T> {
        Sending(Outgoing::new(self, Some(value)))
    }

    /// Sends the value in `slot`, and leaves that empty. With an empty slot it ends at once.
    ///
    /// # Errors
    ///
    /// Once every receiver has been dropped. The value is then in the slot.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost. After this is dropped, the slot is empty if the value has been delivered,
    /// and has the value if not.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// let (jobs, _worker) = frontdesk::csp::channel("jobs");
    /// let mut job = Some("resize");
    /// let _ = tokio::time::timeout(Duration::from_millis(1), jobs.send_from(&mut job)).await;
    /// assert_eq!(job, Some("resize"), "nobody took it");
    /// # }
    /// ```
    #[inline]
    pub fn send_from<'a>(&'a self, slot: &'a mut Option<T>) -> SendingFrom<'a, T> {
        SendingFrom(Outgoing::new(self, slot))
    }

    /// Sends only if a receive is waiting now.
    ///
    /// # Errors
    ///
    /// If none is. The error has the value.
    pub fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        let (id, mut slot) = (Minted::next(), Some(value));
        let channel = self.0.used_by(id.owner());
        let is_open = Lone::try_now(id, channel, &mut Output { channel, source: &mut slot });
        match slot {
            None => Ok(()),
            Some(value) if is_open => Err(TrySendError::Unmatched(value)),
            Some(value) => Err(TrySendError::Closed(value)),
        }
    }

    /// [`send`](Self::send) for synchronous code, as in `spawn_blocking`.
    ///
    /// # Errors
    ///
    /// As for `send`.
    ///
    /// # Panics
    ///
    /// In asynchronous code, where blocking could stall the very task that it waits for.
    #[track_caller]
    pub fn blocking_send(&self, value: T) -> Result<(), SendError<T>> {
        block_on(self.send(value))
    }

    /// Whether every receiver has been dropped.
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// The channel's id.
    pub fn id(&self) -> Id {
        self.0.channel.site.id
    }
}

impl_clone!([T] Sender<T>, 0);
impl_debug!([T] Sender<T>, |it| (it.0));

/// A send from a slot of its own, or from the caller's.
struct Outgoing<'a, T, S: BorrowMut<Option<T>>> {
    channel: &'a Channel<T>,
    lone: Lone,
    slot: S,
}

// The value is only ever moved, never pinned.
impl<T, S: BorrowMut<Option<T>>> Unpin for Outgoing<'_, T, S> {}

impl<'a, T, S: BorrowMut<Option<T>>> Outgoing<'a, T, S> {
    #[inline(always)]
    fn new(sender: &'a Sender<T>, slot: S) -> Self {
        let id = Minted::next();
        Outgoing { channel: sender.0.used_by(id.owner()), lone: Lone::new(id), slot }
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        let Outgoing { channel, lone, slot } = self;
        lone.poll(channel, &mut Output { channel, source: slot.borrow_mut() }, cx)
    }
}

impl<T, S: BorrowMut<Option<T>>> Drop for Outgoing<'_, T, S> {
    fn drop(&mut self) {
        let Outgoing { channel, lone, slot } = self;
        if lone.is_under_way() {
            lone.cancel(&mut Output { channel, source: slot.borrow_mut() });
        }
    }
}

/// The future of [`Sender::send`].
#[must_use = "nothing is sent unless this is awaited"]
pub struct Sending<'a, T>(Outgoing<'a, T, Option<T>>);

impl<T> Future for Sending<'_, T> {
    type Output = Result<(), SendError<T>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        ready!(self.0.poll(cx));
        Poll::Ready(self.0.slot.take().map_or(Ok(()), |value| Err(SendError(value))))
    }
}

impl_debug!([T] Sending<'_, T>, |it| (it.0.channel.site.name));

/// The future of [`Sender::send_from`].
#[must_use = "nothing is sent unless this is awaited"]
pub struct SendingFrom<'a, T>(Outgoing<'a, T, &'a mut Option<T>>);

impl<T> Future for SendingFrom<'_, T> {
    type Output = Result<(), SendError<()>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        if self.0.lone.txn.stage == Stage::Fresh && self.0.slot.is_none() {
            return self.0.lone.txn.poll_vacuous(cx).map(Ok);
        }
        self.0.poll(cx).map(|has_met| if has_met { Ok(()) } else { Err(SendError(())) })
    }
}

impl_debug!([T] SendingFrom<'_, T>, |it| (it.0.channel.site.name));
