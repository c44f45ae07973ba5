//! What it costs to make a socket or a single actor fit for a replay.

use std::io;
use std::path::Path;
use std::time::Instant;

use frontdesk::{Checkpoint, Recorder, System, actor, net};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::runtime::Runtime;
use tracing_subscriber::prelude::*;

use crate::frameworks::each;
use crate::harness::Harness;

const ROUND_TRIPS: u64 = 5_000;
const ASKS: u64 = 100_000;

/// Sends 64 bytes there and back over loopback, with the types of this module.
macro_rules! echo {
    ($($net:ident)::+) => {
        async |system: &System| {
            let listener = $($net)::+::TcpListener::bind("127.0.0.1:0").await.unwrap();
            let client = $($net)::+::TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
            let server = system.spawn_task(bounce(listener.accept().await.unwrap().0, false));
            system.spawn_task(bounce(client, true)).await.and(server.await).unwrap();
            ROUND_TRIPS
        }
    };
}

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("log");
    harness.at_most(11);
    for (suffix, log) in [("", None), ("-recorded", Some(&*path))] {
        harness.compare(
            &format!("net/echo{suffix}"),
            &|runtime, _| measure(runtime, log, echo!(net)),
            &[("tokio", &|runtime, _| measure(runtime, None, echo!(tokio::net)))],
        )?;
        harness.compare(
            &format!("checkpointed/ask{suffix}"),
            &|runtime, _| measure(runtime, log, async |system| ask(system, true).await),
            &[("plain", &|runtime, _| {
                measure(runtime, log, async |system| ask(system, false).await)
            })],
        )?;
    }
    Ok(())
}

/// The nanoseconds for each of the operations that `work` counts, until any `log` has been written.
fn measure(runtime: &Runtime, log: Option<&Path>, work: impl AsyncFnOnce(&System) -> u64) -> f64 {
    let start = Instant::now();
    let recorder = log.map(|log| Recorder::builder().compact().create(log).unwrap());
    let subscriber =
        recorder.as_ref().map(|it| tracing_subscriber::registry().with(it.layer()).set_default());
    let system = System::new("bench");
    let operations = runtime.block_on(system.run(work(&system)));
    drop(subscriber);
    recorder
        .into_iter()
        .for_each(|recorder| assert!(recorder.finish().unwrap().written >= 4 * operations));
    each(start, operations)
}

async fn bounce(mut stream: impl AsyncRead + AsyncWrite + Unpin, begins: bool) {
    let mut bytes = [b'x'; 64];
    for _ in 0..ROUND_TRIPS {
        if begins {
            stream.write_all(&bytes).await.unwrap();
        }
        stream.read_exact(&mut bytes).await.unwrap();
        if !begins {
            stream.write_all(&bytes).await.unwrap();
        }
    }
    assert_eq!(bytes, [b'x'; 64]);
}

#[derive(Serialize, Deserialize)]
struct Total(u64);

impl Checkpoint for Total {
    type Asks = ();
}

#[actor(derive(Serialize, Deserialize))]
impl Total {
    fn add(&mut self, amount: u64) -> u64 {
        self.0 += amount;
        self.0
    }
}

async fn ask(system: &System, is_checkpointed: bool) -> u64 {
    let total = match is_checkpointed {
        true => system.actor("total").checkpointed().spawn(Total(0)),
        false => system.spawn("total", Total(0)),
    };
    let asker = system.spawn_task(async move {
        for count in 1..=ASKS {
            assert_eq!(total.add(1).await.unwrap(), count);
        }
        total.stop();
        total.stopped().await;
    });
    asker.await.map(|()| ASKS).unwrap()
}
