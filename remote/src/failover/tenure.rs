//! A node's time as the owner of a singleton or a shard, within its system.
//!
//! All that the elector decides comes here as an input, so an owner's log replays alone.

use std::cell::RefCell;
use std::fmt;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::plumbing::{AddressExt, Life, Signal, Term, ended};
use frontdesk_runtime::{Address, Exit, Protocol, System};
use tokio::sync::mpsc;
use tokio::time::{self, Instant};

use super::{Post, Start};
use crate::Fence;
use crate::backlog::Backlog;
use crate::wire::Gate;

/// How often an owner that is leaving looks whether its leases are back.
const LOOK_AGAIN: Duration = Duration::from_millis(5);

/// One node's time as the owner of a singleton, or of one shard of a family. See [`Node::offer`](crate::Node::offer).
pub struct Tenure {
    shard: u32,
    fence: Fence,
    /// `None` in a replay.
    term: Option<Arc<Term>>,
    lives: RefCell<Vec<Arc<dyn Life>>>,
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

    /// Holds another actor to the same term, such as a helper or a supervisor. In a hand-over it is drained after the
    /// one that is offered, and after those that are included later.
    pub fn include<P: Protocol>(&self, actor: &Address<P>) {
        self.include_life(actor.inbox().clone().into_life());
    }

    pub(super) fn include_life(&self, life: Arc<dyn Life>) {
        if let Some(term) = &self.term {
            life.clone().actors().iter().for_each(|actor| actor.limit_to(term.clone()));
        }
        self.lives.borrow_mut().push(life);
    }
}

impl fmt::Debug for Tenure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tenure").field("shard", &self.shard).field("fence", &self.fence).finish()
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
    let Post { node, name, route, rules } = &*post;
    let gate = title.as_ref().map_or_else(|| Arc::new(Gate::new()), |title| title.gate.clone());
    let term = gate.office.as_ref().map(|office| office.term.clone());
    let (system, (work, lives)) = (node.system(), {
        let tenure = Tenure { shard, fence, term: term.clone(), lives: RefCell::default() };
        (start(&tenure), Arc::<[_]>::from(tenure.lives.take()))
    });
    let watch = system.spawn_task(end_with_term(system.clone(), term, lives.clone()));

    let (offered, is_serializer) = (lives.last().cloned(), !rules.lease.is_zero());
    let stopped = async move {
        match offered.filter(|_| !is_serializer) {
            Some(offered) => _ = ended(&*offered).await,
            None => pending().await,
        }
    };
    if let Ok(backlog) =
        Backlog::open(node, name, (route, shard as usize), gate.clone(), stopped).await
    {
        // It may be waiting for room in the mailbox of an actor that is stuck.
        system.spawn_task(work(backlog));
        system.input("closed", gate.closed()).await;
    }
    if is_serializer {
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
    for life in lives.iter().rev() {
        end(system, &**life, rules.grace).await;
    }
    watch.cancel();
}

async fn end_with_term(system: System, term: Option<Arc<Term>>, lives: Arc<[Arc<dyn Life>]>) {
    let over = async {
        match term {
            Some(term) => term.over().await,
            None => pending().await,
        }
    };
    system.input("term", over).await;
    lives.iter().for_each(|life| life.signal(Signal::Close(Exit::TermEnded)));
}

/// Drains an actor, interrupts it after `grace`, and kills it after as long again.
async fn end(system: &System, life: &dyn Life, grace: Duration) {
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
