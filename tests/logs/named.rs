//! Each policy keeps the specifications that it promises, and only those.

use frontdesk::log::{Log, Recording, Spec};
use frontdesk::policies::{
    Exclusion, Fcfs, ReadConcurrently, ReaderPriority, WriterExcludesOthers, WriterPriority,
};
use frontdesk::{Serializer, System};
use futures_util::FutureExt;

use crate::doctor::{Doctored, evidence, read};
use crate::runs::{contest, three_writes};

const NAMES: [&str; 12] = [
    "axioms",
    "answered",
    "mutual-exclusion",
    "readers-writers",
    "write-order",
    "fcfs",
    "writer-priority",
    "reader-priority",
    "read-concurrently",
    "no-lockout",
    "fair-data-base",
    "no-revisit",
];

/// The specifications that no run breaks.
fn kept(run: impl Fn(u64) -> String) -> String {
    let mut kept = NAMES.to_vec();
    for seed in 0..40 {
        let log = Doctored::new(&run(seed));
        let logs = [log.log(), log.scrambled(seed).log()];
        for name in NAMES {
            let [holds, scrambled] =
                logs.each_ref().map(|log| log.check(&Spec::named(name).unwrap()).unwrap().holds());
            assert_eq!(holds, scrambled, "{name}, with seed {seed}");
            kept.retain(|&other| holds || other != name);
        }
    }
    kept.join(" ")
}

#[test]
fn each_policy_keeps_its_own_specifications_and_no_others() {
    let all = |more| format!("axioms answered readers-writers write-order {more}");
    assert_eq!(kept(|seed| contest(WriterExcludesOthers::new(), seed)), all("read-concurrently"));
    assert_eq!(kept(|seed| contest(Fcfs::new(), seed)), all("fcfs no-lockout no-revisit"));
    assert_eq!(
        kept(|seed| contest(ReadConcurrently::new(), seed)),
        all("read-concurrently no-lockout fair-data-base")
    );
    assert_eq!(
        kept(|seed| contest(WriterPriority::new(), seed)),
        all("writer-priority read-concurrently")
    );
    assert_eq!(
        kept(|seed| contest(ReaderPriority::new(), seed)),
        all("reader-priority read-concurrently")
    );
}

#[test]
fn each_specification_shows_the_events_that_break_it() {
    let proof = |spec, reads: &[&str], turns| {
        let mut log = Doctored::new(&three_writes());
        reads.iter().for_each(|label| log.event("entry", label)["op"] = "read".into());
        log.reorder(turns);
        assert_eq!(log.broken(&spec), [spec.to_string()]);
        evidence(&log.log(), &spec)
    };
    let (overlap, overtake, in_turn) =
        ("a a b b c a b c c", "a a b c a c c b b", "a a b c a b b c c");
    assert_eq!(proof(Spec::MUTUAL_EXCLUSION, &[], overlap), "join-crowd:a join-crowd:b");
    assert_eq!(
        proof(Spec::l_exclusion(2), &[], "a a b b c c a b c"),
        "join-crowd:a join-crowd:b join-crowd:c"
    );
    for reads in [&[][..], &["a"], &["b"]] {
        assert_eq!(
            proof(Spec::READERS_WRITERS, reads, overlap),
            "entry:a join-crowd:a entry:b join-crowd:b"
        );
    }
    assert_eq!(proof(Spec::WRITE_ORDER, &["a"], overtake), "entry:b entry:c join-crowd:c");
    assert_eq!(proof(Spec::FCFS, &["b"], overtake), "entry:b entry:c join-crowd:c");
    assert_eq!(proof(Spec::bounded_bypass(0), &[], overtake), "entry:b join-crowd:c");
    assert_eq!(proof(Spec::NO_LOCKOUT, &["b"], overtake), "entry:b entry:c join-crowd:c");
    assert_eq!(proof(Spec::FAIR_DATA_BASE, &["c"], in_turn), "entry:b entry:c join-crowd:b");
    assert_eq!(proof(Spec::WRITER_PRIORITY, &["b"], in_turn), "entry:b entry:c join-crowd:b");
    assert_eq!(proof(Spec::READER_PRIORITY, &["c"], in_turn), "entry:b entry:c join-crowd:b");
    assert_eq!(
        proof(Spec::READ_CONCURRENTLY, &["b", "c"], in_turn),
        "entry:c join-crowd:b leave-crowd:b"
    );
}

