//! Log format 2, which `docs/log-format.md` specifies.
//!
//! `frame` has the headers of segments and chunks. `encode` and `decode` have what is inside a chunk.

#[cfg(feature = "log")]
pub(crate) mod decode;
pub(crate) mod encode;
pub(crate) mod frame;

/// The most bytes in a chunk, once it is decompressed.
pub(crate) const MAX_CHUNK: usize = 1 << 20;
/// The most that the events of one chunk may weigh. A field weighs [`FIELD_WEIGHT`] and its texts' bytes.
const MAX_WEIGHT: usize = 16 << 20;
const FIELD_WEIGHT: usize = 32;
/// Of one chunk.
const MAX_TEMPLATES: usize = 4096;
/// Of one template. With the time, they have a bit each in a word.
pub(crate) const MAX_SLOTS: usize = 63;

/// The name of the lines that restate what began before a segment.
pub(crate) const STATE: &str = "log-state";

/// What an entry of a chunk begins with. From `RECORD` up it is the number of a template.
mod tag {
    pub(super) const TEXT: u64 = 0;
    pub(super) const TEMPLATE: u64 = 1;
    pub(super) const EPOCH: u64 = 2;
    pub(super) const RECORD: u64 = 3;
}

/// What an id begins with. From `SEEN` up it is how far from the last it is in the table.
mod id_tag {
    pub(super) const WHOLE: u64 = 0;
    pub(super) const CHILD: u64 = 1;
    pub(super) const SEEN: u64 = 2;
}

/// What a slot of a template holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Id,
    Unsigned,
    Signed,
    Float,
    Bool,
    Text,
    /// An id whose children may be given by their counts.
    Parent,
}

/// What a record stands for: one event or several, whose fields are taken from its slots.
#[derive(Debug)]
pub(crate) struct Template<Text> {
    pub(crate) slots: Vec<Type>,
    pub(crate) events: Vec<(Text, Vec<Source<Text>>)>,
}

impl<Text> Template<Text> {
    /// The bit of the slot that has the parent, or 0.
    fn parent(&self) -> u64 {
        self.slots.iter().position(|&holds| holds == Type::Parent).map_or(0, |slot| 1 << slot)
    }
}

/// Where a field comes from. `plus` is added to a number.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Source<Text> {
    pub(crate) name: Text,
    pub(crate) slot: usize,
    pub(crate) plus: u64,
}

/// The bytes of a record's mask, in which bit 0 is for the time and the next are for the slots.
fn mask_bytes(slots: usize) -> usize {
    slots / 8 + 1
}

/// The places of the bits that are set, from the lowest.
#[inline(always)]
fn bits(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}

/// The slots that a record has, in their order: the parent's comes first.
#[inline(always)]
fn in_order(mut changed: u64, parent: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let next = bits(if changed & parent != 0 { parent } else { changed }).next()?;
        changed ^= 1 << next;
        Some(next)
    })
}
