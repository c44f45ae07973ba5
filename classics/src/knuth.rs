//! Knuth's mutual exclusion.

use crate::listing::{Cells, Listing, Region, Word, check_processes};

/// Knuth's mutual exclusion (1966), from cells that are only read and written.
///
/// Every process that tries gets in, though not in order of arrival. With two processes it is figure
/// 9.4 of Greif (1975).
#[derive(Clone, Debug)]
pub struct Knuth {
    n: usize,
}

impl Knuth {
    /// For this many processes.
    ///
    /// # Panics
    ///
    /// Unless there are 1 to 100.
    #[track_caller]
    pub fn new(processes: usize) -> Knuth {
        Knuth { n: check_processes(processes) }
    }
}

const K: usize = 0;

/// 0 in the remainder region, 1 while trying, and 2 once it thinks that it is its turn.
fn c(i: usize) -> usize {
    1 + i
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum At {
    Remainder,
    L0,
    L1,
    L1Test { j: usize },
    L2,
    L2Test { j: usize },
    L3,
    Critical,
    L4,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Process {
    i: usize,
    at: At,
}

impl Listing for Knuth {
    type Process = Process;
    type Servant = ();

    fn step(&self, &mut Process { i, ref mut at }: &mut Process, cells: impl Cells) {
        use At::*;
        // The turn goes downwards from k, and round.
        let before = |j: usize| j.checked_sub(1).unwrap_or(self.n - 1);
        let defer_to = |j| if j == i { L2 } else { L1Test { j } };
        let test_below = |end| (0..end).rfind(|&j| j != i).map_or(L3, |j| L2Test { j });
        *at = match *at {
            Remainder | L0 => cells.store(c(i), 1, L1),
            L1 => defer_to(cells.read(K) as usize),
            L1Test { j } => {
                if cells.read(c(j)) != 0 {
                    L1
                } else {
                    defer_to(before(j))
                }
            }
            L2 => cells.store(c(i), 2, test_below(self.n)),
            L2Test { j } => {
                if cells.read(c(j)) == 2 {
                    L0
                } else {
                    test_below(j)
                }
            }
            L3 => cells.store(K, i as Word, Critical),
            Critical => cells.store(K, before(i) as Word, L4),
            L4 => cells.store(c(i), 0, Remainder),
        };
    }

    fn region(&self, process: &Process) -> Region {
        match process.at {
            At::Remainder => Region::Remainder,
            At::Critical => Region::Critical,
            At::L4 => Region::Exit,
            _ => Region::Trying,
        }
    }

    fn retries(&self, before: &Process, after: &Process) -> bool {
        matches!((before.at, after.at), (At::L1Test { .. }, At::L1) | (_, At::L0))
    }

    fn processes(&self) -> usize {
        self.n
    }

    fn process(&self, i: usize) -> Process {
        Process { i, at: At::Remainder }
    }

    fn cells(&self) -> Vec<Word> {
        vec![0; 1 + self.n]
    }

    fn show(&self, cell: usize, value: Word) -> (String, String) {
        match cell {
            K => ("k".into(), (value + 1).to_string()),
            _ => (format!("c[{cell}]"), value.to_string()),
        }
    }
}
