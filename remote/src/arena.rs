//! Makes small `Bytes` without allocating for each.
//!
//! A `Bytes` that is cloned takes two allocations, and a request has four. These share a block for each thread, which is
//! freed when the last of its parts is.

use std::cell::Cell;

use async_nats::Subject;
use bytes::{Bytes, BytesMut};

/// One that is kept for long keeps its block, so that is small.
const BLOCK: usize = 2048;
const LARGEST: usize = 256;

thread_local!(static FREE: Cell<BytesMut> = Cell::default());

/// These, one after another.
pub(crate) fn join<const N: usize>(parts: [&[u8]; N]) -> Bytes {
    let size = parts.iter().map(|part| part.len()).sum();
    let carve = |free: &Cell<BytesMut>| {
        let mut block = free.take();
        if block.capacity() < size {
            block = BytesMut::with_capacity(BLOCK);
        }
        parts.iter().for_each(|part| block.extend_from_slice(part));
        let bytes = block.split().freeze();
        free.set(block);
        bytes
    };
    let carved = (size <= LARGEST).then(|| FREE.try_with(carve).ok()).flatten();
    carved.unwrap_or_else(|| parts.concat().into())
}

/// The parts are text.
pub(crate) fn subject<const N: usize>(parts: [&[u8]; N]) -> Subject {
    Subject::from_utf8(join(parts)).expect("it is text")
}
