//! mailbox

mod bound;
mod fifo;
mod lanes;
mod shrink;

pub use self::bound::{Abandoned, Bound, SendMode, Ticket};
use self::fifo::Fifo;
pub(crate) use self::lanes::{Lanes, Popped, Queue, Urgent};
pub(crate) use self::shrink::{Usage, free_if_huge};
