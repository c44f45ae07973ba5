//! Which task a simulation polls next.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use fastrand::Rng;

use crate::executor::Task;

/// After its last change of priority, a task goes to the back at every so many steps. Otherwise one
/// that waits by spinning would keep all those below it from running.
const SPIN: u64 = 64;

/// How a [`Simulation`](super::Simulation) chooses among the tasks that are ready.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Schedule {
    /// `Random` for even seeds. For odd ones it is `Priority`, with a depth up to 4 and between 16
    /// and 4,096 steps.
    #[default]
    Mixed,
    /// Any of them, with equal chance.
    Random,
    /// The one with the highest priority, as in Burckhardt and others' PCT (2010). Priorities are
    /// random, and at `depth - 1` random steps the running task drops to the lowest.
    ///
    /// This finds bugs that need one task to get far ahead of another. With `n` tasks, a seed finds
    /// one that needs `depth` things in a certain order with a chance of at least
    /// `1 / (n * steps^(depth - 1))`.
    Priority {
        /// How many orderings the bug may need.
        depth: u32,
        /// About how many steps the program takes.
        steps: u64,
    },
}

pub(super) struct Scheduler {
    random: Rng,
    ready: Ready,
}

enum Ready {
    Random(Vec<Arc<Task>>),
    Priority(Priorities),
}

struct Priorities {
    /// The lowest rank goes first.
    ready: BTreeMap<(u64, u64), Arc<Task>>,
    ranks: HashMap<u64, u64>,
    /// The steps at which the running task is put last.
    changes: Vec<u64>,
    steps: u64,
    step: u64,
}

impl Scheduler {
    pub(super) fn new(schedule: Schedule, seed: u64, mut random: Rng) -> Scheduler {
        let (depth, steps) = match schedule {
            Schedule::Priority { depth, steps } => (depth, steps.max(1)),
            Schedule::Mixed if seed % 2 == 1 => (random.u32(1..=4), 1 << random.u32(4..=12)),
            Schedule::Mixed | Schedule::Random => {
                return Scheduler { random, ready: Ready::Random(Vec::new()) };
            }
        };
        let changes = (1..depth).map(|_| random.u64(..steps)).collect();
        let (ready, ranks) = Default::default();
        Scheduler {
            random,
            ready: Ready::Priority(Priorities { ready, ranks, changes, steps, step: 0 }),
        }
    }

    pub(super) fn push(&mut self, task: Arc<Task>) {
        match &mut self.ready {
            Ready::Random(ready) => ready.push(task),
            Ready::Priority(Priorities { ready, ranks, .. }) => {
                let rank = ranks.entry(task.number).or_insert_with(|| self.random.u32(..).into());
                ready.insert((*rank, task.number), task);
            }
        }
    }

    pub(super) fn pop(&mut self) -> Option<Arc<Task>> {
        match &mut self.ready {
            Ready::Random(ready) if ready.is_empty() => None,
            Ready::Random(ready) => Some(ready.swap_remove(self.random.usize(..ready.len()))),
            Ready::Priority(Priorities { ready, ranks, changes, steps, step }) => {
                let (_, task) = ready.pop_first()?;
                if changes.contains(step) || *step >= *steps && *step % SPIN == 0 {
                    ranks.insert(task.number, (1 << 32) + *step);
                }
                *step += 1;
                Some(task)
            }
        }
    }
}
