//! A table on one node, and its readers and writers on others. And counters whose nodes take over from one another.

mod client;
#[path = "../../common/console.rs"]
mod console;
mod demo;
mod failover;
mod journal;
mod member;
#[path = "../../../remote/tests/nats/nats_server.rs"]
mod nats_server;
mod server;
#[path = "../../common/start.rs"]
mod start;
mod workers;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;
use std::thread;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, value_parser};
use frontdesk::remote::Node;
use frontdesk::{BoxError, System};
use tokio::sync::watch;

use crate::start::{Finding, Logs};

/// Readers and writers in several processes, in the order that one serializer decides.
#[derive(Parser)]
#[command(name = "cluster", args_conflicts_with_subcommands = true, arg_required_else_help = true)]
struct Flags {
    /// Start a NATS server, a server and two clients, and check their merged logs.
    #[arg(long)]
    demo: bool,
    /// Start three members in the demo instead, and kill the one that serves.
    #[arg(long, requires = "demo")]
    failover: bool,
    /// Keep the demo's logs in this folder.
    #[arg(long, value_name = "FOLDER", requires = "demo")]
    logs: Option<PathBuf>,
    #[command(subcommand)]
    role: Option<Role>,
}

#[derive(Subcommand)]
enum Role {
    /// Own the table and its serializer, until Ctrl-C.
    Server(Of<server::Flags>),
    /// Read and write the table.
    Client(Of<client::Flags>),
    /// Offer counters and a serializer, as other members do, until Ctrl-C. It needs JetStream.
    Member(Of<member::Flags>),
}

#[derive(Args)]
struct Of<R: Args> {
    #[command(flatten)]
    role: R,
    /// The NATS server, or several with commas between.
    #[arg(long, value_name = "URL", default_value = "127.0.0.1:4222")]
    nats: String,
    /// For how long another node may be silent.
    #[arg(long, value_name = "MS", default_value_t = 5000, value_parser = value_parser!(u64).range(10..=3_600_000))]
    patience_ms: u64,
    #[command(flatten)]
    logs: Logs,
    /// Run again from this node's log, with no network. Give the role's flags as they were.
    #[arg(long, value_name = "LOG", conflicts_with = "logs")]
    replay: Option<PathBuf>,
    /// Stop when standard input is closed, as on Ctrl-C.
    #[arg(long)]
    until_eof: bool,
}

/// True once the process is to stop.
type Stop = watch::Receiver<bool>;

fn say(line: impl std::fmt::Display) -> Result<(), console::Unprinted> {
    console::print(|out| writeln!(out, "{line}"))
}

fn main() -> ExitCode {
    let Flags { failover, logs, role, .. } = console::flags();
    start::exit(match role {
        Some(Role::Server(flags)) => flags.run("server", server::run),
        Some(Role::Client(flags)) => flags.run(&flags.role.name, client::run),
        Some(Role::Member(flags)) => flags.run(&flags.role.name, member::run),
        None => demo::in_folder(logs, if failover { failover::run } else { demo::run }),
    })
}

#[allow(clippy::disallowed_methods, reason = "the stop is awaited as an input")]
impl<R: Args> Of<R> {
    fn run(
        &self,
        name: &str,
        role: impl AsyncFnOnce(&System, &Node, &R, Stop) -> Result<(), BoxError>,
    ) -> Result<(), BoxError> {
        let (stopper, stop) = watch::channel(false);
        let main = async |system: &System| {
            let node = Node::builder().patience(Duration::from_millis(self.patience_ms));
            let node = node
                .record_contents()
                .connect(system, async_nats::connect(Vec::from_iter(self.nats.split(','))));
            let node = node.await?;
            let outcome = role(system, &node, &self.role, stop).await;
            system.shutdown(Duration::from_secs(10)).await?;
            node.close().await;
            outcome
        };
        if let Some(log) = &self.replay {
            let replayed =
                start::replay(log, main)?.map_err(|divergence| Finding(divergence.to_string()))?;
            console::note(format!("{}: replayed {} events", log.display(), replayed.events));
            return replayed.output.unwrap_or(Ok(()));
        }
        start::live(name, &self.logs, async |system| {
            self.stop_by(stopper);
            main(system).await
        })
    }

    fn stop_by(&self, stopper: watch::Sender<bool>) {
        if self.until_eof {
            let stopper = stopper.clone();
            thread::spawn(move || {
                let _ = io::copy(&mut io::stdin(), &mut io::sink());
                stopper.send_replace(true);
            });
        }
        tokio::spawn(async move {
            stopper.send_replace(tokio::signal::ctrl_c().await.is_ok());
        });
    }
}
