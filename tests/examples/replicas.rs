//! The front desk of a primary and its replicas.

use frontdesk::log::{Log, Spec};

use crate::command::{example, stdout};

#[test]
fn the_replicas_answer_every_read_and_the_log_is_sound() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("replicas.jsonl");
    let report = stdout(example("replicas --record").arg(&path).output().unwrap());
    let (before, after) = report.split_once("after replica 3 has stopped").unwrap();
    for (round, answerers) in [(before, 3), (after, 2)] {
        let counts = (1..=answerers).map(|number| {
            let (_, rest) = round.split_once(&format!("replica {number} answered ")).unwrap();
            rest.lines().next().unwrap().parse::<u32>().unwrap()
        });
        assert_eq!(counts.sum::<u32>(), 160, "{report}");
        assert!(!round.contains("of which 0 "), "{report}");
    }

    let log = Log::read(&std::fs::read(path).unwrap()[..]).unwrap();
    for spec in [Spec::AXIOMS, Spec::ANSWERED, Spec::READERS_WRITERS, Spec::l_exclusion(6)] {
        log.assert(&spec);
    }
}
