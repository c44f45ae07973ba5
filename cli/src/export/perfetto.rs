//! The Trace Event Format. A lane is a process, and each of its tracks a thread.
//!
//! Slices on a thread must nest, and a flow binds to the slice around it. So each event is a slice
//! of one nanosecond, and events of one microsecond are set two nanoseconds apart.

use std::collections::HashMap;
use std::io::{self, Write};

use frontdesk_trace::log::{Event, Log};
use serde_json::{Value, json};

use crate::check::fields;
use crate::timeline::{Change, Seat, Stay, Timeline, arrows_to};

pub(super) fn write(out: &mut dyn Write, log: &Log, timeline: &Timeline<'_>) -> io::Result<()> {
    let mut next = 0;
    let nanos: Vec<u128> = log
        .events()
        .map(|event| {
            next = event.time().as_nanos().max(next) + 2;
            next - 2
        })
        .collect();
    let micros = |nanos: u128| nanos as f64 / 1e3;
    let time = |event: Event<'_>| micros(nanos[event.index()]);

    // Thread ids are shared by all processes.
    let mut count = 0;
    let threads: Vec<u32> = timeline
        .lanes
        .iter()
        .map(|lane| {
            count += lane.tracks + 1;
            count - lane.tracks
        })
        .collect();
    let mut separator = "";
    write!(out, r#"{{"displayTimeUnit":"ms","traceEvents":["#)?;
    let mut add = |Seat { lane, track }, mut item: Value| {
        (item["pid"], item["tid"]) =
            (threads[lane as usize].into(), (threads[lane as usize] + track).into());
        write!(out, "{}\n{item}", std::mem::replace(&mut separator, ","))
    };

    for (lane, about) in (0..).zip(&timeline.lanes) {
        let name = |what, name: &str| json!({ "ph": "M", "name": what, "args": { "name": name } });
        add(Seat { lane, track: 0 }, name("process_name", &about.title))?;
        add(Seat { lane, track: 0 }, name("thread_name", "events"))?;
        for track in 1..=about.tracks {
            add(Seat { lane, track }, name("thread_name", "requests"))?;
        }
    }

    let (mut changes, mut depths) = (timeline.changes().into_iter().peekable(), HashMap::new());
    let mut flows = 0_u64;
    for event in log.events() {
        let (seat, ts) = (timeline.seats[event.index()], time(event));
        while let Some((_, change, span)) = changes.next_if(|change| change.0 == event) {
            let (verb, place) = match span.stay {
                Stay::Queue(name) => ("wait", format!("queue {name}")),
                Stay::Crowd(name) => ("hold", format!("crowd {name}")),
                Stay::Mailbox => ("", "mailbox".into()),
                Stay::Handler => ("handle", "handlers".into()),
            };
            if change == Change::Start && span.stay != Stay::Mailbox {
                let end = span.end.map_or(next, |end| nanos[end.index()] + 1);
                let (name, dur) =
                    (format!("{verb} {}", span.title()), micros(end - nanos[event.index()]));
                let args =
                    json!({ "in": place, "req": span.start.request().map(|request| request.id()) });
                add(
                    span.seat,
                    json!({ "ph": "X", "cat": verb, "name": name, "ts": ts, "dur": dur, "args": args }),
                )?;
            }
            let depth = depths.entry((span.seat.lane, place.clone())).or_insert(0);
            *depth += if change == Change::Start { 1 } else { -1 };
            let counter =
                json!({ "ph": "C", "name": place, "ts": ts, "args": { "count": *depth } });
            add(Seat { track: 0, ..span.seat }, counter)?;
        }
        let (name, args) = (event.name(), fields(event));
        add(
            seat,
            json!({ "ph": "X", "cat": "event", "name": name, "ts": ts, "dur": micros(1), "args": args }),
        )?;
        for cause in
            arrows_to(event).filter(|cause| timeline.seats[cause.index()].lane != seat.lane)
        {
            flows += 1;
            let name = cause.name();
            let start =
                json!({ "ph": "s", "cat": "cause", "name": name, "id": flows, "ts": time(cause) });
            add(timeline.seats[cause.index()], start)?;
            add(
                seat,
                json!({ "ph": "f", "bp": "e", "cat": "cause", "name": name, "id": flows, "ts": ts }),
            )?;
        }
    }
    writeln!(out, "\n]}}")
}
