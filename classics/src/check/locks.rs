//! Makes a machine of an algorithm for exclusion.
//!
//! Its agents are the processes, then the servants, and then for each process its creating another.

use std::fmt::Write;

use super::Claim;
use super::machine::{Facts, Machine, check_size};
use crate::listing::{Cells, Listing, Region, Word};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State<P, S> {
    cells: Vec<Word>,
    processes: Vec<Life<P>>,
    servant: S,
    /// If it is to be FIFO, those that are in a protocol and have not had their turn, oldest first.
    line: Vec<u8>,
    has_overtaken: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Life<P> {
    Unborn,
    /// This parent is creating it.
    Coming(P, u8),
    Alive(P),
}

/// The cells of a state, and what the last access to them found.
struct Plain<'a>(&'a mut [Word], &'a mut Option<Access>);

struct Access {
    cell: usize,
    old: Option<Word>,
}

impl Cells for Plain<'_> {
    fn read(self, cell: usize) -> Word {
        *self.1 = Some(Access { cell, old: Some(self.0[cell]) });
        self.0[cell]
    }

    fn write(self, cell: usize, value: Word) {
        (self.0[cell], *self.1) = (value, Some(Access { cell, old: None }));
    }

    fn update<S: Clone>(self, cell: usize, state: &mut S, change: impl Fn(&mut S, Word) -> Word) {
        *self.1 = Some(Access { cell, old: Some(self.0[cell]) });
        self.0[cell] = change(state, self.0[cell]);
    }
}

impl Access {
    fn tell(&self, listing: &impl Listing, cells: &[Word]) -> String {
        let (name, new) = listing.show(self.cell, cells[self.cell]);
        match self.old {
            None => format!("sets {name} to {new}"),
            Some(old) if old == cells[self.cell] => format!("finds {name} = {new}"),
            Some(old) => format!("changes {name} from {} to {new}", listing.show(self.cell, old).1),
        }
    }
}

impl<P, S> State<P, S> {
    fn alive(&self) -> impl Iterator<Item = (usize, &P)> {
        self.processes.iter().enumerate().filter_map(|(i, life)| match life {
            Life::Alive(process) => Some((i, process)),
            Life::Unborn | Life::Coming(..) => None,
        })
    }

    fn region(&self, listing: &impl Listing<Process = P>, i: usize) -> Option<Region> {
        let Life::Alive(process) = &self.processes[i] else { return None };
        Some(listing.region(process))
    }

    /// A step of process `i`. It gives the region that this has entered, if it has.
    fn step(
        &mut self,
        listing: &impl Listing<Process = P>,
        i: usize,
        access: &mut Option<Access>,
    ) -> Option<Region>
    where
        P: Clone,
    {
        let Life::Alive(process) = &mut self.processes[i] else { return None };
        let (was, was_forking) = (listing.region(process), listing.is_forking(process));
        listing.step(process, Plain(&mut self.cells, access));
        let (is, has_had_turn) = (listing.region(process), listing.has_had_turn(process));
        if was_forking && !listing.is_forking(process) {
            for life in &mut self.processes {
                if let Life::Coming(child, parent) = life
                    && usize::from(*parent) == i
                {
                    *life = Life::Alive(child.clone());
                }
            }
        }
        if listing.is_fifo() {
            let is_in_protocol = matches!(is, Region::Trying | Region::Exit);
            self.line.extend((is != was && is_in_protocol).then_some(i as u8));
            if has_had_turn || !is_in_protocol {
                self.take_turn(listing, i, if is_in_protocol { is } else { was });
            }
        }
        (is != was).then_some(is)
    }

    /// Trying and leaving each have an order of their own.
    fn take_turn(&mut self, listing: &impl Listing<Process = P>, i: usize, protocol: Region) {
        let Some(place) = self.line.iter().position(|&other| usize::from(other) == i) else {
            return;
        };
        self.line.remove(place);
        let mut earlier = self.line[..place].iter();
        self.has_overtaken |=
            earlier.any(|&other| self.region(listing, other.into()) == Some(protocol));
    }

