//! Chapter 2: the array of cells, as the list of 2.1 with the handshakes of 2.2.2.

use crate::Growing;
use crate::listing::{Cells, Listing, Region, Word, check_processes};

/// The fair lock of chapter 2, from cells that are only read and written.
///
/// Each process has a cell on a list. A regulator, with a thread of its own, goes round the list and
/// shakes hands with each process that has made a request.
///
/// A new process is created from inside, and goes to the front of the list. So a scan under way does
/// not get longer, however fast processes breed.
#[derive(Clone, Debug)]
pub struct ArrayOfCells {
    n: usize,
    forks_in: At,
}

impl ArrayOfCells {
    /// For this many processes at first.
    ///
    /// # Panics
    ///
    /// Unless there are 1 to 100.
    #[track_caller]
    pub fn new(processes: usize) -> ArrayOfCells {
        ArrayOfCells { n: check_processes(processes), forks_in: At::Critical }
    }

    /// Lets a [checker](crate::check::Checker::newcomers) create processes from outside the lock
    /// instead, to see the list lose one, as Goodman warns.
    #[must_use]
    pub fn with_unprotected_growth(self) -> ArrayOfCells {
        ArrayOfCells { forks_in: At::Remainder, ..self }
    }
}

/// The front of the list. A link is 1 more than a process's number, or 0 at the end.
const STATE_ARRAY: usize = 0;

fn car(i: usize) -> usize {
    1 + 2 * i
}

fn cdr(i: usize) -> usize {
    2 + 2 * i
}

const IDLE: Word = 0;
const REQUEST: Word = 1;
const GRANT: Word = 2;
const DONE: Word = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum At {
    Remainder,
    S3,
    Critical,
    S5,
    /// The steps of `expand-state-array`. A new cell is idle already.
    Expand3 {
        new: usize,
    },
    Cons {
        new: usize,
        rest: Word,
    },
    Expand5 {
        new: usize,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Process {
    i: usize,
    at: At,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Regulator {
    #[default]
    S1,
    S2(usize),
    S4(usize),
    S4Wait(usize),
    S5(usize),
    S7(usize),
}

impl Listing for ArrayOfCells {
    type Process = Process;
    type Servant = Regulator;

    const SERVANTS: &[&str] = &["regulator"];
    const CELLS_EACH: usize = 2;

    /// `alias-protected-actor`. A handshake sets a cell, and then waits for the answer in it.
    fn step(&self, &mut Process { i, ref mut at }: &mut Process, cells: impl Cells) {
        use At::*;
        *at = match *at {
            Remainder => cells.store(car(i), REQUEST, S3),
            S3 => {
                if cells.read(car(i)) != GRANT {
                    S3
                } else {
                    Critical
                }
            }
            Critical => cells.store(car(i), DONE, S5),
            S5 => {
                if cells.read(car(i)) != IDLE {
                    S5
                } else {
                    Remainder
                }
            }

            Expand3 { new } => Cons { new, rest: cells.read(STATE_ARRAY) },
            Cons { new, rest } => cells.store(cdr(new), rest, Expand5 { new }),
            Expand5 { new } => cells.store(STATE_ARRAY, new as Word + 1, self.forks_in),
        };
    }

    /// `regulate-mutual-exclusion`
    fn serve(&self, _: usize, at: &mut Regulator, cells: impl Cells) {
        use Regulator::*;
        let follow = |link: Word| (link as usize).checked_sub(1).map_or(S1, S2);
        *at = match *at {
            S1 => follow(cells.read(STATE_ARRAY)),
            S2(i) => {
                if cells.read(car(i)) == REQUEST {
                    S4(i)
                } else {
                    S7(i)
                }
            }
            S4(i) => cells.store(car(i), GRANT, S4Wait(i)),
            S4Wait(i) => {
                if cells.read(car(i)) != DONE {
                    S4Wait(i)
                } else {
                    S5(i)
                }
            }
            S5(i) => cells.store(car(i), IDLE, S7(i)),
            S7(i) => follow(cells.read(cdr(i))),
        };
    }

    fn idles(&self, before: &Regulator, after: &Regulator) -> bool {
        before == after || *after == Regulator::S1
    }

    fn fork(&self, parent: &Process, new: usize) -> Option<[Process; 2]> {
        (parent.at == self.forks_in)
            .then(|| [Process { at: At::Expand3 { new }, ..*parent }, self.process(new)])
    }

    fn is_forking(&self, process: &Process) -> bool {
        matches!(process.at, At::Expand3 { .. } | At::Cons { .. } | At::Expand5 { .. })
    }

    fn region(&self, process: &Process) -> Region {
        match if self.is_forking(process) { self.forks_in } else { process.at } {
            At::S3 => Region::Trying,
            At::Critical => Region::Critical,
            At::S5 => Region::Exit,
            _ => Region::Remainder,
        }
    }

    fn processes(&self) -> usize {
        self.n
    }

    fn process(&self, i: usize) -> Process {
        Process { i, at: At::Remainder }
    }

    fn cells(&self) -> Vec<Word> {
        let list = (0..self.n as Word).flat_map(|rest| [IDLE, rest]);
        [self.n as Word].into_iter().chain(list).collect()
    }

    fn show(&self, cell: usize, value: Word) -> (String, String) {
        let link = if value == 0 { "nil".into() } else { format!("P{value}") };
        match (cell.div_ceil(2), cell % 2) {
            (0, _) => ("state-array".into(), link),
            (i, 0) => (format!("next[{i}]"), link),
            (i, _) => {
                (format!("state[{i}]"), ["idle", "request", "grant", "done"][value as usize].into())
            }
        }
    }
}

impl Growing for ArrayOfCells {}
