//! The states of a machine and the moves between them, numbered as they are found.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::machine::{Facts, Machine, tell};
use super::{Claim, Schedule};

/// A state's number. The first is 0.
pub(super) type Node = u32;

const NO_MOVE: Node = Node::MAX;
pub(super) const MAX_NODES: usize = 100_000_000;

/// All that is known of the states once they have numbers, whatever the machine.
pub(super) struct Graph {
    pub(super) agents: usize,
    pub(super) facts: Vec<Facts>,
    /// For each node, and in that for each agent.
    moves: Vec<Node>,
}

impl Graph {
    /// Each agent that has a move from a node that has been unfolded, and where that leads.
    pub(super) fn moves(&self, from: Node) -> impl Iterator<Item = (usize, Node)> {
        let moves = &self.moves[from as usize * self.agents..][..self.agents];
        moves.iter().copied().enumerate().filter(|&(_, to)| to != NO_MOVE)
    }

    pub(super) fn facts(&self, node: Node) -> &Facts {
        &self.facts[node as usize]
    }
}

/// A graph that grows as it is asked for. This keeps the search itself from being generic.
pub(super) trait Unfold: Send {
    fn graph(&self) -> &Graph;

    /// Makes the moves from `node` known, and from all before it.
    fn unfold(&mut self, node: Node);

    fn claims(&self) -> Vec<Claim>;

    fn tell(&self, agents: &[usize], cycle: Option<usize>) -> Schedule;
}

pub(super) struct Unfolding<M: Machine> {
    machine: M,
    states: IndexSet<M::State, FxBuildHasher>,
    graph: Graph,
}

impl<M: Machine> Unfolding<M> {
    pub(super) fn new(machine: M, newcomers: usize) -> Self {
        let start = machine.start(newcomers);
        let graph = Graph {
            agents: machine.agents(&start),
            facts: vec![machine.facts(&start)],
            moves: Vec::new(),
        };
        Unfolding { machine, states: IndexSet::from_iter([start]), graph }
    }
}

impl<M: Machine> Unfold for Unfolding<M> {
    fn graph(&self) -> &Graph {
        &self.graph
    }

    fn unfold(&mut self, node: Node) {
        let Unfolding { machine, states, graph: Graph { agents, facts, moves } } = self;
        while moves.len() / *agents <= node as usize {
            let (from, agent) = (moves.len() / *agents, moves.len() % *agents);
            moves.push(machine.next(&states[from], agent, None).map_or(NO_MOVE, |state| {
                let (to, is_new) = states.insert_full(state);
                facts.extend(is_new.then(|| machine.facts(&states[to])));
                to as Node
            }));
        }
    }

    fn claims(&self) -> Vec<Claim> {
        self.machine.claims()
    }

    fn tell(&self, agents: &[usize], cycle: Option<usize>) -> Schedule {
        tell(&self.machine, &self.states[0], agents, cycle)
    }
}
