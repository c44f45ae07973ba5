//! Reads any bytes as a log, checks it, cuts it and exports it.
//!
//! A fuzzer does not get past a checksum. So an input that begins with `FRAMED` is the contents of chunks,
//! each after a byte that says what to do with it, and they are given sound headers here.

#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use frontdesk_trace::log::{Log, Reader, Source, Spec};

const FRAMED: &[u8] = b"framed";
const SEPARATOR: &[u8] = b"\xfe\xfd\xfe";

static SPECS: LazyLock<Vec<Spec>> = LazyLock::new(|| {
    let names = ["axioms", "fcfs", "readers-writers", "read-concurrently", "bounded-bypass=1"];
    let rule = "forall a in requests: exists b in requests: a.entry precedes b.exit";
    names.into_iter().filter_map(Spec::named).chain(Spec::parse(rule)).collect()
});

fn checksummed(log: &mut Vec<u8>, header: &[u8], stored: &[u8]) {
    let sum = crc32fast::hash(&[header, stored].concat());
    log.extend([header, &sum.to_le_bytes(), stored].concat());
}

fn chunk(log: &mut Vec<u8>, kind: u8, index: u32, contents: &[u8]) {
    let stored = lz4_flex::block::compress(contents);
    let lengths = [stored.len(), contents.len()].map(|length| (length as u32).to_le_bytes());
    let header = [&[kind][..], &index.to_le_bytes(), &[0; 8], lengths.as_flattened()].concat();
    checksummed(log, &header, &stored);
}

/// Each part is a segment. The bits of its first byte skip a number, mark a gap, and choose its end.
fn frame(mut parts: &[u8]) -> Vec<u8> {
    let (mut log, mut number) = (Vec::new(), 0);
    while let Some((&how, rest)) = parts.split_first() {
        let end = rest.windows(SEPARATOR.len()).position(|bytes| bytes == SEPARATOR);
        let (contents, rest) = rest.split_at(end.unwrap_or(rest.len()));
        number += u64::from(how & 1);
        let words = [1, 1, 1, number, 0, 0, 0].map(u64::to_le_bytes);
        let start = [2, 0, 0, 0, 1 | how & 2, 0, 0, 0];
        checksummed(&mut log, &[b"\x89FDLOG\r\n", &start, words.as_flattened()].concat(), &[]);
        chunk(&mut log, 1, 0, contents);
        chunk(&mut log, 2 + (how >> 2 & 1), 1, &[0; 16]);
        (number, parts) = (number + 1, rest.strip_prefix(SEPARATOR).unwrap_or(rest));
    }
    log
}

fn check(log: &Log) {
    SPECS.iter().flat_map(|spec| log.check(spec)).for_each(|verdict| drop(verdict.to_string()));
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bytes = input.strip_prefix(FRAMED).map_or_else(|| input.to_vec(), frame);
    let source = || Source::bytes("log", &bytes[..]);
    let reader = match input.len() % 3 {
        0 => Reader::new().last(Duration::from_micros(input.len() as u64)),
        _ => Reader::new(),
    };
    reader.read([source()]).iter().for_each(check);
    let mut text = Vec::new();
    if input.len() % 2 == 0 && reader.export(source(), &mut text).is_ok() {
        Log::read(&text[..]).iter().for_each(check);
    }
});
