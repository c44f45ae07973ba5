//! Who sends what, and when.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use flate2::Crc;
use frontdesk::Name;

use super::detail::Detail;
use super::table::{self, Cell, Flaw};

pub(super) const MAX_REQUESTS: usize = 10_000_000;
/// Each takes about 3 KB.
pub(super) const MAX_CLIENTS: usize = 2_000_000;
const MAX_ROWS: usize = 1_000_000;
/// About 115 days. A larger number is most likely a date.
const MAX_MS: u64 = 10_000_000_000;
/// What a spreadsheet calls a row of sums, which would otherwise pass for a request.
const TOTALS: [&str; 4] = ["total", "totals", "grand total", "sum"];

/// One script for each client, in the order in which they begin.
pub(crate) struct Workload<D>(pub(super) Vec<Script<D>>);

/// A client sends each of its requests when the one before has been answered.
pub(super) struct Script<D> {
    pub(super) begins: Duration,
    pub(super) requests: Vec<Request<D>>,
}

pub(super) struct Request<D> {
    pub(super) id: Name,
    pub(super) hold: Duration,
    pub(super) detail: D,
}

impl<D: Detail> Workload<D> {
    pub(super) fn read(path: &Path) -> Result<Self, Flaw> {
        Workload::parse(&table::read_text(path)?)
    }

    /// A client for each row. Rows with the same time keep their order.
    pub(super) fn parse(text: &str) -> Result<Self, Flaw> {
        let (mut scripts, mut lines, mut held) = (Vec::new(), BTreeMap::new(), Duration::ZERO);
        let columns = [&["id", "at_ms", "hold_ms"], D::COLUMNS].concat();
        let has_times = |cells: &[Cell]| cells[1..3].iter().all(|cell| cell.number(MAX_MS).is_ok());
        table::for_each_row(text, &columns, has_times, |cells| {
            let (id, line) = (&cells[0], cells[0].line);
            if id.text.is_empty() {
                return Err(id.is_not("a name for the request"));
            }
            if id.text.contains(char::REPLACEMENT_CHARACTER) {
                return Err(id.is_not("in UTF-8 or UTF-16; save the file as \"CSV UTF-8\""));
            }
            let begins = Duration::from_millis(cells[1].number(MAX_MS)?);
            let hold = Duration::from_millis(cells[2].number(MAX_MS)?);
            let word = id.text.trim_end_matches(':').to_lowercase();
            if hold == held && !scripts.is_empty() && TOTALS.contains(&word.as_str()) {
                return Err(Flaw::TotalRow { line, id: id.text.clone() });
            }
            held += hold;
            let request =
                Request { id: id.text.clone().into(), hold, detail: D::parse(&cells[3..])? };
            if let Some(first) = lines.insert(id.text.clone(), line) {
                return Err(Flaw::RepeatedId { line, id: id.text.clone(), first });
            }
            if scripts.len() == MAX_ROWS {
                return Err(Flaw::TooManyRows { line, limit: MAX_ROWS });
            }
            scripts.push(Script { begins, requests: vec![request] });
            Ok(())
        })?;
        scripts.sort_by_key(|script| script.begins);
        Ok(Workload(scripts))
    }

    pub(super) fn checksum(&self) -> u32 {
        let mut sum = Crc::new();
        for Script { begins, requests } in &self.0 {
            for Request { id, hold, detail } in requests {
                sum.update(
                    format!("{id:?} {} {} {detail:?}\n", begins.as_millis(), hold.as_millis())
                        .as_bytes(),
                );
            }
        }
        sum.sum()
    }

    /// The same requests in every run, dealt out to the clients in turn.
    pub(super) fn generate(clients: usize, requests: usize) -> Self {
        let script = |_| Script { begins: Duration::ZERO, requests: Vec::new() };
        let mut scripts: Vec<_> = (0..clients.min(requests)).map(script).collect();
        let mut random = Rng::with_seed(1977);
        for number in 0..requests {
            let (id, detail) = (format!("q{}", number + 1).into(), D::generate(&mut random));
            scripts[number % clients].requests.push(Request { id, hold: Duration::ZERO, detail });
        }
        Workload(scripts)
    }
}
