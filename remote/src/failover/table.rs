//! What the store has under an offered name, and who is to have which shards.
//!
//! It is one value, which is only ever replaced by compare-and-set. No time of day is in it. A member counts its term from
//! when it sent a write, and the others from when they first read that. So its own count ends first.

use std::fmt;
use std::time::Duration;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

const REMEMBERED: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Form {
    Actor,
    Serializer,
    Family(u32),
}

impl Form {
    pub(super) fn shards(self) -> u32 {
        if let Form::Family(shards) = self { shards } else { 1 }
    }
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Form::Actor => f.write_str("an actor"),
            Form::Serializer => f.write_str("a serializer"),
            Form::Family(shards) => write!(f, "a family of {shards} shards"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Table {
    pub(super) form: Form,
    /// No fence above this has been given.
    pub(super) fence: u64,
    /// For how long the leases of a serializer's last owner may last.
    pub(super) leases_ms: u32,
    pub(super) members: Vec<Member>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Member {
    /// A node has a new one for each term.
    pub(super) id: u64,
    /// It differs in each of its writes.
    pub(super) count: u64,
    pub(super) term_ms: u32,
    pub(super) lease_ms: u32,
    /// Whether it wants its share.
    pub(super) takes: bool,
    pub(super) owns: Vec<u32>,
    /// How many of those it is giving up.
    pub(super) leaving: usize,
}

impl Member {
    fn term(&self) -> Duration {
        Duration::from_millis(self.term_ms.into())
    }

    fn keeps(&self) -> usize {
        self.owns.len() - self.leaving
    }
}

/// Since when each member's entry has stood, and each shard has been vacant, as far as this node has seen.
#[derive(Default)]
pub(super) struct Sightings {
    members: HashMap<u64, (u64, Instant)>,
    vacancies: HashMap<u32, Instant>,
}

impl Sightings {
    /// Says whether a member has written since the last look.
    pub(super) fn see(&mut self, table: &Table, now: Instant) -> bool {
        // A read that lacks a member may be stale, so it is not forgotten at once.
        self.members.retain(|id, (_, since)| {
            now < *since + REMEMBERED || table.members.iter().any(|it| it.id == *id)
        });
        let mut has_written = false;
        for member in &table.members {
            let seen = self.members.entry(member.id).or_insert((member.count, now));
            if seen.0 != member.count {
                (*seen, has_written) = ((member.count, now), true);
            }
        }
        has_written
    }

    fn since(&self, member: &Member) -> Option<Instant> {
        self.members.get(&member.id).map(|&(_, since)| since)
    }

    /// When its term must be over, unless it writes.
    pub(super) fn end_of(&self, member: &Member) -> Option<Instant> {
        Some(self.since(member)? + member.term())
    }

    /// Whether it writes as often as it should.
    pub(super) fn is_well(&self, member: &Member, now: Instant) -> bool {
        self.since(member).is_none_or(|since| now < since + member.term() / 2)
    }

    /// The shards that nobody has, and since when.
    pub(super) fn vacancies(&mut self, table: &Table, now: Instant) -> Vec<(u32, Instant)> {
        let mut is_vacant = vec![true; table.form.shards() as usize];
        for &shard in table.members.iter().flat_map(|member| &member.owns) {
            is_vacant.get_mut(shard as usize).into_iter().for_each(|it| *it = false);
        }
        let vacant = (0..).zip(is_vacant).filter(|&(_, is_vacant)| is_vacant);
        let since = |(shard, _)| (shard, self.vacancies.get(&shard).copied().unwrap_or(now));
        let vacancies: Vec<_> = vacant.map(since).collect();
        self.vacancies = vacancies.iter().copied().collect();
        vacancies
    }
}

impl Table {
    pub(super) fn read(json: &[u8]) -> Result<Table, String> {
        let table: Table = serde_json::from_slice(json).map_err(|why| why.to_string())?;
        let is_sound =
            table.fence < 1 << 62 && table.members.iter().all(|it| it.leaving <= it.owns.len());
        is_sound.then_some(table).ok_or_else(|| "a number is out of range".into())
    }

    /// Takes out the members whose terms are over.
    pub(super) fn remove(&mut self, is_over: impl Fn(&Member) -> bool) {
        for member in self.members.extract_if(.., |member| is_over(member)) {
            if !member.owns.is_empty() {
                self.leases_ms = self.leases_ms.max(member.lease_ms);
            }
        }
    }

    /// How many of the `vacant` shards a member is to take, and how many of its own to give up, so that the counts of
    /// those who take shards come within one of each other. `own` is not among the members here.
    pub(super) fn share(
        &self,
        own: &Member,
        vacant: usize,
        is_well: impl Fn(&Member) -> bool,
    ) -> (usize, usize) {
        if !own.takes {
            return (0, 0);
        }
        let others = self.members.iter().filter(|member| member.takes && is_well(member));
        let others: Vec<_> = others.map(Member::keeps).collect();
        let moving = vacant + own.leaving + self.members.iter().map(|it| it.leaving).sum::<usize>();
        let (mine, all) = (own.keeps(), own.keeps() + moving + others.iter().sum::<usize>());
        let (least, most) = (all / (others.len() + 1), all.div_ceil(others.len() + 1));
        let lacking: usize = others.iter().map(|&count| least.saturating_sub(count)).sum();
        let spare: usize = others.iter().map(|&count| count.saturating_sub(most)).sum();

        let due = vacant.min(least.saturating_sub(mine));
        let take = due + usize::from(mine + due < most && vacant - due > lacking);
        let is_needed = mine == most && most > least && lacking > moving + spare;
        (take, mine.saturating_sub(most) + usize::from(is_needed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Has members act in a random order until none would, and says how many shards were given up.
    fn settle(table: &mut Table, random: &mut fastrand::Rng) -> usize {
        let (mut moved, mut calm) = (0, 0);
        for _ in 0..100_000 {
            let vacant = Sightings::default().vacancies(table, Instant::now());
            let mut own = table.members.swap_remove(random.usize(..table.members.len()));
            let (take, give) = table.share(&own, vacant.len(), |_| true);
            calm = if take + give + own.leaving + vacant.len() == 0 { calm + 1 } else { 0 };
            own.owns.splice(..0, vacant[..take].iter().map(|&(shard, _)| shard));
            let stopped = random.usize(..=own.leaving);
            own.owns.truncate(own.owns.len() - stopped);
            (own.leaving, moved) = (own.leaving - stopped + give, moved + give);
            table.members.push(own);
            if calm > 200 {
                return moved;
            }
        }
        panic!("it does not settle: {table:?}");
    }

    #[test]
    fn shards_even_out_and_only_as_many_move_as_have_to() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let shards = [1, random.u32(2..70)][random.usize(..8).min(1)];
            let mut table =
                Table { form: Form::Family(shards), fence: 0, leases_ms: 0, members: vec![] };
            for id in 0..12 {
                let joins = table.members.len() < 2 || random.u8(..3) > 0;
                match joins {
                    true => table.members.push(Member { id, takes: true, ..Member::default() }),
                    false => _ = table.members.swap_remove(0),
                }
                let (moved, count) = (settle(&mut table, &mut random), table.members.len());
                let fair = shards as usize / count..=(shards as usize).div_ceil(count);
                assert!(
                    table.members.iter().all(|it| fair.contains(&it.owns.len())),
                    "{seed}: {table:?}"
                );
                assert!(
                    moved <= if joins { *fair.end() } else { 0 },
                    "{seed}: {moved} moved in {table:?}"
                );
            }
        }
    }
}
