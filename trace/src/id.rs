//! Ids that are the same in every run.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::num::NonZeroU64;

/// The identity of an actor, serializer, channel, task, message or request.
///
/// An id is a 63-bit hash of its creator's id and of how many things that creator had made, so
/// it does not depend on timing. It is written as 16 hexadecimal digits.
///
/// What a plain tokio task makes outside any system has no such creator. Its id, and the id of
/// everything that follows from it, is *foreign*: unique, different in each run, and written
/// with a leading `~`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(NonZeroU64);

const FOREIGN: u64 = 1;

impl Id {
    /// Whether this id stems from outside any system.
    pub fn is_foreign(self) -> bool {
        self.0.get() & FOREIGN != 0
    }

    /// The hexadecimal digits, made eight at a time.
    #[inline(always)]
    pub(crate) fn digits(self) -> [u8; 16] {
        const EACH: u64 = u64::from_ne_bytes([1; 8]);
        let spell = |half: u64| {
            let pairs = (half | half << 16) & 0x0000_ffff_0000_ffff;
            let bytes = (pairs | pairs << 8) & 0x00ff_00ff_00ff_00ff;
            let nibbles = (bytes | bytes << 4) & (15 * EACH);
            let letters = (nibbles + 6 * EACH) >> 4 & EACH;
            u128::from(nibbles + u64::from(b'0') * EACH + letters * u64::from(b'a' - b'9' - 1))
        };
        (spell(self.0.get() >> 32) << 64 | spell(self.0.get() & 0xffff_ffff)).to_be_bytes()
    }

    pub(crate) fn with_text<R>(self, look: impl FnOnce(&str) -> R) -> R {
        let mut text = [b'~'; 17];
        text[1..].copy_from_slice(&self.digits());
        look(str::from_utf8(&text[usize::from(!self.is_foreign())..]).expect("it is ASCII"))
    }

    /// Which [child](IdExt::child) of `parent` it is, if it is one of the first 2³².
    pub(crate) fn count_from(self, parent: Id) -> Option<u64> {
        let count =
            |hash| unmix(hash).wrapping_sub(parent.bits()).wrapping_mul(const { inverse(SPREAD) });
        let counts = [self.bits() & !FOREIGN, self.bits() | FOREIGN].map(count);
        counts.into_iter().find(|&count| count >> 32 == 0 && parent.child(count) == self)
    }

    fn from_hash(hash: u64, mark: u64) -> Id {
        Id(NonZeroU64::new(hash & !FOREIGN | mark).unwrap_or(const { NonZeroU64::new(2).unwrap() }))
    }
}

/// Makes ids and takes them apart. It is a trait so that these are not among the methods of [`Id`]
/// that users have.
pub trait IdExt {
    /// The id of a system.
    fn root(node: &str, incarnation: u64) -> Id;
    /// The id that displays as `text`.
    fn parse(text: &str) -> Option<Id>;
    /// A new foreign id.
    fn foreign() -> Id;
    /// The id of the `count`th thing that `self` makes.
    fn child(self, count: u64) -> Id;
    /// The hash, which is never 0.
    fn bits(self) -> u64;
    /// The id with these [`bits`](Self::bits).
    fn from_bits(bits: NonZeroU64) -> Id;
}

impl IdExt for Id {
    fn root(node: &str, incarnation: u64) -> Id {
        // Not by way of `child`, or one name's system could be a child of another's.
        let hash = node
            .bytes()
            .fold(mix(incarnation), |hash, byte| mix(hash.rotate_left(8) ^ !u64::from(byte)));
        Id::from_hash(hash, 0)
    }

    fn parse(text: &str) -> Option<Id> {
        let digits = text.strip_prefix('~').unwrap_or(text);
        u64::from_str_radix(digits, 16).ok().and_then(NonZeroU64::new).map(Id)
    }

    #[cold]
    fn foreign() -> Id {
        Id::from_hash(RandomState::new().hash_one(()), FOREIGN)
    }

    fn child(self, count: u64) -> Id {
        let parent = self.0.get();
        let spread = count.wrapping_mul(SPREAD);
        Id::from_hash(mix(parent.wrapping_add(spread)), parent & FOREIGN)
    }

    fn bits(self) -> u64 {
        self.0.get()
    }

    fn from_bits(bits: NonZeroU64) -> Id {
        Id(bits)
    }
}

const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
const FACTORS: [u64; 2] = [0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb];

/// The SplitMix64 finalizer. Ids in logs depend on it, so it is part of the log format.
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(FACTORS[0]);
    bits = (bits ^ (bits >> 27)).wrapping_mul(FACTORS[1]);
    bits ^ (bits >> 31)
}

fn unmix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 31) ^ (bits >> 62)).wrapping_mul(const { inverse(FACTORS[1]) });
    bits = (bits ^ (bits >> 27) ^ (bits >> 54)).wrapping_mul(const { inverse(FACTORS[0]) });
    bits ^ (bits >> 30) ^ (bits >> 60)
}

/// What an odd number is multiplied by to give 1, by Newton's method.
const fn inverse(odd: u64) -> u64 {
    let mut guess = odd;
    while odd.wrapping_mul(guess) != 1 {
        guess = guess.wrapping_mul(2_u64.wrapping_sub(odd.wrapping_mul(guess)));
    }
    guess
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with_text(|text| f.pad(text))
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::{Id, IdExt};

    #[test]
    fn a_family_of_ids_has_no_repeats() {
        let roots = [Id::root("a", 0), Id::root("a", 1), Id::root("b", 0), Id::root("a0", 0)];
        let children = |id: Id| (1..=200).map(move |count| id.child(count));
        assert_ne!(roots[0].child(b'0'.into()), roots[3]);
        let ids: HashSet<Id> = roots.into_iter().flat_map(children).flat_map(children).collect();
        assert_eq!(ids.len(), 4 * 200 * 200);
        assert!(ids.iter().all(|id| !id.is_foreign() && id.to_string().len() == 16));
    }

    #[test]
    fn a_child_tells_its_count_to_its_parent_alone() {
        for (parent, count) in [Id::root("a", 1), Id::foreign()].into_iter().cycle().zip(0..200) {
            assert_eq!(parent.child(count).count_from(parent), Some(count));
            assert_eq!(parent.child(count).count_from(Id::root("b", 1)), None);
        }
    }

    #[test]
    fn the_foreign_mark_is_inherited_and_shown() {
        let id = Id::foreign().child(1).child(2);
        assert!(id.is_foreign());
        assert_eq!(id.to_string(), format!("~{:016x}", id.0));
        assert_ne!(Id::foreign(), Id::foreign());
    }
}
