//! Greif's programs, which are explored by seeds instead of exhausted.

use frontdesk::log::Recording;
use frontdesk::policies::WriterPriority;
use frontdesk::testkit::Simulation;
use frontdesk::{Address, System};
use frontdesk_classics::greif::data_base::Records;
use frontdesk_classics::greif::programs::{self, Listing};
use frontdesk_classics::greif::{Axioms, Semaphore};

use crate::clients;

type Build = fn(&System, Address<Records>) -> Address<Records>;

/// `None` is that the run ends.
type Claim = (&'static str, Option<Axioms>);

const ENDS: Claim = ("no deadlock", None);
const ALONE: Claim = ("exclusion", Some(Axioms::MutualExclusion));
const WRITES_ALONE: Claim = ("writes alone", Some(Axioms::ReadersWriters));
const RELIABLE: Claim = ("reliable", Some(Axioms::ReliableDataBase));
const PRIORITY: Claim = ("writer priority", Some(Axioms::WriterPriority));
const ANNOUNCED: Claim = ("priority once announced", Some(Axioms::Announcement));
const NO_LATER_READER: Claim = ("no later reader", Some(Axioms::NoLaterReader));
const IN_ORDER: Claim = ("in order", Some(Axioms::FairSemaphore));

pub(crate) struct Program {
    pub(crate) name: &'static str,
    build: Build,
    /// What the thesis says of it, or for a misprint what follows from that.
    holds: &'static [Claim],
    fails: &'static [Claim],
}

pub(crate) const PROGRAMS: [Program; 8] = [
    Program {
        name: "Greif, the writer-priority monitor",
        build: |system, records| programs::monitor(system, Listing::Corrected, records),
        holds: &[WRITES_ALONE, RELIABLE, ENDS, PRIORITY, NO_LATER_READER],
        fails: &[],
    },
    Program {
        name: "Greif, the same by a serializer",
        build: |system, records| programs::serializer(system, WriterPriority::new(), records),
        holds: &[WRITES_ALONE, RELIABLE, ENDS, PRIORITY, NO_LATER_READER],
        fails: &[],
    },
    Program {
        name: "Greif, the semaphore data base",
        build: |system, records| programs::semaphore(system, Semaphore::fair("s"), records),
        holds: &[ALONE, RELIABLE, ENDS, IN_ORDER],
        fails: &[],
    },
    Program {
        name: "Greif, the same with an unfair semaphore",
        build: |system, records| {
            programs::semaphore(system, Semaphore::unfair(system, "s"), records)
        },
        holds: &[ALONE, RELIABLE, ENDS],
        fails: &[IN_ORDER],
    },
    Program {
        name: "Courtois, Heymans and Parnas",
        build: programs::courtois,
        holds: &[WRITES_ALONE, RELIABLE, ENDS, ANNOUNCED],
        fails: &[NO_LATER_READER],
    },
    Program {
        name: "Lipton, up/down",
        build: programs::lipton,
        holds: &[WRITES_ALONE, RELIABLE, ENDS, PRIORITY, NO_LATER_READER],
        fails: &[],
    },
    Program {
        name: "Greif, figure 6.2 as printed",
        build: |system, records| programs::monitor(system, Listing::Figure62AsPrinted, records),
        holds: &[ENDS],
        fails: &[WRITES_ALONE, RELIABLE],
    },
    Program {
        name: "Greif, figure 6.3 as printed",
        build: |system, records| programs::monitor(system, Listing::Figure63AsPrinted, records),
        holds: &[],
        fails: &[ENDS],
    },
];

impl Program {
    /// The verdicts under so many seeds, and whether all that is to hold does. A seed can refute a
    /// claim and prove none, so one that is to fail and does not is undecided.
    pub(crate) fn explore(&self, processes: usize, seeds: u64) -> (String, bool) {
        let claims = self.holds.iter().chain(self.fails);
        let mut claims: Vec<_> =
            claims.map(|&(name, axioms)| (name, axioms.map(Axioms::spec), None)).collect();
        for seed in 0..seeds {
            let recording = Recording::start();
            let run = Simulation::new().run(seed, async |system| {
                clients::race(system, processes, |records| (self.build)(system, records)).await
            });
            let log = recording.finish();
            for (_, spec, refuted) in claims.iter_mut().filter(|claim| claim.2.is_none()) {
                let holds = spec.as_ref().map_or(run.is_ok(), |spec| {
                    log.check(spec).is_ok_and(|verdict| verdict.holds())
                });
                *refuted = (!holds).then_some(seed);
            }
        }
        let verdicts = claims.iter().enumerate().map(|(index, (name, _, refuted))| match refuted {
            Some(seed) => ("fails", format!("{name} (seed {seed})")),
            None if index < self.holds.len() => ("holds", name.to_string()),
            None => ("undecided", name.to_string()),
        });
        let is_as_expected = claims[..self.holds.len()].iter().all(|claim| claim.2.is_none());
        (crate::grouped(verdicts), is_as_expected)
    }
}
