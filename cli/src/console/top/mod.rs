//! `frontdesk top`
//!
//! Threads for the keyboard, for signals and for the console's `feed` each send news to one loop, so none of them can
//! hold up another. That changes the `state`, and draws it on the `screen`.

mod details;
mod feed;
mod screen;
mod state;
mod terminal;
#[cfg(test)]
mod tests;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use frontdesk_trace::plumbing::console::{Query, Sort};

use self::state::{MAX_FILTER, SORTS, State};
use super::client::Client;
use super::{Trouble, once};
use crate::error::{Error, Problem};
use crate::output::{print, warn};

#[derive(Args)]
pub(crate) struct Flags {
    /// The socket of the service's console.
    socket: PathBuf,
    /// Sample for half a second, print plain tables, and end. The status is 1 if there is a deadlock.
    #[arg(long)]
    once: bool,
    /// Print one JSON object.
    #[arg(long, requires = "once")]
    json: bool,
    /// The order of the rows.
    #[arg(long, default_value = "tree", value_parser = sorts())]
    sort: Sort,
    /// Show only the rows whose name contains this, in either case.
    #[arg(long, value_name = "TEXT", value_parser = filter)]
    filter: Option<String>,
}

fn sorts() -> impl TypedValueParser<Value = Sort> {
    let named = |word: String| SORTS.iter().find(|it| it.1 == word).map(|it| it.0);
    PossibleValuesParser::new(SORTS.map(|(_, word)| word))
        .map(move |word| named(word).unwrap_or_default())
}

fn filter(text: &str) -> Result<String, String> {
    match text.len() <= MAX_FILTER {
        true => Ok(text.into()),
        false => Err(format!("a filter has at most {MAX_FILTER} bytes")),
    }
}

pub(crate) fn run(flags: &Flags) -> Result<ExitCode, Error> {
    let failed = |trouble| Problem::Console(trouble).of(&flags.socket);
    let (sort, filter) = (flags.sort, flags.filter.clone().unwrap_or_default());
    let mut client = Client::connect(&flags.socket).map_err(failed)?;
    if !flags.once {
        if !io::stdout().is_terminal() {
            return Err(failed(Trouble::NoTerminal));
        }
        let has_colour = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let watched = terminal::run(State::new(sort, filter, has_colour), &flags.socket, client);
        return watched
            .map(|()| ExitCode::SUCCESS)
            .map_err(|error| failed(Trouble::Terminal(error)));
    }
    let page =
        once::fetch(&mut client, Query { sort, filter, ..Query::default() }).map_err(failed)?;
    drop(client);
    if page.report.diagnosed_ms_ago.is_none() {
        warn("deadlocks and long waits could not be looked for in time");
    }
    print(&mut |out| match flags.json {
        true => serde_json::to_writer(&mut *out, &page.report)
            .map_err(Into::into)
            .and_then(|()| writeln!(out)),
        false => once::write_tables(out, &page),
    })?;
    Ok(ExitCode::from(u8::from(page.report.cycles.iter().any(|cycle| cycle.is_certain))))
}
