//! Dijkstra's mutual exclusion.

use crate::listing::{Cells, Listing, Region, Word, check_processes};

/// Dijkstra's mutual exclusion (1965), from cells that are only read and written.
///
/// It cannot deadlock, but it can lock a process out for ever. With two processes it is figure 9.1
/// of Greif (1975).
#[derive(Clone, Debug)]
pub struct Dijkstra {
    n: usize,
}

impl Dijkstra {
    /// For this many processes.
    ///
    /// # Panics
    ///
    /// Unless there are 1 to 100.
    #[track_caller]
    pub fn new(processes: usize) -> Dijkstra {
        Dijkstra { n: check_processes(processes) }
    }
}

const K: usize = 0;

fn b(i: usize) -> usize {
    1 + 2 * i
}

fn c(i: usize) -> usize {
    2 + 2 * i
}

const FALSE: Word = 0;
const TRUE: Word = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum At {
    L0,
    L1,
    L2,
    L3,
    L3Test { k: usize },
    L3Claim,
    L4,
    L4Test { j: usize },
    Critical,
    Leave,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Process {
    i: usize,
    at: At,
}

impl Listing for Dijkstra {
    type Process = Process;
    type Servant = ();

    fn step(&self, &mut Process { i, ref mut at }: &mut Process, cells: impl Cells) {
        use At::*;
        let test_from =
            |first| (first..self.n).find(|&j| j != i).map_or(Critical, |j| L4Test { j });
        *at = match *at {
            L0 => cells.store(b(i), FALSE, L1),
            L1 => {
                if cells.read(K) != i as Word {
                    L2
                } else {
                    L4
                }
            }
            L2 => cells.store(c(i), TRUE, L3),
            L3 => L3Test { k: cells.read(K) as usize },
            L3Test { k } => {
                if cells.read(b(k)) == TRUE {
                    L3Claim
                } else {
                    L1
                }
            }
            L3Claim => cells.store(K, i as Word, L1),
            L4 => cells.store(c(i), FALSE, test_from(0)),
            L4Test { j } => {
                if cells.read(c(j)) == FALSE {
                    L1
                } else {
                    test_from(j + 1)
                }
            }
            Critical => cells.store(c(i), TRUE, Leave),
            Leave => cells.store(b(i), TRUE, L0),
        };
    }

    fn region(&self, process: &Process) -> Region {
        match process.at {
            At::L0 => Region::Remainder,
            At::Critical => Region::Critical,
            At::Leave => Region::Exit,
            _ => Region::Trying,
        }
    }

    fn retries(&self, before: &Process, after: &Process) -> bool {
        after.at < before.at && before.at != At::L3Claim
    }

    fn processes(&self) -> usize {
        self.n
    }

    fn process(&self, i: usize) -> Process {
        Process { i, at: At::L0 }
    }

    fn cells(&self) -> Vec<Word> {
        [vec![0], vec![TRUE; 2 * self.n]].concat()
    }

    fn show(&self, cell: usize, value: Word) -> (String, String) {
        let array = if cell % 2 == 1 { 'b' } else { 'c' };
        match cell {
            K => ("k".into(), (value + 1).to_string()),
            _ => (format!("{array}[{}]", cell.div_ceil(2)), (value == TRUE).to_string()),
        }
    }
}
