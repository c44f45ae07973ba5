//! The channel that brings one outcome to whoever awaits it.
//!
//! With tokio's `oneshot` an ask takes a fifth longer. The `oneshot` crate's is as fast as this, but in
//! 0.2.1 a receiver that is dropped during a send frees the channel under its sender.
//!
//! One word says who may touch what, and neither end ever waits for the other:
//!
//! - `value` is the sender's until it sets `SENT`, and then the receiver's.
//! - `waker` is the receiver's, unless `LISTENING` was set at the moment when `SENT` was.
//! - Each end sets its `GONE` as its last access, and the second to do so frees the channel.
//! - The sender can give out [`Watch`]es, which the word counts. They read only the [`Front`]. If any is
//!   out, the second end empties the channel and sets `EMPTIED`, and then the last to go frees it.
//!
//! A flag that is known to be clear is set by adding it, which is one instruction where `fetch_or` is a loop.
//!
//! It is outside tokio's budget, so it is pending only while the value has not come.

#![expect(unsafe_code)]

use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::task::{Context, Poll, Waker};

use tokio::sync::Notify;

use crate::complaint::{contain, wake};
use crate::util::sync::{AtomicUsize, UnsafeCell};

const LISTENING: usize = 1;
const SENT: usize = 2;
const SENDER_GONE: usize = 4;
const RECEIVER_GONE: usize = 8;
const EMPTIED: usize = 16;
/// The receiver will not take the value.
const GIVEN_UP: usize = 32;
/// `on_giving_up` has been made.
const AWAITED: usize = 64;
const WATCH: usize = 128;

struct Front {
    state: AtomicUsize,
    on_giving_up: OnceLock<Box<Notify>>,
    free: unsafe fn(NonNull<Front>),
}

#[repr(C)]
struct Channel<T> {
    front: Front,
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
    let front =
        Front { state: AtomicUsize::new(0), on_giving_up: OnceLock::new(), free: free::<T> };
    let channel = Box::leak(Box::new(Channel { front, value, waker })).into();
    (Sender(channel), Receiver(channel))
}

/// # Safety
///
/// It is the front of a `Channel<T>`, which nobody uses again.
#[inline]
unsafe fn free<T>(front: NonNull<Front>) {
    // SAFETY: the caller's promise.
    drop(unsafe { Box::from_raw(front.cast::<Channel<T>>().as_ptr()) });
}

/// Sets `own`, and frees the channel if `other` was set.
///
/// # Safety
///
/// It is the last use of the channel by the end whose flag is `own`.
#[inline(always)]
unsafe fn leave<T>(channel: NonNull<Channel<T>>, own: usize, other: usize) {
    // SAFETY: this end has not gone yet. Only the atomic is borrowed while it goes.
    let state = unsafe { &(*channel.as_ptr()).front.state };
    let mut seen = state.load(Acquire);
    if seen & other == 0 {
        seen = state.fetch_add(own, AcqRel);
    }
    // SAFETY: the other end has gone without seeing `own`. Its accesses and those of the watches that have
    // gone have been acquired, and with none out no more can be made.
    unsafe {
        match seen & other != 0 {
            true if seen < WATCH => free::<T>(channel.cast()),
            true => leave_to_watches(channel),
            false => {}
        }
    }
}

/// # Safety
///
/// The other end has gone, and this is the last use of the channel by this one.
#[cold]
unsafe fn leave_to_watches<T>(channel: NonNull<Channel<T>>) {
    // SAFETY: nothing frees it before `EMPTIED`, and watches use neither slot.
    unsafe {
        let value = channel.as_ref().value.with_mut(|slot| (*slot).take());
        let waker = channel.as_ref().waker.with_mut(|slot| (*slot).take());
        if (*channel.as_ptr()).front.state.fetch_or(EMPTIED, AcqRel) < WATCH {
            free::<T>(channel.cast());
        }
        drop((value, waker));
    }
}

/// A view of whether the receiver has given up. It may outlast both ends.
pub(super) struct Watch(NonNull<Front>);

// SAFETY: it reads only the front, which is `Sync`, and frees only a channel that has been emptied.
unsafe impl Send for Watch {}
// SAFETY: as above.
unsafe impl Sync for Watch {}

impl Watch {
    fn front(&self) -> &Front {
        // SAFETY: this is counted.
        unsafe { self.0.as_ref() }
    }

    pub(super) fn has_given_up(&self) -> bool {
        self.front().state.load(Acquire) & GIVEN_UP != 0
    }

    /// Whoever listens to this and then finds that the receiver has not given up is told when it does.
    pub(super) fn on_giving_up(&self) -> &Notify {
        let notify = self.front().on_giving_up.get_or_init(Box::default);
        self.front().state.fetch_or(AWAITED, AcqRel);
        notify
    }
}

impl Clone for Watch {
    fn clone(&self) -> Watch {
        // Each takes memory of its own, so there cannot be enough to overflow.
        self.front().state.fetch_add(WATCH, Relaxed);
        Watch(self.0)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        // SAFETY: this is counted. Only the atomic is borrowed while it goes, and after that the front is read
        // only by the last to go.
        unsafe {
            let seen = (*self.0.as_ptr()).state.fetch_sub(WATCH, AcqRel);
            if seen < 2 * WATCH && seen & EMPTIED != 0 {
                (self.0.as_ref().free)(self.0);
            }
        }
    }
}

impl<T> Sender<T> {
    pub(super) fn watch(&self) -> Watch {
        // This end keeps the channel meanwhile.
        Watch::clone(&ManuallyDrop::new(Watch(self.0.cast())))
    }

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
        let Channel { front: Front { state, .. }, waker, .. } = unsafe { self.0.as_ref() };
        let waker = match state.fetch_add(SENT, AcqRel) & LISTENING {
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

    /// Tells the sender's watches that the value will not be taken.
    pub(crate) fn give_up(&self) {
        let Front { state, on_giving_up, .. } = &self.channel().front;
        if state.fetch_or(GIVEN_UP, AcqRel) & AWAITED != 0 {
            let _ = contain(None, || on_giving_up.get().inspect(|notify| notify.notify_waiters()));
        }
    }

    /// Clears `LISTENING`, and says whether that was before `SENT`. If so, `waker` is this end's.
    fn stop_listening(&mut self) -> bool {
        let state = &self.channel().front.state;
        match state.load(Acquire) & (LISTENING | SENT) {
            0 => true,
            LISTENING => state.fetch_sub(LISTENING, AcqRel) & SENT == 0,
            _ => false,
        }
    }
}

impl<T> Future for Receiver<T> {
    type Output = Option<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        if self.stop_listening() {
            let (Channel { front: Front { state, .. }, waker, .. }, new) =
                (self.channel(), cx.waker().clone());
            // SAFETY: it stopped listening before `SENT`.
            drop(waker.with_mut(|slot| unsafe { (*slot).replace(new) }));
            if state.fetch_add(LISTENING, AcqRel) & SENT == 0 {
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
        self.front.state.with_mut(|_| ());
        self.value.with_mut(|_| ());
        self.waker.with_mut(|_| ());
    }
}
