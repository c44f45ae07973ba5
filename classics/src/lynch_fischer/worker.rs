//! A worker from the TALK₁ subregion on, where Algorithms B(ii) and C(ii) are the same.
//!
//! Its trying and exit protocols are the same too: each asks the manager for a change of region.

use super::hierarchy::Hierarchy;
use super::manager::Entry;
use super::value::X;
use crate::listing::Region;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Worker<A> {
    /// `I` and `STATUS`.
    own: Entry,
    at: At<A>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum At<A> {
    /// In its critical or its remainder region.
    LastLock,
    Arriving(A),
    /// It has this much of a code left to send.
    Talk1(u16),
    Main1,
    Talk2(u16),
    Decision,
    Main2,
    Preliminary,
}

impl<A: Default> Worker<A> {
    pub(super) fn new(i: u8) -> Self {
        Worker { own: Entry { j: i, is_trying: false }, at: At::LastLock }
    }

    pub(super) fn step(&mut self, system: &impl Hierarchy<Arrival = A>, x: &mut X) {
        use At::*;
        let Worker { own, at } = self;
        if let LastLock = at {
            (own.is_trying, *at) = (!own.is_trying, Arriving(A::default()));
        }
        (*at, *x) = match (&mut *at, *x) {
            (Arriving(arrival), _) => match system.arrive(arrival, own.j, x) {
                Some(predecessor) => {
                    (Talk1(own.code_with(predecessor, system.settings().n)), X::Ok)
                }
                None => return,
            },
            (Talk1(0), X::Ack) => (Main1, X::Done),
            (Talk1(c), X::Ack) => (Talk1(*c - 1), X::Send),
            (Main1, X::Talk2) => (Talk2((own.j - 1).into()), X::Ok),
            (Talk2(0), X::Ack) => (Decision, X::Done),
            (Talk2(c), X::Ack) => (Talk2(*c - 1), X::Send),
            (Decision, X::No) => (Main2, X::Ok),
            (Decision, X::Yes) => (Preliminary, X::Ok),
            (Main2, X::Move) => (Main1, X::Ok),
            (Preliminary, _) => (LastLock, *x),
            _ => return,
        };
    }

    /// Whether its next step changes its region, and does nothing else.
    pub(super) fn is_preliminary(&self) -> bool {
        matches!(self.at, At::Preliminary)
    }

    pub(super) fn region(&self) -> Region {
        match (&self.at, self.own.is_trying) {
            (At::LastLock, false) => Region::Remainder,
            (At::LastLock, true) => Region::Critical,
            (_, true) => Region::Trying,
            (_, false) => Region::Exit,
        }
    }
}
