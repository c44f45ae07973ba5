//! Checks each algorithm's claims, and times it beside the serializer.

mod clients;
#[path = "../../../examples/common/console.rs"]
#[expect(dead_code, reason = "it prints as it goes")]
mod console;
mod cost;
mod programs;
mod rows;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, value_parser};
use frontdesk_classics::check::{Report, Verdict};

use self::cost::Cost;
use self::programs::{PROGRAMS, Program};
use self::rows::Row;

/// A longer counterexample is printed only on request.
const SHORT: usize = 40;

/// The busy-waiting algorithms and Greif's programs: what their papers claim, what the model checker
/// or the seeded scheduler finds, and what an entry costs.
#[derive(Parser)]
#[command(name = "classics")]
struct Flags {
    /// How many processes the algorithms have. With 4 it takes minutes, and some are undecided.
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u8).range(2..=8))]
    processes: u8,
    /// Only the rows whose name contains this, with their counterexamples however long.
    #[arg(long, value_name = "TEXT")]
    only: Option<String>,
    /// For how long each side of a timing runs, in each of five rounds.
    #[arg(long, value_name = "MS", default_value_t = 20, value_parser = value_parser!(u64).range(1..=60_000))]
    round_ms: u64,
    /// Under how many seeds each of Greif's programs runs.
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = value_parser!(u64).range(1..))]
    seeds: u64,
}

fn main() -> ExitCode {
    let flags = console::flags::<Flags>();
    let is_wanted = |name: &str| {
        flags.only.iter().all(|only| name.to_lowercase().contains(&only.to_lowercase()))
    };
    let tables = [
        ("Algorithm", rows::sound(flags.processes.into())),
        ("With a fault put in", rows::flawed()),
    ];
    let tables = tables.map(|(title, rows)| {
        (title, rows.into_iter().filter(|row| is_wanted(row.name)).collect::<Vec<_>>())
    });
    let programs: Vec<_> = PROGRAMS.iter().filter(|program| is_wanted(program.name)).collect();
    if programs.is_empty() && tables.iter().all(|(_, rows)| rows.is_empty()) {
        let only = flags.only.unwrap_or_default();
        return console::fail(2, format!("no row's name contains {only:?}"));
    }
    match print(&mut io::stdout(), &flags, tables, &programs) {
        Ok(is_as_expected) => ExitCode::from(u8::from(!is_as_expected)),
        Err(error) => console::printed(Err(error))
            .map_or_else(|error| console::fail(2, error), |()| ExitCode::SUCCESS),
    }
}

/// Says whether every verdict is the one expected.
fn print(
    out: &mut impl Write,
    flags: &Flags,
    tables: [(&str, Vec<Row>); 2],
    programs: &[&Program],
) -> io::Result<bool> {
    let (mut is_as_expected, mut counterexamples) = (true, Vec::new());
    for (title, rows) in tables.into_iter().filter(|(_, rows)| !rows.is_empty()) {
        let is_timed = rows.iter().any(|row| row.time.is_some());
        let costs = if is_timed {
            format!("{:>17}{:>17}", "ns alone", "ns with all")
        } else {
            String::new()
        };
        writeln!(out, "{title:50}{:>3}{:>9}{:>7}{costs}  verdicts", "N", "states", "values")?;
        for Row { name, processes, fails, check, time } in rows {
            let report = check();
            let values = if report.values > 0 { report.values.to_string() } else { "-".into() };
            write!(out, "{name:50}{processes:3}{:9}{values:>7}", report.states)?;
            let costs = time.map(|time| time(Duration::from_millis(flags.round_ms)));
            for cost in
                costs.map_or([None; 2], |costs| costs.map(Some)).into_iter().filter(|_| is_timed)
            {
                write!(
                    out,
                    " {:>16}",
                    cost.map_or("-".into(), |Cost { nanos, ratio }| format!(
                        "{nanos:.0} ({ratio:.1}x)"
                    ))
                )?;
            }
            let is_right =
                report.failures().next().map(|(claim, _)| claim) == fails || is_undecided(&report);
            writeln!(out, "  {}{}", verdicts(&report), remark(is_right))?;

            is_as_expected &= is_right;
            counterexamples.extend(
                report.failures().next().map(|(claim, schedule)| (name, claim, schedule.clone())),
            );
        }
        if is_timed {
            writeln!(
                out,
                "In brackets is an entry's cost against a serializer's, with a tokio task for each thread."
            )?;
        }
        writeln!(out)?;
    }
    if !programs.is_empty() {
        writeln!(out, "{:50}{:>3}{:>9}  verdicts", "Program", "N", "seeds")?;
        for program in programs {
            let (name, Flags { processes, seeds, .. }) = (program.name, flags);
            let (verdicts, is_right) = program.explore((*processes).into(), *seeds);
            writeln!(out, "{name:50}{processes:3}{seeds:9}  {verdicts}{}", remark(is_right))?;
            is_as_expected &= is_right;
        }
        writeln!(out)?;
    }
    for (name, claim, schedule) in counterexamples {
        match schedule.steps.len() {
            steps if steps > SHORT && flags.only.is_none() => {
                writeln!(out, "{name}: \"{claim}\" fails in {steps} steps, which --only shows\n")?;
            }
            _ => writeln!(out, "{name}: \"{claim}\" fails\n{schedule}\n")?,
        }
    }
    Ok(is_as_expected)
}

fn remark(is_right: bool) -> &'static str {
    if is_right { "" } else { "  UNEXPECTED" }
}

fn is_undecided(report: &Report) -> bool {
    report.verdicts.iter().all(|(_, verdict)| *verdict == Verdict::Undecided)
}

/// The claims that hold, and those that fail. After a fault, what is undecided is left out.
fn verdicts(report: &Report) -> String {
    let has_failed = report.failures().next().is_some();
    let word = |verdict: &Verdict| match verdict {
        Verdict::Holds => Some("holds"),
        Verdict::Fails(_) => Some("fails"),
        Verdict::Undecided => (!has_failed).then_some("undecided"),
    };
    let verdicts = report.verdicts.iter();
    grouped(verdicts.filter_map(|(claim, verdict)| Some((word(verdict)?, claim.to_string()))))
}

/// Lists the claims under their verdicts.
fn grouped(verdicts: impl Iterator<Item = (&'static str, String)> + Clone) -> String {
    let groups = ["holds", "fails", "undecided"].into_iter().filter_map(|group| {
        let claims = verdicts.clone().filter(|&(word, _)| word == group);
        let claims: Vec<_> = claims.map(|(_, claim)| claim).collect();
        (!claims.is_empty()).then(|| format!("{group}: {}", claims.join(", ")))
    });
    groups.collect::<Vec<_>>().join("; ")
}
