//! One run of a machine, in an order that a seed decides.

use std::collections::HashSet;

use fastrand::Rng;

use super::machine::{Facts, Machine, members, tell};
use super::{Claim, Report, Verdict};
use crate::listing::Word;

/// How many steps without a change of region are taken for a deadlock, once the order is fair.
const PATIENCE: usize = 200_000;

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

    /// Nobody begins anything new.
    fn finish(&mut self, random: &mut Rng) -> Result<(), Claim> {
        let mut changed = self.agents.len();
        while self.facts.owes_progress || self.facts.regions != [0; 3] {
            let Facts { obliged, regions, .. } = self.facts;
            let movers: Vec<_> = members(obliged | regions[1]).collect();
            self.go(random.choice(movers).ok_or(Claim::NoDeadlock)?)?;
            if self.facts.regions != regions {
                changed = self.agents.len();
            } else if self.agents.len() > changed + PATIENCE {
                // The schedule shows how it came to this.
                self.agents.truncate(changed + 100);
                return Err(Claim::NoDeadlock);
            }
        }
        Ok(())
    }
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
