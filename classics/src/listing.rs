//! What an algorithm is: processes that take steps, each with one access to a shared cell.

use std::hash::Hash;

/// The most processes that an algorithm begins with.
const MAX_PROCESSES: usize = 100;

/// What a cell holds.
pub(crate) type Word = i32;

/// An algorithm for exclusion. It is implemented only in this crate.
pub trait Algorithm: Listing {}

impl<A: Listing> Algorithm for A {}

/// An algorithm whose processes can create others while it runs.
pub trait Growing: Algorithm {}

/// Where a process is in its cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    Remainder,
    Trying,
    Critical,
    Exit,
}

/// One access to the shared cells, which is atomic. Making it uses this up.
pub trait Cells: Sized {
    fn read(self, cell: usize) -> Word;

    fn write(self, cell: usize, value: Word);

    /// Writes, and gives the label that comes `next`.
    fn store<At>(self, cell: usize, value: Word, next: At) -> At {
        self.write(cell, value);
        next
    }

    /// Changes a cell and a local state together. `change` gives the cell's new value.
    fn update<S: Clone>(self, cell: usize, state: &mut S, change: impl Fn(&mut S, Word) -> Word);

    /// Gives the new value.
    fn add(self, cell: usize, constant: Word) -> Word {
        let mut sum = 0;
        self.update(cell, &mut sum, |sum, old| {
            *sum = old + constant;
            *sum
        });
        sum
    }

    /// Stores 1, and gives the old value.
    fn test_and_set(self, cell: usize) -> Word {
        let mut seen = 0;
        self.update(cell, &mut seen, |seen, old| {
            *seen = old;
            1
        });
        seen
    }
}

/// A program counter, and local variables.
pub trait Local: Clone + Eq + Hash + Send + Sync + 'static {}

impl<S: Clone + Eq + Hash + Send + Sync + 'static> Local for S {}

/// An algorithm, as its paper lists it. Processes are numbered from 0, and shown from 1.
pub trait Listing: Send + Sync + 'static {
    type Process: Local;
    /// The state that the dedicated processes share.
    type Servant: Local + Default;

    /// The names of the dedicated processes, which never enter.
    const SERVANTS: &[&str] = &[];
    /// Whether a process can get out though another stays inside.
    const EXIT_IS_INDEPENDENT: bool = true;
    /// How many cells a new process brings. They begin at 0.
    const CELLS_EACH: usize = 0;

    /// How many processes there are at first.
    fn processes(&self) -> usize;

    /// How many may be inside.
    fn limit(&self) -> usize {
        1
    }

    /// The cells at first.
    fn cells(&self) -> Vec<Word>;

    /// A cell's name, and what a value in it means.
    fn show(&self, cell: usize, value: Word) -> (String, String);

    /// A process in its remainder region.
    fn process(&self, i: usize) -> Self::Process;

    fn region(&self, process: &Self::Process) -> Region;

    fn step(&self, process: &mut Self::Process, cells: impl Cells);

    /// Whether a step has found that the process has to wait, and will try again.
    fn retries(&self, before: &Self::Process, after: &Self::Process) -> bool {
        before == after
    }

    /// A step of one of the [`SERVANTS`](Self::SERVANTS).
    fn serve(&self, _which: usize, _servant: &mut Self::Servant, _: impl Cells) {}

    /// Whether the servants have found nothing to do.
    fn idles(&self, before: &Self::Servant, after: &Self::Servant) -> bool {
        before == after
    }

    /// Whether its paper says that processes go in order of arrival.
    fn is_fifo(&self) -> bool {
        false
    }

    /// Whether a process in a protocol has had its turn, so that others may pass it.
    fn has_had_turn(&self, _: &Self::Process) -> bool {
        false
    }

    /// `parent` as it begins to create process `child`, if it may here, and what that begins as.
    fn fork(&self, _parent: &Self::Process, _child: usize) -> Option<[Self::Process; 2]> {
        None
    }

    /// Whether it is still doing so. The child does not run until then.
    fn is_forking(&self, _: &Self::Process) -> bool {
        false
    }
}

#[track_caller]
pub(crate) fn check_processes(count: usize) -> usize {
    assert!(
        (1..=MAX_PROCESSES).contains(&count),
        "there can be 1 to {MAX_PROCESSES} processes, and not {count}"
    );
    count
}
