//! Chapter 3: the fair lock with two chambers.

use super::test_and_set::{Grab, LockCell};
use crate::Growing;
use crate::listing::{Cells, Listing, Region, Word, check_processes};

/// The fair lock of chapter 3, from four cells however many processes there are.
///
/// Those who have been inside wait in an output chamber until the input chamber is empty, so nobody
/// gets in twice while another waits. Dropping a guard therefore waits for the others' turns.
///
/// A new process is created from inside, and begins in the output chamber.
#[derive(Clone, Debug)]
pub struct TwoChambers {
    n: usize,
    lock: LockCell,
}

impl TwoChambers {
    /// For this many processes at first.
    ///
    /// # Panics
    ///
    /// Unless there are 1 to 100.
    #[track_caller]
    pub fn new(processes: usize) -> TwoChambers {
        TwoChambers { n: check_processes(processes), lock: LockCell::default() }
    }

    /// With another kind of lock cell, to see it fail.
    #[must_use]
    pub fn with_cell(self, lock: LockCell) -> TwoChambers {
        TwoChambers { lock, ..self }
    }
}

const INPUT_COUNTER: usize = 1;
const OUTPUT_COUNTER: usize = 2;
const MODE: usize = 3;

const FILLING: Word = 0;
const EMPTYING: Word = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum At {
    Remainder,
    S2(Grab),
    S4,
    S5,
    Fork,
    Critical,
    S9,
    S11,
    S12,
    S13,
    S15,
    S17,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Process(At);

impl Listing for TwoChambers {
    type Process = Process;
    type Servant = ();

    const EXIT_IS_INDEPENDENT: bool = false;

    fn step(&self, Process(at): &mut Process, cells: impl Cells) {
        use At::*;
        *at = match *at {
            Remainder => increment(cells, INPUT_COUNTER, S2(Grab::Try)),
            S2(grab) => self.lock.grab(grab, cells).map_or(S4, S2),
            S4 => {
                if cells.read(MODE) == EMPTYING {
                    S5
                } else {
                    Critical
                }
            }
            S5 => self.lock.free(cells, S2(Grab::Try)),
            // The parent takes step 8 for its child, which might come to that after the emptying.
            Fork => increment(cells, OUTPUT_COUNTER, Critical),
            Critical => increment(cells, OUTPUT_COUNTER, S9),
            S9 => {
                if cells.add(INPUT_COUNTER, -1) == 0 {
                    S11
                } else {
                    S12
                }
            }
            S11 => cells.store(MODE, EMPTYING, S12),
            S12 => self.lock.free(cells, S13),
            S13 => {
                if cells.read(MODE) == FILLING {
                    S13
                } else {
                    S15
                }
            }
            S15 => {
                if cells.add(OUTPUT_COUNTER, -1) == 0 {
                    S17
                } else {
                    Remainder
                }
            }
            S17 => cells.store(MODE, FILLING, Remainder),
        };
    }

    fn fork(&self, parent: &Process, _: usize) -> Option<[Process; 2]> {
        (parent.0 == At::Critical).then_some([Process(At::Fork), Process(At::S13)])
    }

    fn is_forking(&self, process: &Process) -> bool {
        process.0 == At::Fork
    }

    fn region(&self, process: &Process) -> Region {
        match process.0 {
            At::Remainder => Region::Remainder,
            At::S2(_) | At::S4 | At::S5 => Region::Trying,
            At::Fork | At::Critical => Region::Critical,
            _ => Region::Exit,
        }
    }

    fn retries(&self, before: &Process, after: &Process) -> bool {
        after.0 <= before.0
    }

    fn processes(&self) -> usize {
        self.n
    }

    fn process(&self, _: usize) -> Process {
        Process(At::Remainder)
    }

    fn cells(&self) -> Vec<Word> {
        vec![0, 0, 0, FILLING]
    }

    fn show(&self, cell: usize, value: Word) -> (String, String) {
        let mode = if value == FILLING { "filling" } else { "emptying" };
        let name = ["lock", "input-counter", "output-counter", "mode"][cell];
        (name.into(), if cell == MODE { mode.into() } else { value.to_string() })
    }
}

impl Growing for TwoChambers {}

fn increment(cells: impl Cells, counter: usize, next: At) -> At {
    cells.add(counter, 1);
    next
}
