//! Finds what has lasted between two looks, and the cycles in that.
//!
//! Each look is made of parts that were seen at different moments. But no id is used twice, so a
//! wait that is in both has lasted all the time between them, and so have all such waits together.

use std::collections::{BTreeMap, BTreeSet};

use super::{Cycle, Diagnosis, Graph, Node, Party, Vertex, Wait};
use crate::activity::Want;

/// How many blockers a wait names.
const MAX_BLOCKERS: usize = 8;

impl Graph {
    /// What is as it was in `earlier`.
    pub fn since(&self, earlier: &Graph) -> Diagnosis {
        let long_waits = self.waits_since(earlier).map(|(_, wait)| wait).collect();
        Diagnosis { cycles: self.cycles_since(earlier), long_waits }
    }

    pub(crate) fn waits_since(&self, earlier: &Graph) -> impl Iterator<Item = (Node, Wait)> {
        let has_lasted = |node: &Node| earlier.0.get(node).is_some_and(|was| was.wait.is_some());
        // Waiting for a task or an actor to end is what the top of a service does all day.
        self.waits(has_lasted).filter(|(_, wait)| wait.want != Want::End)
    }

    pub(crate) fn cycles_since(&self, earlier: &Graph) -> Vec<Cycle> {
        let is_steady = |node: &Node, vertex: &Vertex| {
            earlier.0.get(node).is_some_and(|was| was.on == vertex.on)
        };
        let is_sure = |node: &Node, vertex: &Vertex| {
            is_steady(node, vertex) && !vertex.is_doubtful && !earlier.0[node].is_doubtful
        };
        let mut seen = BTreeSet::new();
        let mut cycles = self.cycles(&self.stuck(is_sure), &mut seen, true);
        cycles.extend(self.cycles(&self.stuck(is_steady), &mut seen, false));
        cycles
    }

    /// For a system in which nothing can run: every wait, and every cycle for certain.
    pub fn at_a_standstill(&self) -> Diagnosis {
        let cycles = self.cycles(&self.stuck(|_, _| true), &mut BTreeSet::new(), true);
        Diagnosis { cycles, long_waits: self.waits(|_| true).map(|(_, wait)| wait).collect() }
    }

    /// The largest set of nodes that all wait for each other.
    fn stuck(&self, counts: impl Fn(&Node, &Vertex) -> bool) -> BTreeSet<Node> {
        // For each node, how many of those that it waits for have to come free.
        let (mut needs, mut waiters) = (BTreeMap::new(), BTreeMap::<_, Vec<_>>::new());
        for (&node, vertex) in
            self.0.iter().filter(|(node, vertex)| !vertex.on.is_empty() && counts(node, vertex))
        {
            needs.insert(node, if vertex.has_choice { 1 } else { vertex.on.len() });
            vertex.on.iter().for_each(|&other| waiters.entry(other).or_default().push(node));
        }
        let mut free: Vec<_> =
            waiters.keys().filter(|node| !needs.contains_key(node)).copied().collect();
        while let Some(node) = free.pop() {
            for waiter in waiters.remove(&node).unwrap_or_default() {
                let Some(need) = needs.get_mut(&waiter) else { continue };
                *need -= 1;
                if *need == 0 {
                    needs.remove(&waiter);
                    free.push(waiter);
                }
            }
        }
        needs.into_keys().collect()
    }

    /// Follows each stuck node until it comes round, or to one that has been `seen`.
    fn cycles(
        &self,
        stuck: &BTreeSet<Node>,
        seen: &mut BTreeSet<Node>,
        is_certain: bool,
    ) -> Vec<Cycle> {
        let next =
            |node: &Node| self.0[node].on.iter().find(|other| stuck.contains(other)).copied();
        let mut cycles = Vec::new();
        for &start in stuck {
            let (mut path, mut at) = (Vec::new(), Some(start));
            while let Some(node) = at.filter(|&node| seen.insert(node)) {
                path.push(node);
                at = next(&node);
            }
            let Some(first) = path.iter().position(|&node| Some(node) == at) else { continue };
            let mut waits: Vec<_> =
                path[first..].iter().filter_map(|node| self.wait(node)).collect();
            let waiters: Vec<_> = waits.iter().map(|wait| wait.waiter.clone()).collect();
            for (wait, next) in waits.iter_mut().zip(waiters.iter().cycle().skip(1)) {
                // Of several blockers, the one that the cycle goes on through.
                let own = wait.blockers.iter().find(|blocker| blocker.id == next.id);
                wait.blockers = vec![own.unwrap_or(next).clone()];
            }
            cycles.push(Cycle { is_certain, waits });
        }
        cycles
    }

    fn waits(&self, counts: impl Fn(&Node) -> bool) -> impl Iterator<Item = (Node, Wait)> {
        self.0
            .keys()
            .filter(move |node| counts(node))
            .filter_map(|node| Some((*node, self.wait(node)?)))
    }

    fn wait(&self, node: &Node) -> Option<Wait> {
        let vertex = &self.0[node];
        let (want, at) = vertex.wait.clone()?;
        Some(Wait { waiter: vertex.party.clone()?, want, at, blockers: self.blockers(vertex) })
    }

    /// The nearest parties that `vertex` waits for.
    fn blockers(&self, vertex: &Vertex) -> Vec<Party> {
        let (mut blockers, mut seen) = (Vec::new(), BTreeSet::new());
        let mut to_visit: Vec<_> = vertex.on.iter().take(MAX_BLOCKERS).rev().collect();
        while let Some(node) = to_visit.pop().filter(|_| blockers.len() < MAX_BLOCKERS) {
            match self.0.get(node).filter(|_| seen.insert(node)) {
                Some(Vertex { party: Some(party), .. }) if !blockers.contains(party) => {
                    blockers.push(party.clone())
                }
                Some(Vertex { party: None, on, .. }) => {
                    to_visit.extend(on.iter().take(MAX_BLOCKERS).rev())
                }
                _ => {}
            }
        }
        blockers
    }
}
