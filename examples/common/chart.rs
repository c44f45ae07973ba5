//! Draws who waited and who was inside.

use std::io::{self, Write};
use std::time::Duration;

use super::drive::Served;

const WIDTH: usize = 44;
const MAX_ROWS: usize = 40;
const MAX_ID_CHARS: usize = 16;

pub(super) fn draw(out: &mut dyn Write, served: &[Served]) -> io::Result<()> {
    let shown = &served[..served.len().min(MAX_ROWS)];
    let Some(span) = shown.iter().map(|request| request.end).max() else {
        return writeln!(out, "There were no requests.");
    };
    let labels: Vec<String> = shown.iter().map(label).collect();
    let margin = labels.iter().map(|label| label.chars().count()).max().unwrap_or(0);

    let axis = format!("{} ms", ms(span));
    writeln!(out, "{:margin$}  0{axis:>rest$}   waited   inside", "", rest = WIDTH - 1)?;
    for (label, request) in labels.iter().zip(shown) {
        let (waited, inside) = (ms(waited(request)), ms(request.end - request.start));
        writeln!(out, "{label:margin$}  {:WIDTH$} {waited:>8} {inside:>8}", bar(request, span))?;
    }
    if served.len() > shown.len() {
        writeln!(out, "… and {} more; --json lists them all", served.len() - shown.len())?;
    }
    writeln!(out, "\n· waiting   █ inside   (times in ms, rows in order of admission)")?;

    let total = served.iter().map(|request| request.end).max().unwrap_or(span);
    let longest = served.iter().map(waited).max().unwrap_or_default();
    let mean = served.iter().map(waited).sum::<Duration>().div_f64(served.len() as f64);
    let (count, total, mean, longest) = (served.len(), ms(total), ms(mean), ms(longest));
    writeln!(out, "Served {count} in {total} ms. Mean wait {mean} ms, longest {longest} ms.")
}

fn waited(request: &Served) -> Duration {
    request.start - request.sent
}

/// The id comes from a file, so nothing in it may reach the terminal as a command.
fn label(request: &Served) -> String {
    let escaped = request.id.escape_debug().to_string();
    let id = match escaped.char_indices().nth(MAX_ID_CHARS) {
        Some((end, _)) => format!("{}…", &escaped[..end]),
        None => escaped,
    };
    format!("{id} {}", request.note).trim_end().to_owned()
}

fn bar(request: &Served, span: Duration) -> String {
    let column = |time: Duration| {
        let share = if span.is_zero() { 0.0 } else { time.div_duration_f64(span) };
        (share * WIDTH as f64).round() as usize
    };
    // However short its stay, a request gets one column inside.
    let start = column(request.start).min(WIDTH - 1);
    let (sent, end) = (column(request.sent).min(start), column(request.end).max(start + 1));
    [" ".repeat(sent), "·".repeat(start - sent), "█".repeat(end - start)].concat()
}

fn ms(time: Duration) -> String {
    let ms = time.as_secs_f64() * 1000.0;
    if ms < 10.0 && !time.is_zero() { format!("{ms:.2}") } else { format!("{ms:.0}") }
}
