//! Puts the service together. The same function runs live and in a replay.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use frontdesk::net::TcpListener;
use frontdesk::policies::Exclusion;
use frontdesk::{Address, BoxError, Complaint, Restart, Serializer, Strategy, Supervisor, System};
use serde::{Deserialize, Serialize};

use crate::connection::{Connection, MAX_BEHIND};
use crate::store::{Store, StoreProtocol};

/// How long a connection has for its last replies.
const GRACE: Duration = Duration::from_secs(1);

/// They are recorded, so that a replay needs no flags.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub(crate) address: SocketAddr,
    pub(crate) max_connections: usize,
    pub(crate) allows_debug: bool,
}

/// Serves until `stop` ends, which a replay leaves out.
pub(crate) async fn run<F: Future<Output = io::Result<()>> + Send>(
    system: &System,
    (settings, miscounts): (Settings, bool),
    stop: impl FnOnce(SocketAddr) -> F + Send + 'static,
) -> Result<(), BoxError> {
    let settings = system.sample("settings", || settings);
    let listener = TcpListener::bind(settings.address).await;
    let listener = listener.map_err(|error| format!("{}: {error}", settings.address))?;
    let address = listener.local_addr()?;

    // A store that crashes has lost its subscriptions, so the connections end with it.
    let cache = system.supervisor("cache").strategy(Strategy::RestForOne).spawn();
    let store = cache.child("store").checkpointed().spawn(move || Store::new(miscounts));
    let connections = cache.supervisor("connections").strategy(Strategy::Independent).spawn();
    let acceptor =
        system.spawn_task(accept(system.clone(), listener, settings, connections, store));

    // It ends sooner if the store crashes too often.
    let (end, ending) = (cache.stopped(), system.clone());
    let stopper = system.spawn_task(async move {
        let outcome = ending.io("stop", stop(address)).await;
        cache.drain();
        outcome
    });
    let exit = end.await;
    acceptor.cancel();
    stopper.cancel();
    let _ = acceptor.await;
    match stopper.await {
        Ok(outcome) => Ok(outcome?),
        Err(_) => Err(format!("the cache has ended: {exit}").into()),
    }
}

/// Beyond the limit, clients wait in the listener's backlog.
async fn accept(
    system: System,
    listener: TcpListener,
    settings: Settings,
    connections: Supervisor,
    store: Address<StoreProtocol>,
) -> Result<(), Complaint> {
    let places = Arc::new(Serializer::bare("places", Exclusion::limit(settings.max_connections)));
    loop {
        let place = places.clone().pass_owned(()).await?;
        let Ok((stream, _)) = listener.accept().await else {
            // The process may be out of file descriptors.
            system.sleep(Duration::from_millis(100)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let mut connection =
            Some(Connection::new(stream, store.clone(), settings.allows_debug, place));
        let child = connections.child("connection").restart(Restart::Temporary).grace(GRACE);
        child.capacity(MAX_BEHIND).spawn(move || connection.take().expect("it is never restarted"));
    }
}
