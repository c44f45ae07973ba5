//! `frontdesk check`

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Args;
use frontdesk_trace::log::{Event, EventKind, Evidence, Log, Value, Violation};
use serde_json::{Map, json};

use crate::error::Error;
use crate::input::{Input, count_events, describe_window};
use crate::output::{Count, print};
use crate::verdicts::{Checked, NoVerdict, Specs, all_hold};

#[derive(Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    specs: Specs,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(flags: &Flags) -> Result<ExitCode, Error> {
    let specs = flags.specs.load()?;
    let log = flags.input.read()?;
    let checked = specs.check(log).map_err(|problem| flags.input.blame(problem))?;
    let holds = all_hold(&checked);
    print(&mut |out| match flags.json {
        true => writeln!(out, "{}", to_json(log, &checked, holds.ok())),
        false if matches!(holds, Ok(_) | Err(NoVerdict::Undecided)) => {
            write_text(out, log, &checked)
        }
        false => Ok(()),
    })?;
    holds.map(|holds| ExitCode::from(u8::from(!holds))).map_err(|why| flags.input.blame(why))
}

fn write_text(out: &mut dyn Write, log: &Log, checked: &[Checked<'_>]) -> io::Result<()> {
    write!(
        out,
        "{}, {}",
        Count(count_events(log), "event"),
        Count(log.requests().len(), "request")
    )?;
    match log.events().filter(|event| event.kind() == EventKind::Rendezvous).count() {
        0 => {}
        count => write!(out, ", {count} rendezvous")?,
    }
    if !log.losses().is_empty() {
        write!(out, ", in the consistent part of the log")?;
    }
    if let Some(window) = describe_window(log) {
        write!(out, ", in {window}")?;
    }
    if log.other_lines() > 0 {
        write!(out, "; {} passed over", Count(log.other_lines(), "other line"))?;
    }
    writeln!(out)?;
    checked.iter().try_for_each(|one| match one.holds {
        Ok(_) | Err(NoVerdict::Undecided) => {
            writeln!(out, "{}: {}", Value::Text(&one.name), one.found)
        }
        Err(_) => writeln!(out, "{}: {}", Value::Text(&one.name), one.word()),
    })
}

fn to_json(log: &Log, checked: &[Checked<'_>], holds: Option<bool>) -> serde_json::Value {
    let spec = |Checked { name, holds, found: verdict }: &Checked<'_>| {
        let case = |violation: &Violation<'_>| {
            let evidence = violation.evidence.iter().map(|Evidence { event, term, .. }| {
                json!({ "file": event.file(), "line": event.line(), "term": term, "event": fields(*event) })
            });
            let evidence: Vec<_> = evidence.collect();
            json!({ "rule": violation.rule, "summary": violation.summary, "evidence": evidence })
        };
        json!({
            "spec": name,
            "holds": holds.ok(),
            "violations": verdict.violations().iter().map(case).collect::<Vec<_>>(),
            "undecided": verdict.undecided().iter().map(case).collect::<Vec<_>>(),
            "unlisted": verdict.unlisted(),
            "notes": verdict.notes(),
        })
    };
    json!({
        "holds": holds,
        "events": count_events(log),
        "requests": log.requests().len(),
        "losses": log.losses().iter().map(ToString::to_string).collect::<Vec<_>>(),
        "window": log.window().map(|window| json!({
            "begins_late": window.begins_late,
            "ends_early": window.ends_early,
            "reason": window.reason,
        })),
        "run": log.runs().map(|runs| runs.read),
        "left_out": log.left_out(),
        "other_lines": log.other_lines(),
        "specs": checked.iter().map(spec).collect::<Vec<_>>(),
    })
}

/// An event as it stands in the log, less its time.
pub(crate) fn fields(event: Event<'_>) -> Map<String, serde_json::Value> {
    let fields = [("event", Value::Text(event.name()))].into_iter().chain(event.fields());
    let to_json = |value| match value {
        Value::Bool(flag) => json!(flag),
        Value::Integer(number) => json!(number),
        Value::Float(number) => json!(number),
        Value::Text(text) => json!(text),
        _ => json!(value.to_string()),
    };
    fields.map(|(name, value)| (name.into(), to_json(value))).collect()
}
