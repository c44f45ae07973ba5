//! Why a value was not sent or received.

use std::fmt;

/// Every receiver has been dropped. This has the value that was not sent.
#[derive(Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the channel has no receivers left")]
pub struct SendError<T>(pub T);

/// Why [`try_send`](crate::Sender::try_send) has handed its value back.
#[derive(Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum TrySendError<T> {
    /// Nobody is waiting to receive.
    #[error("nobody is waiting to receive on the channel")]
    Unmatched(T),
    /// Every receiver has been dropped.
    #[error("the channel has no receivers left")]
    Closed(T),
}

/// Why [`try_recv`](crate::Receiver::try_recv) has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TryRecvError {
    /// Nobody is waiting to send.
    #[error("nobody is waiting to send on the channel")]
    Unmatched,
    /// Every sender has been dropped, and every value received.
    #[error("the channel has no senders left")]
    Closed,
}

impl<T> TrySendError<T> {
    /// The value that was not sent.
    pub fn into_inner(self) -> T {
        let (TrySendError::Unmatched(value) | TrySendError::Closed(value)) = self;
        value
    }
}

impl<T> fmt::Debug for SendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SendError(..)")
    }
}

impl<T> fmt::Debug for TrySendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            TrySendError::Unmatched(_) => "Unmatched(..)",
            TrySendError::Closed(_) => "Closed(..)",
        })
    }
}
