//! Runs three nodes as processes of their own, and checks what they did.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use frontdesk::BoxError;
use frontdesk::log::{Log, Spec};

use crate::nats_server::NatsServer;
use crate::say;
use crate::start::Finding;

const NODES: [&str; 3] = ["server", "east", "west"];

/// Only the merged logs can show this: it is about the clients' own events, on two nodes.
const ACROSS: &str = r#"
    spec a-writer-is-alone-on-all-nodes:
        forall a, b in "in" where a.fence < b.fence and (a.writes = true or b.writes = true):
            exists o in "out": o.fence = a.fence and o precedes b
    spec no-update-is-lost:
        forall w in "written": w.over < w.value
"#;

/// It stops when its standard input is closed, so also if the demo is killed.
pub(crate) struct Process(Child);

impl Process {
    pub(crate) fn start(role: &[&str], nats: &NatsServer, log: &Path) -> Result<Process, BoxError> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(role).args(["--until-eof", "--nats", &nats.url(), "--record"]).arg(log);
        Ok(Process(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?))
    }

    pub(crate) fn kill(mut self) {
        let _ = self.0.kill();
    }

    pub(crate) fn line(&mut self) -> Result<String, BoxError> {
        let output = BufReader::new(self.0.stdout.as_mut().expect("it is piped"));
        Ok(output.lines().next().ok_or("a node has failed")??)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}

/// Runs a demo, with a folder for its logs.
pub(crate) fn in_folder(
    keep: Option<PathBuf>,
    demo: fn(&Path) -> Result<(), BoxError>,
) -> Result<(), BoxError> {
    let temporary = tempfile::tempdir()?;
    let folder = keep.as_deref().unwrap_or(temporary.path());
    fs::create_dir_all(folder).map_err(|error| format!("{}: {error}", folder.display()))?;
    demo(folder)
}

pub(crate) fn run(folder: &Path) -> Result<(), BoxError> {
    let log = |node: &str| folder.join(format!("{node}.jsonl"));

    let nats = NatsServer::start(&[])?;
    say(format!("nats-server listens on {}", nats.url()))?;
    let mut server = Process::start(&["server"], &nats, &log(NODES[0]))?;
    server.line()?;
    let client = |name| Process::start(&["client", "--name", name], &nats, &log(name));
    for mut client in [client(NODES[1])?, client(NODES[2])?] {
        say(client.line()?)?;
    }
    drop((server, nats));

    let files = NODES.map(|node| File::open(log(node)).map(|file| (node.to_owned(), file)));
    let log = Log::merge(files.into_iter().collect::<Result<Vec<_>, _>>()?)?;
    if let Some(loss) = log.losses().first() {
        return Err(loss.to_string().into());
    }
    say(format!("the {} logs have {} events", NODES.len(), log.events().len()))?;
    for spec in [Spec::AXIOMS, Spec::READERS_WRITERS, Spec::READ_CONCURRENTLY, Spec::parse(ACROSS)?]
    {
        let verdict = log.check(&spec)?;
        if !verdict.holds() || !verdict.doubts().is_empty() {
            return Err(Finding(format!("{spec}: {verdict}")).into());
        }
        say(format!("{spec}: {verdict}"))?;
    }
    Ok(())
}
