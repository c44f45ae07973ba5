//! What a supervisor's handles know of the actors below it.
//!
//! A nested supervisor has started once the children that it knows of have, but a program may add
//! more to it just after. So each new child also waits for the last actor that was added below its
//! supervisor, at any depth. In a tree that is being built in one go, it waits however long that
//! takes. Once the program has awaited, it waits only for a grace.

use std::iter::successors;
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{self, ThreadId};
use std::time::Duration;

use frontdesk_trace::log::EventKind as Is;
use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use super::child::{GRACE, start_limit};
use crate::Protocol;
use crate::budget::in_time;
use crate::inbox::Inbox;
use crate::mailbox::{Core, Mailbox};
use crate::steer::Matter;

/// See [`Origin::has_awaited`].
const ONE_GO: Duration = Duration::from_millis(25);

pub(super) struct Lineage {
    parent: Option<Arc<Lineage>>,
    origin: Arc<Origin>,
    newest: Mutex<Option<Newest>>,
    /// Each child's task holds a receiver.
    living: Mutex<Option<watch::Sender<()>>>,
}

/// The actor that was last added below a supervisor.
struct Newest {
    actor: Weak<Core>,
    /// That of the supervisor's child that it is below, unless it is a child itself.
    branch: Option<Arc<Origin>>,
}

/// Where and when a supervisor was spawned.
struct Origin {
    thread: ThreadId,
    time: Instant,
    first_polled_on: OnceLock<ThreadId>,
}

impl Origin {
    /// Whether the code that spawned the supervisor has awaited since, or other code is running.
    ///
    /// It has if its thread has run the supervisor's task. If another worker has, that shows
    /// nothing, and tokio has no other sign to give. Then it is taken to have after [`ONE_GO`].
    fn has_awaited(&self) -> bool {
        let shows_it = |&poller: &ThreadId| poller == self.thread || self.time.elapsed() >= ONE_GO;
        thread::current().id() != self.thread || self.first_polled_on.get().is_some_and(shows_it)
    }
}

/// What a new child has to know.
pub(super) struct Place {
    /// It was added to a nested supervisor after its program had awaited.
    pub(super) is_late: bool,
    pub(super) elder: Elder,
    /// To be dropped once the child has ended.
    pub(super) alive: watch::Receiver<()>,
}

/// Who has to have tried its start before a child's first.
pub(super) struct Elder {
    actor: Option<Weak<Core>>,
    is_limited: bool,
}

impl Elder {
    pub(super) async fn tried(self, child: &Core) {
        let (system, actor) = (&child.site.system, self.actor.and_then(|actor| actor.upgrade()));
        let tried = OptionFuture::from(actor.as_deref().map(Core::tried));
        let tried = system.heed(Matter::Started, child.site.id, tried);
        if self.is_limited {
            let limit = actor.as_deref().map_or(GRACE, start_limit);
            in_time(tried, system.sleep_when_polled(limit)).await;
        } else {
            tried.await;
        }
    }
}

impl Lineage {
    pub(super) fn new(parent: Option<Arc<Lineage>>) -> Arc<Lineage> {
        let (thread, time) = (thread::current().id(), Instant::now());
        let origin = Arc::new(Origin { thread, time, first_polled_on: OnceLock::new() });
        Arc::new(Lineage { parent, origin, newest: Mutex::default(), living: Mutex::default() })
    }

    /// The supervisor's task calls this as it begins.
    pub(super) fn note_first_poll(&self) {
        self.origin.first_polled_on.get_or_init(|| thread::current().id());
    }

    pub(super) fn add(&self, supervisor: &Core, child: &Arc<Core>) -> Place {
        let newest = |branch| Newest { actor: Arc::downgrade(child), branch };
        for below in successors(Some(self), |at| at.parent.as_deref()) {
            if let Some(above) = &below.parent {
                *above.newest.lock() = Some(newest(Some(below.origin.clone())));
            }
        }
        let last = self.newest.lock().replace(newest(None));
        let (actor, branch) = last.map(|last| (last.actor, last.branch)).unzip();
        let is_late = |origin: Option<&Origin>, of: &Core| {
            let has_awaited = origin.is_some_and(Origin::has_awaited);
            child.site.system.notice(Matter::Late, Some(of.site.id), has_awaited)
        };
        Place {
            is_late: is_late(self.parent.as_ref().map(|_| &*self.origin), supervisor),
            elder: Elder { actor, is_limited: is_late(branch.flatten().as_deref(), child) },
            alive: self.living.lock().get_or_insert_default().subscribe(),
        }
    }

    /// The supervisor's last act. It has dropped its records of its children, which ends them.
    pub(super) async fn outlive_children<P: Protocol>(&self, own: &Mailbox<P>) {
        // The records of those that it never adopted are in its mail.
        own.bounce_all();
        let living = self.living.lock().take();
        let gone = OptionFuture::from(living.as_ref().map(watch::Sender::closed));
        own.site.system.heed(Matter::Alone, own.site.id, gone).await;
        own.core().turn(Is::Stop).await;
    }
}
