//! A model as the checker sees it: a state, and agents that each have one move from there or none.

use super::{Claim, Schedule};
use crate::listing::{Local, Word};

/// A process may be two agents, and with the servants they all have a bit in a [`Set`].
const MAX_PROCESSES: usize = 15;

/// Some agents. A process is the agent with its own number.
pub(crate) type Set = u32;

pub(crate) fn members(set: Set) -> impl Iterator<Item = usize> {
    (0..Set::BITS as usize).filter(move |agent| set >> agent & 1 == 1)
}

#[track_caller]
pub(crate) fn check_size(processes: usize) {
    assert!(
        processes <= MAX_PROCESSES,
        "a checker takes up to {MAX_PROCESSES} processes, and not {processes}"
    );
}

/// What the claims need to know of a state.
#[derive(Clone, Copy, Debug, Default)]
pub struct Facts {
    /// A claim of safety that it breaks.
    pub(crate) breach: Option<Claim>,
    /// Those whom a fair schedule must move. Only its own step frees an agent of that.
    pub(crate) obliged: Set,
    /// The processes that are trying, inside, and leaving.
    pub(crate) regions: [Set; 3],
    /// How far the processes have got, if they have an end.
    pub(crate) rounds: u16,
    /// Whether it is a deadlock if those two stay as they are for ever.
    pub(crate) owes_progress: bool,
    /// What the shared variable holds, if there is only one.
    pub(crate) value: Option<Word>,
}

impl Facts {
    pub(crate) fn is_as_far_as(&self, other: &Facts) -> bool {
        (self.regions, self.rounds) == (other.regions, other.rounds)
    }

    /// The processes that are in a protocol.
    pub(crate) fn waiting(&self) -> Set {
        self.regions[0] | self.regions[2]
    }
}

pub trait Machine: Send + Sync + 'static {
    type State: Local;

    fn claims(&self) -> Vec<Claim>;

    fn start(&self, newcomers: usize) -> Self::State;

    /// How many agents there are, which never changes.
    fn agents(&self, state: &Self::State) -> usize;

    /// The state after a move of `agent`, if it has one. It is told in `words`, if they are wanted.
    fn next(
        &self,
        state: &Self::State,
        agent: usize,
        words: Option<&mut String>,
    ) -> Option<Self::State>;

    fn facts(&self, state: &Self::State) -> Facts;
}

/// Tells of the moves of `agents`, of which those from `cycle` on are repeated for ever.
pub(super) fn tell<M: Machine>(
    machine: &M,
    start: &M::State,
    agents: &[usize],
    cycle: Option<usize>,
) -> Schedule {
    let mut state = start.clone();
    let steps = agents.iter().map(|&agent| {
        let mut words = String::new();
        state = machine.next(&state, agent, Some(&mut words)).expect("each step was taken before");
        words
    });
    Schedule { steps: steps.collect(), cycle }
}
