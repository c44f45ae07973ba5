//! Messages and where their replies go: protocols, continuations, forks and joins, and mail on its way.
//!
//! It may use the rooms up to `steer`.

mod continuation;
mod fork;
pub(crate) mod handover;
mod join;
mod mail;
mod protocol;
mod span;
pub(crate) mod trampoline;

pub use self::continuation::{Continuation, Destination, Link};
pub use self::join::{join, join_all};
pub(crate) use self::mail::Extra;
pub use self::mail::{Head, Mail, Site};
pub(crate) use self::protocol::TypeName;
pub use self::protocol::{Accepts, Body, Holds, Letter, Message, Protocol};
pub(crate) use self::span::{Inherited, Spanned};
