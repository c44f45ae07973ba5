//! Runs a `nats-server` on a free port of 127.0.0.1.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{env, thread};

const MISSING: &str = "nats-server was not found. Install it (`apt install nats-server`, \
    `brew install nats-server`, or from https://nats.io/download), or set NATS_SERVER to its path";

/// The shell kills the server once its standard input is closed, so no end of ours leaves it behind.
const WATCHDOG: &str = r#""$0" "$@" & exec 2>&-; read -r _; kill -9 $!; wait"#;

/// It ends when this is dropped.
pub(crate) struct NatsServer {
    shell: Child,
    pub(crate) port: u16,
}

fn find() -> io::Result<PathBuf> {
    let folders = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&folders).chain(["/usr/sbin".into()]);
    let named = env::var_os("NATS_SERVER").map(|path| vec![PathBuf::from(path)]);
    let paths = named.unwrap_or_else(|| folders.map(|folder| folder.join("nats-server")).collect());
    paths.into_iter().find(|path| Path::is_file(path)).ok_or_else(|| io::Error::other(MISSING))
}

impl NatsServer {
    /// `flags` come last, so `--port` among them starts one again where another was.
    pub(crate) fn start(flags: &[OsString]) -> io::Result<NatsServer> {
        let mut shell = Command::new("sh");
        shell.args(["-c", WATCHDOG]).arg(find()?).args(["--addr", "127.0.0.1", "--port", "-1"]);
        let shell = shell.args(flags).stdin(Stdio::piped()).stdout(Stdio::null());
        let mut server = NatsServer { shell: shell.stderr(Stdio::piped()).spawn()?, port: 0 };

        let mut lines = BufReader::new(server.shell.stderr.take().expect("it is piped")).lines();
        let mut last = String::new();
        while server.port == 0 {
            let ended = || io::Error::other(format!("nats-server ended: {last}"));
            last = lines.next().ok_or_else(ended)??;
            let address = last.split_once("client connections on 127.0.0.1:");
            server.port = address.and_then(|(_, port)| port.trim().parse().ok()).unwrap_or(0);
        }
        thread::spawn(|| lines.count());
        Ok(server)
    }

    pub(crate) fn url(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }
}

impl Drop for NatsServer {
    fn drop(&mut self) {
        // This closes its standard input first.
        let _ = self.shell.wait();
    }
}
