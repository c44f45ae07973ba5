//! One run of a machine, in an order that a seed decides.

use std::collections::HashSet;

use fastrand::Rng;

use super::machine::{Facts, Machine, members, tell};
use super::{Claim, Report, Verdict};
use crate::listing::Word;

/// After so many steps without progress, up to so many states are searched for a way to make any.
const PATIENCE: usize = 20_000;
/// How many such searches may be in vain before the walk ends undecided.
const SEARCHES: usize = 100;

struct Walk<'a, M: Machine> {
    machine: &'a M,
    state: M::State,
    facts: Facts,
    agents: Vec<usize>,
    values: HashSet<Word>,
}

impl<M: Machine> Walk<'_, M> {
    /// Fails with the claim that the move breaks.
    fn go(&mut self, agent: usize) -> Result<(), Claim> {
        if let Some(state) = self.machine.next(&self.state, agent, None) {
            (self.facts, self.state) = (self.machine.facts(&state), state);
            self.agents.push(agent);
            self.values.extend(self.facts.value);
        }
        self.facts.breach.map_or(Ok(()), Err)
    }

    /// Now and then a new set of agents is the only one that moves, so that the others fall behind.
    fn wander(&mut self, random: &mut Rng, steps: usize) -> Result<(), Claim> {
        let (count, mut movers) = (self.machine.agents(&self.state), Vec::new());
        for _ in 0..steps {
            if movers.is_empty() || random.u8(..32) == 0 {
                movers = (0..count).filter(|_| random.u8(..4) > 0).collect();
            }
            random.choice(&movers).map_or(Ok(()), |&agent| self.go(agent))?;
        }
        Ok(())
    }

    /// Lets those go on who have begun, until they have ended.
    fn finish(&mut self, random: &mut Rng) -> Result<(), Claim> {
        let mut progressed = self.agents.len();
        while self.facts.owes_progress || self.facts.regions != [0; 3] {
            let before = self.facts;
            self.go(random.choice(Vec::from_iter(under_way(&before))).ok_or(Claim::NoDeadlock)?)?;
            let lull = self.agents.len() - progressed;
            if !self.facts.is_as_far_as(&before) {
                progressed = self.agents.len();
            } else if lull.is_multiple_of(PATIENCE) && self.is_trapped() {
                return Err(Claim::NoDeadlock);
            } else if lull > PATIENCE * SEARCHES {
                break;
            }
        }
        Ok(())
    }

    /// Whether it is certain that no order of those under way makes progress.
    fn is_trapped(&self) -> bool {
        let (mut seen, mut to_visit) = (HashSet::new(), vec![self.state.clone()]);
        while let Some(state) = to_visit.pop() {
            let facts = self.machine.facts(&state);
            if !facts.is_as_far_as(&self.facts) || !facts.owes_progress || seen.len() > PATIENCE {
                return false;
            }
            let next = under_way(&facts).filter_map(|agent| self.machine.next(&state, agent, None));
            to_visit.extend(next.filter(|next| seen.insert(next.clone())));
        }
        true
    }
}

fn under_way(facts: &Facts) -> impl Iterator<Item = usize> + use<> {
    members(facts.obliged | facts.regions[1])
}

pub(super) fn walk<M: Machine>(machine: &M, newcomers: usize, seed: u64, steps: usize) -> Report {
    let (start, mut random) = (machine.start(newcomers), Rng::with_seed(seed));
    let facts = machine.facts(&start);
    let mut walk = Walk {
        machine,
        state: start.clone(),
        facts,
        agents: Vec::new(),
        values: facts.value.into_iter().collect(),
    };
    let broken = walk.wander(&mut random, steps).and_then(|()| walk.finish(&mut random)).err();
    let verdict = |claim| match broken == Some(claim) {
        true => Verdict::Fails(tell(machine, &start, &walk.agents, None)),
        false => Verdict::Undecided,
    };
    let verdicts = machine.claims().into_iter().map(|claim| (claim, verdict(claim))).collect();
    Report { verdicts, states: walk.agents.len() + 1, values: walk.values.len() }
}
