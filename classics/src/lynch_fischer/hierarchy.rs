//! What Algorithms B and C each have of their own, and how either runs with its supervisor.

use super::Flaw;
use super::manager::{Entry, Manager};
use super::value::X;
use super::worker::Worker;
use crate::listing::{Cells, Listing, Local, Region, Word, check_processes};

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub(super) n: u8,
    pub(super) l: u8,
    pub(super) flaw: Option<Flaw>,
}

impl Settings {
    #[track_caller]
    pub(super) fn new(processes: usize, limit: usize) -> Settings {
        let n = check_processes(processes);
        assert!(
            (1..=n).contains(&limit),
            "the limit must be from 1 to the {n} processes, and not {limit}"
        );
        Settings { n: n as u8, l: limit as u8, flaw: None }
    }
}

/// How workers make themselves known: everything up to the TALK₁ subregion.
pub trait Hierarchy: Send + Sync + 'static {
    /// A worker's state until then.
    type Arrival: Local + Default;
    /// What the supervisor knows of workers that are not in its queue yet.
    type Tally: Local + Default;

    const IS_FIFO: bool;

    fn settings(&self) -> Settings;

    /// Worker `i`'s part of a step. Once it may answer `TALK1`, this gives its predecessor.
    fn arrive(&self, arrival: &mut Self::Arrival, i: u8, x: &mut X) -> Option<u8>;

    /// The clerk has replaced this number with 0.
    fn note(&self, tally: &mut Self::Tally, number: u8);

    fn is_incomplete(&self, tally: &Self::Tally) -> bool;

    /// The manager has heard from a worker.
    fn hear(&self, tally: &mut Self::Tally, queue: &mut Vec<Entry>, worker: Entry, predecessor: u8);

    /// The manager has heard from all that it knows of.
    fn settle(&self, _: &mut Self::Tally, _queue: &mut Vec<Entry>) {}

    /// The numbers for the clerk to note, to get to this tally of a safe state.
    fn notes(&self, tally: &Self::Tally) -> Vec<u8>;
}

/// Takes a step on the variable.
fn access<S: Clone>(cells: impl Cells, state: &mut S, step: impl Fn(&mut S, &mut X)) {
    cells.update(0, state, |state, word| {
        let mut x = X::of(word);
        step(state, &mut x);
        x.word()
    });
}

impl<H: Hierarchy> Listing for H {
    type Process = Worker<H::Arrival>;
    type Servant = Manager<H::Tally>;

    const SERVANTS: &[&str] = &["manager", "clerk"];

    fn step(&self, worker: &mut Self::Process, cells: impl Cells) {
        access(cells, worker, |worker, x| worker.step(self, x));
    }

    fn serve(&self, which: usize, manager: &mut Self::Servant, cells: impl Cells) {
        access(cells, manager, |manager, x| {
            if which == 0 { manager.step(self, x) } else { manager.clerk(self, x) }
        });
    }

    fn region(&self, worker: &Self::Process) -> Region {
        worker.region()
    }

    fn is_fifo(&self) -> bool {
        H::IS_FIFO
    }

    fn has_had_turn(&self, worker: &Self::Process) -> bool {
        worker.is_preliminary() && self.settings().flaw != Some(Flaw::FifoToTheLastStep)
    }

    fn processes(&self) -> usize {
        self.settings().n.into()
    }

    fn limit(&self) -> usize {
        self.settings().l.into()
    }

    fn process(&self, i: usize) -> Self::Process {
        Worker::new(i as u8 + 1)
    }

    fn cells(&self) -> Vec<Word> {
        vec![0]
    }

    fn show(&self, _: usize, value: Word) -> (String, String) {
        ("X".into(), X::of(value).to_string())
    }
}
