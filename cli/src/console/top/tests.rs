//! The screen and the keys, on ratatui's test backend.

use std::time::Duration;

use frontdesk_trace::plumbing::console::{Page, Row, Sort};
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use ratatui::style::Color;
use serde_json::json;

use super::screen::draw;
use super::state::{Leave, State};
use crate::console::Trouble;

const HOSTILE: &str = "\u{1b}[2J\n\u{202e}名前👩‍👩‍👧";

/// A service with a deadlock, and `workers` actors more.
fn page(name: &str, workers: usize) -> Box<Page> {
    let wait = |waiter, at, blocker| {
        let text = format!("{waiter} awaits its turn at {at}, held up by {blocker}");
        json!({ "waiter": waiter, "want": "turn", "at": at, "blockers": [blocker], "age_ms": 72_000, "text": text })
    };
    let in_hand = json!({ "message_type": "shop::Add<alloc::string::String>", "age_ms": 2500 });
    let mut actors = vec![
        json!({ "id": "1", "name": "shop", "phase": "running" }),
        json!({ "id": "2", "name": name, "depth": 1, "phase": "running", "queued": 12_345, "rate": 0.5, "busy": 1.0, "in_hand": in_hand }),
        json!({ "id": "3", "name": "carts", "depth": 1, "phase": "resting", "rate": 1.5e6, "restarts": 2, "keys": { "live": 7 } }),
    ];
    actors.extend((0..workers).map(
        |n| json!({ "id": format!("w{n}"), "name": format!("worker {n}"), "phase": "running" }),
    ));
    let serializer = json!({
        "id": "4", "name": name, "admission_rate": 250.0, "refusal_rate": 3.0,
        "queues": [{ "name": "waiting", "size": 9 }],
        "crowds": [{ "name": "readers", "size": 0 }, { "name": "writer", "size": 1 }],
        "waiters": [{ "place": "waiting", "op": "read", "label": name, "age_ms": 700_000 }],
        "inside": [{ "place": "writer", "op": "write", "who": "till", "location": "src/till.rs:31" }],
    });
    let counts = json!({ "actors": actors.len(), "serializers": 1, "channels": 1 });
    let report = json!({
        "system": name, "pid": 7, "actors": actors, "serializers": [serializer], "diagnosed_ms_ago": 0,
        "channels": [{ "id": "5", "name": name, "receivers_waiting": 1, "receivers": [name] }],
        "cycles": [{ "is_certain": true, "waits": [wait("till", "prices", name), wait(name, "stock", "till")] }],
    });
    serde_json::from_value(json!({ "report": report, "totals": counts, "matching": counts }))
        .unwrap()
}

fn showing(page: Box<Page>) -> State {
    let mut state = State::new(Sort::Tree, String::new(), true);
    state.hear(Ok((state.query(), page)));
    state
}

fn buffer(state: &mut State, width: u16, height: u16) -> Buffer {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| draw(frame, state)).unwrap().buffer.clone()
}

/// At 80 by 24, but for its empty lines.
fn screen(state: &mut State) -> String {
    let buffer = buffer(state, 80, 24);
    let lines = buffer
        .content
        .chunks(80)
        .map(|row| row.iter().map(|cell| cell.symbol()).collect::<String>());
    lines
        .filter(|line| !line.trim().is_empty())
        .map(|line| format!("{}\n", line.trim_end()))
        .collect()
}

fn press(state: &mut State, keys: impl IntoIterator<Item = KeyCode>) {
    keys.into_iter().for_each(|key| assert_eq!(state.press(key.into()), None));
}

#[track_caller]
fn assert_shows(state: &mut State, texts: &[&str]) {
    let screen = screen(state);
    assert!(texts.iter().all(|text| screen.contains(text)), "{screen}");
}

#[test]
fn all_of_it_fits_80_by_24_with_the_deadlock_on_top() {
    let expected = "\
stock (pid 7): 3 actors, 1 serializer, 1 channel                      sort: tree
WAITS           FOR  WHO                 AWAITS              HELD UP BY
DEADLOCK        72s  till                turn at prices      stock
DEADLOCK        72s  stock               turn at stock       till
ACTORS                    QUEUED  MSG/s  BUSY  RESTARTS    AGE  IN HAND
shop                           0      0    0%         0
  stock                      12k    0.5  100%         0   2.5s  Add<String>
  carts (7 keys)               0   1.5M    0%         2         (resting)
SERIALIZERS           WAIT  OLDEST    IN  ADMIT/s  REFUSE/s  FIRST INSIDE
stock                    9     11m     1      250       3.0  till.rs:31 till
  queue waiting 9; crowds readers 0, writer 1
CHANNELS              SENDERS  RECEIVERS  MSG/s  FIRST WAITING
stock                       0          1      0  stock
q quit  ↑↓ move  tab table  enter details  s sort  / filter  space pause
";
    assert_eq!(screen(&mut showing(page("stock", 0))), expected);
}

