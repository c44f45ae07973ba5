//! What to call an id in front of people.

use std::borrow::Cow;

use hashbrown::HashMap;

use super::store::{Ix, Store};
use super::symbols::Sym;
use super::{EventKind, Log};
use crate::Kind;

pub(super) struct Spawns {
    by_id: HashMap<Sym, Ix>,
    /// How many have each name.
    namesakes: HashMap<Sym, u32>,
}

impl Spawns {
    pub(super) fn new(store: &Store) -> Spawns {
        let (mut by_id, mut namesakes) = (HashMap::new(), HashMap::new());
        for (ix, _) in store.iter().filter(|(_, record)| record.kind == EventKind::Spawn) {
            // It is restated after each gap.
            let is_new =
                store.sym(ix, Sym::CHILD).is_some_and(|id| by_id.try_insert(id, ix).is_ok());
            if let Some(name) = store.sym(ix, Sym::NAME).filter(|_| is_new) {
                *namesakes.entry(name).or_default() += 1;
            }
        }
        Spawns { by_id, namesakes }
    }
}

/// Enough of an id to find it by.
pub(super) fn shorten(id: &str) -> &str {
    let is_hash = id.len() >= 16 && id.bytes().skip(1).all(|byte| byte.is_ascii_hexdigit());
    id.get(..8).filter(|_| is_hash).unwrap_or(id)
}

impl Log {
    /// Whether `name` is `id` itself, the name that it was given, or its [title](Self::title).
    pub fn goes_by(&self, id: &str, name: &str) -> bool {
        let symbols = &self.store.symbols;
        let given = symbols.find(id).and_then(|id| self.name_of(id));
        id == name
            || given.is_some_and(|given| symbols.text(given) == name)
            || self.title(id) == name
    }

    /// What to call `id`: its name, with the start of the id if others have that name too, or
    /// else what kind of thing it is.
    pub fn title<'a>(&'a self, id: &'a str) -> Cow<'a, str> {
        self.store.symbols.find(id).map_or(id.into(), |id| self.title_of(id, Sym::AT))
    }

    /// Whether `actor` is one of `family`'s. A window may not say who spawned it, and then it is taken to be.
    pub(crate) fn is_in_family(&self, actor: Sym, family: Sym) -> bool {
        let [actor, spawn] = [actor, family].map(|id| self.spawns.by_id.get(&id).copied());
        spawn.is_some_and(|spawn| self.store.spawned(spawn) == Some(Kind::Family))
            && actor.and_then(|spawn| self.store[spawn].by).is_none_or(|by| by == family)
    }

    pub(crate) fn name_of(&self, id: Sym) -> Option<Sym> {
        self.store.sym(*self.spawns.by_id.get(&id)?, Sym::NAME)
    }

    /// The title of the id in the field `key`. A request has the id of its first message, and only
    /// as a request does that go by its label.
    pub(crate) fn title_of(&self, id: Sym, key: Sym) -> Cow<'_, str> {
        let text = |sym| self.store.symbols.text(sym);
        let short = shorten(text(id));
        let Some(&spawn) = self.spawns.by_id.get(&id) else {
            let request = self.request_named(id).filter(|_| key == Sym::REQ);
            return request.and_then(|request| request.label()).unwrap_or(short).into();
        };
        match self.name_of(id) {
            Some(name) if self.spawns.namesakes[&name] == 1 => text(name).into(),
            name => {
                let word = name.or_else(|| self.store.sym(spawn, Sym::KIND)).map_or("", text);
                format!("{word}#{short}").into()
            }
        }
    }
}
