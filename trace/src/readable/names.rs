//! What to call an id, as far as recent events have said.
//!
//! An event has only ids, and so have the messages and continuations that cause them. So names are noted as
//! events pass. The table forgets what has not been named for a while, and that goes by the start of its id.

use std::mem;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::ShortType;
use crate::{Event, Id, Name};

/// It has up to twice this many.
const RECENT: usize = 4096;

#[derive(Debug, Default)]
pub(crate) struct Names(Mutex<Option<Box<Tables>>>);

#[derive(Debug, Default)]
struct Tables {
    newer: FxHashMap<Id, Known>,
    older: FxHashMap<Id, Known>,
}

#[derive(Clone, Debug)]
pub(super) struct Known {
    pub(super) title: Name,
    /// For a message, whoever it was sent to. That is who acts as it is handled.
    pub(super) handler: Option<Name>,
    /// For a request, the title of the last message that it was passed on in.
    pub(super) sequel: Option<Name>,
}

/// Enough of an id to find it by.
pub(super) fn short(id: Id) -> String {
    format!("{id:.8}")
}

impl Tables {
    fn insert(&mut self, id: Id, known: Known) {
        if self.newer.len() == RECENT {
            self.older = mem::take(&mut self.newer);
        }
        self.newer.insert(id, known);
    }

    fn get(&mut self, id: Id) -> Option<Known> {
        let promoted = |tables: &mut Tables| {
            tables.older.remove(&id).inspect(|known| tables.insert(id, known.clone()))
        };
        self.newer.get(&id).cloned().or_else(|| promoted(self))
    }

    fn name(&mut self, id: Id, title: Name) {
        self.insert(id, Known { title, handler: None, sequel: None });
    }
}

impl Names {
    /// Notes what the events of one step say, and the name of the `place` that has them.
    pub(crate) fn learn<'a>(
        &self,
        place: Option<(Id, &Name)>,
        events: impl Iterator<Item = &'a Event>,
    ) {
        let mut tables = self.0.lock();
        let tables = tables.get_or_insert_default();
        place.into_iter().for_each(|(id, name)| tables.name(id, name.clone()));
        for event in events {
            match event {
                Event::Spawn { child, name: Some(name), .. } => tables.name(*child, name.clone()),
                Event::Spawn { child, kind, .. } => {
                    tables.name(*child, format!("{} {}", kind.word(), short(*child)).into())
                }
                Event::Send { msg, req, to, message_type, label, .. } => {
                    let label = label.as_ref().map(|label| format!(" {label}")).unwrap_or_default();
                    let title: Name = format!("{}{label}", ShortType(message_type)).into();
                    let handler = tables.get(*to).map(|to| to.title);
                    if let Some(first) = tables.get(*req).filter(|_| req != msg) {
                        tables.insert(*req, Known { sequel: Some(title.clone()), ..first });
                    }
                    tables.insert(*msg, Known { title, handler, sequel: None });
                }
                Event::Entry { req, op, label, .. } if tables.get(*req).is_none() => {
                    let label = label.as_deref().map_or_else(|| short(*req), str::to_owned);
                    tables.name(*req, format!("{op} {label}").into());
                }
                _ => {}
            }
        }
    }

    /// Forgets a request for a guard that has ended, or a lock would keep thousands.
    pub(crate) fn forget(&self, event: &Event) {
        if let Event::Reply { req, .. } | Event::Complaint { req, .. } = event
            && let Some(tables) = &mut *self.0.lock()
            && tables.get(*req).is_some_and(|known| known.handler.is_none())
        {
            tables.newer.remove(req);
        }
    }

    pub(super) fn get(&self, id: Id) -> Option<Known> {
        self.0.lock().as_mut()?.get(id)
    }
}
