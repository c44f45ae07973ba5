//! Bytes that are cut, flipped, missing, doubled or stray.

use std::collections::HashSet;
use std::fs;

use fastrand::Rng;
use frontdesk::log::{Log, Spec};
use frontdesk::policies::Fcfs;
use frontdesk::{System, event};

use crate::kit::*;
use crate::support::log::in_memory;
use crate::support::seeds;

async fn with_a_last_word(system: &System) {
    contest(system, Fcfs::new(), 1).await;
    event!("last");
}

fn losses(log: &Log) -> String {
    log.losses().iter().map(|loss| format!("{loss}\n")).collect()
}

fn has_last_word(log: &Log) -> bool {
    log.events().any(|event| event.name() == "user:last")
}

#[test]
fn any_damage_gives_a_partial_log_or_an_error_and_never_a_wrong_verdict() {
    let (recorder, buffer) = in_memory(in_small_segments().segment(3000).compact());
    run(&subscriber(&recorder), paused(), async |system| busy_town(system, 0).await);
    recorder.finish().unwrap();
    let bytes = buffer.bytes();
    let whole: HashSet<_> = Log::read(&bytes[..]).unwrap().events().map(identity).collect();
    let mut resumed = 0;
    for seed in seeds(150) {
        let (mut rng, mut bytes) = (Rng::with_seed(seed), bytes.clone());
        let at = if seed % 10 == 0 { rng.usize(..120) } else { rng.usize(..bytes.len()) };
        let until = (at + rng.usize(1..5000)).min(bytes.len());
        match rng.u8(..6) {
            0 => bytes.truncate(at),
            1 => _ = bytes.drain(at..until),
            2 => _ = bytes.splice(at..at, bytes[at..until].to_vec()),
            3 => bytes[at..until].iter_mut().for_each(|byte| *byte = !*byte),
            _ => bytes[at] ^= 1 << rng.u8(..8),
        }
        let Ok(log) = Log::read(&bytes[..]) else {
            assert!(at < 12, "seed {seed}");
            continue;
        };
        let losses = losses(&log);
        assert!(
            losses.contains("offset ") || losses.contains("no log-end"),
            "seed {seed}: {losses}"
        );
        assert!(real(&log).all(|event| whole.contains(&identity(event))), "seed {seed}");
        for spec in
            [Spec::AXIOMS, Spec::WRITER_PRIORITY.at("turns"), Spec::READERS_WRITERS.at("till")]
        {
            log.check(&spec).iter().for_each(|it| assert!(it.holds(), "seed {seed}: {it}"));
        }
        resumed += usize::from(log.window().is_some());
    }
    assert!(resumed > 75, "{resumed}");
}

#[test]
fn in_a_folder_each_fault_is_named_with_its_file_and_reading_resumes() {
    type Fault = fn(&std::path::Path);
    fn change(file: &std::path::Path, change: fn(&mut Vec<u8>)) {
        let mut bytes = fs::read(file).unwrap();
        change(&mut bytes);
        fs::write(file, bytes).unwrap();
    }
    let faults: [(Fault, &str); 8] = [
        (
            |file| fs::remove_file(file).unwrap(),
            "000001-000000004.fdlog, offset 0: segment 3 is missing",
        ),
        (
            |file| change(file, |bytes| bytes[120] ^= 1),
            "000001-000000003.fdlog, offset 76: a chunk's checksum is wrong",
        ),
        (
            |file| change(file, |bytes| bytes[9] ^= 1),
            "000001-000000003.fdlog, offset 0: a segment's header is damaged",
        ),
        (
            |file| change(file, |bytes| bytes.truncate(130)),
            "000001-000000003.fdlog, offset 76: a chunk is cut off",
        ),
        (
            |file| change(file, |bytes| bytes.truncate(76)),
            "000001-000000004.fdlog, offset 0: the segment before is cut off",
        ),
        (|file| change(file, Vec::clear), "000001-000000003.fdlog, offset 0: the file is empty"),
        (
            |file| _ = fs::copy(file, file.with_file_name("copy")).unwrap(),
            "copy, offset 0: segment 3 is doubled",
        ),
        (
            |file| fs::write(file.with_file_name("notes"), "hello").unwrap(),
            "notes, offset 0: this file is not a segment",
        ),
    ];
    for (fault, named) in faults {
        let flight = Flight::of(in_small_segments(), paused(), with_a_last_word);
        fault(&segments_in(flight.0.path())[3]);
        let log = Log::open(&flight.0).unwrap();
        assert!(losses(&log).contains(named), "{named}: {}", losses(&log));
        assert!(has_last_word(&log), "{named}");
        for spec in [Spec::AXIOMS, Spec::FCFS, Spec::READERS_WRITERS] {
            assert!(log.check(&spec).unwrap().holds(), "{named}");
        }
    }
}

#[test]
fn segments_may_be_renamed_or_compressed_and_hidden_files_do_not_count() {
    let flight = Flight::of(in_small_segments(), paused(), with_a_last_word);
    let files = segments_in(flight.0.path());
    fs::rename(&files[1], flight.0.path().join("zebra")).unwrap();
    let packed = fs::File::create(files[2].with_extension("fdlog.gz")).unwrap();
    let mut packed = flate2::write::GzEncoder::new(packed, Default::default());
    std::io::copy(&mut fs::File::open(&files[2]).unwrap(), &mut packed).unwrap();
    packed.finish().unwrap();
    fs::remove_file(&files[2]).unwrap();
    fs::write(flight.0.path().join(".DS_Store"), "x").unwrap();
    let log = Log::open(&flight.0).unwrap();
    assert_sound(&log);
    assert_eq!(log.window(), None);
}

#[test]
fn a_file_that_is_cut_between_segments_is_partial_and_may_have_gone_on() {
    let (recorder, buffer) = in_memory(in_small_segments().compact());
    run(&subscriber(&recorder), paused(), with_a_last_word);
    recorder.finish().unwrap();
    let bytes = buffer.bytes();
    let cut = (1..bytes.len()).find(|&at| bytes[at..].starts_with(&bytes[..8])).unwrap();
    let start = Log::read(&bytes[..cut]).unwrap();
    assert!(losses(&start).contains("no log-end"));
    assert!(start.window().is_some_and(|window| window.ends_early));
    assert!(losses(&Log::read(&bytes[cut..]).unwrap()).contains("offset 0: segment 0 is missing"));
}

#[test]
fn a_newer_format_is_refused_by_its_file_and_offset() {
    let flight = Flight::of(in_small_segments(), paused(), with_a_last_word);
    let file = &segments_in(flight.0.path())[2];
    fs::write(
        file,
        [&fs::read(file).unwrap()[..8], &[3, 0, 0, 0], b"whatever comes next"].concat(),
    )
    .unwrap();
    assert_eq!(
        Log::open(&flight.0).unwrap_err().to_string(),
        "000001-000000002.fdlog: offset 0: the log has format 3, but this version reads up to 2"
    );
    let empty = tempfile::tempdir().unwrap();
    assert_eq!(
        Log::open(&empty).unwrap_err().to_string(),
        "cannot read the log: the folder has no segments of a flight recorder"
    );
}
