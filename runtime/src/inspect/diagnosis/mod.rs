//! Deadlocks and long waits: see [`System::diagnose`].

mod analysis;
mod graph;

use std::fmt;
use std::time::Duration;

use frontdesk_trace::plumbing::{Escaped, Occasion};
use frontdesk_trace::{Id, Name};
use tokio::task::AbortHandle;
use tokio::time::sleep;

pub use self::graph::Graph;
pub(crate) use self::graph::Node;
use self::graph::Vertex;
use crate::activity::Want;
use crate::inspect::Survey;
use crate::system::System;

/// How long tasks have to say what they wait for. One that is too busy to is not deadlocked.
pub(crate) const TIME_TO_ANSWER: Duration = Duration::from_millis(20);
/// How many cycles, and how many long waits, a diagnosis displays.
const SHOWN: usize = 20;

/// Who waits for whom in a system. It displays as a report for people to read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnosis {
    /// Those that are certain come first.
    pub cycles: Vec<Cycle>,
    /// Each wait that has lasted, in a cycle or not, but for those for the end of something.
    pub long_waits: Vec<Wait>,
}

/// Waits of which each is held up by the next, and the last by the first.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cycle {
    /// Whether it is a deadlock. If not, it may yet be broken: by a timeout or something else that
    /// one of its members also waits for, or because a guard, a continuation or the end of a
    /// channel has changed hands.
    pub is_certain: bool,
    /// The waits, each with the one blocker that the cycle goes on through.
    pub waits: Vec<Wait>,
}

/// One wait.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wait {
    /// Who waits.
    pub waiter: Party,
    /// For what.
    pub want: Want,
    /// The name of the actor, serializer, channel or task where it waits.
    pub at: Name,
    /// Up to eight of those that hold it up, as far as they are known.
    pub blockers: Vec<Party>,
}

/// An actor, a handler, a task, or a request whose sender is not known.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Party {
    /// Its id.
    pub id: Id,
    /// An actor's name or where a task was spawned, and which of its requests is meant.
    pub title: String,
}

impl Diagnosis {
    /// Whether there is a cycle that is [certain](Cycle::is_certain).
    pub fn is_deadlocked(&self) -> bool {
        self.cycles.iter().any(|cycle| cycle.is_certain)
    }

    /// Whether it has nothing to tell.
    pub fn is_clear(&self) -> bool {
        self.cycles.is_empty() && self.long_waits.is_empty()
    }
}

/// Watches a system until it is dropped. See [`System::watchdog`].
#[derive(Debug)]
#[must_use = "it stops watching when it is dropped"]
pub struct Watchdog(Option<AbortHandle>);

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.0.iter().for_each(AbortHandle::abort);
    }
}

impl System {
    /// Finds the waits that last for all of the next `patience`, and the cycles among them: through
    /// asks, full mailboxes, queues, crowds, channels, joins and tasks.
    ///
    /// It stops nothing, and costs nothing until it is called. It wakes each task and busy actor of
    /// the system twice. `docs/deadlocks.md` says what it cannot see.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with its timers enabled.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use frontdesk::Serializer;
    /// use frontdesk::policies::Fcfs;
    ///
    /// frontdesk::testkit::run(async |system| {
    ///     system.spawn_task(async {
    ///         let table = Serializer::new("table", Fcfs::new(), ());
    ///         let _first = table.write().await;
    ///         let _second = table.write().await;
    ///     });
    ///     assert!(system.diagnose(Duration::from_secs(1)).await.is_deadlocked());
    /// });
    /// ```
    pub async fn diagnose(&self, patience: Duration) -> Diagnosis {
        let earlier = self.look().await;
        sleep(patience).await;
        self.look().await.since(&earlier)
    }

    /// [Diagnoses](Self::diagnose) the system again and again, and calls `report` when there is
    /// something to tell that differs from the last time.
    ///
    /// At a deadlock, a [flight recorder](frontdesk_trace::Recorder::flight) saves its window.
    ///
    /// It does nothing in a replay or a simulation, which report a standstill themselves.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn watchdog(
        &self,
        patience: Duration,
        mut report: impl FnMut(&Diagnosis) + Send + 'static,
    ) -> Watchdog {
        let system = self.clone();
        let watch = async move {
            let (mut earlier, mut last) = (system.look().await, Diagnosis::default());
            loop {
                sleep(patience).await;
                let now = system.look().await;
                let diagnosis = now.since(&earlier);
                if !diagnosis.is_clear() && diagnosis != last {
                    let is_new = |cycle: &&Cycle| cycle.is_certain && !last.cycles.contains(cycle);
                    if let Some(cycle) = diagnosis.cycles.iter().find(is_new) {
                        let waits = cycle.waits.iter().map(Wait::to_string).collect::<Vec<_>>();
                        let reason = || format!("a deadlock: {}", waits.join("; "));
                        system.tracer().note_incident(Occasion::Deadlock, &reason);
                    }
                    report(&diagnosis);
                }
                (earlier, last) = (now, diagnosis);
            }
        };
        Watchdog((!self.is_steered()).then(|| tokio::spawn(watch).abort_handle()))
    }

    async fn look(&self) -> Graph {
        let survey = Survey::open(self);
        sleep(TIME_TO_ANSWER).await;
        Graph::of(survey)
    }
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts: Vec<_> = self.cycles.iter().take(SHOWN).map(Cycle::to_string).collect();
        if self.cycles.len() > SHOWN {
            parts.push(format!("and {} more cycles", self.cycles.len() - SHOWN));
        }
        let is_shown = |wait: &Wait| {
            let mut shown = self.cycles.iter().take(SHOWN).flat_map(|cycle| &cycle.waits);
            shown.any(|other| {
                (&other.waiter, other.want, &other.at) == (&wait.waiter, wait.want, &wait.at)
            })
        };
        let others: Vec<_> = self.long_waits.iter().filter(|wait| !is_shown(wait)).collect();
        parts.extend((!others.is_empty()).then(|| "long waits:".into()));
        parts.extend(others.iter().take(SHOWN).map(|wait| format!("  {wait}")));
        if others.len() > SHOWN {
            parts.push(format!("  and {} more", others.len() - SHOWN));
        }
        if parts.is_empty() { f.write_str("no long waits") } else { f.write_str(&parts.join("\n")) }
    }
}

impl fmt::Display for Cycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_certain { "deadlock:" } else { "a cycle that may yet be broken:" })?;
        self.waits.iter().try_for_each(|wait| write!(f, "\n  {wait}"))
    }
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at = Escaped(&self.at).to_string();
        write!(f, "{} awaits {} {at}", self.waiter.title, self.want.words())?;
        let blockers: Vec<_> = self.blockers.iter().map(|blocker| &*blocker.title).collect();
        let is_on_a_channel = matches!(self.want, Want::Sender | Want::Receiver);
        match blockers[..] {
            [] if is_on_a_channel => f.write_str(", and it is not known who has that end"),
            _ if is_on_a_channel => write!(f, ", which was last with {}", blockers.join(" and ")),
            [] => Ok(()),
            [only] if only == at => Ok(()),
            _ => write!(f, ", held up by {}", blockers.join(" and ")),
        }
    }
}
