//! A report as rows of text, which the screen and the plain tables share. All of it is safe for a terminal.

use std::iter::zip;

use frontdesk_trace::plumbing::console::{Actor, Channel, Page, Report, Serializer, Size, Wait};
use frontdesk_trace::plumbing::{Escaped, ShortType};
use unicode_width::UnicodeWidthStr;

use crate::output::Count;

pub(super) const GAP: &str = "  ";
/// A tree is indented no further.
const MAX_DEPTH: u32 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Table {
    Waits,
    Actors,
    Serializers,
    Channels,
}

#[derive(Clone, Copy)]
pub(super) enum Column {
    /// With this share of the room that is left.
    Text(usize),
    /// A word, and its width.
    Word(usize),
    Number(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum WaitKind {
    Deadlock,
    Cycle,
    Long,
}

/// How much a row should catch the eye.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Alarm {
    None,
    Slow,
    Stuck,
}

pub(super) struct Row {
    pub(super) cells: Vec<String>,
    /// A second line.
    pub(super) below: Option<String>,
    pub(super) alarm: Alarm,
}

impl Table {
    pub(super) const ALL: [Table; 4] =
        [Table::Waits, Table::Actors, Table::Serializers, Table::Channels];

    #[rustfmt::skip]
    pub(super) fn columns(self) -> &'static [(&'static str, Column)] {
        use Column::*;
        match self {
            Table::Waits => &[
                ("WAITS", Word(11)), ("FOR", Number(6)), ("WHO", Text(3)), ("AWAITS", Text(3)), ("HELD UP BY", Text(3)),
            ],
            Table::Actors => &[
                ("ACTORS", Text(3)), ("QUEUED", Number(6)), ("MSG/s", Number(5)), ("BUSY", Number(4)),
                ("RESTARTS", Number(8)), ("AGE", Number(5)), ("IN HAND", Text(2)),
            ],
            Table::Serializers => &[
                ("SERIALIZERS", Text(1)), ("WAIT", Number(5)), ("OLDEST", Number(6)), ("IN", Number(4)),
                ("ADMIT/s", Number(7)), ("REFUSE/s", Number(8)), ("FIRST INSIDE", Text(1)),
            ],
            Table::Channels => &[
                ("CHANNELS", Text(2)), ("SENDERS", Number(7)), ("RECEIVERS", Number(9)), ("MSG/s", Number(5)),
                ("FIRST WAITING", Text(3)),
            ],
        }
    }

    pub(super) fn titles(self) -> Vec<String> {
        self.columns().iter().map(|(title, _)| title.to_string()).collect()
    }
}

impl WaitKind {
    pub(super) fn word(self) -> &'static str {
        match self {
            WaitKind::Deadlock => "DEADLOCK",
            WaitKind::Cycle => "cycle",
            WaitKind::Long => "long wait",
        }
    }
}

/// Those of the cycles come first.
pub(super) fn waits(report: &Report) -> impl Iterator<Item = (WaitKind, &Wait)> {
    let cycles = report.cycles.iter().flat_map(|cycle| {
        let kind = if cycle.is_certain { WaitKind::Deadlock } else { WaitKind::Cycle };
        cycle.waits.iter().map(move |wait| (kind, wait))
    });
    cycles.chain(report.long_waits.iter().map(|wait| (WaitKind::Long, wait)))
}

pub(super) fn heading(Page { report, totals, .. }: &Page) -> String {
    let (actors, serializers) =
        (Count(totals.actors, "actor"), Count(totals.serializers, "serializer"));
    let channels =
        (totals.channels > 0).then(|| format!(", {}", Count(totals.channels, "channel")));
    format!(
        "{} (pid {}): {actors}, {serializers}{}",
        safe(&report.system),
        report.pid,
        channels.unwrap_or_default()
    )
}

impl Row {
    pub(super) fn wait(kind: WaitKind, wait: &Wait) -> Row {
        let link = match &*wait.want {
            "reply" => "from",
            "end" => "of",
            "sender" | "receiver" => "on",
            _ => "at",
        };
        let awaits = safe(&format!("{} {link} {}", wait.want, wait.at));
        let (who, blockers) =
            (without_folders(&wait.waiter), without_folders(&wait.blockers.join(", ")));
        let alarm = if kind == WaitKind::Deadlock { Alarm::Stuck } else { Alarm::Slow };
        Row {
            cells: vec![kind.word().into(), wait_age(wait), who, awaits, blockers],
            below: None,
            alarm,
        }
    }

    pub(super) fn actor(actor: &Actor) -> Row {
        let indent = GAP.repeat(actor.depth.min(MAX_DEPTH) as usize);
        let keys = actor.keys.as_ref().map(|keys| format!(" ({})", Count(keys.live, "key")));
        let (time, mut doing) = match &actor.in_hand {
            Some(in_hand) => {
                (age(in_hand.age_ms), safe(&ShortType(&in_hand.message_type).to_string()))
            }
            None if actor.phase == "running" => Default::default(),
            None => (String::new(), format!("({})", safe(&actor.phase))),
        };
        if actor.overlapping > 1 {
            doing += &format!(" +{}", actor.overlapping - 1);
        }
        let cells = vec![
            format!("{indent}{}{}", safe(&actor.name), keys.unwrap_or_default()),
            count(actor.queued as f64),
            rate(actor.rate),
            share(actor.busy),
            count(actor.restarts as f64),
            time,
            doing,
        ];
        let is_slow = actor.in_hand.as_ref().is_some_and(|it| is_long(it.age_ms))
            || actor.senders_waiting > 0;
        Row { cells, below: None, alarm: if is_slow { Alarm::Slow } else { Alarm::None } }
    }

