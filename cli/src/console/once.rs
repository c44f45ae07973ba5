//! `frontdesk top --once`

use std::io::{self, Write};

use frontdesk_trace::plumbing::console::{MAX_ROWS, Page, Query, Report, Tables};

use super::Trouble;
use super::client::Client;
use super::rows::{Row, Table, heading, line, safe, wait_age, waits, width};

/// Every row of one sample.
pub(super) fn fetch(client: &mut Client, query: Query) -> Result<Page, Trouble> {
    let from = |start: usize| {
        let rows = start..start + MAX_ROWS;
        let rows = Tables { actors: rows.clone(), serializers: rows.clone(), channels: rows };
        Query { is_fresh: start == 0, rows, ..query.clone() }
    };
    let mut whole = *client.look(from(0))?;
    let Tables { actors, serializers, channels } = whole.matching;
    for start in (MAX_ROWS..actors.max(serializers).max(channels)).step_by(MAX_ROWS) {
        let more = client.look(from(start))?.report;
        whole.report.actors.extend(more.actors);
        whole.report.serializers.extend(more.serializers);
        whole.report.channels.extend(more.channels);
    }
    Ok(whole)
}

pub(super) fn write_tables(out: &mut dyn Write, page: &Page) -> io::Result<()> {
    let Report { actors, serializers, channels, more_waits, .. } = &page.report;
    writeln!(out, "{}", heading(page))?;
    let mut waits = waits(&page.report).peekable();
    if waits.peek().is_some() {
        writeln!(out)?;
    }
    for (kind, wait) in waits {
        writeln!(out, "{}, for {}: {}", kind.word(), wait_age(wait), safe(&wait.text))?;
    }
    if *more_waits > 0 {
        writeln!(out, "and {more_waits} more")?;
    }
    write_table(out, Table::Actors, actors.iter().map(Row::actor).collect())?;
    write_table(out, Table::Serializers, serializers.iter().map(Row::serializer).collect())?;
    write_table(out, Table::Channels, channels.iter().map(Row::channel).collect())
}

fn write_table(out: &mut dyn Write, table: Table, rows: Vec<Row>) -> io::Result<()> {
    /// A longer cell pushes the rest of its own row aside.
    const WIDEST: usize = 48;

    if rows.is_empty() {
        return Ok(());
    }
    let titles = table.titles();
    let all = || [&titles].into_iter().chain(rows.iter().map(|row| &row.cells));
    let widest = |column: usize| all().map(|cells| width(&cells[column]).min(WIDEST)).max();
    let widths: Vec<_> = (0..titles.len()).filter_map(widest).collect();
    writeln!(out, "\n{}", line(table, &titles, &widths).trim_end())?;
    for Row { cells, below, .. } in &rows {
        writeln!(out, "{}", line(table, cells, &widths).trim_end())?;
        below.iter().try_for_each(|below| writeln!(out, "{below}"))?;
    }
    Ok(())
}
