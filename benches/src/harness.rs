//! Alternates the contestants on each runtime, and reports the medians.

use std::io::{self, Write};
use std::mem;

use clap::{Args, ValueEnum};
use serde::Serialize;
use tokio::runtime::{Builder, Runtime};

#[derive(Args)]
pub(crate) struct Settings {
    /// Print one JSON object a line.
    #[arg(long)]
    json: bool,
    /// Run only the workloads whose name contains this.
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    only: String,
    /// Compare with this peer only.
    #[arg(long, value_name = "NAME")]
    peer: Option<String>,
    /// Use this runtime only.
    #[arg(long)]
    runtime: Option<Flavour>,
    /// How many times each side is timed. The default is 21, or fewer for long workloads.
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: Option<u16>,
}

#[derive(Clone, Copy, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
enum Flavour {
    CurrentThread,
    MultiThread,
}

/// Why a workload is run.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Round {
    /// Untimed, with every check that would distort a measurement.
    WarmUp,
    Timed,
}

/// Does the work once, checks the result, and gives the nanoseconds or bytes per operation.
pub(crate) type Contestant<'a> = &'a dyn Fn(&Runtime, Round) -> f64;

#[derive(Serialize)]
struct Row<'a> {
    workload: &'a str,
    runtime: Flavour,
    peer: &'a str,
    ours: f64,
    theirs: f64,
}

pub(crate) struct Harness {
    settings: Settings,
    runtimes: Vec<(Flavour, Runtime)>,
    default_rounds: u16,
    rows: usize,
}

impl Settings {
    fn runtimes(
        &self,
        drivers: fn(&mut Builder) -> &mut Builder,
    ) -> io::Result<Vec<(Flavour, Runtime)>> {
        let mut runtimes = vec![
            (Flavour::CurrentThread, drivers(&mut Builder::new_current_thread()).build()?),
            (Flavour::MultiThread, drivers(Builder::new_multi_thread().worker_threads(2)).build()?),
        ];
        runtimes.retain(|(flavour, _)| self.runtime.is_none_or(|only| only == *flavour));
        Ok(runtimes)
    }
}

impl Harness {
    /// Only work that `does_io` has drivers for that and for time.
    pub(crate) fn new(settings: Settings, does_io: bool) -> io::Result<Harness> {
        let runtimes = settings.runtimes(if does_io { Builder::enable_all } else { |it| it })?;
        Ok(Harness { settings, runtimes, default_rounds: 21, rows: 0 })
    }

    /// Runs `workloads` on runtimes that have a driver for time.
    pub(crate) fn with_timers(
        &mut self,
        workloads: impl FnOnce(&mut Harness) -> io::Result<()>,
    ) -> io::Result<()> {
        let usual = mem::replace(&mut self.runtimes, self.settings.runtimes(Builder::enable_time)?);
        workloads(self).map(|()| self.runtimes = usual)
    }

    /// For work that needs no runtime.
    pub(crate) fn use_one_runtime(&mut self) {
        self.runtimes.truncate(1);
    }

    /// Times each side of later workloads only this often, unless the flag says otherwise.
    pub(crate) fn at_most(&mut self, rounds: u16) {
        self.default_rounds = rounds;
    }

    pub(crate) fn compare(
        &mut self,
        workload: &str,
        ours: Contestant<'_>,
        peers: &[(&str, Contestant<'_>)],
    ) -> io::Result<()> {
        let Settings { only, peer: only_peer, rounds, .. } = &self.settings;
        let rounds = rounds.unwrap_or(self.default_rounds);
        for (flavour, runtime) in &self.runtimes {
            for &(peer, theirs) in peers {
                // An actix actor cannot move between threads.
                let can_run = peer != "actix" || *flavour == Flavour::CurrentThread;
                if can_run
                    && workload.contains(only)
                    && only_peer.as_ref().is_none_or(|only| only == peer)
                {
                    let [ours, theirs] = alternate(runtime, [ours, theirs], rounds);
                    self.print(&Row { workload, runtime: *flavour, peer, ours, theirs })?;
                    self.rows += 1;
                }
            }
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> io::Result<()> {
        match self.rows {
            0 => Err(io::Error::other("no workload matches --only and --peer")),
            _ => Ok(()),
        }
    }

    fn print(&self, row: &Row<'_>) -> io::Result<()> {
        let mut out = io::stdout().lock();
        if self.settings.json {
            return writeln!(out, "{}", serde_json::to_string(row)?);
        }
        if self.rows == 0 {
            writeln!(
                out,
                "{:28}{:9}{:16}     ours     theirs  ratio",
                "workload", "workers", "peer"
            )?;
        }
        let Row { workload, runtime, peer, ours, theirs } = row;
        let workers = if *runtime == Flavour::MultiThread { 2 } else { 1 };
        let ratio = ours / theirs;
        writeln!(out, "{workload:28}{workers:<9}{peer:16}{ours:9.1}{theirs:11.1}{ratio:7.2}")
    }
}

/// The median of each side. Who goes first changes from round to round.
fn alternate(runtime: &Runtime, sides: [Contestant<'_>; 2], rounds: u16) -> [f64; 2] {
    for side in sides {
        side(runtime, Round::WarmUp);
    }
    let mut times = [Vec::new(), Vec::new()];
    for round in 0..usize::from(rounds) {
        for side in [round % 2, 1 - round % 2] {
            times[side].push(sides[side](runtime, Round::Timed));
        }
    }
    times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        (times[times.len() / 2] * 10.0).round() / 10.0
    })
}