    pub(super) fn serializer(serializer: &Serializer) -> Row {
        let mut cells = vec![safe(&serializer.name)];
        if serializer.id.is_none() {
            cells.extend(["?"; 6].map(String::from));
            let below = format!("{GAP}its policy does not return, and keeps it locked");
            return Row { cells, below: Some(below), alarm: Alarm::Stuck };
        }
        let oldest = serializer.waiters.first();
        let inside = serializer.inside.first().map(|first| {
            let known = [&first.location, &first.label, &first.who].into_iter().flatten();
            let known: Vec<_> = known.map(|text| without_folders(text)).collect();
            if known.is_empty() { safe(&first.op) } else { known.join(" ") }
        });
        cells.extend([
            count(serializer.waiting().into()),
            oldest.map(|oldest| age(oldest.age_ms)).unwrap_or_default(),
            count(serializer.members().into()),
            rate(serializer.admission_rate),
            rate(serializer.refusal_rate),
            inside.unwrap_or_default(),
        ]);
        let is_slow =
            oldest.is_some_and(|oldest| is_long(oldest.age_ms)) || serializer.refusal_rate > 0.0;
        let below = Some(format!("{GAP}{}", places(serializer)));
        Row { cells, below, alarm: if is_slow { Alarm::Slow } else { Alarm::None } }
    }

    pub(super) fn channel(channel: &Channel) -> Row {
        let first = channel.senders.first().or(channel.receivers.first());
        let cells = vec![
            safe(&channel.name),
            count(channel.senders_waiting as f64),
            count(channel.receivers_waiting as f64),
            rate(channel.rate),
            first.map(|first| without_folders(first)).unwrap_or_default(),
        ];
        Row { cells, below: None, alarm: Alarm::None }
    }
}

/// Its queues and crowds, with their sizes.
pub(super) fn places(serializer: &Serializer) -> String {
    let list = |kind: &str, sizes: &[Size]| {
        let each: Vec<_> =
            sizes.iter().map(|it| format!("{} {}", safe(&it.name), it.size)).collect();
        (!each.is_empty())
            .then(|| format!("{kind}{} {}", if each.len() > 1 { "s" } else { "" }, each.join(", ")))
    };
    let closed = serializer.closed.as_ref().map(|why| format!("closed ({})", safe(why)));
    let parts = [closed, list("queue", &serializer.queues), list("crowd", &serializer.crowds)];
    parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
}

/// The cells, each padded to its width.
pub(super) fn line(table: Table, cells: &[String], widths: &[usize]) -> String {
    let padded = zip(table.columns(), zip(cells, widths)).map(|((_, column), (cell, room))| {
        let padding = " ".repeat(room.saturating_sub(width(cell)));
        if let Column::Number(_) = column { padding + cell } else { format!("{cell}{padding}") }
    });
    padded.collect::<Vec<_>>().join(GAP)
}

pub(super) fn width(text: &str) -> usize {
    text.width()
}

pub(super) fn safe(text: &str) -> String {
    Escaped(text).to_string()
}

/// Each place in the source goes by its file alone.
pub(super) fn without_folders(text: &str) -> String {
    let short = |word| match str::rsplit_once(word, ['/', '\\']) {
        Some((_, file)) if file.contains(".rs:") => file,
        _ => word,
    };
    safe(&text.split(' ').map(short).collect::<Vec<_>>().join(" "))
}

fn is_long(age_ms: Option<u32>) -> bool {
    age_ms.is_none_or(|age| age >= 1000)
}

pub(super) fn wait_age(wait: &Wait) -> String {
    age(Some(wait.age_ms)) + if wait.is_at_least { "+" } else { "" }
}

/// In at most five letters. What began before the console was opened has none.
pub(super) fn age(ms: Option<u32>) -> String {
    let Some(ms) = ms else { return "?".into() };
    match ms / 1000 {
        ..10 => format!("{}.{}s", ms / 1000, ms / 100 % 10),
        seconds @ ..600 => format!("{seconds}s"),
        seconds @ ..36_000 => format!("{}m", seconds / 60),
        seconds => format!("{}h", seconds / 3600),
    }
}

/// In at most four letters, up to a thousand billion.
fn count(number: f64) -> String {
    let (scaled, unit) = match number {
        ..9999.5 => return format!("{number:.0}"),
        ..999_500.0 => (number / 1e3, "k"),
        ..999_500_000.0 => (number / 1e6, "M"),
        _ => (number / 1e9, "G"),
    };
    format!("{scaled:.*}{unit}", usize::from(scaled < 9.95))
}

pub(super) fn rate(per_second: f32) -> String {
    if per_second > 0.0 && per_second < 9.95 {
        format!("{per_second:.1}")
    } else {
        count(per_second.into())
    }
}

/// A family's is the sum of its actors'.
pub(super) fn share(busy: f32) -> String {
    if busy < 9.995 { format!("{:.0}%", busy * 100.0) } else { count(busy.into()) + "x" }
}
