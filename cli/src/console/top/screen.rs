//! Draws the screen: a heading, the tables, any details, and the keys.

use std::iter::{from_fn, zip};
use std::mem::replace;
use std::time::Duration;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph};

use super::details::{self, Details};
use super::state::{SORTS, State};
use crate::console::rows::{Alarm, Column, GAP, Table, age, heading, line, safe, width};

/// After this long without a page, or a search for waits, the screen says so.
const SILENCE: Duration = Duration::from_secs(5);

const KEYS: [(&str, &str); 7] = [
    ("q", "quit"),
    ("↑↓", "move"),
    ("tab", "table"),
    ("enter", "details"),
    ("s", "sort"),
    ("/", "filter"),
    ("space", "pause"),
];

pub(super) fn draw(frame: &mut Frame<'_>, state: &mut State) {
    let area = frame.area();
    let (notice, details) = (notice(state), details(state, area.height.into()));
    let details = details.map(|(title, lines)| {
        (
            title,
            lines
                .iter()
                .flat_map(|line| wrap(line, area.width.into()))
                .take(area.height.into())
                .collect::<Vec<_>>(),
        )
    });
    let wanted = details.as_ref().map_or(0, |(_, lines)| 1 + lines.len());
    let heights =
        [1, u16::from(notice.is_some()), wanted.min(usize::from(area.height) * 2 / 3) as u16, 1];
    let [top, noticed, below, bottom] = heights.map(Constraint::Length);
    let [top, noticed, tables, below, bottom] =
        Layout::vertical([top, noticed, Constraint::Fill(1), below, bottom]).areas(area);

    draw_heading(frame, top, state);
    if let Some(notice) = notice {
        frame.render_widget(
            Line::styled(fit(&notice, area.width.into()), colour(state, Color::Red).bold()),
            noticed,
        );
    }
    let rows = share_rows(state, tables.height.into());
    let lines = zip(Table::ALL, rows)
        .flat_map(|(table, rows)| table_lines(state, table, rows, tables.width.into()));
    frame.render_widget(Paragraph::new(lines.collect::<Vec<_>>()), tables);
    if let Some((title, lines)) = details {
        let block = Block::new().borders(Borders::TOP).title(format!("{title} ").bold());
        frame.render_widget(Paragraph::new(lines).block(block), below);
    }
    frame.render_widget(keys(state), bottom);
}

fn colour(state: &State, colour: Color) -> Style {
    if state.has_colour { Style::new().fg(colour) } else { Style::new() }
}

/// Why what is shown may be out of date.
fn notice(state: &State) -> Option<String> {
    let searched = state.page.as_ref().and_then(|(_, page)| page.report.diagnosed_ms_ago);
    let time = |ms: u128| age(ms.try_into().ok());
    match (&state.trouble, searched) {
        (Some(trouble), _) => Some(format!("reconnecting: {trouble}")),
        _ if state.silence >= SILENCE => {
            Some(format!("the service has not answered for {}", time(state.silence.as_millis())))
        }
        (_, Some(ms)) if u128::from(ms) >= 2 * SILENCE.as_millis() => {
            Some(format!("deadlocks and long waits are as they were {} ago", time(ms.into())))
        }
        (_, None) if state.page.is_some() => {
            Some("deadlocks and long waits are not known yet".into())
        }
        _ => None,
    }
}

fn details(state: &mut State, height: usize) -> Option<Details> {
    let cursor = state.scroll(Table::Waits).cursor;
    let (asked, page) = state.page.as_ref().filter(|_| state.has_details)?;
    match (state.focus, &page.chosen) {
        (Table::Waits, _) => state.wait(cursor).map(|(kind, wait)| details::of_wait(kind, wait)),
        (_, Some(row)) => Some(details::of_row(row, (height / 7).max(1))),
        (_, None) => {
            asked.chosen.as_ref().map(|_| ("details".into(), vec!["It has ended.".into()]))
        }
    }
}

fn draw_heading(frame: &mut Frame<'_>, area: Rect, state: &State) {
    let sort = SORTS.iter().find(|(sort, _)| *sort == state.sort).map_or("", |(_, word)| word);
    let filter =
        (!state.filter.is_empty()).then(|| format!("  /{}", fit(&safe(&state.filter), 16)));
    let paused = if state.is_paused { "  PAUSED" } else { "" };
    // A large service is sampled less often.
    let sampled =
        state.page.as_ref().map(|(_, page)| page.report.sampled_ms_ago).filter(|&ms| ms >= 1500);
    let old = sampled.map(|ms| format!("  {} old", age(ms.try_into().ok()))).unwrap_or_default();
    let settings = format!("{old}{}  sort: {sort}", filter.unwrap_or_default());
    let room = usize::from(area.width).saturating_sub(width(&settings) + paused.len());
    let title = state.page.as_ref().map_or("sampling…".into(), |(_, page)| heading(page));
    let title = fit(&title, room);
    let padding = " ".repeat(room.saturating_sub(width(&title)));
    let paused = Span::styled(paused, colour(state, Color::Yellow).bold());
    frame.render_widget(
        Line::from(vec![title.bold(), padding.into(), paused, settings.into()]),
        area,
    );
}

