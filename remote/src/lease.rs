//! A client of a serializer on another node.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use async_nats::Subject;
use frontdesk_runtime::plumbing::ComplaintExt;
use frontdesk_runtime::{Address, Cause, Complaint};
use frontdesk_trace::Name;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::{self, Instant, MissedTickBehavior};

use crate::frame::Frame;
use crate::lessor::{Apply, Grant};
use crate::packet::outbound;
use crate::subject::Route;
use crate::wire::{Outcome, Wire};
use crate::{Error, Fence, Node, subject};

/// A serializer that another node has [exported](Node::export_serializer). `R` is its policy's
/// description of a request.
pub struct RemoteSerializer<R: Send + 'static> {
    node: Node,
    address: Address<Apply<R>>,
    route: Route,
    label: Option<String>,
}

impl Node {
    /// A handle to whoever exports or [offers](Node::offer) a serializer as `name`, now or later. It asks nobody.
    ///
    /// # Errors
    ///
    /// If the name is not allowed.
    pub fn lookup_serializer<R>(&self, name: &str) -> Result<RemoteSerializer<R>, Error>
    where
        R: Serialize + DeserializeOwned + Send + 'static,
    {
        let route = self.route(name, None)?;
        let address = self.address(name, route.clone());
        Ok(RemoteSerializer { node: self.clone(), address, route, label: None })
    }
}

impl<R: Send + 'static> RemoteSerializer<R> {
    /// Labels its requests in the serializer's log and snapshots.
    #[must_use]
    pub fn label(self, label: impl Into<String>) -> Self {
        RemoteSerializer { label: Some(label.into()), ..self }
    }

    /// Waits for a pass, for as long as the policy says and both nodes live.
    ///
    /// # Errors
    ///
    /// The policy's refusals, and those of any remote request. If the lease is lost before it is
    /// noticed, that is [`Cause::Expired`]. After an error the caller holds nothing.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, the request leaves its queue or gives its pass back.
    pub async fn pass(&self, request: R) -> Result<Lease, Complaint> {
        let asked = Instant::now();
        let grant = self.address.ask(Apply { request, label: self.label.clone() }).await?;
        let lease = Lease::new(self.node.clone(), &self.route, grant, asked);
        let mut standing = lease.standing.clone();
        let confirm = async {
            let standing = standing.wait_for(|standing| *standing != Standing::Unconfirmed).await;
            standing.is_ok_and(|standing| standing.is_held())
        };
        if self.node.system().input("confirmed", confirm).await {
            return Ok(lease);
        }
        Err(Complaint::new(Cause::Expired, Some(&Name::from(self.address.name().to_owned()))))
    }
}

/// A pass from a serializer on another node. It is renewed in the background, and dropping it gives
/// it back.
///
/// It can be lost at any moment, as when this process is paused or cut off. So send its
/// [`fence`](Self::fence) with each operation, and let the resource [check](crate::Fencing) that.
#[must_use = "dropping this gives the pass back"]
pub struct Lease {
    node: Node,
    /// Where it is given back.
    withdrawals: Vec<Subject>,
    grant: Grant,
    standing: watch::Receiver<Standing>,
    /// `None` in a replay.
    renewer: Option<AbortHandle>,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    /// It was asked for so long ago that it may have run out on its way.
    Unconfirmed,
    Until(Instant),
    Lost,
}

impl Standing {
    fn is_held(self) -> bool {
        matches!(self, Standing::Until(end) if Instant::now() < end)
    }
}

