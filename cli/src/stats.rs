//! `frontdesk stats`

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::time::Duration;

use clap::Args;
use frontdesk_trace::log::{Admission, Event, Log, Value};
use frontdesk_trace::plumbing::Visit;
use serde::Serialize;

use crate::error::Error;
use crate::input::{Input, count_events, progress};
use crate::output::{Count, Time, print};
use crate::timeline::{Change, Role, Stay, Timeline};

#[derive(Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    input: Input,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Stats<'a> {
    events: usize,
    whole: bool,
    serializers: Vec<Serializer<'a>>,
}

#[derive(Default, Serialize)]
struct Serializer<'a> {
    id: &'a str,
    name: String,
    all: Class,
    classes: BTreeMap<&'a str, Class>,
    queues: BTreeMap<&'a str, Level>,
    crowds: BTreeMap<&'a str, Level>,
    /// The times of its first and last events.
    #[serde(skip)]
    life: Option<(Duration, Duration)>,
}

#[derive(Default, Serialize)]
struct Class {
    requests: usize,
    admitted: usize,
    cancelled: usize,
    refused: usize,
    /// From entry until the first join.
    wait_us: Percentiles,
    /// In a crowd, for those that have exited.
    hold_us: Percentiles,
    waiting: Level,
    inside: Level,
    bypassed: Bypassed,
}

#[derive(Default, Serialize)]
struct Percentiles {
    p50: Option<u64>,
    p90: Option<u64>,
    p99: Option<u64>,
    max: Option<u64>,
    #[serde(skip)]
    samples: Vec<u64>,
}

/// How many were somewhere at once. The mean is over time.
#[derive(Default, Serialize)]
struct Level {
    max: usize,
    mean: f64,
    #[serde(skip)]
    now: usize,
    #[serde(skip)]
    since: Duration,
    #[serde(skip)]
    area: f64,
}

#[derive(Default, Serialize)]
struct Bypassed {
    /// How many were passed at all.
    requests: usize,
    total: usize,
    max: usize,
}

pub(crate) fn run(flags: &Flags) -> Result<(), Error> {
    let stats = measure(flags.input.read()?);
    print(&mut |out| match flags.json {
        true => writeln!(out, "{}", serde_json::to_string(&stats)?),
        false => write_text(out, &stats),
    })
}

fn measure(log: &Log) -> Stats<'_> {
    let _progress = progress("measuring", None);
    let timeline = Timeline::new(log);
    let lanes = (0..).zip(&timeline.lanes).filter(|(_, lane)| lane.role == Role::Serializer);
    let mut serializers: BTreeMap<u32, _> = lanes
        .map(|(index, lane)| {
            (index, Serializer { id: lane.id, name: lane.title.to_string(), ..Default::default() })
        })
        .collect();
    for visit in log.requests().filter_map(Visit::of) {
        let entry = visit.entry;
        let Some(serializer) = serializers.get_mut(&timeline.seats[entry.index()].lane) else {
            continue;
        };
        let end = visit.exit().or_else(|| log.events().next_back()).unwrap_or(entry).time();
        let (first, last) = serializer.life.unwrap_or((entry.time(), end));
        serializer.life = Some((first.min(entry.time()), last.max(end)));
        // It is among those who wait or are inside, but how long it has been is not known.
        if entry.is_restated() {
            continue;
        }
        serializer.all.count(visit);
        serializer.classes.entry(visit.class().word()).or_default().count(visit);
    }
    for (event, change, span) in timeline.changes() {
        let Some(serializer) = serializers.get_mut(&span.seat.lane) else { continue };
        let (all, class) =
            (&mut serializer.all, serializer.classes.entry(span.class()).or_default());
        let levels = match span.stay {
            Stay::Queue(name) => {
                [serializer.queues.entry(name).or_default(), &mut all.waiting, &mut class.waiting]
            }
            Stay::Crowd(name) => {
                [serializer.crowds.entry(name).or_default(), &mut all.inside, &mut class.inside]
            }
            Stay::Mailbox | Stay::Handler => continue,
        };
        levels.into_iter().for_each(|level| level.change(change, event.time()));
    }
    let mut serializers: Vec<_> = serializers.into_values().collect();
    serializers.iter_mut().for_each(Serializer::finish);
    serializers.sort_by(|one, other| one.name.cmp(&other.name));
    Stats {
        events: count_events(log),
        whole: log.losses().is_empty() && log.window().is_none(),
        serializers,
    }
}

