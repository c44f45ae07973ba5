//! An actor that runs each request on a connection to the SQLite file, from a pool.

use std::path::{Path, PathBuf};
use std::time::Duration;

use frontdesk::policies::Tenant;
use frontdesk::pool::{Manager, ObjectPool, Pooled};
use frontdesk::{Access, Actor, BoxError, Context, Describe, HandleShared, Message, Name, System};
use rusqlite::{Connection, ErrorCode, OptionalExtension};
use serde::{Deserialize, Serialize};

/// The policy keeps our own writers apart. This is for other processes, such as a backup.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
const SETUP: &str = "
    PRAGMA synchronous = FULL;
    CREATE TABLE IF NOT EXISTS entries (
        tenant TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (tenant, key)
    );";
const GET: &str = "SELECT value FROM entries WHERE tenant = ?1 AND key = ?2";
const PUT: &str = "REPLACE INTO entries (tenant, key, value) VALUES (?1, ?2, ?3)";
const DELETE: &str = "DELETE FROM entries WHERE tenant = ?1 AND key = ?2";

#[derive(Serialize, Deserialize)]
pub(crate) struct Request {
    pub(crate) tenant: String,
    pub(crate) key: String,
    pub(crate) command: Command,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Command {
    Get,
    Put(String),
    Delete,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Answer {
    Value(String),
    Missing,
    /// The change is on the disk.
    Done,
    /// Another process has held a lock for all of the busy timeout. Nothing has changed.
    Busy,
    /// SQLite's message.
    Failed(String),
}

impl Message for Request {
    type Reply = Answer;

    fn label(&self) -> Option<Name> {
        Some(format!("{}/{}", self.tenant, self.key).into())
    }
}

impl Describe<Access> for Request {
    fn describe(&self) -> Access {
        if let Command::Get = self.command { Access::Read } else { Access::Write }
    }
}

impl Describe<Tenant<String>> for Request {
    fn describe(&self) -> Tenant<String> {
        Tenant::new(self.tenant.clone())
    }
}

/// All I/O goes through `sample`, so a replay takes the results from the log and opens nothing.
pub(crate) struct Connections {
    pub(crate) system: System,
    pub(crate) path: PathBuf,
}

impl Manager for Connections {
    /// `None` in a replay.
    type Object = Option<Connection>;
    type Error = String;

    async fn make(&self) -> Result<Option<Connection>, String> {
        let mut connection = None;
        let failure = self.system.sample("open", || {
            let opened = open(&self.path).map(|opened| connection = Some(opened));
            opened.err().map(|error| format!("{}: {error}", self.path.display()))
        });
        failure.map_or(Ok(connection), Err)
    }
}

/// Its handlers block, each on a thread of its own.
pub(crate) struct Store(pub(crate) ObjectPool<Connections>);

fn open(path: &Path) -> Result<Connection, BoxError> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // Where it cannot change the mode, SQLite gives no error, but answers with the one that it keeps.
    let mode: String = connection.query_row("PRAGMA journal_mode = WAL", [], |row| row.get(0))?;
    if mode != "wal" {
        let need = "the connections must share a file in WAL mode";
        return Err(format!("its journal mode stays `{mode}`, but {need}").into());
    }
    connection.execute_batch(SETUP)?;
    Ok(connection)
}

fn execute(
    connection: &Connection,
    Request { tenant, key, command }: Request,
) -> rusqlite::Result<Answer> {
    let changed = match command {
        Command::Get => {
            let value = connection.prepare_cached(GET)?.query_row((tenant, key), |row| row.get(0));
            return Ok(value.optional()?.map_or(Answer::Missing, Answer::Value));
        }
        Command::Put(value) => connection.prepare_cached(PUT)?.execute((tenant, key, value))?,
        Command::Delete => connection.prepare_cached(DELETE)?.execute((tenant, key))?,
    };
    Ok(if changed == 0 { Answer::Missing } else { Answer::Done })
}

impl Actor for Store {
    type Protocol = Request;

    async fn start(&mut self, _: &mut Context<Self>) -> Result<(), BoxError> {
        // Alone, since the first connection may have to create or recover the file.
        drop(self.0.get().await.map_err(|error| error.to_string())?);
        Ok(())
    }
}

impl HandleShared<Request> for Store {
    async fn handle(&self, request: Request, cx: &mut Context<Self>) -> Answer {
        let connection = match self.0.get().await {
            Ok(connection) => connection,
            Err(error) => return Answer::Failed(error.to_string()),
        };
        let answer = cx.system().sample("sql", || match &*connection {
            Some(connection) => execute(connection, request).unwrap_or_else(|error| {
                match error.sqlite_error_code() {
                    Some(ErrorCode::DatabaseBusy) => Answer::Busy,
                    _ => Answer::Failed(error.to_string()),
                }
            }),
            None => Answer::Failed("the log that is replayed ends here".into()),
        });
        if let Answer::Failed(_) = answer {
            Pooled::discard(connection);
        }
        answer
    }
}
