//! The manager and the clerk, which share their state. Algorithms B(i) and C(i) differ only in their
//! [tally](Hierarchy::Tally).

use super::hierarchy::{Hierarchy, Settings};
use super::value::{X, ZERO};

/// A worker, and which protocol it is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Entry {
    pub(super) j: u8,
    pub(super) is_trying: bool,
}

impl Entry {
    fn code(self) -> u8 {
        2 * (self.j - 1) + u8::from(self.is_trying)
    }

    fn decode(code: u8) -> Entry {
        Entry { j: code / 2 + 1, is_trying: code % 2 == 1 }
    }

    /// What a worker sends in TALK₁, among `n`.
    pub(super) fn code_with(self, predecessor: u8, n: u8) -> u16 {
        u16::from(predecessor) * 2 * u16::from(n) + u16::from(self.code())
    }

    fn decode_with(code: u16, n: u8) -> (Entry, u8) {
        let span = 2 * u16::from(n);
        (Entry::decode((code % span) as u8), (code / span) as u8)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Manager<T> {
    at: At,
    /// How many are in their critical regions, or have not yet said that they have left.
    cr: u8,
    queue: Vec<Entry>,
    /// How many of those are in MAIN₂. It does not matter which.
    main2: u8,
    tally: T,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum At {
    /// The safe states are those here.
    #[default]
    LastLock,
    // ① Hears from the workers that have arrived.
    Gather,
    Call1,
    Greet1,
    Listen1 {
        c: u16,
    },
    // ③ Talks to those in MAIN₁ until it finds the chosen one.
    Call2 {
        next: u8,
    },
    Greet2 {
        next: u8,
    },
    Listen2 {
        next: u8,
        c: u16,
    },
    Refused {
        next: u8,
    },
    /// ④ Sends the others back to MAIN₁, after an `OK` for a `YES` or a `MOVE`.
    Answered,
}

impl<T: Default> Manager<T> {
    pub(super) fn clerk(&mut self, system: &impl Hierarchy<Tally = T>, x: &mut X) {
        if let X::Number(number @ 1..) = *x {
            system.note(&mut self.tally, number);
            *x = ZERO;
        }
    }

    pub(super) fn step(&mut self, system: &impl Hierarchy<Tally = T>, x: &mut X) {
        use At::*;
        let (Manager { at, cr, queue, main2, tally }, Settings { n, l, .. }) =
            (self, system.settings());
        loop {
            (*at, *x) = match (*at, *x) {
                (LastLock | Gather, _) if system.is_incomplete(tally) => (Call1, *x),
                (Call1, ZERO) => (Greet1, X::Talk1),
                (Greet1, X::Ok) => (Listen1 { c: 0 }, X::Ack),
                (Listen1 { c }, X::Send) => (Listen1 { c: c + 1 }, X::Ack),
                (Listen1 { c }, X::Done) => {
                    let (worker, predecessor) = Entry::decode_with(c, n);
                    system.hear(tally, queue, worker, predecessor);
                    *cr -= u8::from(!worker.is_trying);
                    (Gather, ZERO)
                }
                (LastLock | Gather, _) => {
                    system.settle(tally, queue);
                    // Those who leave go first. They cannot keep others out, as they came in before.
                    let leaver = queue.iter().find(|worker| !worker.is_trying);
                    match leaver.or(queue.first().filter(|_| *cr < l)) {
                        Some(chosen) => (Call2 { next: chosen.j }, *x),
                        None => return *at = LastLock,
                    }
                }
                (Call2 { next }, ZERO) => (Greet2 { next }, X::Talk2),
                (Greet2 { next }, X::Ok) => (Listen2 { next, c: 0 }, X::Ack),
                (Listen2 { next, c }, X::Send) => (Listen2 { next, c: c + 1 }, X::Ack),
                (Listen2 { next, c }, X::Done) if c + 1 != u16::from(next) => {
                    *main2 += 1;
                    (Refused { next }, X::No)
                }
                (Refused { next }, X::Ok) => (Call2 { next }, ZERO),
                (Listen2 { next, .. }, X::Done) => {
                    let chosen = queue.extract_if(.., |worker| worker.j == next);
                    *cr += chosen.filter(|worker| worker.is_trying).count() as u8;
                    (Answered, X::Yes)
                }
                (Answered, X::Ok) if *main2 > 0 => {
                    *main2 -= 1;
                    (Answered, X::Move)
                }
                (Answered, X::Ok) => return (*at, *x) = (LastLock, ZERO),
                _ => return,
            };
        }
    }

    pub(super) fn is_safe(&self) -> bool {
        self.at == At::LastLock
    }

    /// A safe state as numbers, which are just `CR` if it knows of no worker in a protocol.
    pub(super) fn code(&self, system: &impl Hierarchy<Tally = T>) -> Vec<u8> {
        let (queue, notes) =
            (self.queue.iter().map(|worker| worker.code()), system.notes(&self.tally));
        let length = (queue.len() + notes.len() > 0).then_some(queue.len() as u8);
        [self.cr].into_iter().chain(length).chain(queue).chain(notes).collect()
    }

    pub(super) fn decode(system: &impl Hierarchy<Tally = T>, code: &[u8]) -> Self {
        let mut numbers = code.iter().copied();
        let (cr, length) = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
        let queue = numbers.by_ref().take(length.into()).map(Entry::decode).collect();
        let mut manager = Manager { cr, queue, ..Manager::default() };
        numbers.for_each(|number| system.note(&mut manager.tally, number));
        manager
    }
}
