//! The algorithms, and what is expected of each.

use std::time::Duration;

use frontdesk_classics::check::{Checker, Claim, Model, Report};
use frontdesk_classics::fujimoto_feng::{self, Alternatives};
use frontdesk_classics::goodman::{ArrayOfCells, LockCell, TestAndSet, TwoChambers};
use frontdesk_classics::lynch_fischer::{AlgorithmA, AlgorithmB, AlgorithmC, Flaw};
use frontdesk_classics::{Algorithm, Dijkstra, Knuth};

use crate::cost::{self, Cost};

/// About a minute and two gigabytes.
const MAX_STATES: usize = 4_000_000;

type Timing = Box<dyn FnOnce(Duration) -> [Cost; 2]>;

pub(crate) struct Row {
    pub(crate) name: &'static str,
    pub(crate) processes: usize,
    /// The first claim that is to fail.
    pub(crate) fails: Option<Claim>,
    pub(crate) check: Box<dyn FnOnce() -> Report>,
    pub(crate) time: Option<Timing>,
}

fn checked(name: &'static str, processes: usize, checker: Checker<impl Model>) -> Row {
    let check = Box::new(|| checker.max_states(MAX_STATES).exhaust());
    Row { name, processes, fails: None, check, time: None }
}

fn model(name: &'static str, processes: usize, model: impl Model) -> Row {
    checked(name, processes, Checker::new(model))
}

fn lock(name: &'static str, processes: usize, algorithm: impl Algorithm + Clone) -> Row {
    let row = model(name, processes, algorithm.clone());
    Row { time: Some(Box::new(move |round| cost::of(algorithm, processes, round))), ..row }
}

impl Row {
    fn failing(self, claim: Claim) -> Row {
        Row { fails: Some(claim), ..self }
    }
}

pub(crate) fn sound(n: usize) -> Vec<Row> {
    let (b, c) = (|l| AlgorithmB::new(n, l), |l| AlgorithmC::new(n, l));
    vec![
        lock("Dijkstra", n, Dijkstra::new(n)).failing(Claim::NoLockout),
        lock("Knuth", n, Knuth::new(n)),
        lock("Goodman, array of cells", n, ArrayOfCells::new(n)),
        checked(
            "Goodman, array of cells that grows by 2",
            n,
            Checker::new(ArrayOfCells::new(n)).newcomers(2),
        ),
        lock("Goodman, test-and-set", n, TestAndSet::new(n)).failing(Claim::NoLockout),
        lock("Goodman, two chambers", n, TwoChambers::new(n)),
        checked(
            "Goodman, two chambers with 2 new processes",
            n,
            Checker::new(TwoChambers::new(n)).newcomers(2),
        ),
        lock("Lynch and Fischer, B", n, b(1)),
        model("Lynch and Fischer, B with l = 2", n, b(2)),
        lock("Lynch and Fischer, B by A", n, AlgorithmA::new(b(1))),
        model("Lynch and Fischer, B by A with l = 2", n, AlgorithmA::new(b(2))),
        lock("Lynch and Fischer, C", n, c(1)),
        model("Lynch and Fischer, C with l = 2", n, c(2)),
        lock("Lynch and Fischer, C by A", n, AlgorithmA::new(c(1))),
        model("Lynch and Fischer, C by A with l = 2", n, AlgorithmA::new(c(2))),
        model("Fujimoto and Feng, full mesh, 1 round", n, Alternatives::mesh(n, 1)),
        model(
            "Fujimoto and Feng, server, a round for each client",
            n,
            Alternatives::star(n, n as u8 - 1),
        ),
    ]
}

/// Each with the fewest processes that show its fault.
pub(crate) fn flawed() -> Vec<Row> {
    use Claim::*;
    use fujimoto_feng::Flaw::*;
    let cell = |cell| TestAndSet::new(2).with_cell(cell);
    let unprotected = Checker::new(ArrayOfCells::new(2).with_unprotected_growth()).newcomers(2);
    let a = |flaw| AlgorithmA::new(AlgorithmB::new(2, 1).with_flaw(flaw));
    let c = |n, flaw| AlgorithmC::new(n, 1).with_flaw(flaw);
    let (pair, star) = (
        |flaw| Alternatives::ring(2, 1).with_flaw(flaw),
        |flaw| Alternatives::star(3, 2).with_flaw(flaw),
    );
    vec![
        model("Goodman, lock freed by a store", 2, cell(LockCell::AddThenStore)).failing(Exclusion),
        model("Goodman, lock freed by subtracting", 2, cell(LockCell::AddThenSubtract))
            .failing(NoDeadlock),
        checked("Goodman, list that grows unprotected", 2, unprotected).failing(NoDeadlock),
        model("Lynch and Fischer, A whose receiver clears all", 2, a(Flaw::ReceiverClearsAll))
            .failing(Fifo),
        model("Lynch and Fischer, A with the clerk on the worker", 2, a(Flaw::ClerkOnWorker))
            .failing(Fifo),
        model(
            "Lynch and Fischer, B as FIFO to the last step",
            2,
            AlgorithmB::new(2, 2).with_flaw(Flaw::FifoToTheLastStep),
        )
        .failing(Fifo),
        model("Lynch and Fischer, C whose waiters ignore STOP", 2, c(2, Flaw::WaiterIgnoresStop))
            .failing(NoDeadlock),
        model("Lynch and Fischer, C whose holders ignore STOP", 2, c(2, Flaw::HolderIgnoresStop))
            .failing(NoDeadlock),
        model("Lynch and Fischer, C that counts to the floor", 3, c(3, Flaw::CountsToTheFloor))
            .failing(NoDeadlock),
        model("Fujimoto and Feng, WAITING before WakeUp", 2, pair(WaitingBeforeWakeUp))
            .failing(NoDeadlock),
        model("Fujimoto and Feng, unlocking before the commit", 3, star(UnlockBeforeCommit))
            .failing(Rendezvous),
        model("Fujimoto and Feng, a sleep that is too short", 2, pair(ShortSleep))
            .failing(NoDeadlock),
        model("Fujimoto and Feng, no rotation", 3, star(NoRotation)).failing(WeakFairness),
    ]
}
