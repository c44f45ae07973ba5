//! The shards that have failed on this node, which it leaves to others for a while.
//!
//! A failure may be the shard's or the node's. So it bars that shard, and while nothing else has lasted here, for half as long
//! it bars the node from its share.

use std::time::Duration;

use hashbrown::HashMap;
use tokio::time::Instant;

const FIRST: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Rests(HashMap<u32, (Instant, Duration)>);

impl Rests {
    /// A tenure that began at `since` has ended.
    pub(super) fn note(&mut self, shard: u32, since: Instant, has_failed: bool, term: Duration) {
        let last = self.0.remove(&shard).filter(|_| since.elapsed() < term);
        if has_failed {
            let length = last.map_or(FIRST, |(_, last)| 2 * last).min(2 * term);
            self.0.insert(shard, (Instant::now(), length));
        }
    }

    pub(super) fn bars(&self, shard: u32, now: Instant) -> bool {
        self.0.get(&shard).is_some_and(|&(since, length)| now < since + length)
    }

    /// `oldest` is when the oldest tenure began that is still under way.
    pub(super) fn is_fit(&self, oldest: Option<Instant>, now: Instant) -> bool {
        let has_lasted = oldest.is_some_and(|since| now >= since + FIRST);
        self.0.keys().filter(|&&shard| self.bars(shard, now)).count() < 2
            && (has_lasted || self.0.values().all(|&(since, length)| now >= since + length / 2))
    }
}
