//! A node's time as the owner of a singleton or a shard, within its system.
//!
//! All that the elector decides comes here as an input, so an owner's log replays alone.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::plumbing::{
    Core, Life, Signal, SystemExt, Term, contain, ended, spawned_by,
};
use frontdesk_runtime::{Exit, System};
use tokio::sync::mpsc;
use tokio::time::{self, Instant};

use super::table::Form;
use super::{Post, Start};
use crate::Fence;
use crate::backlog::Backlog;
use crate::wire::Gate;

/// How often an owner that is leaving looks whether its leases are back.
const LOOK_AGAIN: Duration = Duration::from_millis(5);

/// One node's time as the owner of a singleton, or of one shard of a family. See [`Node::offer`](crate::Node::offer).
#[derive(Clone, Copy, Debug)]
pub struct Tenure {
    shard: u32,
    fence: Fence,
}

impl Tenure {
    /// Its number, which is higher than that of every earlier owner. Send it with each operation on a store, and let
    /// that [check](crate::Fencing) it.
    pub fn fence(&self) -> Fence {
        self.fence
    }

    /// Which shard it is, counting from 0. A singleton has only that one.
    pub fn shard(&self) -> u32 {
        self.shard
    }
}

/// The right to serve a shard. The elector gives that up once this is dropped.
pub(super) struct Title {
    pub(super) gate: Arc<Gate>,
    pub(super) ending: Ending,
    elector: mpsc::UnboundedSender<Ending>,
}

#[derive(Clone, Copy)]
pub(super) struct Ending {
    pub(super) shard: u32,
    /// For how long its leases may last, if that is known.
    pub(super) leases: Option<Duration>,
}

impl Title {
    pub(super) fn new(
        shard: u32,
        gate: Arc<Gate>,
        elector: mpsc::UnboundedSender<Ending>,
    ) -> Title {
        Title { gate, ending: Ending { shard, leases: None }, elector }
    }
}

impl Drop for Title {
    fn drop(&mut self) {
        let _ = self.elector.send(self.ending);
    }
}

/// Serves until the gate is closed, and then ends all that it has started. A replay has no title.
pub(super) async fn serve(
    post: Arc<Post>,
    start: Start,
    (shard, fence): (u32, Fence),
    mut title: Option<Title>,
) {
    let Post { node, name, route, rules, stand_in } = &*post;
    let gate = title.as_ref().map_or_else(|| Arc::new(Gate::new()), |title| title.gate.clone());
    let (system, term) = (node.system(), gate.office.as_ref().map(|office| office.term.clone()));
    let mut service = None;
    let mut actors = spawned_by(|| match contain(None, || start(&Tenure { shard, fence })) {
        Ok(started) => service = Some(started),
        Err(panic) => system.report_crash(stand_in.crash(Exit::Panicked(panic))),
    });
    let offered = service.as_ref().and_then(|service| service.life.clone());
    for actor in offered.iter().flat_map(|life| life.clone().actors()) {
        if !actors.iter().any(|spawned| Arc::ptr_eq(spawned, &actor)) {
            actors.insert(0, actor);
        }
    }
    for (actor, term) in actors.iter().flat_map(|actor| Some(actor).zip(term.clone())) {
        actor.limit_to(term);
    }
    let watch = system.spawn_task(end_with_term(system.clone(), term, actors.clone()));

    let stopped = async move {
        match offered {
            Some(offered) => _ = ended(&*offered).await,
            None => pending().await,
        }
    };
    if let Some(service) = service
        && let Ok(backlog) =
            Backlog::open(node, name, (route, shard as usize), gate.clone(), stopped).await
    {
        // It may be waiting for room in the mailbox of an actor that is stuck.
        system.spawn_task((service.work)(backlog));
        system.input("closed", gate.closed()).await;
    }
    if rules.form == Form::Serializer {
        let leases = node.outside("leases", |wire| async move {
            let (end, mut shift) = (Instant::now() + rules.lease, wire.shift());
            let back = async {
                // No lease is given or renewed once this is done.
                wire.close_gate(&gate);
                while wire.has_lease(Some(&gate)) {
                    time::sleep(LOOK_AGAIN).await;
                }
            };
            tokio::select! {
                _ = time::timeout_at(end, back) => Duration::ZERO,
                () = async { shift.closed().await; time::sleep(wire.patience / 2).await } => end - Instant::now(),
            }
        });
        let leases = leases.await;
        title.iter_mut().for_each(|title| title.ending.leases = Some(leases));
    }
    for actor in &actors {
        end(system, &**actor, rules.grace).await;
    }
    watch.cancel();
}

async fn end_with_term(system: System, term: Option<Arc<Term>>, actors: Vec<Arc<Core>>) {
    let over = async {
        match term {
            Some(term) => term.over().await,
            None => pending().await,
        }
    };
    system.input("term", over).await;
    actors.iter().for_each(|actor| actor.signal(Signal::Close(Exit::TermEnded)));
}

/// Drains an actor, interrupts it after `grace`, and kills it after as long again.
async fn end(system: &System, life: &Core, grace: Duration) {
    life.signal(Signal::Drain { for_shutdown: false });
    for signal in [Signal::Interrupt(Exit::Overdue), Signal::Kill] {
        if system.timeout(grace, ended(life)).await.is_ok() {
            return;
        }
        life.signal(Signal::Close(Exit::Stopped));
        life.signal(signal);
    }
    ended(life).await;
}
