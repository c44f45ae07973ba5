//! Records a log in memory, and reads it back.

use std::collections::HashSet;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use frontdesk::log::{Log, Spec};
use frontdesk::{Recorder, RecorderBuilder};
use serde::Deserialize;
use tracing::Dispatch;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::prelude::*;

#[derive(Clone, Default)]
pub(crate) struct Buffer(Arc<Mutex<Vec<u8>>>);

impl Buffer {
    pub(crate) fn text(&self) -> String {
        String::from_utf8(self.bytes()).unwrap()
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        self.0.lock().unwrap().clone()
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

impl MakeWriter<'_> for Buffer {
    type Writer = Buffer;

    fn make_writer(&self) -> Buffer {
        self.clone()
    }
}

pub(crate) fn in_memory(builder: RecorderBuilder) -> (Recorder, Buffer) {
    let buffer = Buffer::default();
    (builder.write_to(buffer.clone()).unwrap(), buffer)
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
        let (recorder, buffer) = in_memory(Recorder::builder());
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

/// The events of a log, which must be whole and keep the axioms.
pub(crate) fn read(text: &str) -> Vec<Event> {
    let lines: Vec<Event> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let [start, events @ .., end] = &lines[..] else { panic!("the log is not framed") };
    assert_eq!((&*start.event, start.format), ("log-start", 1));
    assert_eq!((&*end.event, end.events), ("log-end", events.len() as u64));

    let log = Log::read(text.as_bytes()).unwrap();
    let verdict = log.check(&Spec::AXIOMS).unwrap();
    assert!(log.losses().is_empty() && verdict.holds(), "{:?}: {verdict}", log.losses());

    // In a log that is cut off, the reader asks more of each event, which must not be too much.
    let cut = Log::read(&text.as_bytes()[..text.trim_end().rfind('\n').unwrap()]).unwrap();
    let kept: HashSet<_> = cut.events().map(|event| event.line()).collect();
    assert_eq!(log.events().find(|event| !kept.contains(&event.line())), None);
    events.to_vec()
}

pub(crate) fn named<'a>(events: &'a [Event], name: &'a str) -> impl Iterator<Item = &'a Event> {
    events.iter().filter(move |event| event.event == name)
}

/// The names of some events, in the order written.
pub(crate) fn names<'a>(events: impl IntoIterator<Item = &'a Event>) -> String {
    events.into_iter().map(|event| &*event.event).collect::<Vec<_>>().join(" ")
}