impl Lease {
    fn new(node: Node, route: &Route, mut grant: Grant, asked: Instant) -> Lease {
        grant.term = grant.term.min(Duration::from_secs(3600));
        let is_fresh = asked.elapsed() < grant.term / 3;
        let first =
            if is_fresh { Standing::Until(asked + grant.term) } else { Standing::Unconfirmed };
        let (sender, standing) = watch::channel(first);
        let owner =
            grant.node.as_deref().filter(|it| subject::is_answerable(it)).map(Subject::from);
        // Its owner's node is the surest way, unless this node may not publish there.
        let is_enough = owner.is_some() && node.wire().is_some_and(|wire| wire.reaches_nodes());
        let ways = |shared: &Subject| {
            owner.iter().chain((!is_enough).then_some(shared)).cloned().collect()
        };
        let withdrawals = ways(&route.withdrawals);
        let renewer = node.wire().map(|wire| {
            let renewal = Renewal {
                wire: wire.clone(),
                owner: ways(&route.requests[0].subject),
                request: grant.request.clone(),
                term: grant.term,
            };
            tokio::spawn(renewal.keep(sender)).abort_handle()
        });
        Lease { node, withdrawals, grant, standing, renewer }
    }

    /// Its number, which is higher than that of every earlier lease.
    pub fn fence(&self) -> Fence {
        self.grant.fence
    }

    /// Whether its term has yet to run out. That can change before the next instruction.
    pub fn is_held(&self) -> bool {
        self.node.system().sample("held", || self.standing.borrow().is_held())
    }

    /// Waits until it is lost: a renewal was refused, or none got through in time.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub async fn lost(&self) {
        let mut standing = self.standing.clone();
        let lost =
            async move { drop(standing.wait_for(|&standing| standing == Standing::Lost).await) };
        self.node.system().input("lost", lost).await;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.renewer.iter().for_each(AbortHandle::abort);
        let packet = outbound(self.node.system(), "release", None).into();
        let release = Frame::Release { request: &self.grant.request, packet };
        if let Some(wire) = self.node.wire() {
            self.withdrawals.drain(..).for_each(|to| wire.post(to, release.encode(&[])));
        }
    }
}

struct Renewal {
    wire: Arc<Wire>,
    /// They are tried in turn.
    owner: Vec<Subject>,
    request: String,
    term: Duration,
}

impl Renewal {
    /// Renews when a third of the term has gone, until that fails.
    async fn keep(self, standing: watch::Sender<Standing>) {
        let first = *standing.borrow();
        let (mut due, mut end) = match first {
            Standing::Until(end) => (end - self.term * 2 / 3, end),
            _ => (Instant::now(), Instant::now() + self.term),
        };
        loop {
            time::sleep_until(due).await;
            let renewed = time::timeout_at(end, self.renew()).await.ok().flatten();
            // One that has been seen to run out stays lost.
            let Some(asked) = renewed.filter(|_| Instant::now() < end) else { break };
            (due, end) = (asked + self.term / 3, asked + self.term);
            standing.send_replace(Standing::Until(end));
        }
        standing.send_replace(Standing::Lost);
    }

    /// Tries until it is answered. Gives when it asked, unless the answer is no.
    async fn renew(&self) -> Option<Instant> {
        let (renew, pause) = (Frame::Renew { request: &self.request }, self.term / 8);
        let (mut tries, mut ways) = (FuturesUnordered::new(), self.owner.iter().cycle());
        let mut again = time::interval(pause);
        again.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                Some(answer) = tries.next() => match answer {
                    (asked, Outcome::Reply(..)) => return Some(asked),
                    (_, Outcome::Complaint(_, fault)) if fault.is(Cause::Expired) => return None,
                    _ => {}
                },
                _ = again.tick() => {
                    let (to, renew) = (ways.next()?.clone(), &renew);
                    tries.push(async move { (Instant::now(), self.wire.inquire(to, renew).await) });
                }
            }
        }
    }
}

impl<R: Send + 'static> Clone for RemoteSerializer<R> {
    fn clone(&self) -> Self {
        let RemoteSerializer { node, address, route, label } = self;
        RemoteSerializer {
            node: node.clone(),
            address: address.clone(),
            route: route.clone(),
            label: label.clone(),
        }
    }
}

impl<R: Send + 'static> fmt::Debug for RemoteSerializer<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RemoteSerializer").field(&self.address.name()).finish()
    }
}

impl fmt::Debug for Lease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lease").field("fence", &self.fence()).finish_non_exhaustive()
    }
}
