//! Chapter 7: the binary semaphore, fair and unfair.
//!
//! It is a serializer that nobody stays inside. P and V each join a crowd and leave it at once, and
//! what remains is whether the gate is open.

use std::sync::Arc;

use frontdesk::policy::{Departure, Description, Layout, Outcome, Policy, Step, layout};
use frontdesk::{Complaint, Name, Serializer, System};

/// A gate that is open at first, and that each P locks behind it. Anyone may V, and a V on an open
/// one does nothing. A clone is the same semaphore.
#[derive(Clone, Debug)]
pub struct Semaphore {
    gate: Arc<Serializer<(), Gate>>,
    /// Where an unfair one draws its lots.
    chance: Option<System>,
}

impl Semaphore {
    /// 7.1: a V releases the earliest P.
    pub fn fair(name: impl Into<Name>) -> Semaphore {
        let gate = Serializer::bare(name, Gate { is_open: true, unlocks: 0 });
        Semaphore { gate: Arc::new(gate), chance: None }
    }

    /// 7.3: a V releases any P.
    ///
    /// Each P draws a lot from [`System::random`], and the lowest goes. So a simulation's seed makes
    /// the choice and a replay repeats it, and a P with a high lot is passed over again and again.
    pub fn unfair(system: &System, name: impl Into<Name>) -> Semaphore {
        Semaphore { chance: Some(system.clone()), ..Semaphore::fair(name) }
    }

    /// Waits until the gate is open, and locks it.
    ///
    /// # Cancel safety
    ///
    /// A P that is dropped has locked nothing.
    pub async fn p(&self) -> Result<(), Complaint> {
        let lot = self.chance.as_ref().map_or(0, |system| system.random() as u16);
        self.gate.pass(Operation::P { lot }).await.map(drop)
    }

    /// Opens the gate. It waits for no other process.
    ///
    /// # Cancel safety
    ///
    /// A V that is dropped may or may not have opened it.
    pub async fn v(&self) -> Result<(), Complaint> {
        self.gate.pass(Operation::V).await.map(drop)
    }
}

enum Operation {
    P { lot: u16 },
    V,
}

impl Description for Operation {
    fn op(&self) -> Option<&'static str> {
        Some(match self {
            Operation::P { .. } => "P",
            Operation::V => "V",
        })
    }
}

struct Gate {
    is_open: bool,
    unlocks: u64,
}

layout!(LAYOUT { priority_queues: WAITING; crowds: PASSING; });

impl Policy for Gate {
    type Request = Operation;
    /// For a P, how many Vs there had been when it locked the gate.
    type Grant = Option<u64>;
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, operation: &Operation) -> Step<Self> {
        match *operation {
            Operation::P { lot } => Self::enqueue(WAITING)
                .priority(lot.into())
                .guarantee(|s, _| s.state().is_open)
                .then(|gate, _| {
                    gate.is_open = false;
                    Step::join_with(PASSING, Some(gate.unlocks))
                }),
            Operation::V => {
                (self.is_open, self.unlocks) = (true, self.unlocks + 1);
                Step::join_with(PASSING, None)
            }
        }
    }

    fn leave(&mut self, _: &Operation, departure: Departure, locked: Option<u64>) {
        // After a V, the lock that an abandoned P would undo is another's.
        self.is_open |= departure.outcome() == Outcome::Abandoned && locked == Some(self.unlocks);
    }
}
