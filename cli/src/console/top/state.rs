//! What is on the screen, and what each key does to it.

use std::ops::Range;
use std::time::Duration;

use frontdesk_trace::plumbing::console::{MAX_ROWS, Page, Query, Sort, Tables, Wait};
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::feed::Answer;
use crate::console::rows::{Row, Table, WaitKind, waits};

pub(super) const MAX_FILTER: usize = 256;

/// In the order in which the key goes through them.
pub(super) const SORTS: [(Sort, &str); 7] = [
    (Sort::Tree, "tree"),
    (Sort::Queued, "queued"),
    (Sort::Rate, "rate"),
    (Sort::Busy, "busy"),
    (Sort::Age, "age"),
    (Sort::Failures, "failures"),
    (Sort::Name, "name"),
];

#[derive(Debug, PartialEq)]
pub(super) enum Leave {
    Quit,
    Suspend,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Scroll {
    pub(super) cursor: usize,
    /// The rows that were drawn last.
    pub(super) top: usize,
    pub(super) shown: usize,
}

pub(super) struct State {
    pub(super) sort: Sort,
    pub(super) filter: String,
    pub(super) is_typing: bool,
    pub(super) is_paused: bool,
    pub(super) has_colour: bool,
    pub(super) has_details: bool,
    /// The id of the row in the details. They stay with it as the order changes.
    pub(super) chosen: Option<String>,
    pub(super) focus: Table,
    scrolls: [Scroll; 4],
    /// The last page, and the query that it answers.
    pub(super) page: Option<(Query, Box<Page>)>,
    /// Why there is no newer one.
    pub(super) trouble: Option<String>,
    pub(super) silence: Duration,
}

impl State {
    pub(super) fn new(sort: Sort, filter: String, has_colour: bool) -> State {
        let (is_typing, is_paused, has_details, chosen, scrolls, page, trouble, silence) =
            Default::default();
        let focus = Table::Actors;
        State {
            sort,
            filter,
            is_typing,
            is_paused,
            has_colour,
            has_details,
            chosen,
            focus,
            scrolls,
            page,
            trouble,
            silence,
        }
    }

    pub(super) fn scroll(&mut self, table: Table) -> &mut Scroll {
        &mut self.scrolls[table as usize]
    }

    /// It asks for well more than a screenful around each cursor, so that most keys need no answer.
    pub(super) fn query(&self) -> Query {
        let around = |table: Table| -> Range<usize> {
            let Scroll { cursor, shown, .. } = self.scrolls[table as usize];
            let (middle, reach) =
                (cursor / 100 * 100, shown.next_multiple_of(100).clamp(200, MAX_ROWS / 2 - 100));
            middle.saturating_sub(reach)..middle + 100 + reach
        };
        let (actors, serializers, channels) =
            (around(Table::Actors), around(Table::Serializers), around(Table::Channels));
        Query {
            is_fresh: !self.is_paused,
            sort: self.sort,
            filter: self.filter.clone(),
            rows: Tables { actors, serializers, channels },
            chosen: self.chosen.clone(),
        }
    }

    pub(super) fn hear(&mut self, answer: Answer) {
        match answer {
            Ok(page) => (self.page, self.trouble) = (Some(page), None),
            Err(trouble) => return self.trouble = Some(trouble.to_string()),
        }
        for table in Table::ALL {
            let last = self.len(table).saturating_sub(1);
            self.scroll(table).cursor = self.scroll(table).cursor.min(last);
        }
        if self.len(self.focus) == 0 {
            self.turn(1);
        }
        if self.chosen.is_none() {
            self.choose();
        }
    }

    pub(super) fn len(&self, table: Table) -> usize {
        let Some((_, page)) = &self.page else { return 0 };
        match table {
            Table::Waits => waits(&page.report).count(),
            Table::Actors => page.matching.actors,
            Table::Serializers => page.matching.serializers,
            Table::Channels => page.matching.channels,
        }
    }

    pub(super) fn wait(&self, index: usize) -> Option<(WaitKind, &Wait)> {
        waits(&self.page.as_ref()?.1.report).nth(index)
    }

