//! Lets other nodes reach an actor.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use frontdesk_runtime::plumbing::{AddressExt, deliver, ended};
use frontdesk_runtime::{Address, Task};
use frontdesk_trace::Name;

use crate::backlog::Backlog;
use crate::contents::Json;
use crate::node::checked;
use crate::portable::{self, Carry};
use crate::subject::Route;
use crate::wire::Gate;
use crate::{Error, Node, Portable};

/// An actor or a serializer that other nodes can reach. Dropping this ends nothing.
pub struct Export {
    name: Name,
    gate: Arc<Gate>,
    task: Task<()>,
}

impl Export {
    /// Spawns the task that takes its requests.
    #[track_caller]
    pub(crate) fn new<F>(backlog: Backlog, work: impl FnOnce(Backlog) -> F) -> Export
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (name, gate, node) = (backlog.name.clone(), backlog.gate.clone(), backlog.node.clone());
        Export { name, gate, task: node.system().spawn_task(work(backlog)) }
    }

    /// Has callers send elsewhere, and waits until the actor or serializer has the requests that were
    /// on their way. They are still answered. A serializer's leases can no longer be renewed.
    ///
    /// # Cancel safety
    ///
    /// Once it has been polled, the export ends.
    pub async fn close(self) {
        self.gate.end.notify_one();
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
    /// If the name is not allowed, two of the messages have the same name, or the server denies
    /// the export or does not confirm it.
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
    /// A shard that keeps state must have one exporter. Nothing moves it when that is lost,
    /// unless it is of an [offered family](crate::OfferBuilder::family).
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
        let backlog =
            Backlog::open(self, name, (&route, shard), Arc::new(Gate::new()), stopped).await?;
        Ok(Export::new(backlog, |backlog| serve(backlog, address, |it, _| Ok(Cow::Borrowed(it)))))
    }
}

/// Delivers each request to the address that `find` gives. That takes any key off the message.
pub(crate) async fn serve<T, P: Portable>(
    mut backlog: Backlog,
    exported: T,
    find: impl for<'a> Fn(&'a T, &mut Json) -> Result<Cow<'a, Address<P>>, String>,
) {
    while let Some((mut arrival, caller)) = backlog.next().await {
        let (receipt, deadline) = (caller.receipt(), caller.deadline);
        let found = match find(&exported, &mut arrival.json) {
            Ok(address) => P::Body::arrive(&arrival.message_type, &arrival.json, caller)
                .map(|it| (address, it)),
            Err(why) => Err((caller, Some(why))),
        };
        let (address, body) = match found {
            Ok(found) => found,
            Err((caller, why)) => {
                caller.reject(&arrival.message_type, why);
                continue;
            }
        };
        let (msg, sent) = deliver(&address, body, deadline);
        backlog.during(sent).await;
        let inbox = address.inbox().clone();
        receipt.accept(move || inbox.withdraw(msg));
    }
}