    /// Lets process `i` begin to create another, and gives that one's number.
    fn fork(&mut self, listing: &impl Listing<Process = P>, i: usize) -> Option<usize> {
        let new = self.processes.iter().position(|life| matches!(life, Life::Unborn))?;
        let Life::Alive(parent) = &self.processes[i] else { return None };
        let [parent, child] = listing.fork(parent, new)?;
        (self.processes[i], self.processes[new]) =
            (Life::Alive(parent), Life::Coming(child, i as u8));
        Some(new)
    }
}

impl<A: Listing> Machine for A {
    type State = State<A::Process, A::Servant>;

    fn claims(&self) -> Vec<Claim> {
        let always = [Claim::Exclusion, Claim::NoDeadlock, Claim::NoLockout];
        always.into_iter().chain(self.is_fifo().then_some(Claim::Fifo)).collect()
    }

    fn start(&self, newcomers: usize) -> Self::State {
        check_size(self.processes().saturating_add(newcomers));
        let first = (0..self.processes()).map(|i| Life::Alive(self.process(i)));
        State {
            cells: [self.cells(), vec![0; newcomers * A::CELLS_EACH]].concat(),
            processes: first.chain(vec![Life::Unborn; newcomers]).collect(),
            servant: A::Servant::default(),
            line: Vec::new(),
            has_overtaken: false,
        }
    }

    fn agents(&self, state: &Self::State) -> usize {
        let count = state.processes.len();
        count + A::SERVANTS.len() + if count > self.processes() { count } else { 0 }
    }

    fn next(
        &self,
        state: &Self::State,
        agent: usize,
        words: Option<&mut String>,
    ) -> Option<Self::State> {
        let (mut state, mut access, count) = (state.clone(), None, state.processes.len());
        if let Some(i) = agent.checked_sub(count + A::SERVANTS.len()) {
            let new = state.fork(self, i)?;
            words
                .into_iter()
                .for_each(|words| *words = format!("P{} begins to create P{}", i + 1, new + 1));
            return Some(state);
        }
        let entered = match agent.checked_sub(count) {
            Some(which) => {
                self.serve(which, &mut state.servant, Plain(&mut state.cells, &mut access));
                None
            }
            None => state.step(self, agent, &mut access),
        };
        let access = access?;
        if let Some(words) = words {
            let who = agent
                .checked_sub(count)
                .map_or(format!("P{}", agent + 1), |which| format!("the {}", A::SERVANTS[which]));
            let _ = write!(words, "{who} {}", access.tell(self, &state.cells));
            words.push_str(match entered {
                Some(Region::Trying) => ", and is trying",
                Some(Region::Critical) => ", and is inside",
                Some(Region::Exit) => ", and is leaving",
                Some(Region::Remainder) => ", and is out",
                None => "",
            });
        }
        Some(state)
    }

    fn facts(&self, state: &Self::State) -> Facts {
        let regions = [Region::Trying, Region::Critical, Region::Exit].map(|region| {
            state
                .alive()
                .map(|(i, process)| u32::from(self.region(process) == region) << i)
                .sum::<u32>()
        });
        let ([trying, _, leaving], inside) = (regions, regions[1].count_ones() as usize);
        let servants = ((1 << A::SERVANTS.len()) - 1) << state.processes.len();
        Facts {
            breach: (inside > self.limit())
                .then_some(Claim::Exclusion)
                .or(state.has_overtaken.then_some(Claim::Fifo)),
            obliged: trying | leaving | servants,
            regions,
            rounds: 0,
            owes_progress: trying != 0 && inside < self.limit()
                || leaving != 0 && (A::EXIT_IS_INDEPENDENT || inside == 0),
            value: state.cells.first().copied().filter(|_| state.cells.len() == 1),
        }
    }
}
