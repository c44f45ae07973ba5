//! Many short lists of events in two allocations.

use super::store::Ix;

#[derive(Default)]
pub(crate) struct Groups {
    /// Where each list begins, and where the last one ends.
    bounds: Vec<u32>,
    items: Vec<Ix>,
}

impl Groups {
    /// Deals each item to the list with its key, which is below `keys`, and keeps their order.
    pub(crate) fn new(keys: usize, items: impl Iterator<Item = (usize, Ix)> + Clone) -> Groups {
        // Shifted by one, so that dealing moves each list's beginning into place.
        let mut bounds = vec![0; keys + 2];
        items.clone().for_each(|(key, _)| bounds[key + 2] += 1);
        for key in 2..bounds.len() {
            bounds[key] += bounds[key - 1];
        }
        let mut dealt = vec![0; bounds.pop().unwrap_or_default() as usize];
        items.for_each(|(key, item)| {
            dealt[bounds[key + 1] as usize] = item;
            bounds[key + 1] += 1;
        });
        Groups { bounds, items: dealt }
    }

    pub(crate) fn get(&self, key: usize) -> &[Ix] {
        &self.items[self.bounds[key] as usize..self.bounds[key + 1] as usize]
    }

    /// The lists that are not empty.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &[Ix]> + Clone {
        let lists = self.bounds.windows(2).filter(|pair| pair[0] < pair[1]);
        lists.map(|pair| &self.items[pair[0] as usize..pair[1] as usize])
    }

    pub(crate) fn sort_each<K: Ord>(&mut self, key: impl Fn(Ix) -> K) {
        for pair in self.bounds.windows(2) {
            match &mut self.items[pair[0] as usize..pair[1] as usize] {
                short if short.len() < 64 => short.sort_by_key(|&item| key(item)),
                // Each key may be a cache miss.
                long => long.sort_by_cached_key(|&item| key(item)),
            }
        }
    }
}
