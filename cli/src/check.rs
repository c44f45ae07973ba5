//! `frontdesk check`

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use frontdesk_trace::log::{Event, EventKind, Evidence, Log, Spec, Value, Verdict};
use serde_json::{Map, json};

use crate::error::{Error, Problem};
use crate::input::{Input, progress};
use crate::output::{Count, print};

#[derive(Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    specs: Specs,
    /// If events are missing, give a verdict on the log's consistent part.
    #[arg(long)]
    allow_partial: bool,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub(crate) struct Specs {
    /// A file of rules, or one of: axioms (the default), answered, mutual-exclusion, l-exclusion=N,
    /// readers-writers, write-order, fcfs, writer-priority, reader-priority, read-concurrently,
    /// bounded-bypass=N. May be repeated.
    #[arg(long = "spec", value_name = "NAME|FILE")]
    pub(crate) names: Vec<PathBuf>,
    /// Check only the serializer with this name or id.
    #[arg(long, value_name = "NAME")]
    serializer: Option<String>,
}

/// Each specification with what the user called it.
pub(crate) struct Loaded(Vec<(String, Spec)>);

impl Specs {
    pub(crate) fn load(&self) -> Result<Loaded, Error> {
        let axioms = [PathBuf::from("axioms")];
        let load = |name: &PathBuf| {
            let spec = match name.to_str().and_then(Spec::named) {
                Some(spec) => spec,
                None if !name.exists() => return Err(Problem::UnknownSpec.of(name)),
                None => Spec::open(name).map_err(|error| Problem::from(error).of(name))?,
            };
            Ok((name.to_string_lossy().into_owned(), self.serializer.iter().fold(spec, Spec::at)))
        };
        let names = if self.names.is_empty() { &axioms } else { &self.names[..] };
        names.iter().map(load).collect::<Result<_, _>>().map(Loaded)
    }
}

impl Loaded {
    pub(crate) fn check(self, log: &Log) -> Result<Vec<(String, Verdict<'_>)>, Problem> {
        let _progress = progress("checking", None);
        self.0.into_iter().map(|(name, spec)| Ok((name, log.check(&spec)?))).collect()
    }
}

pub(crate) fn run(flags: &Flags) -> Result<ExitCode, Error> {
    let specs = flags.specs.load()?;
    let log = flags.input.read()?;
    let verdicts = specs.check(log).map_err(|problem| flags.input.blame(problem))?;
    let is_violated = verdicts.iter().any(|(_, verdict)| !verdict.holds());
    let is_decided = is_violated || flags.allow_partial || log.losses().is_empty();
    print(&mut |out| match flags.json {
        true => writeln!(out, "{}", to_json(log, &verdicts, is_decided.then_some(!is_violated))),
        false if is_decided => write_text(out, log, &verdicts),
        false => Ok(()),
    })?;
    match is_decided {
        true => Ok(ExitCode::from(u8::from(is_violated))),
        false => Err(flags.input.blame(Problem::Partial)),
    }
}

fn write_text(
    out: &mut dyn Write,
    log: &Log,
    verdicts: &[(String, Verdict<'_>)],
) -> io::Result<()> {
    write!(
        out,
        "{}, {}",
        Count(log.events().len(), "event"),
        Count(log.requests().len(), "request")
    )?;
    match log.events().filter(|event| event.kind() == EventKind::Rendezvous).count() {
        0 => {}
        count => write!(out, ", {count} rendezvous")?,
    }
    if !log.losses().is_empty() {
        write!(out, ", in the consistent part of the log")?;
    }
    if log.other_lines() > 0 {
        write!(out, "; {} passed over", Count(log.other_lines(), "other line"))?;
    }
    writeln!(out)?;
    verdicts
        .iter()
        .try_for_each(|(name, verdict)| writeln!(out, "{}: {verdict}", Value::Text(name)))
}

fn to_json(
    log: &Log,
    verdicts: &[(String, Verdict<'_>)],
    holds: Option<bool>,
) -> serde_json::Value {
    let spec = |(name, verdict): &(String, Verdict<'_>)| {
        let violations = verdict.violations().iter().map(|violation| {
            let evidence = violation.evidence.iter().map(|Evidence { event, term, .. }| {
                json!({ "file": event.file(), "line": event.line(), "term": term, "event": fields(*event) })
            });
            let evidence: Vec<_> = evidence.collect();
            json!({ "rule": violation.rule, "summary": violation.summary, "evidence": evidence })
        });
        json!({
            "spec": name,
            "holds": verdict.holds(),
            "violations": violations.collect::<Vec<_>>(),
            "unlisted": verdict.unlisted(),
            "notes": verdict.doubts(),
        })
    };
    json!({
        "holds": holds,
        "events": log.events().len(),
        "requests": log.requests().len(),
        "losses": log.losses().iter().map(ToString::to_string).collect::<Vec<_>>(),
        "left_out": log.left_out(),
        "other_lines": log.other_lines(),
        "specs": verdicts.iter().map(spec).collect::<Vec<_>>(),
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
