//! Finds out whose some activities are.

use std::panic::Location;

use frontdesk_trace::plumbing::Escaped;
use frontdesk_trace::{Id, Kind};
use rustc_hash::FxHashMap;

use super::Roster;
use crate::life::{Core, State};
use crate::mailbox::Queue;

/// Enough of an id to tell it from those beside it.
pub(super) fn short(id: Id) -> String {
    id.to_string()[..8].into()
}

/// What people are told of a root scope, a task or a branch that began at `location`.
pub(super) fn of_scope(id: Id, kind: Kind, location: &Location<'_>) -> String {
    let short = short(id);
    match kind {
        Kind::Root => "the root scope".into(),
        Kind::Branch => format!("branch#{short} from {location}"),
        _ => format!("task#{short} from {location}"),
    }
}

/// The activities that are asked about, each with its title once that is known.
pub(crate) struct Titles(FxHashMap<Id, Option<String>>);

impl Titles {
    /// It knows of those that are scopes. Actors are yet to be [shown](Self::show) to it.
    pub(crate) fn new(roster: &Roster, activities: impl Iterator<Item = Id>) -> Titles {
        let mut titles: FxHashMap<_, _> = activities.map(|id| (id, None)).collect();
        if !titles.is_empty() {
            for (id, kind, location) in roster.scopes(|id| titles.contains_key(&id)) {
                titles.insert(id, Some(of_scope(id, kind, location)));
            }
        }
        Titles(titles)
    }

    pub(crate) fn show(&mut self, actor: &Core, state: &State<dyn Queue>) {
        if self.0.is_empty() {
            return;
        }
        for id in actor.activities(state) {
            self.0.entry(id).and_modify(|it| *it = Some(Escaped(&actor.site.name).to_string()));
        }
    }

    pub(crate) fn get(&self, activity: Option<Id>) -> String {
        let Some(id) = activity else { return "a task outside the system".into() };
        let known = self.0.get(&id).cloned().flatten();
        known.unwrap_or_else(|| format!("handler#{}", short(id)))
    }
}