    /// With its id. It is `None` until its page has come.
    pub(super) fn row(&self, table: Table, index: usize) -> Option<(Row, Option<&String>)> {
        fn at<'a, T>(rows: &'a [T], asked: &Range<usize>, index: usize) -> Option<&'a T> {
            rows.get(index.checked_sub(asked.start)?)
        }

        let (Query { rows, .. }, page) = self.page.as_ref()?;
        let report = &page.report;
        match table {
            Table::Waits => self.wait(index).map(|(kind, wait)| (Row::wait(kind, wait), None)),
            Table::Actors => {
                at(&report.actors, &rows.actors, index).map(|it| (Row::actor(it), Some(&it.id)))
            }
            Table::Serializers => at(&report.serializers, &rows.serializers, index)
                .map(|it| (Row::serializer(it), it.id.as_ref())),
            Table::Channels => at(&report.channels, &rows.channels, index)
                .map(|it| (Row::channel(it), Some(&it.id))),
        }
    }

    pub(super) fn press(&mut self, key: KeyEvent) -> Option<Leave> {
        let page = self.scroll(self.focus).shown.max(1) as isize;
        match key.code {
            KeyCode::Char(letter) if key.modifiers.contains(KeyModifiers::CONTROL) => {
                return [('c', Leave::Quit), ('z', Leave::Suspend)]
                    .into_iter()
                    .find(|it| it.0 == letter)
                    .map(|it| it.1);
            }
            KeyCode::Char(letter) if self.is_typing => self.rearrange(|it| {
                it.filter
                    .extend((it.filter.len() + letter.len_utf8() <= MAX_FILTER).then_some(letter));
            }),
            KeyCode::Backspace if self.is_typing => self.rearrange(|it| _ = it.filter.pop()),
            KeyCode::Enter if self.is_typing => self.is_typing = false,
            KeyCode::Esc if self.is_typing || !self.has_details => {
                self.rearrange(|it| (it.filter, it.is_typing) = (String::new(), false));
            }
            KeyCode::Enter | KeyCode::Esc => {
                self.has_details = !self.has_details;
                self.choose();
            }
            KeyCode::Char('q') => return Some(Leave::Quit),
            KeyCode::Char('/') => self.is_typing = true,
            KeyCode::Char(' ' | 'p') => self.is_paused = !self.is_paused,
            KeyCode::Char(letter @ ('s' | 'S')) => self.rearrange(|it| {
                let now = SORTS.iter().position(|(sort, _)| *sort == it.sort).unwrap_or(0);
                it.sort =
                    SORTS[(now + if letter == 's' { 1 } else { SORTS.len() - 1 }) % SORTS.len()].0;
            }),
            KeyCode::Tab => self.turn(1),
            KeyCode::BackTab => self.turn(Table::ALL.len() - 1),
            KeyCode::Up | KeyCode::Char('k') => self.go(-1),
            KeyCode::Down | KeyCode::Char('j') => self.go(1),
            KeyCode::PageUp => self.go(-page),
            KeyCode::PageDown => self.go(page),
            KeyCode::Home => self.go(isize::MIN),
            KeyCode::End => self.go(isize::MAX),
            _ => {}
        }
        None
    }

    fn rearrange(&mut self, change: impl FnOnce(&mut State)) {
        change(self);
        (self.scrolls, self.chosen) = Default::default();
    }

    fn go(&mut self, rows: isize) {
        let last = self.len(self.focus).saturating_sub(1);
        let cursor = &mut self.scroll(self.focus).cursor;
        *cursor = cursor.saturating_add_signed(rows).min(last);
        self.choose();
    }

    /// Goes on to the next table that has rows, in steps of `step`.
    fn turn(&mut self, step: usize) {
        let mut others = (1..=4).map(|steps| Table::ALL[(self.focus as usize + steps * step) % 4]);
        self.focus = others.find(|&table| self.len(table) > 0).unwrap_or(Table::Actors);
        self.choose();
    }

    fn choose(&mut self) {
        let is_current =
            |(asked, _): &(Query, _)| (asked.sort, &asked.filter) == (self.sort, &self.filter);
        let cursor = self.scrolls[self.focus as usize].cursor;
        let is_wanted = self.has_details && self.page.as_ref().is_some_and(is_current);
        self.chosen =
            self.row(self.focus, cursor).filter(|_| is_wanted).and_then(|(_, id)| id.cloned());
    }
}
