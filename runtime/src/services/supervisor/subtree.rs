//! What a supervisor's handles know of the actors below it.
//!
//! A nested supervisor has started once the children that it knows of have, but a program may add
//! more to it just after. So each new child also waits for the last actor that was added below its
//! supervisor, at any depth. In a tree that is being built in one go, it waits however long that
//! takes. Once the program has awaited, it waits only for a grace. Independent children wait for nobody.

use std::iter::successors;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::{GRACE, Origin, Rules, start_limit};
use crate::activity::in_time;
use crate::life::{ActorCell, Core, Lifecycle, until};
use crate::message::Protocol;
use crate::steer::{Change, Choice};

pub(super) struct Subtree {
    parent: Option<Arc<Subtree>>,
    pub(super) origin: Origin,
    has_order: bool,
    /// How many children it has been given.
    added: AtomicU64,
    newest: Mutex<Option<Newest>>,
    /// Each child's task holds a receiver.
    living: Mutex<Option<watch::Sender<()>>>,
}

/// The actor that was last added below a supervisor.
struct Newest {
    actor: Weak<Core>,
    /// It is below one of the supervisor's children, and not one of them.
    is_nested: bool,
}

/// What a new child has to know.
pub(super) struct Place {
    /// The program has awaited since it spawned the supervisor above the child's own.
    pub(super) is_late: bool,
    pub(super) predecessor: Option<Predecessor>,
    /// To be dropped once the child has ended.
    pub(super) alive: watch::Receiver<()>,
}

/// Who has to have tried its start before a child's first.
pub(super) struct Predecessor {
    actor: Option<Weak<Core>>,
    is_limited: bool,
}

impl Predecessor {
    pub(super) async fn tried(self, child: &Core) {
        let (system, actor) = (&child.site.system, self.actor.and_then(|actor| actor.upgrade()));
        let tried =
            OptionFuture::from(actor.as_deref().map(|actor| until(actor, Lifecycle::has_tried)));
        let tried = system.await_choice(Choice::Started, child.site.id, tried);
        if self.is_limited {
            let limit = actor.as_deref().map_or(GRACE, start_limit);
            in_time(tried, system.sleep_when_polled(limit)).await;
        } else {
            tried.await;
        }
    }
}

impl Subtree {
    pub(super) fn new(parent: Option<Arc<Subtree>>, rules: Rules) -> Arc<Subtree> {
        let (origin, newest, living) = (Origin::here(), Mutex::default(), Mutex::default());
        let has_order = rules.has_order();
        Arc::new(Subtree { parent, origin, has_order, newest, living, added: AtomicU64::new(0) })
    }

    pub(super) fn added(&self) -> u64 {
        self.added.load(Ordering::Relaxed)
    }

    pub(super) fn add(&self, supervisor: &Core, child: &Arc<Core>) -> Place {
        self.added.fetch_add(1, Ordering::Relaxed);
        let newest = |is_nested| Newest { actor: Arc::downgrade(child), is_nested };
        let alive = self.living.lock().get_or_insert_default().subscribe();
        if !self.has_order {
            return Place { is_late: false, predecessor: None, alive };
        }
        let above = successors(self.parent.as_deref(), |at| at.parent.as_deref());
        for above in above.take_while(|above| above.has_order) {
            *above.newest.lock() = Some(newest(true));
        }
        let last = self.newest.lock().replace(newest(false));
        let follows_a_branch = last.as_ref().is_some_and(|last| last.is_nested);
        let is_late = |since: Option<&Subtree>, of: &Core| {
            let has_awaited = since.is_some_and(|since| since.origin.has_awaited());
            child.site.system.observe_rare(Choice::Late, Some(of.site.id), has_awaited)
        };
        Place {
            is_late: is_late(self.parent.as_deref(), supervisor),
            predecessor: Some(Predecessor {
                actor: last.map(|last| last.actor),
                is_limited: is_late(follows_a_branch.then_some(self), child),
            }),
            alive,
        }
    }

    /// The supervisor's last act. It has dropped its records of its children, which ends them.
    pub(super) async fn outlive_children<P: Protocol>(&self, own: &ActorCell<P>) {
        // The records of those that it never adopted are in its mail.
        own.bounce_all();
        let living = self.living.lock().take();
        let gone = OptionFuture::from(living.as_ref().map(watch::Sender::closed));
        own.site.system.await_choice(Choice::Alone, own.site.id, gone).await;
        own.core().await_change(Change::Stop).await;
    }
}
