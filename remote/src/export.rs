//! Lets other nodes reach an actor.

use std::fmt;
use std::sync::Arc;

use frontdesk_runtime::plumbing::{AddressExt, deliver, ended};
use frontdesk_runtime::{Address, Task};
use frontdesk_trace::Name;
use tokio::sync::Notify;

use crate::backlog::Backlog;
use crate::node::checked;
use crate::portable::{self, Carry};
use crate::subject::Route;
use crate::{Error, Node, Portable};

/// An actor or a serializer that other nodes can reach. Dropping this ends nothing.
pub struct Export {
    name: Name,
    end: Arc<Notify>,
    task: Task<()>,
}

impl Export {
    /// Spawns the task that takes its requests.
    #[track_caller]
    pub(crate) fn new<F>(backlog: Backlog, work: impl FnOnce(Backlog) -> F) -> Export
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (name, end, node) = (backlog.name.clone(), backlog.end.clone(), backlog.node.clone());
        Export { name, end, task: node.system().spawn_task(work(backlog)) }
    }

    /// Stops taking requests, and waits until the actor or serializer has those that have come.
    /// They are still answered. A serializer's leases can no longer be renewed.
    ///
    /// # Cancel safety
    ///
    /// Once it has been polled, the export ends.
    pub async fn close(self) {
        self.end.notify_one();
        let _ = self.task.await;
    }
}

impl fmt::Debug for Export {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Export").field(&self.name).finish()
    }
}

impl Node {
    /// Lets other nodes send the messages of `P` to this address, under `name`.
    /// [Narrow](Address::narrow) it to keep some back.
    ///
    /// Nodes that export one name share its requests. The export keeps the actor alive, and ends
    /// when that stops for good.
    ///
    /// # Errors
    ///
    /// If the name is not allowed, two of the messages have the same name, or the server does not
    /// confirm the export.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, nothing is exported.
    pub async fn export<P: Portable>(
        &self,
        name: &str,
        address: Address<P>,
    ) -> Result<Export, Error> {
        self.export_on(name, self.route(name, None), 0, address).await
    }

    /// Like [`export`](Self::export), for shard `index` of `count`, which counts from 0. See
    /// [`lookup_sharded`](Self::lookup_sharded).
    ///
    /// A shard that keeps state must have one exporter. Nothing moves it when that is lost.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, nothing is exported.
    pub async fn export_shard<P: Portable>(
        &self,
        name: &str,
        index: u32,
        count: u32,
        address: Address<P>,
    ) -> Result<Export, Error> {
        let route = match index < count {
            true => self.route(name, Some(count)),
            false => Err(Error::Shard { index, count }),
        };
        self.export_on(name, route, index as usize, address).await
    }

    async fn export_on<P: Portable>(
        &self,
        name: &str,
        route: Result<Route, Error>,
        shard: usize,
        address: Address<P>,
    ) -> Result<Export, Error> {
        let route = route.and_then(|route| portable::check::<P>().map(|()| route));
        let route = checked(self.system(), route).await?;
        let actor = address.inbox().clone().into_life();
        let stopped = async move { _ = ended(&*actor).await };
        let backlog = Backlog::open(self, name, (route, shard), stopped).await?;
        Ok(Export::new(backlog, |mut backlog| async move {
            while let Some((arrival, caller)) = backlog.next().await {
                let receipt = caller.receipt();
                let body = match P::Body::arrive(&arrival.message_type, &arrival.json, caller) {
                    Ok(body) => body,
                    Err((caller, why)) => {
                        caller.reject(&arrival.message_type, why);
                        continue;
                    }
                };
                let (msg, sent) = deliver(&address, body);
                backlog.during(sent).await;
                let inbox = address.inbox().clone();
                receipt.accept(move || inbox.withdraw(msg));
            }
        }))
    }
}
