//! A key-value service on axum and SQLite.
//!
//! ```text
//! HTTP → door → tenants (fair shares) → sqlite (one writer, many readers) → store → connections (a pool)
//! ```
//!
//! `service` puts these together, `store` runs the SQL, `http` has the routes, and `server` serves
//! them. `metrics` keeps what Prometheus reads. `start` sets up the runtime and the log.

mod client;
#[path = "../../common/console.rs"]
mod console;
mod demo;
mod http;
mod metrics;
mod server;
mod service;
#[path = "../../common/signal.rs"]
mod signal;
#[path = "../../common/start.rs"]
mod start;
mod store;

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use frontdesk::{BoxError, System};
use same_file::Handle;

use crate::metrics::Metrics;
use crate::service::Entrance;
use crate::start::{Logs, in_file};

/// A key-value service on axum and SQLite. It listens on 127.0.0.1, and stops at Ctrl-C or SIGTERM.
#[derive(Parser)]
#[command(
    after_help = "Routes: GET, PUT and DELETE /kv/TENANT/KEY, GET /snapshot and GET /metrics.\nA log has the values too."
)]
struct Flags {
    /// The SQLite file, which is made if there is none. The demo has a temporary one.
    #[arg(long, value_name = "FILE", required_unless_present_any = ["demo", "replay"])]
    database: Option<PathBuf>,
    /// The port. 0 takes a free one, as the demo does.
    #[arg(long, default_value_t = 8080, default_value_if("demo", "true", "0"))]
    port: u16,
    /// Flood the service from one tenant, report how another fares, and stop.
    #[arg(long)]
    demo: bool,
    /// Stop after this many seconds.
    #[arg(long, value_name = "SECONDS")]
    stop_after: Option<u64>,
    #[command(flatten)]
    logs: Logs,
    /// Answer `frontdesk top` and `frontdesk dump` on this Unix socket.
    #[cfg(unix)]
    #[arg(long, value_name = "SOCKET", conflicts_with = "replay")]
    console: Option<PathBuf>,
    /// Run a log again, with no clients and no database.
    #[arg(long, value_name = "LOG", conflicts_with_all = ["database", "demo", "logs"])]
    replay: Option<PathBuf>,
}

fn main() -> ExitCode {
    let flags = console::flags::<Flags>();
    start::exit(match &flags.replay {
        Some(log) => replay(log),
        None => live(&flags),
    })
}

fn live(flags: &Flags) -> Result<(), BoxError> {
    // This comes first, so that a service that is started twice by mistake touches no file.
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, flags.port))
        .map_err(|error| format!("port {}: {error}", flags.port))?;
    let scratch = flags.database.is_none().then(tempfile::tempdir).transpose()?;
    let temporary = scratch.as_ref().map(|folder| folder.path().join("demo.sqlite"));
    let database = flags.database.clone().or(temporary).expect("there is one or the other");
    for (flag, log) in flags.logs.files() {
        check_log(flag, log, &database).map_err(|error| in_file(log, error))?;
    }

    let metrics = Metrics::install()?;
    let server = async |door, system| serve(flags, listener, (door, system, metrics)).await;
    let main = async |system: &System| {
        #[cfg(unix)]
        let _console = flags.console.as_ref().map(|socket| system.console(socket)).transpose()?;
        service::run(system, &database, server).await
    };
    start::live("kv_service", &flags.logs, main)
}

/// Refuses a log that is also the database or the standard output.
fn check_log(flag: &str, log: &Path, database: &Path) -> io::Result<()> {
    // Only files that exist can be compared.
    if !log.exists() {
        File::options().append(true).create(true).open(log)?;
    }
    let is_log = |file| log.is_file() && Handle::from_path(log).ok() == Some(file);
    if files_of(database).flat_map(Handle::from_path).any(is_log) {
        return Err(io::Error::other(format!("{flag} would overwrite the database")));
    }
    if Handle::stdout().is_ok_and(is_log) {
        return Err(io::Error::other(format!("{flag} would overwrite the standard output")));
    }
    Ok(())
}

/// The database, and the files beside it in which SQLite may have its latest changes.
fn files_of(database: &Path) -> impl Iterator<Item = OsString> {
    let database = fs::canonicalize(database).unwrap_or(database.into()).into_os_string();
    let file = move |ending: &str| OsString::from_iter([&*database, ending.as_ref()]);
    ["", "-wal", "-shm", "-journal"].into_iter().map(file)
}

#[allow(clippy::disallowed_methods, clippy::disallowed_types, reason = "it runs as an input")]
async fn serve(
    flags: &Flags,
    listener: TcpListener,
    (door, system, metrics): (Entrance, System, Metrics),
) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let (address, signal) = (listener.local_addr()?, signal::stop()?);
    let print =
        |text: String| console::print(|out| write!(out, "{text}")).map_err(io::Error::other);
    print(format!("listening on http://{address}\n"))?;

    let mut report = Ok(String::new());
    let demo = async { tokio::task::spawn_blocking(move || demo::run(address)).await? };
    let limit = flags.stop_after.map_or(Duration::MAX, Duration::from_secs);
    let stop = async {
        tokio::select! {
            () = signal => {}
            () = tokio::time::sleep(limit) => {}
            outcome = demo, if flags.demo => report = outcome,
        }
    };
    tokio::spawn(metrics.clone().keep_up());
    // A plain task, so that the serializer among the routes is no part of the replayed system.
    let routes = tokio::spawn(async { http::routes(door, system, metrics) }).await?;
    for request in server::serve(listener, routes, stop).await {
        let grace = server::GRACE;
        console::note(format!("warning: cut off {request}, unfinished {grace:?} after the stop"));
    }
    print(report?)
}

fn replay(log: &Path) -> Result<(), BoxError> {
    let main = async |system: &System| {
        service::run(system, Path::new(":memory:"), async |_, _| Ok(())).await
    };
    start::replay_and_report(log, main)
}
