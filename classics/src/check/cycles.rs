//! Finds the runs that go on for ever, are fair, and get nowhere.
//!
//! Such a run ends up going round in one strongly connected component. Only its own move frees an
//! agent from having to move. So a component has a fair run if each agent that is obliged in any one
//! of its states has a move within it, and a tour of one such move for each is that run.

use std::collections::{HashMap, VecDeque};

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::graph::{Graph, Node};
use super::machine::{Facts, Set, members};

/// The agents that move, and from which of them on they do so again and again.
pub(super) type Lasso = (Vec<usize>, usize);

/// Nobody changes region any more, though somebody could.
pub(super) fn deadlock(graph: &Graph) -> Option<Lasso> {
    lasso(graph, |from, to| from.owes_progress && to.owes_progress && from.is_as_far_as(to), false)
}

/// One process stays in a protocol, while others go on changing regions.
pub(super) fn lockout(graph: &Graph) -> Option<Lasso> {
    let processes = graph.facts.iter().fold(0, |all, facts| all | facts.waiting());
    members(processes).find_map(|process| {
        lasso(graph, |from, to| (from.waiting() & to.waiting()) >> process & 1 == 1, true)
    })
}

/// A fair run that ends up making only moves that are `allowed`, and among them for ever some that
/// change regions if it `needs_change`.
fn lasso(
    graph: &Graph,
    allowed: impl Fn(&Facts, &Facts) -> bool,
    needs_change: bool,
) -> Option<Lasso> {
    let allowed = |from, to| allowed(graph.facts(from), graph.facts(to));
    let is_change = |from, to| graph.facts(from).regions != graph.facts(to).regions;
    let nodes = 0..graph.facts.len() as Node;

    let mut part = DiGraph::<(), ()>::with_capacity(nodes.len(), 0);
    nodes.clone().for_each(|_| _ = part.add_node(()));
    for from in nodes.clone() {
        let moves = graph.moves(from).filter(|&(_, to)| to != from && allowed(from, to));
        part.extend_with_edges(moves.map(|(_, to)| (from, to)));
    }
    let mut component = vec![0; nodes.len()];
    let components = kosaraju_scc(&part);
    for (number, nodes) in components.iter().enumerate() {
        nodes.iter().for_each(|node| component[node.index()] = number);
    }
    let is_within =
        |from, to| component[from as usize] == component[to as usize] && allowed(from, to);

    // For each component: who has a move within it, and whether any changes regions.
    let mut motion: Vec<(Set, bool)> = vec![(0, false); components.len()];
    for from in nodes.clone() {
        for (agent, to) in graph.moves(from).filter(|&(_, to)| is_within(from, to)) {
            let (movers, has_change) = &mut motion[component[from as usize]];
            (*movers, *has_change) = (*movers | 1 << agent, *has_change || is_change(from, to));
        }
    }
    let entry = nodes.clone().find(|&node| {
        let (movers, has_change) = motion[component[node as usize]];
        movers != 0 && graph.facts(node).obliged & !movers == 0 && (has_change || !needs_change)
    })?;

    let mut run = Run { graph, at: 0, agents: Vec::new() };
    run.go_to(entry, |_, _| true);
    let cycle = run.agents.len();
    if needs_change {
        run.go(is_within, |from, _, to| is_change(from, to));
    }
    for agent in members(graph.facts(entry).obliged) {
        if !run.agents[cycle..].contains(&agent) {
            run.go(is_within, |_, mover, _| mover == agent);
        }
    }
    run.go_to(entry, is_within);
    Some((run.agents, cycle))
}

struct Run<'a> {
    graph: &'a Graph,
    at: Node,
    agents: Vec<usize>,
}

impl Run<'_> {
    fn go_to(&mut self, goal: Node, allowed: impl Fn(Node, Node) -> bool) {
        if self.at != goal {
            self.go(allowed, |_, _, to| to == goal);
        }
    }

    /// Takes the shortest way that ends with a move that `is_goal`.
    fn go(
        &mut self,
        allowed: impl Fn(Node, Node) -> bool,
        is_goal: impl Fn(Node, usize, Node) -> bool,
    ) {
        let (mut came_by, mut to_visit) = (HashMap::new(), VecDeque::from([self.at]));
        while let Some(from) = to_visit.pop_front() {
            for (agent, to) in self.graph.moves(from).filter(|&(_, to)| allowed(from, to)) {
                if is_goal(from, agent, to) {
                    let back = std::iter::successors(Some((from, agent)), |(node, _)| {
                        came_by.get(node).copied()
                    });
                    let back: Vec<_> = back.map(|(_, agent)| agent).collect();
                    self.agents.extend(back.into_iter().rev());
                    return self.at = to;
                }
                if to != self.at && !came_by.contains_key(&to) {
                    came_by.insert(to, (from, agent));
                    to_visit.push_back(to);
                }
            }
        }
        unreachable!("the goal is in the component");
    }
}
