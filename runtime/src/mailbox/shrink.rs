//! When an empty mailbox gives back the buffer that a burst has grown.
//!
//! A deep, steady load also empties the queue, and should not allocate each time. There may be no
//! timer to tell the two apart. So a buffer that has been well used since it was last empty is kept
//! until the senders have had a turn. If it is freed and soon grows again, the load is taken to be
//! steady, and it is kept until the first time that it is little used.

use std::mem;
use std::task::Poll;
use std::time::Duration;

use tokio::time::Instant;

use super::Lanes;
use super::fifo::LONGEST;
use crate::message::{Mail, Protocol};

/// The longest pause in a steady load, and the most bytes that are kept for one.
const STEADY: (Duration, usize) = (Duration::from_secs(1), 512 << 10);

/// How an oversized buffer has been used.
#[derive(Default)]
pub(crate) struct Usage {
    /// How many events the actor had had when it was last found empty.
    emptied_at: u64,
    /// When it was last freed, or kept for a steady load.
    settled: Option<Instant>,
}

impl<P: Protocol> Lanes<P> {
    /// For a queue that is empty. It frees a buffer that has grown past what a burst needs, as by
    /// unstashing, and says whether it did.
    #[cold]
    pub(crate) fn free_if_huge(&mut self) -> bool {
        let is_huge = self.plain.excess() > Some(LONGEST);
        if is_huge {
            self.plain.shrink();
        }
        is_huge
    }
}

impl Usage {
    /// Frees an oversized `queue` or keeps it, unless it `may_wait` for the senders' turn and says that
    /// it has to. The actor has had `seq` events.
    pub(crate) fn settle<P: Protocol>(
        &mut self,
        queue: &mut Lanes<P>,
        seq: u64,
        may_wait: bool,
    ) -> Poll<()> {
        let (capacity, now) = (queue.plain.excess().unwrap_or(0), Instant::now());
        let is_well_used = seq - mem::replace(&mut self.emptied_at, seq) > capacity as u64 / 4;
        let is_steady = is_well_used
            && self.settled.is_some_and(|settled| now - settled < STEADY.0)
            && capacity * size_of::<Mail<P>>() <= STEADY.1;
        if is_well_used && !is_steady && may_wait {
            return Poll::Pending;
        }
        self.settled = Some(now);
        if !is_steady {
            queue.plain.shrink();
        }
        Poll::Ready(())
    }
}
