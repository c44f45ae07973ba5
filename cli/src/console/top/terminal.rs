//! Takes the terminal over, runs the loop, and gives the terminal back however that ends.

use std::ffi::c_int;
use std::mem::ManuallyDrop;
use std::path::Path;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};
use std::{io, thread};

use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use super::feed::{self, Answer};
use super::screen;
use super::state::{Leave, State};
use crate::console::client::Client;

enum News {
    Input(io::Result<Event>),
    Signal(c_int),
    Answer(Answer),
}

/// ratatui's own `Drop` prints its errors, which panics once the terminal has hung up.
struct Taken(ManuallyDrop<DefaultTerminal>);

impl Taken {
    /// A panic's message is printed after the terminal has been given back.
    fn new() -> io::Result<Taken> {
        let terminal = ratatui::try_init().inspect_err(|_| drop(ratatui::try_restore()))?;
        Ok(Taken(ManuallyDrop::new(terminal)))
    }
}

impl Drop for Taken {
    fn drop(&mut self) {
        let _ = (ratatui::try_restore(), self.0.show_cursor());
    }
}

fn forward(
    name: &str,
    to: &Sender<News>,
    mut next: impl FnMut() -> Option<News> + Send + 'static,
) -> io::Result<()> {
    let to = to.clone();
    let forward = move || while next().is_some_and(|news| to.send(news).is_ok()) {};
    thread::Builder::new().name(name.into()).spawn(forward).map(drop)
}

pub(super) fn run(mut state: State, socket: &Path, client: Client) -> io::Result<()> {
    let ((tell, news), (ask, queries)) = (mpsc::channel(), mpsc::channel());
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP])?;
    forward("signals", &tell, move || signals.forever().next().map(News::Signal))?;
    let mut terminal = Taken::new()?;
    forward("keyboard", &tell, || Some(News::Input(event::read())))?;
    let socket = socket.to_owned();
    thread::Builder::new().name("feed".into()).spawn(move || {
        feed::run(&socket, client, &queries, |answer| drop(tell.send(News::Answer(answer))));
    })?;

    let (mut asked, mut heard) = (None, Instant::now());
    loop {
        state.silence = heard.elapsed();
        terminal.0.draw(|frame| screen::draw(frame, &mut state))?;
        let query = state.query();
        if asked.as_ref() != Some(&query) {
            let _ = ask.send(asked.insert(query).clone());
        }

        let first = news.recv_timeout(Duration::from_secs(1)).ok();
        for news in first.into_iter().chain(news.try_iter()) {
            let signal = match news {
                News::Answer(answer) => {
                    heard = Instant::now();
                    state.hear(answer);
                    continue;
                }
                News::Signal(signal) => signal,
                News::Input(event) => {
                    match event?.as_key_press_event().and_then(|key| state.press(key)) {
                        Some(Leave::Quit) => return Ok(()),
                        Some(Leave::Suspend) => SIGTSTP,
                        None => continue,
                    }
                }
            };
            drop(terminal);
            // It returns only when a process that was suspended goes on.
            emulate_default_handler(signal)?;
            (terminal, heard) = (Taken::new()?, Instant::now());
        }
    }
}
