//! Records a log in memory, and reads it back.

use std::collections::HashMap;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use frontdesk::Recorder;
use serde::Deserialize;
use tracing::Dispatch;
use tracing_subscriber::prelude::*;

#[derive(Clone, Default)]
pub(crate) struct Buffer(Arc<Mutex<Vec<u8>>>);

impl Buffer {
    pub(crate) fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A line of the log. A field that it lacks is empty or 0.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(default)]
pub(crate) struct Event {
    pub(crate) event: String,
    pub(crate) at: String,
    pub(crate) seq: u64,
    pub(crate) by: String,
    pub(crate) n: u64,
    pub(crate) sys: String,
    pub(crate) req: String,
    pub(crate) msg: String,
    pub(crate) to: String,
    pub(crate) child: String,
    pub(crate) kind: String,
    pub(crate) name: String,
    pub(crate) op: String,
    pub(crate) label: String,
    pub(crate) queue: String,
    pub(crate) discipline: String,
    pub(crate) priority: i64,
    pub(crate) crowd: String,
    pub(crate) downgrade: bool,
    pub(crate) cause: String,
    pub(crate) detail: String,
    pub(crate) branch: u64,
    pub(crate) completes: bool,
    pub(crate) signal: String,
    pub(crate) verdict: String,
    pub(crate) delay_us: u64,
    pub(crate) tick: u64,
    pub(crate) worker: u64,
    pub(crate) found: String,
    pub(crate) format: u64,
    pub(crate) events: u64,
}

pub(crate) struct Recording {
    recorder: Recorder,
    buffer: Buffer,
    dispatch: Dispatch,
}

impl Recording {
    pub(crate) fn new() -> Recording {
        let buffer = Buffer::default();
        let recorder = Recorder::new(buffer.clone());
        let dispatch = tracing_subscriber::registry().with(recorder.layer()).into();
        Recording { recorder, buffer, dispatch }
    }

    /// The subscriber is current only while `build` runs.
    pub(crate) fn capture<T>(&self, build: impl FnOnce() -> T) -> T {
        tracing::dispatcher::with_default(&self.dispatch, build)
    }

    pub(crate) fn finish(self) -> Vec<Event> {
        self.recorder.finish().unwrap();
        read(&self.buffer.text())
    }
}

/// The events of a log, which must be whole: framed, with no gap in any order, each receipt naming
/// a send, and each request ending exactly once.
pub(crate) fn read(text: &str) -> Vec<Event> {
    let lines: Vec<Event> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let [start, events @ .., end] = &lines[..] else { panic!("the log is not framed") };
    assert_eq!((&*start.event, start.format), ("log-start", 1));
    assert_eq!((&*end.event, end.events), ("log-end", events.len() as u64));

    assert_no_gap(events.iter().map(|event| (&*event.at, event.seq)));
    assert_no_gap(events.iter().map(|event| (&*event.by, event.n)));

    let sent: HashMap<_, _> = named(events, "send").map(|send| (&send.msg, &send.to)).collect();
    let receipts = named(events, "receive").chain(named(events, "request"));
    for receipt in receipts.filter(|receipt| !receipt.msg.is_empty()) {
        assert_eq!(sent.get(&receipt.msg), Some(&&receipt.at), "{receipt:?} names no send");
    }

    let requests = named(events, "send").chain(named(events, "request"));
    let mut endings: HashMap<_, _> = requests.map(|request| (&request.req, 0)).collect();
    for ending in named(events, "reply").chain(named(events, "complaint")) {
        *endings.get_mut(&ending.req).expect("an ending has a request") += 1;
    }
    assert_eq!(endings.iter().find(|(_, count)| **count != 1), None, "a request's endings");
    events.to_vec()
}

fn assert_no_gap<'a>(numbers: impl Iterator<Item = (&'a str, u64)>) {
    let mut orders = HashMap::<_, Vec<_>>::new();
    numbers
        .filter(|(_, number)| *number > 0)
        .for_each(|(id, number)| orders.entry(id).or_default().push(number));
    for (id, mut order) in orders {
        order.sort_unstable();
        assert!(order.iter().copied().eq(1..=order.len() as u64), "{id} counts {order:?}");
    }
}

pub(crate) fn named<'a>(events: &'a [Event], name: &'a str) -> impl Iterator<Item = &'a Event> {
    events.iter().filter(move |event| event.event == name)
}

/// The names of some events, in the order written.
pub(crate) fn names<'a>(events: impl IntoIterator<Item = &'a Event>) -> String {
    events.into_iter().map(|event| &*event.event).collect::<Vec<_>>().join(" ")
}
