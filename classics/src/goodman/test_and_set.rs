//! Chapter 3: a lock cell, and the unfair lock that is no more than that.

use crate::listing::{Cells, Listing, Region, Word, check_processes};

/// How the lock cell of chapter 3 is taken and freed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LockCell {
    /// By a true test-and-set, and by storing 0. Only this one is sound.
    #[default]
    TestAndSet,
    /// As printed: by adding 1, which is taken back unless the sum is 1, and by storing 0. That store
    /// can wipe out a 1 that is yet to be taken back, and then two get in.
    AddThenStore,
    /// The same, but freed by adding −1. That keeps exclusion, but two processes can keep the cell
    /// above 0 for ever.
    AddThenSubtract,
}

pub(super) const LOCK: usize = 0;

/// Where a process is in its test-and-set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Grab {
    Try,
    TakeBack,
}

impl LockCell {
    /// A step towards the lock. It gives `None` once it has that.
    pub(super) fn grab(self, at: Grab, cells: impl Cells) -> Option<Grab> {
        match (self, at) {
            (LockCell::TestAndSet, _) => (cells.test_and_set(LOCK) != 0).then_some(Grab::Try),
            (_, Grab::Try) => (cells.add(LOCK, 1) != 1).then_some(Grab::TakeBack),
            (_, Grab::TakeBack) => {
                cells.add(LOCK, -1);
                Some(Grab::Try)
            }
        }
    }

    pub(super) fn free<At>(self, cells: impl Cells, next: At) -> At {
        match self {
            LockCell::TestAndSet | LockCell::AddThenStore => cells.write(LOCK, 0),
            LockCell::AddThenSubtract => _ = cells.add(LOCK, -1),
        }
        next
    }
}

/// The unfair lock of chapter 3: test and set one cell until it was 0.
#[derive(Clone, Debug)]
pub struct TestAndSet {
    n: usize,
    lock: LockCell,
}

impl TestAndSet {
    /// For this many processes.
    ///
    /// # Panics
    ///
    /// Unless there are 1 to 100.
    #[track_caller]
    pub fn new(processes: usize) -> TestAndSet {
        TestAndSet { n: check_processes(processes), lock: LockCell::default() }
    }

    /// With another kind of lock cell, to see it fail.
    #[must_use]
    pub fn with_cell(self, lock: LockCell) -> TestAndSet {
        TestAndSet { lock, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum At {
    Remainder,
    S1(Grab),
    Critical,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Process(At);

impl Listing for TestAndSet {
    type Process = Process;
    type Servant = ();

    fn step(&self, Process(at): &mut Process, cells: impl Cells) {
        use At::*;
        *at = match *at {
            Remainder => self.lock.grab(Grab::Try, cells).map_or(Critical, S1),
            S1(grab) => self.lock.grab(grab, cells).map_or(Critical, S1),
            Critical => self.lock.free(cells, Remainder),
        };
    }

    fn region(&self, process: &Process) -> Region {
        match process.0 {
            At::Remainder => Region::Remainder,
            At::S1(_) => Region::Trying,
            At::Critical => Region::Critical,
        }
    }

    fn retries(&self, _: &Process, after: &Process) -> bool {
        after.0 == At::S1(Grab::Try)
    }

    fn processes(&self) -> usize {
        self.n
    }

    fn process(&self, _: usize) -> Process {
        Process(At::Remainder)
    }

    fn cells(&self) -> Vec<Word> {
        vec![0]
    }

    fn show(&self, _: usize, value: Word) -> (String, String) {
        ("lock".into(), value.to_string())
    }
}
