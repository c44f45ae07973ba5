//! Puts the actors and serializers together.

use std::io;
use std::path::Path;
use std::time::Duration;

use frontdesk::policies::{FairShare, SingleWriter};
use frontdesk::policy::Backlog;
use frontdesk::pool::ObjectPool;
use frontdesk::{Address, BoxError, Complaint, Door, Encasing, System};

use crate::store::{Answer, Connections, Request, Store};

const READERS: usize = 4;
/// How many requests the fair shares let through to the choice of readers and a writer.
const ADMITTED: usize = 8;
const WAITING_PER_TENANT: usize = 16;
const PATIENCE: Duration = Duration::from_secs(2);
const MAX_IDLE: Duration = Duration::from_secs(300);
const GRACE: Duration = Duration::from_secs(10);

pub(crate) type Entrance = Door<Request, Result<Answer, Complaint>>;

/// Runs the service for as long as `server` does, which a replay leaves out.
pub(crate) async fn run(
    system: &System,
    database: &Path,
    server: impl AsyncFnOnce(Entrance, System) -> io::Result<()>,
) -> Result<(), BoxError> {
    let manager = Connections { system: system.clone(), path: database.to_owned() };
    let pool = ObjectPool::builder("connections", manager, READERS + 1).max_idle(MAX_IDLE).build();
    let serve = async {
        let front = open(system, pool.clone()).await?;
        let door = system.door("request", move |request| {
            let front = front.clone();
            async move { front.ask(request).await }
        });
        Ok::<_, BoxError>(system.io("server", server(door, system.clone())).await?)
    };
    let served = serve.await;
    let stopped = system.shutdown(GRACE).await;
    // SQLite folds its log into the file as the last connection closes.
    let _ = system.timeout(GRACE, pool.close()).await;
    served.and(stopped.map_err(Into::into))
}

async fn open(
    system: &System,
    pool: ObjectPool<Connections>,
) -> Result<Address<Request>, BoxError> {
    let (tree, mut crashes) = (system.supervisor("database").spawn(), system.crashes());
    let store =
        tree.child("store").concurrent().blocking().metered().spawn(move || Store(pool.clone()));
    if let Err(complaint) = store.started().await {
        let crash = crashes.try_recv();
        return Err(crash.map_or(complaint.to_string(), |crash| crash.exit.to_string()).into());
    }
    let sqlite = Encasing::new("sqlite", SingleWriter::new().with_readers(READERS));
    let sqlite = sqlite.metered().around(store).address();
    let backlog = Backlog::refusing(WAITING_PER_TENANT).within(PATIENCE);
    let tenants =
        Encasing::new("tenants", FairShare::<String>::new(ADMITTED).with_backlog(backlog));
    Ok(tenants.metered().around(sqlite).address())
}
