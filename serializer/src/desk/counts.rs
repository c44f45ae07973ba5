//! How many requests are in each queue, or in each crowd.

const INLINE: usize = 4;

/// Most policies have a few of each, and their counts lie in the desk itself. Every method takes
/// the number of places, which is a constant of the policy, so the choice costs nothing.
pub(super) struct Counts {
    few: [u32; INLINE],
    many: Box<[u32]>,
}

impl Counts {
    pub(super) fn new(places: usize) -> Counts {
        Counts { few: [0; INLINE], many: vec![0; if places > INLINE { places } else { 0 }].into() }
    }

    #[inline(always)]
    pub(super) fn all(&self, places: usize) -> &[u32] {
        self.few.get(..places).unwrap_or(&self.many)
    }

    #[inline(always)]
    pub(super) fn all_mut(&mut self, places: usize) -> &mut [u32] {
        self.few.get_mut(..places).unwrap_or(&mut self.many)
    }
}
