//! The paper's theorems, as facts about a state.

use std::fmt::Write;

use super::Alternatives;
use super::listing::{At, World};
use crate::check::Claim;
use crate::check::machine::{Facts, Machine};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
    world: World,
    /// For each process and guard, how many rounds it has begun since the guard became available.
    rounds_since: Vec<Vec<u8>>,
}

impl Alternatives {
    /// Whether the communicant of guard `i` of `l` is blocked, with a guard that matches.
    fn is_available(&self, world: &World, l: usize, i: usize) -> bool {
        let guard = self.guards[l][i];
        let remote = &world.processes[usize::from(guard.communicant)];
        remote.is_blocked() && self.check_guard(remote.alt_list, l, guard).is_some()
    }

    /// Theorem 2: whoever is about to communicate has a partner that is, or will be, about to do so
    /// with it.
    fn is_forsaken(&self, world: &World, l: usize) -> bool {
        let At::Communicate { i } = world.processes[l].at else { return false };
        let guard = self.guards[l][usize::from(i)];
        let remote = &world.processes[usize::from(guard.communicant)];
        let theirs = match (remote.at, remote.signal) {
            (At::Communicate { i } | At::Resume(Some(i)), _)
            | (_, Some(super::listing::Signal::Guard(i))) => 1 << i,
            _ => 0,
        };
        self.check_guard(theirs, l, guard).is_none()
    }

    /// Theorem 3 and 5.5: it may be blocked for ever only if it has a partner left, and none of them
    /// is blocked with a guard that matches.
    fn may_rest(&self, world: &World, l: usize) -> bool {
        let (local, guards) = (&world.processes[l], &self.guards[l]);
        let has_partner = guards
            .iter()
            .any(|guard| world.processes[usize::from(guard.communicant)].at != At::Ended);
        local.at == At::Ended
            || local.is_blocked()
                && has_partner
                && !(0..guards.len()).any(|i| self.is_available(world, l, i))
    }
}

impl Machine for Alternatives {
    type State = State;

    fn claims(&self) -> Vec<Claim> {
        // With fewer rounds than guards, no run could refute it.
        let has_choice =
            self.guards.iter().any(|guards| (2..=self.rounds.into()).contains(&guards.len()));
        [Claim::Rendezvous, Claim::NoDeadlock]
            .into_iter()
            .chain(has_choice.then_some(Claim::WeakFairness))
            .collect()
    }

    fn start(&self, _: usize) -> State {
        let rounds_since = self.guards.iter().map(|guards| vec![0; guards.len()]).collect();
        State { world: World::new(self.guards.len()), rounds_since }
    }

    fn agents(&self, _: &State) -> usize {
        self.guards.len()
    }

    fn next(&self, state: &State, l: usize, mut words: Option<&mut String>) -> Option<State> {
        let at = Some(state.world.processes[l].at).filter(|&at| at != At::Ended)?;
        let State { mut world, mut rounds_since } = state.clone();
        self.step(&mut world, l, &mut |did| {
            words.iter_mut().for_each(|words| _ = write!(words, "P{} {did}", l + 1))
        });
        for (process, guards) in rounds_since.iter_mut().enumerate() {
            for (i, rounds) in guards.iter_mut().enumerate() {
                let begins = u8::from(process == l && at == At::Begin);
                *rounds = if self.is_available(&world, process, i) { *rounds + begins } else { 0 };
            }
        }
        Some(State { world, rounds_since })
    }

    fn facts(&self, State { world, rounds_since }: &State) -> Facts {
        let mut all = 0..self.guards.len();
        let is_unsafe = world.has_lost_a_signal || all.clone().any(|l| self.is_forsaken(world, l));
        // Theorem 4: n rounds are over, and the guard is available still.
        let is_unfair = all.clone().any(|l| {
            let is_between_rounds = matches!(world.processes[l].at, At::Begin | At::Terminate);
            is_between_rounds
                && rounds_since[l].iter().any(|&rounds| usize::from(rounds) >= self.guards[l].len())
        });
        Facts {
            breach: is_unsafe
                .then_some(Claim::Rendezvous)
                .or(is_unfair.then_some(Claim::WeakFairness)),
            obliged: all.clone().map(|l| u32::from(world.processes[l].at != At::Ended) << l).sum(),
            rounds: world.processes.iter().map(|process| u16::from(process.round)).sum(),
            owes_progress: !all.all(|l| self.may_rest(world, l)),
            ..Facts::default()
        }
    }
}