fn keys(state: &State) -> Line<'static> {
    let key = |(key, effect): (&'static str, &str)| {
        [Span::styled(key, colour(state, Color::Cyan).bold()), format!(" {effect}{GAP}").into()]
    };
    if !state.is_typing {
        return KEYS.into_iter().flat_map(key).collect();
    }
    let typed = Span::from(format!("filter: {}_{GAP}", safe(&state.filter)));
    [typed]
        .into_iter()
        .chain([("enter", "keep"), ("esc", "clear")].into_iter().flat_map(key))
        .collect()
}

/// How many rows each table gets. They take turns, and that with the cursor has the first and a second.
fn share_rows(state: &State, mut room: usize) -> [usize; 4] {
    let (mut rows, lengths) = ([0; 4], Table::ALL.map(|table| state.len(table)));
    loop {
        let before = room;
        for table in [state.focus].into_iter().chain(Table::ALL) {
            let has = &mut rows[table as usize];
            let needs = usize::from(*has == 0) + if table == Table::Serializers { 2 } else { 1 };
            if *has < lengths[table as usize] && needs <= room {
                (*has, room) = (*has + 1, room - needs);
            }
        }
        if room == before {
            return rows;
        }
    }
}

fn table_lines(state: &mut State, table: Table, rows: usize, room: usize) -> Vec<Line<'static>> {
    if rows == 0 {
        return Vec::new();
    }
    let (len, has_focus, scroll) = (state.len(table), state.focus == table, state.scroll(table));
    scroll.top =
        scroll.top.clamp(scroll.cursor.saturating_sub(rows - 1), scroll.cursor).min(len - rows);
    scroll.shown = rows;
    let (top, cursor, widths) = (scroll.top, scroll.cursor, widths(table, room));
    let cells = |cells: &[String]| {
        let cells: Vec<_> = zip(cells, &widths).map(|(cell, &room)| fit(cell, room)).collect();
        line(table, &cells, &widths)
    };

    let mut titles = table.titles();
    if rows < len {
        titles[0] += &format!(" {}/{len}", cursor + 1);
    }
    let mut lines =
        vec![Line::styled(cells(&titles), colour(state, Color::Cyan).bold().underlined())];
    for index in top..top + rows {
        let Some((row, _)) = state.row(table, index) else {
            lines.push("…".into());
            continue;
        };
        let style = match row.alarm {
            Alarm::None => Style::new(),
            Alarm::Slow => colour(state, Color::Yellow),
            Alarm::Stuck => colour(state, Color::Red).bold(),
        };
        let style = if has_focus && index == cursor { style.reversed() } else { style };
        lines.push(Line::styled(cells(&row.cells), style));
        lines.extend(row.below.map(|below| Line::from(fit(&below, room)).dim()));
    }
    lines
}

fn widths(table: Table, room: usize) -> Vec<usize> {
    let columns = || table.columns().iter().map(|(_, column)| *column);
    let (mut left, mut shares) = (room + GAP.len(), 0);
    for column in columns() {
        match column {
            Column::Text(share) => {
                (left, shares) = (left.saturating_sub(GAP.len()), shares + share)
            }
            Column::Word(width) | Column::Number(width) => {
                left = left.saturating_sub(width + GAP.len())
            }
        }
    }
    let width = |column| match column {
        Column::Word(width) | Column::Number(width) => width,
        Column::Text(share) => {
            let width = left * share / shares;
            (left, shares) = (left - width, shares - share);
            width.max(8)
        }
    };
    columns().map(width).collect()
}

/// Cuts `text` short, and shows that, if it needs more `room`.
fn fit(text: &str, room: usize) -> String {
    match room.checked_sub(1) {
        _ if width(text) <= room => text.into(),
        Some(room) => format!("{}…", beginning(text, room)),
        None => String::new(),
    }
}

/// Breaks `text` into lines, at spaces where it can.
fn wrap(mut text: &str, room: usize) -> impl Iterator<Item = Line<'static>> {
    let mut indent = "";
    from_fn(move || {
        let mut line = beginning(text, room.saturating_sub(indent.len()));
        if line.len() < text.len() {
            line = line.rfind(' ').map_or(line, |space| &line[..=space]);
        }
        text = &text[line.len()..];
        (!line.is_empty()).then(|| format!("{}{line}", replace(&mut indent, GAP)).into())
    })
}

/// As much of `text` as fits. Letters that take no room count a little.
fn beginning(text: &str, room: usize) -> &str {
    let ends = text.char_indices().map(|(start, letter)| start + letter.len_utf8()).take(4 * room);
    &text[..ends.take_while(|&end| width(&text[..end]) <= room).last().unwrap_or(0)]
}
