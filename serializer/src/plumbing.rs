//! What `layout!` and the tests build on. It may change in any release.

use crate::Encasing;
pub use crate::encasing::extension::Extension;
use crate::policy::{Crowd, Discipline, Layout, Policy, Queue};
pub use crate::pool::places::Places;

pub fn extended<P: Policy, X>(encasing: Encasing<P>) -> Encasing<P, X> {
    encasing.extended()
}

pub fn has_keys<P: Policy>() -> bool {
    P::LAYOUT.has(Discipline::PerKey)
}

pub const fn queue(index: u16) -> Queue {
    Queue(index)
}

pub const fn crowd(index: u16) -> Crowd {
    Crowd(index)
}

pub const fn layout(
    queues: &'static [(&'static str, Discipline)],
    crowds: &'static [&'static str],
) -> Layout {
    let (mut disciplines, mut index) = (0, 0);
    while index < queues.len() {
        disciplines |= 1 << queues[index].1 as u8;
        index += 1;
    }
    Layout { queues, crowds, disciplines }
}

pub const fn lowercase<const N: usize>(name: &str) -> [u8; N] {
    let mut bytes = [0; N];
    bytes.copy_from_slice(name.as_bytes());
    bytes.make_ascii_lowercase();
    bytes
}
