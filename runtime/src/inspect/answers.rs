//! Asks a system's waiting code what it waits for, and keeps the answers.

use std::collections::BTreeMap;

use frontdesk_trace::{Id, Name};
use parking_lot::Mutex;
use slab::Slab;

use crate::activity::survey::Opened;
use crate::activity::{Activity, Fact, Holder};
use crate::complaint::wake;
use crate::life::running;
use crate::system::System;

impl Holder {
    /// The holder of what the running `activity` uses.
    pub fn of(activity: Id) -> Holder {
        running::with(|actor| Holder::Actor(actor.site.id)).unwrap_or(Holder::Activity(activity))
    }
}

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) activity: Id,
    /// The actor whose code it is.
    pub(crate) actor: Option<Name>,
    pub(crate) fact: Fact,
}

/// For each open survey of a system, what each activity has said in its last poll.
#[derive(Default)]
pub(crate) struct Surveys(Mutex<Slab<BTreeMap<Id, Vec<Entry>>>>);

/// An open survey.
#[derive(Debug)]
pub struct Survey<'a> {
    pub(crate) system: &'a System,
    key: usize,
    _opened: Opened,
}

impl<'a> Survey<'a> {
    /// Wakes all that waits, to have it answer.
    pub fn open(system: &'a System) -> Survey<'a> {
        // All code is slower while it is open, and finding these takes long if there are many.
        let mut busy = system.roster().actors_with_keyed();
        busy.retain(|actor| actor.is_busy());
        let key = system.surveys().0.lock().insert(BTreeMap::new());
        let survey = Survey { system, key, _opened: Opened::for_survey() };
        system.roster().waiters().into_iter().for_each(wake);
        busy.iter().for_each(|actor| actor.wake_if_busy());
        survey
    }

    pub(crate) fn entries(&self) -> Vec<Entry> {
        std::mem::take(&mut self.system.surveys().0.lock()[self.key])
            .into_values()
            .flatten()
            .collect()
    }
}

impl Drop for Survey<'_> {
    fn drop(&mut self) {
        self.system.surveys().0.lock().remove(self.key);
    }
}

impl System {
    pub(crate) fn is_surveyed(&self) -> bool {
        !self.surveys().0.lock().is_empty()
    }

    /// Tells the open surveys what the running activity says. With `None` it takes back what it said,
    /// but for its branches: a large join polls only those that were woken.
    pub(crate) fn answer_surveys(&self, fact: Option<Fact>) {
        let Some(activity) = Activity::next_stamp(self.id()).map(|stamp| stamp.by) else { return };
        let actor = running::with(|actor| actor.site.name.clone());
        for (_, survey) in self.surveys().0.lock().iter_mut() {
            let entries = survey.entry(activity).or_default();
            match fact.clone() {
                Some(fact) => entries.push(Entry { activity, actor: actor.clone(), fact }),
                None => entries.retain(|entry| matches!(entry.fact, Fact::Joins(_))),
            }
        }
    }
}
