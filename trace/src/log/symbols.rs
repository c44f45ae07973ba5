//! Each text of a log, kept once and known by a number.

use std::hash::BuildHasher;
use std::num::NonZeroU32;

use hashbrown::{DefaultHashBuilder, HashTable};

use crate::Id;
use crate::id::IdExt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Sym(NonZeroU32);

impl Sym {
    const fn nth(index: u32) -> Sym {
        Sym(NonZeroU32::MIN.saturating_add(index))
    }

    pub(crate) fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

macro_rules! known {
    ($($name:ident $text:literal)*) => {
        #[expect(non_camel_case_types, clippy::upper_case_acronyms)]
        enum Known { $($name),* }

        /// The texts that have the same number in every log.
        impl Sym {
            $(#[allow(dead_code, reason = "some are known only to be found quickly")]
            pub(crate) const $name: Sym = Sym::nth(Known::$name as u32);)*

            /// For a literal, this is a constant.
            #[inline(always)]
            pub(crate) fn known(text: &str) -> Option<Sym> {
                match text {
                    $($text => Some(Sym::$name),)*
                    _ => None,
                }
            }
        }

        const KNOWN: &[&str] = &[$($text),*];
    };
}

known! {
    EVENT "event" AT "at" SEQ "seq" BY "by" N "n" REQ "req" MSG "msg" TO "to" CHILD "child"
    KIND "kind" NAME "name" OP "op" LABEL "label" QUEUE "queue" CROWD "crowd" AFTER "after"
    DISCIPLINE "discipline" PRIORITY "priority" FIFO "fifo" DOWNGRADE "downgrade" READ "read"
    WRITE "write" TURN "turn" KEY "key" NEWEST_FIRST "newest-first" PER_KEY "per-key"
    FIRST_READY "first-ready" TXN "txn" GUARD "guard" ROLE "role" INPUT "input" OUTPUT "output"
    SENDER "sender" SENDER_GUARD "sender_guard" RECEIVER "receiver" RECEIVER_GUARD "receiver_guard"
    FROM "from" OUTCOME "outcome" SENT "sent" RECEIVED "received" DROPPED "dropped"
    PACKET "packet" EPOCH "epoch" SERVED "served" WHAT "what" VALUE "value" ID "id"
    SYS "sys" MESSAGE_TYPE "message_type" CAUSE "cause" AT_ONCE "at_once" TIMER "timer" FOUND "found"
    REACH "reach" SOCKET "socket" DATA "data" MORE "more" WAITED "waited"
}

pub(crate) struct Symbols {
    text: String,
    /// Where each symbol's text begins, and where the last one's ends.
    bounds: Vec<usize>,
    /// With a part of the hash, so that neither a miss nor growing has to look at a text.
    table: HashTable<(u32, Sym)>,
    hasher: DefaultHashBuilder,
    /// For each symbol, the id that its text stands for.
    ids: Vec<Option<Id>>,
    /// By some of their bits, the ids that were interned last.
    recent: Vec<Option<(Id, Sym)>>,
}

const RECENT_IDS: usize = 4096;

/// The table wants both ends of a hash to vary.
fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Symbols {
    pub(crate) fn new() -> Symbols {
        let (text, table, hasher, ids, recent) = Default::default();
        let mut symbols = Symbols { text, bounds: vec![0], table, hasher, ids, recent };
        for text in KNOWN {
            symbols.intern(text);
        }
        symbols
    }

    pub(crate) fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    #[inline]
    pub(crate) fn id(&self, sym: Sym) -> Option<Id> {
        self.ids[sym.index()]
    }

    #[inline]
    pub(crate) fn text(&self, sym: Sym) -> &str {
        &self.text[self.bounds[sym.index()]..self.bounds[sym.index() + 1]]
    }

    pub(crate) fn find(&self, text: &str) -> Option<Sym> {
        self.find_hashed(self.hash(text), text)
    }

    /// [`find`](Self::find), for the name of a field.
    #[inline(always)]
    pub(crate) fn key(&self, name: &str) -> Option<Sym> {
        Sym::known(name).or_else(|| self.find(name))
    }

    pub(crate) fn intern(&mut self, text: &str) -> Sym {
        self.intern_as(text, || Id::parse(text))
    }

    #[inline]
    pub(crate) fn intern_id(&mut self, id: Id) -> Sym {
        self.recent.resize(RECENT_IDS, None);
        let place = (id.bits() >> 1) as usize % RECENT_IDS;
        if let Some((_, sym)) = self.recent[place].filter(|&(recent, _)| recent == id) {
            return sym;
        }
        let sym = id.with_text(|text| self.intern_as(text, || Some(id)));
        self.recent[place] = Some((id, sym));
        sym
    }

    fn intern_as(&mut self, text: &str, id: impl FnOnce() -> Option<Id>) -> Sym {
        let hash = self.hash(text);
        self.find_hashed(hash, text).unwrap_or_else(|| {
            let sym = Sym::nth(self.len() as u32);
            self.ids.push(id());
            self.text.push_str(text);
            self.bounds.push(self.text.len());
            self.table.insert_unique(widen(hash), (hash, sym), |&(hash, _)| widen(hash));
            sym
        })
    }

    fn hash(&self, text: &str) -> u32 {
        self.hasher.hash_one(text) as u32
    }

    fn find_hashed(&self, hash: u32, text: &str) -> Option<Sym> {
        let is_it = |&(other, sym): &(u32, Sym)| other == hash && self.text(sym) == text;
        self.table.find(widen(hash), is_it).map(|&(_, sym)| sym)
    }
}
