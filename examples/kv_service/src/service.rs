//! Puts the actors and serializers together.

use std::io;
use std::path::Path;
use std::time::Duration;

use frontdesk::policies::{FairShare, SingleWriter};
use frontdesk::policy::Backlog;
use frontdesk::{Address, BoxError, Complaint, Door, Pool, System, encase};

use crate::store::{Answer, Request, Store};

const READERS: usize = 4;
/// How many requests the fair shares let through to the choice of readers and a writer.
const ADMITTED: usize = 8;
const WAITING_PER_TENANT: usize = 16;
const PATIENCE: Duration = Duration::from_secs(2);
const GRACE: Duration = Duration::from_secs(10);

pub(crate) type Entrance = Door<Request, Result<Answer, Complaint>>;

/// Runs the service for as long as `server` does, which a replay leaves out.
pub(crate) async fn run(
    system: &System,
    database: &Path,
    server: impl AsyncFnOnce(Entrance, System) -> io::Result<()>,
) -> Result<(), BoxError> {
    let serve = async {
        let front = open(system, database).await?;
        let door = system.door("request", move |request| {
            let front = front.clone();
            async move { front.ask(request).await }
        });
        Ok::<_, BoxError>(system.io("server", server(door, system.clone())).await?)
    };
    let served = serve.await;
    let stopped = system.shutdown(GRACE).await;
    served.and(stopped.map_err(Into::into))
}

async fn open(system: &System, database: &Path) -> Result<Address<Request>, BoxError> {
    let (tree, mut crashes, mut stores) =
        (system.supervisor("database").spawn(), system.crashes(), Vec::new());
    for number in 0..=READERS {
        let path = database.to_owned();
        let store = tree
            .child(format!("connection {number}"))
            .blocking()
            .spawn(move || Store::new(path.clone()));
        // One at a time, since the first may have to create or recover the file.
        if let Err(complaint) = store.started().await {
            return Err(crashes
                .try_recv()
                .map_or(complaint.to_string(), |crash| crash.exit.to_string())
                .into());
        }
        stores.push(store);
    }
    let pool = system.spawn("connections", Pool::new(stores));
    let sqlite = encase("sqlite", SingleWriter::new().with_readers(READERS), pool);
    let backlog = Backlog::refusing(WAITING_PER_TENANT).within(PATIENCE);
    Ok(encase("tenants", FairShare::<String>::new(ADMITTED).with_backlog(backlog), sqlite))
}
