//! A connection to a console.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use frontdesk_trace::plumbing::Escaped;
use frontdesk_trace::plumbing::console::{Page, Query, Request, Response};

const PATIENCE: Duration = Duration::from_secs(30);
const MAX_RESPONSE: u64 = 64 << 20;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Trouble {
    #[error("there is no such socket; a service opens one with `System::console`")]
    Missing,
    #[error("this is not a socket; give the path that the service gave to `System::console`")]
    NoSocket,
    #[error("nothing listens there, so its service has ended")]
    Stale,
    #[error("{0}; only the user that the service runs as can open its console")]
    Denied(io::Error),
    #[error("the service has closed the connection")]
    Closed,
    #[error("the service has not answered in {PATIENCE:?}")]
    Silent,
    #[error("what listens there is no console of frontdesk, or one of another release")]
    Garbled,
    #[error("{}", Escaped(.0))]
    Refused(String),
    #[error("`top` needs a terminal; --once prints a table instead")]
    NoTerminal,
    #[error("the terminal has failed: {0}")]
    Terminal(io::Error),
    #[error(transparent)]
    Other(io::Error),
}

impl From<io::Error> for Trouble {
    fn from(error: io::Error) -> Trouble {
        match error.kind() {
            ErrorKind::NotFound => Trouble::Missing,
            ErrorKind::ConnectionRefused => Trouble::Stale,
            ErrorKind::PermissionDenied => Trouble::Denied(error),
            ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => Trouble::Closed,
            ErrorKind::WouldBlock | ErrorKind::TimedOut => Trouble::Silent,
            _ => Trouble::Other(error),
        }
    }
}

pub(super) struct Client(BufReader<UnixStream>);

impl Client {
    pub(super) fn connect(socket: &Path) -> Result<Client, Trouble> {
        if !socket.metadata()?.file_type().is_socket() {
            return Err(Trouble::NoSocket);
        }
        let stream = UnixStream::connect(socket)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Client(BufReader::new(stream)))
    }

    pub(super) fn look(&mut self, query: Query) -> Result<Box<Page>, Trouble> {
        match self.ask(&Request::Look(query))? {
            Response::Page(page) => Ok(page),
            _ => Err(Trouble::Garbled),
        }
    }

    pub(super) fn save(&mut self) -> Result<PathBuf, Trouble> {
        match self.ask(&Request::Save)? {
            Response::Saved(folder) => Ok(folder.into()),
            _ => Err(Trouble::Garbled),
        }
    }

    fn ask(&mut self, request: &Request) -> Result<Response, Trouble> {
        let mut line = serde_json::to_vec(request).map_err(io::Error::from)?;
        line.push(b'\n');
        // A console that takes no more clients has said so before it closed.
        let sent = self.0.get_mut().write_all(&line);
        line.clear();
        (&mut self.0).take(MAX_RESPONSE).read_until(b'\n', &mut line)?;
        match serde_json::from_slice(&line) {
            Ok(Response::Error(why)) => Err(Trouble::Refused(why)),
            Ok(response) => Ok(sent.map(|()| response)?),
            Err(error) if error.is_eof() && (line.len() as u64) < MAX_RESPONSE => {
                Err(Trouble::Closed)
            }
            Err(_) => Err(Trouble::Garbled),
        }
    }
}
