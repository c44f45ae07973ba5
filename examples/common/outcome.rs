//! The result of a run, for people or for scripts.

use std::io::{self, Write};

use serde::Serialize;

use super::chart;
use super::drive::Served;

pub(crate) struct Outcome {
    pub(crate) title: String,
    /// In order of admission.
    pub(crate) served: Vec<Served>,
    pub(crate) head_travel: Option<u64>,
}

#[derive(Serialize)]
struct Json<'a> {
    served: Vec<JsonRequest<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    head_travel: Option<u64>,
}

#[derive(Serialize)]
struct JsonRequest<'a> {
    id: &'a str,
    start_ms: u128,
    end_ms: u128,
}

impl Outcome {
    pub(crate) fn new(title: String, served: Vec<Served>) -> Outcome {
        Outcome { title, served, head_travel: None }
    }

    pub(super) fn print(&self, out: &mut dyn Write, json: bool) -> io::Result<()> {
        if json {
            let served = self.served.iter().map(|Served { id, start, end, .. }| JsonRequest {
                id,
                start_ms: start.as_millis(),
                end_ms: end.as_millis(),
            });
            let json = Json { served: served.collect(), head_travel: self.head_travel };
            serde_json::to_writer(&mut *out, &json)?;
            return writeln!(out);
        }
        writeln!(out, "{}\n", self.title)?;
        chart::draw(out, &self.served)?;
        self.head_travel.map_or(Ok(()), |tracks| writeln!(out, "The head moved {tracks} tracks."))
    }
}
