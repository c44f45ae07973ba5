//! An actor that writes down its life, and misbehaves on demand.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use frontdesk::{Actor, Address, BoxError, Context, Continuation, Exit, Message, Receive};

pub(crate) fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// What some subjects did, in order: `+a` for a start, `-a why` for a stop hook, and their notes.
#[derive(Clone, Default)]
pub(crate) struct Journal(Arc<Mutex<Vec<String>>>);

impl Journal {
    pub(crate) fn note(&self, entry: impl Into<String>) {
        self.0.lock().unwrap().push(entry.into());
    }

    /// The entries since the last call.
    pub(crate) fn take(&self) -> String {
        std::mem::take(&mut *self.0.lock().unwrap()).join(", ")
    }

    pub(crate) fn subject(&self, name: &'static str) -> Subject {
        Subject {
            name,
            journal: self.clone(),
            count: 0,
            kept: Vec::new(),
            starts_in: 0,
            stops_in: 0,
        }
    }

    pub(crate) fn factory(&self, name: &'static str) -> impl FnMut() -> Subject + use<> {
        let journal = self.clone();
        move || journal.subject(name)
    }
}

pub(crate) struct Subject {
    name: &'static str,
    journal: Journal,
    /// How many messages this state has seen. It is the usual reply.
    count: u32,
    kept: Vec<Continuation<u32>>,
    starts_in: u64,
    stops_in: u64,
}

impl Subject {
    /// Its hooks take these many milliseconds.
    pub(crate) fn slow(self, starts_in: u64, stops_in: u64) -> Subject {
        Subject { starts_in, stops_in, ..self }
    }
}

pub(crate) enum Cmd {
    Count,
    Note(String),
    Ranked(&'static str, i64),
    Keyed(u64),
    /// Works for this many milliseconds, and then notes its own name.
    Work(u64),
    Hang,
    Panic,
    Finish,
    Fail,
    Keep,
    /// Stashes this note.
    Later(&'static str),
    /// Asks another actor, and passes on the outcome.
    Ask(Address<Cmd>, Box<Cmd>),
    With(Code),
}

type Code = Box<dyn FnOnce(&mut Context<Subject>) + Send>;

pub(crate) fn note(text: impl ToString) -> Cmd {
    Cmd::Note(text.to_string())
}

pub(crate) fn with(code: impl FnOnce(&mut Context<Subject>) + Send + 'static) -> Cmd {
    Cmd::With(Box::new(code))
}

/// Puts messages in a mailbox that has room for them.
pub(crate) fn queue(to: &Address<Cmd>, messages: impl IntoIterator<Item = Cmd>) {
    messages.into_iter().for_each(|message| to.try_tell(message).unwrap());
}

impl Message for Cmd {
    type Reply = u32;

    fn priority(&self) -> i64 {
        if let Cmd::Ranked(_, priority) = self { *priority } else { 0 }
    }

    fn key(&self) -> Option<u64> {
        if let Cmd::Keyed(key) = self { Some(*key) } else { None }
    }
}

async fn take(milliseconds: u64, cx: &Context<Subject>) {
    if milliseconds > 0 {
        cx.system().sleep(ms(milliseconds)).await;
    }
}

impl Actor for Subject {
    type Protocol = Cmd;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        take(self.starts_in, cx).await;
        self.journal.note(format!("+{}", self.name));
        Ok(())
    }

    async fn stop(&mut self, exit: &Exit, cx: &mut Context<Self>) {
        take(self.stops_in, cx).await;
        self.journal.note(format!("-{} {}", self.name, word(exit)));
    }
}

/// The name of an exit's variant, in lower case.
pub(crate) fn word(exit: &Exit) -> String {
    format!("{exit:?}").split('(').next().unwrap().to_lowercase()
}

impl Receive<Cmd> for Subject {
    async fn receive(&mut self, cmd: Cmd, caller: Continuation<u32>, cx: &mut Context<Self>) {
        self.count += 1;
        match cmd {
            Cmd::Count => {}
            Cmd::Note(text) => self.journal.note(text),
            Cmd::Ranked(text, _) => self.journal.note(text),
            Cmd::Keyed(key) => self.journal.note(format!("{key}@{}", self.name)),
            Cmd::Work(milliseconds) => {
                take(milliseconds, cx).await;
                self.journal.note(self.name);
            }
            Cmd::Hang => std::future::pending().await,
            Cmd::Panic => panic!("out of paper"),
            Cmd::Finish => cx.finish(),
            Cmd::Fail => cx.fail("no ink"),
            Cmd::Keep => return self.kept.push(caller),
            Cmd::Later(text) => return drop(cx.stash(note(text), caller)),
            Cmd::Ask(other, cmd) => return caller.finish(other.ask(*cmd).await),
            Cmd::With(code) => code(cx),
        }
        caller.resume(self.count);
    }
}
