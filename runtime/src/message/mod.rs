//! Messages and where their replies go: protocols, continuations, forks and joins, and mail on its way.
//!
//! It may use the rooms up to `steer`.

mod continuation;
mod extra;
mod fork;
pub(crate) mod handover;
mod join;
mod mail;
mod protocol;
mod site;
mod span;
pub(crate) mod trampoline;

pub use self::continuation::{Continuation, Destination, Link};
use self::extra::Answer;
pub(crate) use self::extra::Extra;
pub use self::extra::{Returns, Trip};
pub use self::join::{join, join_all};
pub use self::mail::{Head, Mail};
pub(crate) use self::protocol::TypeName;
pub use self::protocol::{Accepts, Body, Holds, Letter, Message, Protocol};
pub use self::site::{Sent, Site};
pub(crate) use self::span::{Inherited, Spanned};
