//! Messages and where their replies go: protocols, continuations and who still waits at their ends, forks
//! and joins, streamed replies, and mail on its way.
//!
//! It may use the rooms up to `steer`.

mod continuation;
mod extra;
mod fork;
pub(crate) mod handover;
mod interest;
mod join;
mod link;
mod mail;
mod one_of;
mod open;
mod portable;
mod protocol;
mod set;
mod site;
mod span;
pub(crate) mod stream;
pub(crate) mod trampoline;
mod unheard;

pub use self::continuation::Continuation;
use self::extra::Answer;
pub(crate) use self::extra::{Borrowed, Extra};
pub use self::extra::{Returns, Trip};
pub use self::interest::{Flag, Interest, Loss};
pub use self::join::{join, join_all};
pub use self::link::{Destination, Link};
pub use self::mail::{Head, Mail};
pub use self::one_of::{At, Holds, Never, OneOf, with_variants};
pub(crate) use self::open::{Answerer, Debt};
pub use self::portable::{Arrival, Departure, PortableReply};
pub(crate) use self::protocol::TypeName;
pub use self::protocol::{Accepts, Body, Letter, Message, Protocol};
pub use self::set::MessageSet;
pub use self::site::{Sent, Site};
pub(crate) use self::span::{Inherited, Spanned};
pub use self::stream::{Feed, Streamed};
use self::unheard::Report;
pub(crate) use self::unheard::can_fail;
pub use self::unheard::errors;
