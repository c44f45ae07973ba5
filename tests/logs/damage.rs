//! Damaged input gives an error or a verdict, and never a panic.

use fastrand::Rng;
use frontdesk::log::{Log, Spec};
use frontdesk::policies::ReadConcurrently;
use serde_json::json;

use crate::doctor::{Doctored, read};
use crate::language::{PAID_FIRST, WRITES_TAKE_TURNS};
use crate::runs::{contest, record, shop};
use crate::support::seeds;

fn samples() -> [String; 2] {
    [contest(ReadConcurrently::new(), 2), record(async |system| shop(system, 2, true).await)]
}

fn damage(rng: &mut Rng, text: &str) -> Vec<u8> {
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..rng.u8(1..4) {
        let start = rng.usize(..=bytes.len());
        let piece = start..bytes.len().min(start + rng.usize(..text.len() / 8));
        match rng.u8(..5) {
            0 => bytes.insert(start, rng.u8(..)),
            1 => bytes.insert(start, b"\"\\{}(),.:#-9\r\n"[rng.usize(..14)]),
            2 => drop(bytes.drain(piece)),
            3 => bytes.truncate(start),
            _ => {
                let (copy, to) = (bytes[piece].to_vec(), rng.usize(..=bytes.len()));
                bytes.splice(to..to, copy);
            }
        }
    }
    bytes
}

/// Whether it could be read, and if so whether the axioms hold.
fn examine(bytes: &[u8]) -> Option<bool> {
    let log = Log::read(bytes)
        .inspect_err(|error| {
            assert!(error.to_string().contains("line ") || bytes.starts_with(b"\x1f"))
        })
        .ok()?;
    let named = [
        "readers-writers",
        "fcfs",
        "writer-priority",
        "read-concurrently",
        "l-exclusion=0",
        "bounded-bypass=0",
    ];
    let written = [PAID_FIRST, WRITES_TAKE_TURNS].map(|text| Spec::parse(text).unwrap());
    for spec in named.map(|name| Spec::named(name).unwrap()).iter().chain(&written) {
        assert!(!log.check(spec).unwrap().to_string().contains('\u{1b}'));
    }
    Some(log.check(&Spec::AXIOMS).unwrap().holds())
}

#[test]
fn damaged_bytes() {
    let samples = samples();
    let outcomes: Vec<_> = seeds(300)
        .map(Rng::with_seed)
        .map(|mut rng| {
            let sample = &samples[rng.usize(..2)];
            examine(&damage(&mut rng, sample))
        })
        .collect();
    assert!(outcomes.contains(&None) && outcomes.contains(&Some(true)));
}

#[test]
fn well_formed_nonsense() {
    let samples = samples().map(|text| Doctored::new(&text));
    let odd = [
        json!(0),
        json!(u64::MAX),
        json!(i64::MIN),
        json!(1e300),
        json!(""),
        json!("\u{1b}é"),
        json!(true),
        json!([]),
    ];
    let outcomes: Vec<_> = seeds(500)
        .map(Rng::with_seed)
        .map(|mut rng| {
            let mut log = samples[rng.usize(..2)].clone();
            for _ in 0..rng.u8(1..4) {
                let [one, other] = [(); 2].map(|()| rng.usize(..log.0.len()));
                let field = rng.choice(log.0[other].as_object().unwrap().keys()).unwrap().clone();
                let value = log.0[other][&field].clone();
                match rng.u8(..4) {
                    0 => log.0[one][&field] = odd[rng.usize(..odd.len())].clone(),
                    1 => log.0[one][&field] = value,
                    _ if log.0[one][&field].is_null() => {}
                    _ => log.0[other][&field] = std::mem::replace(&mut log.0[one][&field], value),
                }
            }
            examine(log.text().as_bytes())
        })
        .collect();
    assert!([None, Some(false), Some(true)].iter().all(|outcome| outcomes.contains(outcome)));
}

#[test]
fn damaged_specifications() {
    let (logs, text) =
        (samples().map(|text| read(&text)), format!("{WRITES_TAKE_TURNS}\r\n{PAID_FIRST}"));
    let words: Vec<_> = text.split_inclusive([' ', '.', ':']).collect();
    let mut outcomes = [0, 0];
    for mut rng in seeds(3000).map(Rng::with_seed) {
        let mut words = words.clone();
        let (one, other) = (rng.usize(..words.len()), rng.usize(..words.len()));
        words[one] = words[other];
        let damaged = if rng.bool() {
            words.concat()
        } else {
            String::from_utf8_lossy(&damage(&mut rng, &text)).into()
        };
        match Spec::parse(&damaged) {
            Ok(spec) => logs.iter().for_each(|log| drop(log.check(&spec).unwrap().to_string())),
            Err(error) => {
                assert!(error.to_string().starts_with("line ") && error.to_string().ends_with('^'))
            }
        }
        outcomes[usize::from(Spec::parse(&damaged).is_ok())] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 0), "{outcomes:?}");
}
