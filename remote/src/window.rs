//! How much may be on its way from one address to one shard.
//!
//! The window is the mailbox's bound: a message has places in it until the other node's mailbox has
//! taken it. Its reply says that too. So only those in the window's second half ask for a receipt,
//! which costs a light load nothing, and requests that stay unanswered can hold only the first.

use std::sync::Arc;
use std::task::Waker;

use frontdesk_runtime::plumbing::{Bound, KeepAlive, wake};

use crate::proxy::Proxy;

const PLACES: usize = 256;

/// A message takes one more place for each so many bytes.
const PLACE_BYTES: usize = 32 << 10;

pub(crate) struct Window {
    pub(crate) bound: Bound,
    /// The places of those that have asked for no receipt.
    unreceipted: usize,
}

impl Window {
    pub(crate) fn new(shard: usize) -> Window {
        Window { bound: Bound::numbered(PLACES, shard as u16), unreceipted: 0 }
    }
}

/// A message's places in a window. Until it is dropped, a drain waits for its request.
pub(crate) struct Seat {
    pub(crate) proxy: Arc<Proxy>,
    pub(crate) shard: usize,
    places: usize,
    pub(crate) needs_receipt: bool,
}

impl Seat {
    /// Its sender has taken one place.
    pub(crate) fn new(proxy: &Arc<Proxy>, shard: usize) -> Seat {
        proxy.stand_in.refs().retain(KeepAlive::Mail);
        Seat { proxy: proxy.clone(), shard, places: 1, needs_receipt: true }
    }

    /// Takes the places of a message of this size.
    pub(crate) fn widen(&mut self, bytes: usize) {
        let (places, mut window) = (1 + bytes / PLACE_BYTES, self.proxy.windows[self.shard].lock());
        window.bound.force(places - 1);
        (self.places, self.needs_receipt) = (places, window.unreceipted + places > PLACES / 2);
        window.unreceipted += if self.needs_receipt { 0 } else { places };
    }

    /// Gives up its places, and gives the senders to wake for them.
    #[must_use]
    pub(crate) fn vacate(&mut self) -> Vec<Waker> {
        let places = std::mem::take(&mut self.places);
        if places == 0 {
            return Vec::new();
        }
        let mut window = self.proxy.windows[self.shard].lock();
        window.unreceipted -= if self.needs_receipt { 0 } else { places };
        (0..places).filter_map(|_| window.bound.release()).collect()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.vacate().into_iter().for_each(wake);
        self.proxy.stand_in.release(KeepAlive::Mail);
    }
}
