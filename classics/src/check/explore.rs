//! Has stateright visit every state, and then looks for cycles among them.

use std::collections::HashSet;

use parking_lot::Mutex;
use stateright::{Checker, Model, Property};

use super::graph::{Node, Unfold};
use super::{Claim, Report, Verdict, cycles};

const SAFE: &str = "safe";

/// Its states are numbers, so no two are ever taken for one by their fingerprints' being equal.
struct Numbered {
    machine: Mutex<Box<dyn Unfold>>,
    max_states: usize,
}

impl Model for Numbered {
    type State = Node;
    /// An agent, and where its move leads.
    type Action = (usize, Node);

    fn init_states(&self) -> Vec<Node> {
        vec![0]
    }

    fn actions(&self, &node: &Node, actions: &mut Vec<(usize, Node)>) {
        let mut machine = self.machine.lock();
        machine.unfold(node);
        // Nodes are numbered breadth first, so each is reached from one with a lower number.
        actions.extend(machine.graph().moves(node).filter(|&(_, to)| to > node));
    }

    fn next_state(&self, _: &Node, (_, to): (usize, Node)) -> Option<Node> {
        Some(to)
    }

    fn within_boundary(&self, &node: &Node) -> bool {
        (node as usize) < self.max_states
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![Property::always(SAFE, |this: &Self, &node| {
            this.machine.lock().graph().facts(node).breach.is_none()
        })]
    }
}

pub(super) fn exhaust(machine: Box<dyn Unfold>, max_states: usize) -> Report {
    let checker =
        Numbered { machine: Mutex::new(machine), max_states }.checker().spawn_bfs().join();
    let unsafe_path = checker.discovery(SAFE).map(|path| (*path.last_state(), path.into_actions()));
    let machine = checker.model().machine.lock();
    let graph = machine.graph();
    let is_exhaustive = unsafe_path.is_none() && graph.facts.len() <= max_states;

    let verdict = |claim| {
        let lasso = match (&unsafe_path, claim) {
            (Some((node, moves)), _) if graph.facts(*node).breach == Some(claim) => {
                let agents: Vec<_> = moves.iter().map(|&(agent, _)| agent).collect();
                return Verdict::Fails(machine.tell(&agents, None));
            }
            _ if !is_exhaustive => return Verdict::Undecided,
            (_, Claim::NoDeadlock) => cycles::deadlock(graph),
            (_, Claim::NoLockout) => cycles::lockout(graph),
            _ => None,
        };
        lasso.map_or(Verdict::Holds, |(agents, cycle)| {
            Verdict::Fails(machine.tell(&agents, Some(cycle)))
        })
    };
    let values: HashSet<_> = graph.facts.iter().filter_map(|facts| facts.value).collect();
    Report {
        verdicts: machine.claims().into_iter().map(|claim| (claim, verdict(claim))).collect(),
        states: checker.unique_state_count(),
        values: values.len(),
    }
}
