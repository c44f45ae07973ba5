//! The flags that every example takes.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::launch::Launch;
use super::workload::MAX_REQUESTS;

#[derive(Args)]
#[group(skip)]
pub(crate) struct Flags {
    /// Read the requests from a CSV file.
    #[arg(long, value_name = "FILE", conflicts_with_all = ["clients", "requests"])]
    pub(super) workload: Option<PathBuf>,
    /// Generate a workload for N clients, of which at most 2000000 may have a request.
    #[arg(long, value_name = "N", requires = "requests", value_parser = positive)]
    pub(super) clients: Option<usize>,
    /// Generate M requests in all, at most 10000000.
    #[arg(long, value_name = "M", requires = "clients", value_parser = count)]
    pub(super) requests: Option<usize>,
    /// Run on a paused clock, which is exact and instant.
    #[arg(long)]
    pub(super) virtual_time: bool,
    #[command(flatten)]
    pub(super) launch: Launch,
    /// Print the result as JSON.
    #[arg(long)]
    pub(super) json: bool,
}

fn count(text: &str) -> Result<usize, String> {
    let count = text.parse().ok().filter(|&count| count <= MAX_REQUESTS);
    count.ok_or_else(|| format!("expected a whole number, at most {MAX_REQUESTS}"))
}

pub(crate) fn positive(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|&number| number > 0).ok_or("expected a whole number, at least 1")
}

/// A choice as it is typed.
pub(crate) fn name_of(choice: &impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
