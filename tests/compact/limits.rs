//! Logs that are built byte by byte from `docs/log-format.md`: a sound one, and ones past each limit.

use fastrand::Rng;
use frontdesk::log::{Log, Reader, Spec};

use crate::kit::export;
use crate::support::seeds;

fn varints(numbers: &[u64]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for &(mut number) in numbers {
        while number >= 128 {
            bytes.push(number as u8 | 128);
            number >>= 7;
        }
        bytes.push(number as u8);
    }
    bytes
}

fn text(text: &str) -> Vec<u8> {
    [&varints(&[0, text.len() as u64]), text.as_bytes()].concat()
}

fn segment(number: u64) -> Vec<u8> {
    let words = [0, 1, 2, number, 0, 0, 0].map(u64::to_le_bytes);
    let header = [&b"\x89FDLOG\r\n"[..], &[2, 0, 0, 0], &[0; 4], words.as_flattened()].concat();
    [&header[..], &crc32fast::hash(&header).to_le_bytes()].concat()
}

fn chunk_of_length(kind: u8, index: u32, contents: &[u8], length: usize) -> Vec<u8> {
    let stored = lz4_flex::block::compress(contents);
    let lengths = [stored.len(), length].map(|length| (length as u32).to_le_bytes());
    let header = [&[kind][..], &index.to_le_bytes(), &[0; 8], lengths.as_flattened()].concat();
    let sum = crc32fast::hash(&[&header[..], &stored].concat());
    [&header[..], &sum.to_le_bytes(), &stored].concat()
}

fn log_of(contents: &[u8], events: u64) -> Vec<u8> {
    let end = chunk_of_length(3, 1, [events, 0].map(u64::to_le_bytes).as_flattened(), 16);
    [segment(0), chunk_of_length(1, 0, contents, contents.len()), end].concat()
}

/// Two records of a template that stands for two events.
fn sound() -> Vec<u8> {
    let texts = ["user:a", "user:b", "id", "count", "word", "hello"].map(text).concat();
    let template = [1, 3, 0, 1, 5, 2, 0, 3, 2, 0, 0, 3, 1, 0, 4, 2, 0, 1, 1, 3, 1, 10];
    let first = [&[3, 0b1111, 14, 0][..], &0xabc0_u64.to_le_bytes(), &[10, 6]].concat();
    [texts, varints(&template), first, vec![3, 0b0100, 3]].concat()
}

#[test]
fn a_log_that_is_written_from_the_manual_reads() {
    let expected = r#"{"event":"log-start","format":1}
{"event":"user:a","id":"000000000000abc0","count":5,"word":"hello","t_us":7}
{"event":"user:b","count":15,"t_us":7}
{"event":"user:a","id":"000000000000abc0","count":3,"word":"hello","t_us":7}
{"event":"user:b","count":13,"t_us":7}
{"event":"log-end","events":4}
"#;
    assert_eq!(export(&Reader::new(), &log_of(&sound(), 4)), expected);
}

#[test]
fn an_id_may_be_given_as_a_child_of_its_records_parent() {
    let texts = ["user:a", "new", "same"].map(text).concat();
    let template = vec![1, 3, 0, 0, 6, 1, 0, 2, 1, 0, 0, 2, 1, 0];
    // With this parent and a count of 1, the finalizer is given what SplitMix64 gives it second from 0.
    let parent = 0x9e37_79b9_7f4a_7c15_u64.to_le_bytes();
    let record = [&[3, 0b1110, 0][..], &parent, &[1, 2, 2]].concat();
    let lines = export(&Reader::new(), &log_of(&[texts, template, record].concat(), 1));
    assert!(lines.contains(r#""new":"~6e789e6aa1b965f5","same":"~6e789e6aa1b965f5""#), "{lines}");
}

#[test]
fn what_is_past_a_limit_is_named_and_not_read() {
    let wide = [&[1, 1, 5, 1, 0, 64][..], &[0; 3 * 64]].concat();
    let bomb = [text(&"x".repeat(4096)), wide, [3, 0].repeat(400_000)].concat();
    let cases = [
        (log_of(&text(&"x".repeat(4097)), 0), "limit of 4 KiB"),
        (log_of(&[1, 0, 0].repeat(4097), 0), "limit of 4,096 templates"),
        (log_of(&[1, 64], 0), "limit of 63 slots"),
        (log_of(&[1, 0, 17], 0), "limit of 16 events"),
        (log_of(&[text("a"), vec![1, 0, 1, 0, 65]].concat(), 0), "limit of 64 fields"),
        (log_of(&bomb, 0), "limit of 16 MiB"),
        (log_of(&vec![2; (1 << 20) + 2], 0), "limit of 1 MiB"),
        ([segment(0), chunk_of_length(1, 0, &[], 1 << 20)].concat(), "does not decompress"),
        (log_of(&[0, 1, 0xff], 0), "not UTF-8"),
        (log_of(&[9], 0), "no template"),
        (log_of(&[1, 1, 0, 0, 3, 2, 2], 0), "not in its chunk's table"),
        (log_of(&[1, 1, 0, 0, 3, 2, 1, 2], 0), "no parent"),
    ];
    for (bytes, named) in cases {
        let log = Log::read(&bytes[..]).unwrap();
        let loss = log.losses()[0].to_string();
        assert!(loss.contains("offset 76: ") && loss.contains(named), "{named}: {loss}");
        assert!(log.events().len() < 100);
    }
    let riddled: Vec<u8> =
        (0..1001).flat_map(|number| [segment(number), vec![0]].concat()).collect();
    assert!(Log::read(&riddled[..]).unwrap_err().to_string().contains("limit of 1,000 places"));
}

#[test]
fn contents_that_are_wrong_behind_a_right_checksum_never_panic() {
    let mut refused = 0;
    for seed in seeds(2000) {
        let (mut rng, mut contents) = (Rng::with_seed(seed), sound());
        for _ in 0..rng.u8(1..4) {
            let (at, byte) =
                (rng.usize(..contents.len()), if rng.bool() { rng.u8(..8) } else { rng.u8(..) });
            if rng.bool() { contents[at] = byte } else { contents.insert(at, byte) }
        }
        let log = Log::read(&log_of(&contents, 4)[..]);
        refused += usize::from(
            !log.is_ok_and(|log| log.check(&Spec::AXIOMS).is_ok() && log.losses().is_empty()),
        );
    }
    assert!((1000..2000).contains(&refused), "{refused}");
}
