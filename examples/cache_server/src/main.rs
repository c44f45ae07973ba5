//! A cache that speaks Redis's protocol, and can be replayed with no clients.
//!
//! ```text
//! listener → places (a limit) → an actor for each connection → store (checkpointed)
//! ```
//!
//! `service` puts these together, and `resp` has the protocol. `start` sets up the runtime and the log.

mod connection;
#[path = "../../common/console.rs"]
mod console;
mod demo;
mod resp;
mod service;
#[path = "../../common/signal.rs"]
mod signal;
#[path = "../../common/start.rs"]
mod start;
mod store;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use frontdesk::replay::Alone;
use frontdesk::{BoxError, System};

use crate::service::Settings;
use crate::start::{Finding, Logs, in_file};
use crate::store::Store;

/// A cache that speaks Redis's protocol. It stops at Ctrl-C or SIGTERM.
#[derive(Parser)]
#[command(
    after_help = "Commands: PING, GET, SET with EX or PX, DEL, INCR, SUBSCRIBE and PUBLISH.\n\
    A log has all that clients send."
)]
struct Flags {
    /// Where to listen. It asks for no password, so keep it to a network that you trust.
    #[arg(long, default_value = "127.0.0.1")]
    host: IpAddr,
    /// The port. 0 takes a free one, as the demo does.
    #[arg(long, default_value_t = 6379, default_value_if("demo", "true", "0"))]
    port: u16,
    /// Further clients wait until one has left.
    #[arg(long, value_name = "N", default_value = "1000")]
    max_connections: NonZeroUsize,
    /// Talk to the cache as two clients, print what they say, and stop.
    #[arg(long)]
    demo: bool,
    /// Stop after this many seconds.
    #[arg(long, value_name = "SECONDS")]
    stop_after: Option<u64>,
    /// Allow DEBUG PANIC, which crashes the store, and DEBUG DEADLOCK, which leaves two tasks in one.
    #[arg(long)]
    debug: bool,
    /// Plant a fault for a replay to find: INCR adds two.
    #[arg(long, conflicts_with = "actor")]
    miscount: bool,
    #[command(flatten)]
    logs: Logs,
    /// Answer `frontdesk top` and `frontdesk dump` on this Unix socket.
    #[cfg(unix)]
    #[arg(long, value_name = "SOCKET", conflicts_with = "replay")]
    console: Option<PathBuf>,
    /// Run a log again, with no clients.
    #[arg(long, value_name = "LOG", conflicts_with_all = ["demo", "logs"])]
    replay: Option<PathBuf>,
    /// Replay only this actor, which works from any window too. It is called `store`.
    #[arg(long, value_name = "NAME", requires = "replay")]
    actor: Option<String>,
}

fn main() -> ExitCode {
    let flags = console::flags::<Flags>();
    let Flags { demo, stop_after, debug: allows_debug, .. } = flags;
    let (address, max_connections) = ((flags.host, flags.port).into(), flags.max_connections.get());
    let settings = (Settings { address, max_connections, allows_debug }, flags.miscount);
    let main = async |system: &System| {
        #[cfg(unix)]
        let _console = flags.console.as_ref().map(|socket| system.console(socket)).transpose()?;
        service::run(system, settings, move |address| until_stop(address, demo, stop_after)).await
    };
    start::exit(match (&flags.replay, &flags.actor) {
        (Some(log), Some(actor)) => replay_alone(log, actor),
        (Some(log), None) => start::replay_and_report(log, main),
        (None, _) => start::live("cache_server", &flags.logs, main),
    })
}

#[allow(clippy::disallowed_methods, reason = "it runs as an input")]
async fn until_stop(address: SocketAddr, is_demo: bool, seconds: Option<u64>) -> io::Result<()> {
    let print =
        |text: String| console::print(|out| writeln!(out, "{text}")).map_err(io::Error::other);
    let signal = signal::stop()?;
    print(format!("listening on {address}"))?;
    if is_demo {
        return print(tokio::task::spawn_blocking(move || demo::run(address)).await??);
    }
    let _ = tokio::time::timeout(seconds.map_or(Duration::MAX, Duration::from_secs), signal).await;
    Ok(())
}

fn replay_alone(log: &Path, actor: &str) -> Result<(), BoxError> {
    let alone = Alone::<Store>::open(log, actor).map_err(|error| in_file(log, error))?;
    let replayed = tokio::runtime::Runtime::new()?.block_on(alone.run());
    let replayed = replayed.map_err(|divergence| Finding(in_file(log, divergence)))?;
    let cut = start::up_to(replayed.cut);
    let crash = replayed.crash.map(|exit| format!(", up to its crash: {exit}")).unwrap_or_default();
    Ok(console::print(|out| {
        writeln!(out, "replayed {} events{cut}", replayed.events)?;
        writeln!(
            out,
            "{} handled {} messages alone{crash}",
            actor.escape_debug(),
            replayed.messages
        )
    })?)
}
