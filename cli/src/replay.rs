//! `frontdesk replay`

use std::collections::BTreeMap;
use std::io::{self, Write};

use clap::Args;
use frontdesk_trace::log::{Event, EventKind as Is, Log, Value};
use frontdesk_trace::plumbing::Fields;

use crate::error::{Error, Problem};
use crate::input::Input;
use crate::output::print;
use crate::position::Window;
use crate::timeline::{Caption, Change, Role, Span, Stay, Timeline};

/// How many members of a queue, crowd or mailbox are named.
const SHOWN: usize = 8;

#[derive(Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    window: Window,
    /// Show only what happens at, or is sent to, the actor, serializer or channel with this name or id.
    #[arg(long, value_name = "NAME")]
    at: Vec<String>,
    /// Show only the request with this label, or whose id begins so.
    #[arg(long, value_name = "LABEL|ID")]
    request: Vec<String>,
    /// Show only events of this name, such as join-crowd or one of your own.
    #[arg(long, value_name = "NAME")]
    event: Vec<String>,
    /// Wait for Enter after each event. `c` goes on to the end, and `q` stops.
    #[arg(long)]
    step: bool,
}

/// Who is where in one lane, each in their order.
type Lane<'a> = BTreeMap<Stay<'a>, BTreeMap<(i128, usize), &'a Span<'a>>>;

pub(crate) fn run(flags: &Flags) -> Result<(), Error> {
    if flags.step && flags.input.is_stdin() {
        return Err(flags.input.blame(Problem::StepOnStdin));
    }
    let log = flags.input.read()?;
    let window = flags.window.in_log(log).map_err(|problem| flags.input.blame(problem))?;
    let timeline = Timeline::new(log);
    let shown = filter(flags, log, &timeline).map_err(|problem| flags.input.blame(problem))?;

    print(&mut |out| {
        let mut state: Vec<Lane<'_>> = vec![Lane::new(); timeline.lanes.len()];
        let (mut changes, mut is_stepping) =
            (timeline.changes().into_iter().peekable(), flags.step);
        let (mut last, mut is_stopped) = (0, flags.window.until.is_some());
        for event in log.events().take(window.end) {
            let (own, mut changed) = (timeline.seats[event.index()].lane as usize, Vec::new());
            while let Some((_, change, span)) = changes.next_if(|change| change.0 == event) {
                let lane = span.seat.lane as usize;
                apply(&mut state[lane], change, span);
                changed.push(lane);
            }
            // An alternative's end changes all its channels.
            changed.sort_by_key(|&lane| (lane != own, lane));
            changed.dedup();
            changed.extend(changed.is_empty().then_some(own));
            last = event.index() + 1;
            if event.index() < window.start || !shown[event.index()] {
                continue;
            }
            let millis = event.time().as_secs_f64() * 1e3;
            writeln!(out, "{last:>7} {millis:>12.3}ms  {}", Caption(event))?;
            for lane in changed {
                if !state[lane].is_empty() || timeline.lanes[lane].role != Role::Task {
                    write!(out, "{:24}  ", "")?;
                    write_lane(out, &timeline.lanes[lane].title, &state[lane])?;
                }
            }
            if is_stepping {
                out.flush()?;
                let mut key = String::new();
                match (io::stdin().read_line(&mut key)?, key.trim()) {
                    (0, _) | (_, "c") => is_stepping = false,
                    (_, "q") => {
                        is_stopped = true;
                        break;
                    }
                    _ => {}
                }
            }
        }
        let mut busy =
            timeline.lanes.iter().zip(&state).filter(|(_, state)| !state.is_empty()).peekable();
        if is_stopped || busy.peek().is_some() {
            let calm =
                if busy.peek().is_none() { " every queue, crowd and mailbox is empty" } else { "" };
            writeln!(out, "\nafter event {last}:{calm}")?;
        }
        busy.try_for_each(|(lane, state)| {
            write!(out, "  ").and_then(|()| write_lane(out, &lane.title, state))
        })
    })
}

fn apply<'a>(lane: &mut Lane<'a>, change: Change, span: &'a Span<'a>) {
    let members = lane.entry(span.stay).or_default();
    match change {
        Change::Start => members.insert(span.rank(), span),
        Change::End => members.remove(&span.rank()),
    };
    if members.is_empty() {
        lane.remove(&span.stay);
    }
}

fn write_lane(out: &mut dyn Write, title: &str, lane: &Lane<'_>) -> io::Result<()> {
    write!(out, "{}:{}", Value::Text(title), if lane.is_empty() { " empty" } else { "" })?;
    for (stay, members) in lane {
        let (word, name) = stay.words();
        write!(out, " {word}")?;
        if let Some(name) = name {
            write!(out, " {}", Value::Text(name))?;
        }
        let mut names: Vec<_> = members.values().take(SHOWN).map(|span| span.title()).collect();
        if members.len() > SHOWN {
            names.push(format!("and {} more", members.len() - SHOWN));
        }
        write!(out, " [{}]", names.join(", "))?;
    }
    writeln!(out)
}

/// For each event, whether it matches one value of each flag that was given.
fn filter(flags: &Flags, log: &Log, timeline: &Timeline<'_>) -> Result<Vec<bool>, Problem> {
    let is_at = |event: Event<'_>, name: &str| {
        let lane = timeline.lanes[timeline.seats[event.index()].lane as usize].id;
        let places = [Some(lane), event.at(), event.to()];
        let offers = event
            .causes()
            .filter(|cause| event.kind() == Is::Conclude && cause.kind() == Is::Offer);
        places
            .into_iter()
            .chain(offers.map(|offer| offer.at()))
            .flatten()
            .any(|id| log.goes_by(id, name))
    };
    let is_of = |event: Event<'_>, name: &str| {
        event.request().is_some_and(|request| {
            request.label() == Some(name)
                || request.id() == name
                || name.len() >= 8 && request.id().starts_with(name)
        })
    };
    let is_called = |event: Event<'_>, name: &str| {
        event.name() == name || event.name().strip_prefix("user:") == Some(name)
    };
    let mut shown = vec![true; log.events().len()];
    let mut narrow = |flag, values: &[String], matches: &dyn Fn(Event<'_>, &str) -> bool| {
        if let Some(value) =
            values.iter().find(|value| !log.events().any(|event| matches(event, value)))
        {
            return Err(Problem::NoMatch { flag, value: value.clone() });
        }
        for event in log.events().filter(|_| !values.is_empty()) {
            shown[event.index()] &= values.iter().any(|value| matches(event, value));
        }
        Ok(())
    };
    narrow("--at", &flags.at, &is_at)?;
    narrow("--request", &flags.request, &is_of)?;
    narrow("--event", &flags.event, &is_called)?;
    Ok(shown)
}
