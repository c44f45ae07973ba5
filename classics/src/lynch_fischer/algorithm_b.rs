//! Algorithm B, up to the TALK₁ subregion.

use super::Flaw;
use super::hierarchy::{Hierarchy, Settings};
use super::manager::Entry;
use super::value::{X, ZERO};

/// FIFO *l*-exclusion with a supervisor, through a variable of N + 10 values (theorem 3).
///
/// A worker leaves its number in the variable, and remembers the one that it found there. From those
/// the manager puts together the order of arrival.
#[derive(Clone, Debug)]
pub struct AlgorithmB(Settings);

impl AlgorithmB {
    /// For this many processes, of which `limit` may be inside.
    ///
    /// # Panics
    ///
    /// Unless there are 1 to 100, and the limit is from 1 to that number.
    #[track_caller]
    pub fn new(processes: usize, limit: usize) -> AlgorithmB {
        AlgorithmB(Settings::new(processes, limit))
    }

    /// With one of the paper's faults, to see it fail.
    #[must_use]
    pub fn with_flaw(self, flaw: Flaw) -> AlgorithmB {
        AlgorithmB(Settings { flaw: Some(flaw), ..self.0 })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Arrival {
    #[default]
    Start,
    /// It has interrupted this message.
    Hold(X),
    Wait {
        predecessor: u8,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tally {
    /// The last of each run of workers that came while the clerk did not look.
    tail_list: Vec<u8>,
    /// Those that the manager has heard from, with their predecessors. It is kept sorted.
    working: Vec<(Entry, u8)>,
}

impl Tally {
    /// The workers from `tail` back, as far as they are known, each with its predecessor.
    fn chain(&self, tail: u8) -> impl Iterator<Item = (Entry, u8)> {
        let find = |j| self.working.iter().copied().find(|(worker, _)| worker.j == j);
        std::iter::successors(find(tail), move |&(_, predecessor)| find(predecessor))
    }
}

impl Hierarchy for AlgorithmB {
    type Arrival = Arrival;
    type Tally = Tally;

    const IS_FIFO: bool = true;

    fn arrive(&self, at: &mut Arrival, i: u8, x: &mut X) -> Option<u8> {
        use Arrival::*;
        loop {
            (*at, *x) = match (*at, *x) {
                (Start, X::Number(predecessor)) => (Wait { predecessor }, X::Number(i)),
                (Start, m) => (Hold(m), X::Number(i)),
                (Hold(m), ZERO) => (Wait { predecessor: 0 }, m),
                (Wait { predecessor }, X::Talk1) => return Some(predecessor),
                _ => return None,
            };
        }
    }

    fn note(&self, tally: &mut Tally, tail: u8) {
        tally.tail_list.push(tail);
    }

    fn is_incomplete(&self, tally: &Tally) -> bool {
        tally
            .tail_list
            .iter()
            .any(|&tail| tally.chain(tail).all(|(_, predecessor)| predecessor != 0))
    }

    fn hear(&self, tally: &mut Tally, _: &mut Vec<Entry>, worker: Entry, predecessor: u8) {
        tally.working.push((worker, predecessor));
        tally.working.sort_unstable();
    }

    fn settle(&self, tally: &mut Tally, queue: &mut Vec<Entry>) {
        let tally = std::mem::take(tally);
        for &tail in &tally.tail_list {
            let first = queue.len();
            queue.extend(tally.chain(tail).map(|(worker, _)| worker));
            queue[first..].reverse();
        }
    }

    fn notes(&self, tally: &Tally) -> Vec<u8> {
        tally.tail_list.clone()
    }

    fn settings(&self) -> Settings {
        self.0
    }
}
