//! `frontdesk view`
//!
//! The page is the files beside this one, with the log as JSON. Its scripts put text from the log
//! only into text nodes and onto a canvas.

use std::io::{self, Write};
use std::ops::Range;

use clap::Args;
use frontdesk_trace::log::{Event, Log, Value};
use serde::Serialize;

use crate::error::{Error, FileName, Problem};
use crate::input::{Input, describe_window, progress, warnings};
use crate::output::Output;
use crate::position::Window;
use crate::timeline::{Caption, Role, Timeline, arrows_to};
use crate::verdicts::{Checked, Specs};

const MAX_EVENTS: usize = 500_000;

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPTS: [&str; 4] = [
    include_str!("model.js"),
    include_str!("chart.js"),
    include_str!("panel.js"),
    include_str!("controls.js"),
];

#[derive(Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    specs: Specs,
    #[command(flatten)]
    window: Window,
}

/// Events are known by their index in the window. Those before it have a negative one.
#[derive(Serialize)]
struct Data {
    title: String,
    /// The index in the log of the window's first event.
    first: usize,
    warnings: Vec<String>,
    lanes: Vec<Lane>,
    events: Vec<EventRow>,
    spans: Vec<SpanRow>,
    specs: Vec<SpecRow>,
}

/// Lane, track, microseconds, line, text and causes. Field names would double a page's size.
type EventRow = (u32, u32, u128, String, String, Vec<isize>);
/// Lane, track, start, end, stay, its name, class, title and priority.
type SpanRow = (u32, u32, isize, isize, &'static str, String, String, String, i128);

#[derive(Serialize)]
struct Lane {
    title: String,
    role: Role,
}

#[derive(Serialize)]
struct SpecRow {
    name: String,
    verdict: &'static str,
    notes: Vec<String>,
    unlisted: usize,
    violations: Vec<Violation>,
}

#[derive(Serialize)]
struct Violation {
    rule: String,
    summary: String,
    /// Index and text.
    evidence: Vec<(isize, String)>,
}

pub(crate) fn run(Flags { input, output, specs, window }: &Flags) -> Result<(), Error> {
    output.spare(input, &specs.names)?;
    let (specs, log) = (specs.load()?, input.read()?);
    let window = window.in_log(log).map_err(|problem| input.blame(problem))?;
    if window.len() > MAX_EVENTS {
        return Err(input.blame(Problem::TooManyEvents { limit: MAX_EVENTS, found: window.len() }));
    }
    let verdicts = specs.check(log).map_err(|problem| input.blame(problem))?;
    let _progress = progress("drawing", None);
    let name = input.name();
    let name = name.file_name().map_or(name.as_path(), AsRef::as_ref);
    let data = gather(FileName(name).to_string(), log, window, &verdicts);
    output.write(&mut |out| write_page(out, &data))
}

fn gather(title: String, log: &Log, window: Range<usize>, verdicts: &[Checked<'_>]) -> Data {
    let timeline = Timeline::new(log);
    let index = |event: Event<'_>| event.index() as isize - window.start as isize;
    let show = |text: &str| Value::Text(text).to_string();

    let events = window.clone().filter_map(|index| log.event(index)).map(|event| {
        let (seat, causes) = (
            timeline.seats[event.index()],
            arrows_to(event).map(index).filter(|&cause| cause >= 0),
        );
        (
            seat.lane,
            seat.track,
            event.time().as_micros(),
            event.place(),
            Caption(event).to_string(),
            causes.collect(),
        )
    });
    let spans = timeline.spans.iter().filter_map(|span| {
        let (start, end) =
            (index(span.start), span.end.map_or(isize::MAX, index).min(window.len() as isize));
        let (stay, name) = span.stay.words();
        let name = name.unwrap_or_default();
        (end >= 0 && start < window.len() as isize).then(|| {
            let class = if name.is_empty() { "" } else { span.class() };
            (
                span.seat.lane,
                span.seat.track,
                start,
                end,
                stay,
                show(name),
                show(class),
                span.title(),
                span.rank().0,
            )
        })
    });
    let specs = verdicts.iter().map(|checked| {
        let verdict = &checked.found;
        let violations =
            verdict.violations().iter().chain(verdict.undecided()).map(|violation| Violation {
                rule: violation.rule.clone(),
                summary: violation.summary.clone(),
                evidence: violation
                    .evidence
                    .iter()
                    .map(|proof| (index(proof.event), proof.event.to_string()))
                    .collect(),
            });
        let why_none = checked.holds.err().map(|why| why.to_string());
        SpecRow {
            name: show(&checked.name),
            verdict: checked.word(),
            notes: why_none.into_iter().chain(verdict.notes().iter().cloned()).collect(),
            unlisted: verdict.unlisted(),
            violations: violations.collect(),
        }
    });
    let lanes =
        timeline.lanes.iter().map(|lane| Lane { title: show(&lane.title), role: lane.role });
    let window_note = describe_window(log).map(|window| format!("This is {window}"));
    Data {
        title,
        first: window.start,
        warnings: window_note.into_iter().chain(warnings(log)).collect(),
        lanes: lanes.collect(),
        events: events.collect(),
        spans: spans.collect(),
        specs: specs.collect(),
    }
}

fn write_page(out: &mut dyn Write, data: &Data) -> io::Result<()> {
    // Without this sign, nothing in the JSON can end its element or begin a comment.
    let json = serde_json::to_string(data)?.replace('<', r"\u003c");
    write!(out, "{}", PAGE.replace("/* style */", STYLE))?;
    writeln!(out, r#"<script id="data" type="application/json">{json}</script>"#)?;
    writeln!(out, "<script>\n'use strict';\n{}</script>", SCRIPTS.join("\n"))
}