impl Serializer<'_> {
    fn finish(&mut self) {
        let life = self.life.unwrap_or_default();
        self.queues
            .values_mut()
            .chain(self.crowds.values_mut())
            .for_each(|level| level.finish(life));
        for class in self.classes.values_mut().chain([&mut self.all]) {
            class.wait_us.finish();
            class.hold_us.finish();
            class.waiting.finish(life);
            class.inside.finish(life);
        }
    }
}

impl Class {
    fn count(&mut self, visit: Visit<'_>) {
        let micros = |from: Event<'_>, to: Event<'_>| {
            to.time().saturating_sub(from.time()).as_micros() as u64
        };
        self.requests += 1;
        match visit.join() {
            Some(join) => {
                self.admitted += 1;
                self.wait_us.samples.push(micros(visit.entry, join));
                let holds = visit.holds().map(|(from, to)| micros(from, to));
                self.hold_us
                    .samples
                    .extend(visit.exit().map(|_| holds.fold(0, u64::saturating_add)));
            }
            None => match visit.request.admission() {
                Some(Admission::Cancelled) => self.cancelled += 1,
                Some(Admission::Refused) => self.refused += 1,
                _ => {}
            },
        }
        let Bypassed { requests, total, max } = &mut self.bypassed;
        let times = visit.request.bypassed();
        (*requests, *total, *max) =
            (*requests + usize::from(times > 0), *total + times, times.max(*max));
    }
}

impl Percentiles {
    /// By nearest rank, so each is a time that some request really took.
    fn finish(&mut self) {
        self.samples.sort_unstable();
        let at = |percent: usize| {
            self.samples.get((self.samples.len() * percent).div_ceil(100).checked_sub(1)?).copied()
        };
        [self.p50, self.p90, self.p99, self.max] = [50, 90, 99, 100].map(at);
    }
}

impl Level {
    fn advance(&mut self, time: Duration) {
        self.area += self.now as f64 * time.saturating_sub(self.since).as_secs_f64();
        self.since = time;
    }

    fn change(&mut self, change: Change, time: Duration) {
        self.advance(time);
        self.now = if change == Change::Start { self.now + 1 } else { self.now - 1 };
        self.max = self.max.max(self.now);
    }

    fn finish(&mut self, (first, last): (Duration, Duration)) {
        self.advance(last);
        if last > first {
            self.mean = (self.area / (last - first).as_secs_f64() * 1e3).round() / 1e3;
        }
    }
}

fn write_text(out: &mut dyn Write, stats: &Stats<'_>) -> io::Result<()> {
    writeln!(
        out,
        "{}, {}",
        Count(stats.events, "event"),
        Count(stats.serializers.len(), "serializer")
    )?;
    let level = |level: &Level| format!("{} / {:.2}", level.max, level.mean);
    let times = |of: &Percentiles| {
        let show = |micros: Option<u64>| {
            micros.map_or("-".into(), |micros| Time(Duration::from_micros(micros)).to_string())
        };
        [of.p50, of.p90, of.p99, of.max].map(show).join(" / ")
    };
    type Cell<'a> = &'a dyn Fn(&Class) -> String;
    let rows: [(_, Cell<'_>); 10] = [
        ("requests", &|class| class.requests.to_string()),
        ("admitted", &|class| class.admitted.to_string()),
        ("cancelled", &|class| class.cancelled.to_string()),
        ("refused", &|class| class.refused.to_string()),
        ("wait p50/p90/p99/max", &|class| times(&class.wait_us)),
        ("hold p50/p90/p99/max", &|class| times(&class.hold_us)),
        ("waiting max/mean", &|class| level(&class.waiting)),
        ("inside max/mean", &|class| level(&class.inside)),
        ("requests bypassed", &|class| class.bypassed.requests.to_string()),
        ("bypasses max/total", &|class| {
            format!("{} / {}", class.bypassed.max, class.bypassed.total)
        }),
    ];
    for serializer in &stats.serializers {
        writeln!(out, "\n{}", Value::Text(&serializer.name))?;
        for (what, levels) in [("queue", &serializer.queues), ("crowd", &serializer.crowds)] {
            for (name, of) in levels {
                writeln!(out, "  {what} {} max/mean: {}", Value::Text(name), level(of))?;
            }
        }
        let all = (serializer.classes.len() != 1).then_some((&"all classes", &serializer.all));
        for (name, class) in all.into_iter().chain(&serializer.classes) {
            writeln!(out, "  {}", Value::Text(name))?;
            rows.iter()
                .try_for_each(|(label, cell)| writeln!(out, "    {label:22}{}", cell(class)))?;
        }
    }
    Ok(())
}
