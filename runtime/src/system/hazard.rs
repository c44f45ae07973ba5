//! Finds what a replay could not repeat, while there is still time to mend it.

use std::fmt;
use std::panic::Location;
use std::sync::OnceLock;

use frontdesk_trace::plumbing::{Escaped, Warning};
use frontdesk_trace::{Id, Kind, Name};
use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::reports::{BACKLOG, Subscribers};
use super::{Reports, System};
use crate::activity::Foreign;
use crate::activity::survey::Opened;
use crate::life::Core;

const FOREIGN_WAIT: &str = "waits for a timer, channel, socket or task that is not recorded: use \
    `System::sleep` or `System::timeout`, an actor or a `csp` channel, `net`, `spawn_task` or `System::input`";

/// Something that a program does, and that a replay of it could not repeat. See [`System::hazards`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hazard {
    /// The id of the actor or task.
    pub id: Id,
    /// An actor's name, or else `the task` or `the root scope`.
    pub name: Name,
    /// The type of the message that an actor was handling.
    pub message_type: Option<&'static str>,
    /// Where a task was spawned, a future piped or a stream attached.
    pub location: Option<&'static Location<'static>>,
    /// What it does, and what to do instead.
    pub what: Name,
}

impl Hazard {
    pub(crate) fn of_actor(actor: &Core, what: Name) -> Hazard {
        let (id, name) = (actor.site.id, actor.site.name.clone());
        Hazard { id, name, message_type: actor.at_work_on(), location: None, what }
    }

    fn who(&self) -> String {
        let handling = self.message_type.map(|name| format!(", handling {name},"));
        let from = self.location.map(|location| format!(" from {location}"));
        format!("{}{}", Escaped(&self.name), handling.or(from).unwrap_or_default())
    }
}

impl fmt::Display for Hazard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.who(), Escaped(&self.what))
    }
}

/// A place in the program: of a task, of a handler, or else an actor's hooks.
#[derive(PartialEq, Eq, Hash)]
enum Origin {
    Task(&'static Location<'static>),
    Handler(&'static str),
    Hooks(Name),
}

#[derive(Default)]
pub(super) struct Hazards {
    strictness: OnceLock<Opened>,
    reported: Mutex<FxHashSet<(Origin, Name)>>,
    subscribers: Subscribers<Hazard>,
}

impl System {
    /// From now on, reports as a [`Hazard`] each actor or task that is woken by something which is not recorded, such as a
    /// timer, channel, socket or task of tokio's. Inside an [`input`](Self::input) that is fine.
    ///
    /// It needs no recorder. Each poll then takes an allocation or two, so it is meant for tests and staging.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// let system = frontdesk::System::new("staging").strict();
    /// let mut hazards = system.hazards();
    /// system.run(tokio::time::sleep(std::time::Duration::from_millis(5))).await;
    /// assert!(hazards.try_recv().unwrap().to_string().starts_with("the root scope from "));
    /// # }
    /// ```
    #[must_use]
    pub fn strict(self) -> System {
        self.0.hazards.strictness.get_or_init(Opened::for_strictness);
        self
    }

    /// Observes the hazards that a [strict](Self::strict) system or a checkpointed actor finds. They also go to `tracing`
    /// as warnings. Each is reported once for its place in the program, and 1,024 are in all.
    pub fn hazards(&self) -> Reports<Hazard> {
        self.0.hazards.subscribers.join(BACKLOG, |hazard| hazard.id)
    }

    pub(crate) fn is_strict(&self) -> bool {
        self.0.hazards.strictness.get().is_some()
    }

    pub(crate) fn report_task(
        &self,
        foreign: Foreign,
        id: Id,
        kind: Kind,
        location: &'static Location<'static>,
    ) {
        let name = if kind == Kind::Root { "the root scope" } else { "the task" }.into();
        let (location, what) = (Some(location), FOREIGN_WAIT.into());
        self.report_foreign(foreign, Hazard { id, name, message_type: None, location, what });
    }

    #[cold]
    pub(crate) fn report_actor(&self, foreign: Foreign, actor: &Core) {
        self.report_foreign(foreign, Hazard::of_actor(actor, FOREIGN_WAIT.into()));
    }

    fn report_foreign(&self, foreign: Foreign, hazard: Hazard) {
        let system = self.clone();
        foreign.watch(move || system.report_hazard(hazard.clone()));
    }

    #[cold]
    pub(crate) fn report_hazard(&self, hazard: Hazard) {
        let Hazards { reported, subscribers, .. } = &self.0.hazards;
        let origin = hazard.location.map(Origin::Task).or(hazard.message_type.map(Origin::Handler));
        let key =
            (origin.unwrap_or_else(|| Origin::Hooks(hazard.name.clone())), hazard.what.clone());
        let mut reported = reported.lock();
        if reported.len() < BACKLOG && reported.insert(key) {
            drop(reported);
            self.tracer().warn(Warning::Hazard { who: &hazard.who(), what: &hazard.what });
            subscribers.tell(|| hazard);
        }
    }
}
