//! Rendezvous channels, and the alternative of CSP: a select that can send.
//!
//! A [`channel`] has no buffer: a send ends when a receive has met it. An [`Alternative`] waits on
//! any mix of sends and receives, and does exactly one of them. [`alternative!`] is its short form.
//! Both work from any tokio task and from an actor's handler.
//!
//! ```
//! use frontdesk::csp::{Alternative, alternative, channel};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() {
//! let ((readings, input), (output, display)) = (channel("readings"), channel("display"));
//!
//! // Always has the latest reading on offer, however slow the display is.
//! tokio::spawn(async move {
//!     let (mut rounds, mut latest) = (Alternative::new(), None);
//!     loop {
//!         alternative! { rounds;
//!             reading = recv(input) => latest = Some(reading),
//!             send(output, &mut latest) => {}
//!             closed => break,
//!         }
//!     }
//! });
//!
//! for reading in [20, 21, 22] {
//!     readings.send(reading).await.unwrap();
//! }
//! drop(readings);
//! assert_eq!((display.recv().await, display.recv().await), (Some(22), None));
//! # }
//! ```

// A debug build gives each move of a value its own room on the stack. So what moves values, or guards
// that have room for them, is inlined only in other builds.

mod alternative;
mod channel;
mod claim;
mod end;
mod error;
mod guard;
mod line;
mod lone;
#[cfg(test)]
mod loom_tests;
mod macros;
mod openings;
mod port;
mod receiver;
mod round;
mod sender;
mod site;
mod steered;
mod transaction;

mod sync {
    frontdesk_runtime::__sync_primitives!();
}

use std::sync::Arc;

use frontdesk_runtime::plumbing::{Followed, SystemExt};
use frontdesk_trace::Name;

use self::end::End;
use self::site::Role;

pub use self::alternative::{Alternative, Guards};
pub use self::error::{SendError, TryRecvError, TrySendError};
pub use self::receiver::{Receiver, ReceiverStream, Receiving};
pub use self::round::Round;
pub use self::sender::{Sender, Sending, SendingFrom};

/// What [`alternative!`] expands to. It may change in any release.
#[doc(hidden)]
pub mod plumbing {
    pub use crate::macros::Arm;
}

/// Makes a channel with no buffer. Logs, snapshots and deadlock reports call it `name`.
///
/// Both ends can be cloned. Each value goes to one receiver, and those who wait on either side are
/// served in order of arrival. Once every end on one side has been dropped, the other side is told.
///
/// A channel belongs to the system in whose activity it is made, if there is one.
pub fn channel<T: Send + 'static>(name: impl Into<Name>) -> (Sender<T>, Receiver<T>) {
    let channel = channel::Channel::new(name.into());
    if let Some(system) = &channel.site.system {
        system.enrol_channel(Arc::<channel::Channel<T>>::downgrade(&channel));
        if let Some(script) = system.script() {
            script.follow(channel.site.id, Followed::Channel(channel.clone()));
        }
    }
    (Sender(End::new(channel.clone(), Role::Output)), Receiver(End::new(channel, Role::Input)))
}
