//! An address as a `futures::Sink`.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::Sink;
use futures_util::future::BoxFuture;
use sync_wrapper::SyncWrapper;

use super::{Address, SendError};
use crate::complaint::Cause;
use crate::message::{Accepts, Message, Protocol};
use crate::util::impl_debug;

type Telling<M> = BoxFuture<'static, Result<(), SendError<M>>>;

/// A sink that [tells](Address::tell) an address each message. See [`Address::into_sink`].
#[must_use]
pub struct AddressSink<P: Protocol, M: Message> {
    address: Address<P>,
    /// A message that waits for room.
    sending: Option<SyncWrapper<Telling<M>>>,
}

impl<P: Protocol> Address<P> {
    /// Makes a `futures::Sink` of this address, which waits for room as [`tell`](Self::tell) does.
    /// This needs the `sink` feature.
    ///
    /// It is flushed once its messages are in the mailbox, and closing it does not stop the actor.
    /// Dropping it unflushed loses at most the one message that waits for room.
    pub fn into_sink<M: Message>(self) -> AddressSink<P, M>
    where
        P: Accepts<M>,
    {
        AddressSink { address: self, sending: None }
    }
}

impl<P: Accepts<M>, M: Message> Sink<M> for AddressSink<P, M> {
    type Error = SendError<M>;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), SendError<M>>> {
        ready!(self.poll_flush(cx))?;
        // A stream that is always ready must not keep the thread.
        crate::activity::budget::take_turn(cx).map(Ok)
    }

    fn start_send(self: Pin<&mut Self>, message: M) -> Result<(), SendError<M>> {
        let this = self.get_mut();
        assert!(this.sending.is_none(), "`start_send` was called before the sink was ready");
        match this.address.try_tell(message) {
            Err(error) if matches!(error.cause(), Cause::Full) => {
                let (address, message) = (this.address.clone(), error.into_message());
                this.sending =
                    Some(SyncWrapper::new(Box::pin(async move { address.tell(message).await })));
                Ok(())
            }
            outcome => outcome,
        }
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), SendError<M>>> {
        let this = self.get_mut();
        let Some(sending) = &mut this.sending else { return Poll::Ready(Ok(())) };
        let outcome = ready!(sending.get_mut().as_mut().poll(cx));
        this.sending = None;
        Poll::Ready(outcome)
    }

    fn poll_close(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), SendError<M>>> {
        self.poll_flush(cx)
    }
}

impl_debug!([P: Protocol, M: Message] AddressSink<P, M>, |it| (it.address));
