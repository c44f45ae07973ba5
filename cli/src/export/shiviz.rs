//! Vector clocks for ShiViz.
//!
//! A host's events must be in one order, and a lane's need not be. So an event goes to the first of
//! its lane's hosts whose last event precedes it, or to a new one, and the clocks add no order that
//! the log lacks. Each event that nothing follows then uses up a host, so a long log is *folded*
//! instead: a lane is one host, in the order of the events' numbers.

use std::collections::HashSet;
use std::io::{self, Write};

use frontdesk_trace::log::{Event, Log};

use crate::error::Problem;
use crate::timeline::Timeline;

const MAX_HOSTS: usize = 1000;
/// How many more hosts than lanes there may be before a log is folded.
const SPARE_HOSTS: usize = 50;
/// The first line, which tells ShiViz how to read the rest.
const PATTERN: &str = r"(?<host>\S*) (?<clock>{.*})\n(?<event>.*)";

pub(super) struct Hosts {
    names: Vec<String>,
    pub(super) is_folded: bool,
}

pub(super) fn hosts(log: &Log, timeline: &Timeline<'_>) -> Result<Hosts, Problem> {
    let exact = name_hosts(log, timeline, false, MAX_HOSTS.min(timeline.lanes.len() + SPARE_HOSTS));
    exact.or_else(|_| name_hosts(log, timeline, true, MAX_HOSTS))
}

fn name_hosts(
    log: &Log,
    timeline: &Timeline<'_>,
    is_folded: bool,
    limit: usize,
) -> Result<Hosts, Problem> {
    let (mut names, mut taken) = (Vec::new(), HashSet::new());
    for_each_clock(log, timeline, is_folded, |event, host, _| {
        if host == limit {
            return Err(Problem::TooManyHosts(limit));
        }
        if host == names.len() {
            let title = &timeline.lanes[timeline.seats[event.index()].lane as usize].title;
            let plain =
                |letter: char| if letter.is_alphanumeric() || letter == '-' { letter } else { '_' };
            let mut base: String = title.chars().take(60).map(plain).collect();
            if !base.starts_with(char::is_alphanumeric) {
                base.insert(0, 'x');
            }
            let tries = (1..)
                .map(|count| if count == 1 { base.clone() } else { format!("{base}.{count}") });
            names.extend(tries.into_iter().find(|name| taken.insert(name.clone())));
        }
        Ok(())
    })?;
    Ok(Hosts { names, is_folded })
}

pub(super) fn write(
    out: &mut dyn Write,
    log: &Log,
    timeline: &Timeline<'_>,
    Hosts { names: hosts, is_folded }: &Hosts,
) -> io::Result<()> {
    // The second line would say what parts one run from the next.
    writeln!(out, "{PATTERN}\n")?;
    for_each_clock(log, timeline, *is_folded, |event, host, clock| {
        let counts = hosts.iter().zip(clock).filter(|(_, count)| **count > 0);
        let counts: Vec<_> = counts.map(|(name, count)| format!("\"{name}\":{count}")).collect();
        writeln!(out, "{} {{{}}}\n{event}", hosts[host], counts.join(", "))
    })
}

fn for_each_clock<E>(
    log: &Log,
    timeline: &Timeline<'_>,
    is_folded: bool,
    mut each: impl FnMut(Event<'_>, usize, &[u32]) -> Result<(), E>,
) -> Result<(), E> {
    // An event's clock is kept only until its last effect.
    let mut effects = vec![0_u32; log.events().len()];
    log.events().flat_map(Event::causes).for_each(|cause| effects[cause.index()] += 1);
    let mut clocks: Vec<Vec<u32>> = vec![Vec::new(); effects.len()];
    let mut latest: Vec<Vec<u32>> = Vec::new();
    let mut hosts_of: Vec<Vec<usize>> = vec![Vec::new(); timeline.lanes.len()];
    let merge = |clock: &mut [u32], other: &[u32]| {
        clock.iter_mut().zip(other).for_each(|(count, other)| *count = *other.max(count));
    };
    for event in log.events() {
        let mut clock = vec![0; latest.len()];
        for cause in event.causes().map(Event::index) {
            merge(&mut clock, &clocks[cause]);
            effects[cause] -= 1;
            if effects[cause] == 0 {
                clocks[cause] = Vec::new();
            }
        }
        let hosts = &mut hosts_of[timeline.seats[event.index()].lane as usize];
        let fitting = hosts.iter().find(|&&host| clock[host] == latest[host][host]);
        let host = fitting.or(hosts.first().filter(|_| is_folded)).copied().unwrap_or_else(|| {
            hosts.push(latest.len());
            latest.push(Vec::new());
            clock.push(0);
            latest.len() - 1
        });
        merge(&mut clock, &latest[host]);
        clock[host] += 1;
        each(event, host, &clock)?;
        latest[host].clone_from(&clock);
        if effects[event.index()] > 0 {
            clocks[event.index()] = clock;
        }
    }
    Ok(())
}