#[test]
fn a_long_table_scrolls_and_leaves_room_for_the_others() {
    let mut state = showing(page("stock", 997));
    assert_shows(&mut state, &["ACTORS 1/1000", "DEADLOCK", "queue waiting 9", "CHANNELS"]);
    press(&mut state, [KeyCode::PageDown, KeyCode::PageDown, KeyCode::Up]);
    assert_shows(&mut state, &["ACTORS 26/1000", "worker 22 "]);
    buffer(&mut state, 80, 400);
    assert!(state.query().rows.actors.contains(&390));
    press(&mut state, [KeyCode::End]);
    assert!(state.query().rows.actors.contains(&999) && !state.query().rows.actors.contains(&0));
    state.hear(Ok((State::new(Sort::Tree, String::new(), true).query(), page("stock", 0))));
    assert_shows(&mut state, &["shop  "]);
}

#[test]
fn details_stay_with_their_row_until_it_has_ended() {
    let (mut state, mut next) = (showing(page("stock", 0)), page("stock", 0));
    press(&mut state, [KeyCode::Tab, KeyCode::Enter]);
    assert_eq!(state.query().chosen.as_deref(), Some("4"));
    next.chosen = next.report.serializers.first().cloned().map(Row::Serializer);
    next.report.serializers[0].id = Some("another".into());
    state.hear(Ok((state.query(), next.clone())));
    assert_eq!(state.query().chosen.as_deref(), Some("4"));
    assert_shows(&mut state, &["crowd writer: write at src/till.rs:31 by till\n"]);
    assert_shows(&mut state, &["queue waiting, for 11m: read stock (and 8 more)\n"]);
    next.chosen = None;
    state.hear(Ok((state.query(), next)));
    assert_shows(&mut state, &["It has ended."]);

    press(&mut state, [KeyCode::BackTab, KeyCode::BackTab, KeyCode::Down]);
    assert_shows(&mut state, &["stock awaits its turn at stock, held up by till\nNothing can end"]);
}

#[test]
fn keys_sort_filter_and_pause_and_while_one_types_they_are_letters() {
    let mut state = showing(page("stock", 0));
    press(&mut state, "ssS /qé x".chars().map(KeyCode::Char).chain([KeyCode::Backspace]));
    let query = state.query();
    assert_eq!((query.sort, query.is_fresh, &*query.filter), (Sort::Queued, false, "qé "));
    assert_shows(&mut state, &["PAUSED  /qé   sort: queued", "filter: qé _  enter keep"]);
    assert_eq!(
        state.press(KeyEvent::new(KeyCode::Char('c'), KeyModifiers::CONTROL)),
        Some(Leave::Quit)
    );
    press(&mut state, [KeyCode::Char('é'); 200]);
    assert_eq!(state.query().filter.len(), 256);
    press(&mut state, [KeyCode::Enter, KeyCode::Esc]);
    assert_eq!(state.query().filter, "");
    assert_eq!(state.press(KeyCode::Char('q').into()), Some(Leave::Quit));
}

#[test]
fn it_says_when_what_it_shows_is_old() {
    let mut state = showing(page("stock", 0));
    state.page.as_mut().unwrap().1.report.sampled_ms_ago = 4000;
    assert_shows(&mut state, &["4.0s old  sort: tree"]);
    state.silence = Duration::from_secs(12);
    assert_shows(&mut state, &["\nthe service has not answered for 12s\n"]);
    state.hear(Err(Trouble::Stale));
    assert_shows(&mut state, &["\nreconnecting: nothing listens there", "DEADLOCK"]);
}

#[test]
fn names_stay_text_at_any_size_after_any_keys_and_colour_can_be_left_out() {
    use KeyCode::*;
    let mut page = page(HOSTILE, 30);
    page.chosen = page.report.actors.get(1).cloned().map(Row::Actor);
    let mut state = showing(page);
    assert_shows(&mut state, &[r"\u{1b}[2J\n\u{202e}"]);
    let is_plain = |buffer: &Buffer| buffer.content.iter().all(|cell| cell.fg == Color::Reset);
    assert!(!is_plain(&buffer(&mut state, 80, 24)));
    state.has_colour = false;

    let keys = [
        Up,
        Down,
        PageUp,
        PageDown,
        Home,
        End,
        Tab,
        BackTab,
        Enter,
        Esc,
        Char('/'),
        Char('s'),
        Char(' '),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..1000 {
        press(&mut state, random.choice(keys));
        let buffer = buffer(&mut state, random.u16(..120), random.u16(..40));
        let is_harmful = |letter: char| letter.is_control() || letter == '\u{202e}';
        assert!(
            is_plain(&buffer)
                && !buffer.content.iter().any(|cell| cell.symbol().contains(is_harmful))
        );
    }
}
