//! A log's events and requests by what they mean, for the specifications and the command line.
//!
//! [`Fields`] reads one event, and a [`Visit`] is a request's time at its serializer.

use super::symbols::Sym;
use super::{Event, EventKind as Is, Request};
use crate::{Discipline, Kind};

/// What a request asks of its serializer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class<'a> {
    /// To read.
    Read,
    /// To write.
    Write,
    /// It does not say.
    Use,
    /// Something that its policy has a word for.
    Other(&'a str),
}

impl<'a> Class<'a> {
    /// As the log has it.
    pub fn word(self) -> &'a str {
        match self {
            Class::Read => "read",
            Class::Write => "write",
            Class::Use => "use",
            Class::Other(word) => word,
        }
    }
}

/// The fields of our events. Each is `None` in an event that lacks it.
///
/// It is a trait so that these are not among the documented methods of [`Event`].
pub trait Fields<'a>: Copy {
    /// The actor, serializer or channel where it happened.
    fn at(self) -> Option<&'a str>;
    /// Its number there.
    fn seq(self) -> Option<u64>;
    /// The activity that caused it.
    fn by(self) -> Option<&'a str>;
    /// The id of its request.
    fn req(self) -> Option<&'a str>;
    /// The id of its message.
    fn msg(self) -> Option<&'a str>;
    /// Where a message or a signal was sent.
    fn to(self) -> Option<&'a str>;
    /// The label that a caller gave.
    fn label(self) -> Option<&'a str>;
    /// The type of the message that was sent.
    fn message_type(self) -> Option<&'a str>;
    /// Why a request or an actor ended as it did.
    fn cause(self) -> Option<&'a str>;

    /// The id of what was spawned.
    fn child(self) -> Option<&'a str>;
    /// What was spawned, if this version knows it.
    fn spawned(self) -> Option<Kind>;

    /// The class of a request that enters.
    fn class(self) -> Option<Class<'a>>;
    /// The queue that a request joins or leaves.
    fn queue(self) -> Option<&'a str>;
    /// That queue's order, which is FIFO unless it says. `None` if this version does not know it.
    fn discipline(self) -> Option<Discipline>;
    /// The request's priority in that queue.
    fn priority(self) -> Option<i64>;
    /// The request's key in that queue.
    fn key(self) -> Option<i64>;
    /// The crowd that a request joins or leaves.
    fn crowd(self) -> Option<&'a str>;
    /// Whether a writer joins a crowd as a reader.
    fn is_downgrade(self) -> bool;

    /// The transaction that offers or concludes.
    fn txn(self) -> Option<&'a str>;
    /// Whether an offer is to send.
    fn is_output(self) -> bool;
    /// The transaction that gave a value.
    fn sender(self) -> Option<&'a str>;
    /// The transaction that took it.
    fn receiver(self) -> Option<&'a str>;
}

macro_rules! texts {
    ($($method:ident $key:ident)*) => {$(
        fn $method(self) -> Option<&'a str> {
            Some(self.log.store.symbols.text(self.log.store.sym(self.ix, Sym::$key)?))
        }
    )*};
}

impl<'a> Fields<'a> for Event<'a> {
    texts! {
        at AT by BY req REQ msg MSG to TO label LABEL child CHILD queue QUEUE crowd CROWD txn TXN
        sender SENDER receiver RECEIVER
    }

    fn seq(self) -> Option<u64> {
        Some(self.log.store[self.ix].seq).filter(|&seq| seq > 0)
    }

    fn message_type(self) -> Option<&'a str> {
        self.text("message_type")
    }

    fn cause(self) -> Option<&'a str> {
        self.text("cause")
    }

    fn spawned(self) -> Option<Kind> {
        self.log.store.spawned(self.ix)
    }

    fn class(self) -> Option<Class<'a>> {
        let store = &self.log.store;
        Some(match store.sym(self.ix, Sym::OP)? {
            Sym::READ => Class::Read,
            Sym::WRITE => Class::Write,
            op if store.symbols.text(op) == Class::Use.word() => Class::Use,
            op => Class::Other(store.symbols.text(op)),
        })
    }

    fn discipline(self) -> Option<Discipline> {
        Some(match self.log.store.sym(self.ix, Sym::DISCIPLINE) {
            None | Some(Sym::FIFO) => Discipline::Fifo,
            Some(Sym::PRIORITY) => Discipline::Priority,
            Some(Sym::NEWEST_FIRST) => Discipline::NewestFirst,
            Some(Sym::PER_KEY) => Discipline::PerKey,
            Some(Sym::FIRST_READY) => Discipline::FirstReady,
            Some(_) => return None,
        })
    }

    fn priority(self) -> Option<i64> {
        self.log.store.integer(self.ix, Sym::PRIORITY)
    }

    fn key(self) -> Option<i64> {
        self.log.store.integer(self.ix, Sym::KEY)
    }

    fn is_downgrade(self) -> bool {
        self.log.store.is_downgrade(self.ix)
    }

    fn is_output(self) -> bool {
        self.log.store.sym(self.ix, Sym::ROLE) == Some(Sym::OUTPUT)
    }
}

/// A request that entered a serializer.
#[derive(Clone, Copy, Debug)]
pub struct Visit<'a> {
    /// The request.
    pub request: Request<'a>,
    /// Where it first gained possession.
    pub entry: Event<'a>,
}

impl<'a> Visit<'a> {
    /// `None` if `request` entered no serializer.
    pub fn of(request: Request<'a>) -> Option<Visit<'a>> {
        Some(Visit { request, entry: request.first(Is::Entry)? })
    }

    /// Its class as it entered.
    pub fn class(self) -> Class<'a> {
        self.entry.class().unwrap_or(Class::Use)
    }

    /// Where it first joined a crowd.
    pub fn join(self) -> Option<Event<'a>> {
        self.request.first(Is::JoinCrowd)
    }

    /// Each join of a crowd that it has left again, with that leaving.
    pub fn holds(self) -> impl Iterator<Item = (Event<'a>, Event<'a>)> {
        let all = |kind| self.request.events().filter(move |event| event.kind() == kind);
        all(Is::JoinCrowd).zip(all(Is::LeaveCrowd))
    }

    /// Where it released possession for the last time.
    pub fn exit(self) -> Option<Event<'a>> {
        self.request.first(Is::Exit)
    }
}