fn holds(log: &Log, name: &str) -> bool {
    log.check(&Spec::named(name).unwrap()).unwrap().holds()
}

#[test]
fn a_downgraded_write_has_a_reads_priority() {
    let events = "entry:w1 join-crowd:w1 leave-crowd:w1 downgrade:w1 entry:w2 join-crowd:w2";
    assert_eq!(Doctored::of_serializer(events).broken(&Spec::READER_PRIORITY), ["reader-priority"]);
}

#[test]
fn the_limits_are_exact() {
    let recording = Recording::start();
    let passes = Serializer::bare("passes", Exclusion::limit(3));
    drop([(); 3].map(|()| passes.try_pass(()).unwrap()));

    let table = Serializer::new("table", ReaderPriority::new(), 0);
    let first = table.try_read().unwrap();
    let mut starved = Box::pin(table.write().into_future());
    assert!((&mut starved).now_or_never().is_none());
    (0..4).for_each(|_| drop(table.try_read().unwrap()));
    drop((starved, first));

    let log = recording.finish();
    assert_eq!([holds(&log, "l-exclusion=2"), holds(&log, "l-exclusion=3")], [false, true]);
    assert_eq!([holds(&log, "bounded-bypass=3"), holds(&log, "bounded-bypass=4")], [false, true]);

    log.assert(&Spec::FCFS.at("passes"));
    log.assert(&Spec::l_exclusion(2).at("table"));
    assert!(!log.check(&Spec::FCFS.at("table")).unwrap().holds());
    assert_eq!(
        log.check(&Spec::FCFS.at("tabel")).unwrap_err().to_string(),
        r#"no serializer in the log is called "tabel"; it has "passes", "table""#
    );
}

#[test]
fn bypasses_are_counted_as_by_hand() {
    use frontdesk::log::EventKind::{Entry, Exit, JoinCrowd};

    let mut total = 0;
    for seed in 0..20 {
        let log = read(&contest(WriterPriority::new(), seed));
        let stays: Vec<_> = log
            .requests()
            .map(|request| {
                [Entry, JoinCrowd, Exit].map(|kind| request.first(kind).map(|event| event.index()))
            })
            .collect();
        for (request, &[entry, join, exit]) in log.requests().zip(&stays) {
            let passes = |other: &&[Option<usize>; 3]| {
                other[0] > entry && other[1].is_some() && other[1] < join.or(exit)
            };
            assert_eq!(request.bypassed(), stays.iter().filter(passes).count());
            total += request.bypassed();
        }
    }
    assert!(total > 20);
}

#[test]
#[should_panic(expected = "b joins while a is inside\n    line")]
fn an_assertion_fails_with_the_evidence() {
    let recording = Recording::start();
    let table = Serializer::new("table", Fcfs::new(), 0);
    drop(["a", "b"].map(|label| table.read().label(label).try_now().unwrap()));
    recording.finish().assert(&Spec::MUTUAL_EXCLUSION);
}

#[test]
#[should_panic(expected = "the log has no events")]
fn an_assertion_fails_if_the_recording_began_too_late() {
    let system = System::new("early");
    let recording = Recording::start();
    system.run(async {}).now_or_never().unwrap();
    recording.finish().assert(&Spec::AXIOMS);
}

#[test]
#[should_panic(expected = "events are missing")]
fn an_assertion_fails_on_a_log_that_is_cut_off() {
    let text = three_writes();
    Log::read(&text.as_bytes()[..text.len() / 2]).unwrap().assert(&Spec::FCFS);
}
