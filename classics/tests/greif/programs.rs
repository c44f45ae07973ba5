//! The readers-writers programs of chapters 6 to 8.

use std::time::Duration;

use frontdesk::log::{Log, Recording, Spec};
use frontdesk::policies::{Fcfs, ReaderPriority, WriterPriority};
use frontdesk::testkit::{Fault, Simulation};
use frontdesk::{Address, System};
use frontdesk_classics::greif;
use frontdesk_classics::greif::Axioms::{self, *};
use frontdesk_classics::greif::data_base::Records;
use frontdesk_classics::greif::programs::{self, Listing};

use crate::clients::race;
use crate::support::{broken, checking, replays, seeds, simulate};

type Build = fn(&System, Address<Records>) -> Address<Records>;

const MONITOR: Build = |system, records| programs::monitor(system, Listing::Corrected, records);
const SERIALIZER: Build =
    |system, records| programs::serializer(system, WriterPriority::new(), records);
const OF_PRIORITY: [Axioms; 4] =
    [ReadersWriters, ReliableDataBase, Axioms::WriterPriority, NoLaterReader];

async fn run(system: &System, build: Build) -> Vec<u64> {
    let found = race(system, 3, |records| build(system, records)).await;
    system.shutdown(Duration::MAX).await.unwrap();
    found
}

fn log(seed: u64, build: Build) -> Log {
    simulate(seed, async |system| run(system, build).await).1
}

/// Under exploration, and on real threads with a replay.
#[track_caller]
fn satisfies(build: Build, axioms: &[Axioms]) {
    checking(axioms).explore(seeds(40), async |system| drop(run(system, build).await));
    replays(axioms, async |system| run(system, build).await);
    let log = log(0, build);
    axioms.iter().for_each(|axioms| log.assert(&axioms.spec()));
}

#[track_caller]
fn breaks(build: Build, axioms: Axioms) -> Log {
    let mut logs = (0..500).map(|seed| log(seed, build));
    logs.find(|log| !broken(log, axioms).is_empty()).expect("some seed breaks it")
}

#[test]
fn the_monitor_and_the_serializer_satisfy_the_one_writer_priority_specification() {
    satisfies(SERIALIZER, &[&OF_PRIORITY[..], &[Service]].concat());
    satisfies(MONITOR, &[&OF_PRIORITY[..], &[Service, Monitor]].concat());
}

#[test]
fn that_specification_agrees_with_the_named_one() {
    let others: [Build; 2] = [
        |system, records| programs::serializer(system, Fcfs::new(), records),
        |system, records| programs::serializer(system, ReaderPriority::new(), records),
    ];
    for (build, can_fail) in [(SERIALIZER, false), (others[0], true), (others[1], true)] {
        let fails = seeds(25).map(|seed| {
            let log = log(seed, build);
            let holds = log.check(&Spec::WRITER_PRIORITY).unwrap().holds();
            assert_eq!(broken(&log, Axioms::WriterPriority).is_empty(), holds, "seed {seed}");
            !holds
        });
        assert_eq!(fails.filter(|&fails| fails).count() > 0, can_fail);
    }
}

#[test]
fn figure_6_2_as_printed_breaks_exclusion() {
    let printed: Build =
        |system, records| programs::monitor(system, Listing::Figure62AsPrinted, records);
    assert_eq!(broken(&breaks(printed, ReadersWriters), Monitor), [""; 0]);
}

#[test]
fn figure_6_3_as_printed_lets_nobody_in_after_a_write() {
    let printed: Build =
        |system, records| programs::monitor(system, Listing::Figure63AsPrinted, records);
    let recording = Recording::start();
    let failure = Simulation::new().run(0, async |system| run(system, printed).await).unwrap_err();
    assert!(matches!(failure.fault, Fault::Stuck(_)), "{failure}");
    assert_eq!(broken(&recording.finish(), Service), ["all-are-served"]);
}

#[test]
fn the_semaphore_data_base_excludes_and_is_as_fair_as_its_semaphore() {
    let fair: Build =
        |system, records| programs::semaphore(system, greif::Semaphore::fair("s"), records);
    let unfair: Build = |system, records| {
        programs::semaphore(system, greif::Semaphore::unfair(system, "s"), records)
    };
    satisfies(fair, &[MutualExclusion, ReliableDataBase, Semaphore, FairSemaphore]);
    satisfies(unfair, &[MutualExclusion, ReliableDataBase, Semaphore]);
    breaks(unfair, FairSemaphore);
}

#[test]
fn the_courtois_program_keeps_its_own_specification() {
    satisfies(programs::courtois, &[ReadersWriters, ReliableDataBase, Announcement]);
    log(0, programs::courtois).assert(&Semaphore.spec());
    breaks(
        |system, records| programs::serializer(system, ReaderPriority::new(), records),
        Announcement,
    );
}

#[test]
fn in_the_courtois_program_a_later_reader_can_get_in_before_an_earlier_writer() {
    let log = breaks(programs::courtois, NoLaterReader);
    let overtaken = r#"
        exists w, r in "rw-request" where w.op = "write" and r.op = "read" and w precedes r:
            exists first, second in "rw-in"
                where first.ticket = r.ticket and second.ticket = w.ticket and first precedes second
    "#;
    log.assert(&Spec::parse(overtaken).unwrap());
}

#[test]
fn liptons_program_has_writer_priority() {
    satisfies(programs::lipton, &OF_PRIORITY);
    // Step 5 is a second race.
    assert_eq!(broken(&breaks(programs::lipton, Service), Service), ["write-ordering"]);
}

#[test]
fn the_readers_writers_programs_let_reads_overlap() {
    for build in [MONITOR, programs::courtois, programs::lipton] {
        breaks(build, MutualExclusion);
    }
}
