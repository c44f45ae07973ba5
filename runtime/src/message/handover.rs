//! The channel that brings one outcome to whoever awaits it.
//!
//! With tokio's `oneshot` an ask takes a fifth longer. The `oneshot` crate's is as fast as this, but in
//! 0.2.1 a receiver that is dropped during a send frees the channel under its sender.
//!
//! One byte says who may touch what, and neither end ever waits for the other:
//!
//! - `value` is the sender's until it sets `SENT`, and then the receiver's.
//! - `waker` is the receiver's, unless `LISTENING` was set at the moment when `SENT` was.
//! - Each end sets its `GONE` as its last access, and the second to do so frees the channel.
//!
//! It is outside tokio's budget, so it is pending only while the value has not come.

#![expect(unsafe_code)]

use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::task::{Context, Poll, Waker};

use crate::complaint::wake;
use crate::util::sync::{AtomicU8, UnsafeCell};

const LISTENING: u8 = 1;
const SENT: u8 = 2;
const SENDER_GONE: u8 = 4;
const RECEIVER_GONE: u8 = 8;

struct Channel<T> {
    state: AtomicU8,
    value: UnsafeCell<Option<T>>,
    waker: UnsafeCell<Option<Waker>>,
}

pub(crate) struct Sender<T>(NonNull<Channel<T>>);

/// Gives `None` if the sender was dropped, or once it has given its value.
pub(crate) struct Receiver<T>(NonNull<Channel<T>>);

// SAFETY: a value is moved from one end to the other, and never shared.
unsafe impl<T: Send> Send for Sender<T> {}
// SAFETY: as for the sender.
unsafe impl<T: Send> Send for Receiver<T> {}
// SAFETY: nothing can be done with a shared reference to it.
unsafe impl<T> Sync for Receiver<T> {}

pub(crate) fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (value, waker) = (UnsafeCell::new(None), UnsafeCell::new(None));
    let channel = Box::leak(Box::new(Channel { state: AtomicU8::new(0), value, waker })).into();
    (Sender(channel), Receiver(channel))
}

/// Sets `own`, and frees the channel if `other` was set.
///
/// # Safety
///
/// It is the last use of the channel by the end whose flag is `own`.
#[inline]
unsafe fn leave<T>(channel: NonNull<Channel<T>>, own: u8, other: u8) {
    // SAFETY: this end has not gone yet. Only the atomic is borrowed while it goes.
    let state = unsafe { &(*channel.as_ptr()).state };
    if state.load(Acquire) & other != 0 || state.fetch_or(own, AcqRel) & other != 0 {
        // SAFETY: the other end has gone without seeing `own`, and its accesses have been acquired.
        drop(unsafe { Box::from_raw(channel.as_ptr()) });
    }
}

impl<T> Sender<T> {
    /// A pointer that is aligned to a word.
    pub(super) fn into_raw(self) -> NonNull<()> {
        ManuallyDrop::new(self).0.cast()
    }

    /// # Safety
    ///
    /// `raw` came from [`into_raw`](Self::into_raw) of this type, and is not used again.
    pub(super) unsafe fn from_raw(raw: NonNull<()>) -> Self {
        Sender(raw.cast())
    }

    /// The value is dropped if the receiver has been.
    pub(crate) fn send(self, value: T) {
        let mut sender = ManuallyDrop::new(self);
        // SAFETY: this end has not gone, and has not set `SENT`. The slot has nothing to drop.
        unsafe { sender.0.as_ref().value.with_mut(|slot| slot.write(Some(value))) };
        // SAFETY: it is not used again, or dropped.
        unsafe { sender.finish() };
    }

    /// # Safety
    ///
    /// It is the last use of `self`.
    #[inline(always)]
    unsafe fn finish(&mut self) {
        // SAFETY: this end has not gone.
        let Channel { state, waker, .. } = unsafe { self.0.as_ref() };
        let waker = match state.fetch_or(SENT, AcqRel) & LISTENING {
            0 => None,
            // SAFETY: `LISTENING` was set at the moment when `SENT` was.
            _ => waker.with_mut(|slot| unsafe { (*slot).take() }),
        };
        // SAFETY: the caller's promise.
        unsafe { leave(self.0, SENDER_GONE, RECEIVER_GONE) };
        if let Some(waker) = waker {
            wake(waker);
        }
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        // SAFETY: nothing comes after a drop.
        unsafe { self.finish() };
    }
}

impl<T> Receiver<T> {
    fn channel(&self) -> &Channel<T> {
        // SAFETY: this end goes only at the end of its drop.
        unsafe { self.0.as_ref() }
    }

    /// Clears `LISTENING`, and says whether that was before `SENT`. If so, `waker` is this end's.
    fn stop_listening(&mut self) -> bool {
        let state = &self.channel().state;
        match state.load(Acquire) & (LISTENING | SENT) {
            0 => true,
            LISTENING => state.fetch_and(!LISTENING, AcqRel) & SENT == 0,
            _ => false,
        }
    }
}

impl<T> Future for Receiver<T> {
    type Output = Option<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        if self.stop_listening() {
            let (Channel { state, waker, .. }, new) = (self.channel(), cx.waker().clone());
            // SAFETY: it stopped listening before `SENT`.
            drop(waker.with_mut(|slot| unsafe { (*slot).replace(new) }));
            if state.fetch_or(LISTENING, AcqRel) & SENT == 0 {
                return Poll::Pending;
            }
        }
        // SAFETY: each way here has acquired `SENT`.
        Poll::Ready(self.channel().value.with_mut(|slot| unsafe { (*slot).take() }))
    }
}

impl<T> Drop for Receiver<T> {
    #[inline(always)]
    fn drop(&mut self) {
        // A sender may be kept for long, and should not keep this end's task.
        let _waker = match self.stop_listening() {
            // SAFETY: it stopped listening before `SENT`.
            true => self.channel().waker.with_mut(|slot| unsafe { (*slot).take() }),
            false => None,
        };
        // SAFETY: nothing comes after a drop.
        unsafe { leave(self.0, RECEIVER_GONE, SENDER_GONE) };
    }
}

/// Shows loom that freeing is a write to all of it.
#[cfg(test)]
impl<T> Drop for Channel<T> {
    fn drop(&mut self) {
        self.state.with_mut(|_| ());
        self.value.with_mut(|_| ());
        self.waker.with_mut(|_| ());
    }
}
