//! Answers `frontdesk top` and `frontdesk dump` on a Unix socket.
//!
//! It has a thread of its own, so it answers while the service's threads hang. `socket` makes the file, and `server`
//! talks to clients. They share a `watch`, which paces what the service pays for: each `sample` of its parts, and
//! each search for its `waits`. `order` and `page` give a client the rows that it has on its screen.
//!
//! It may use the rooms up to `inspect`.

mod order;
mod page;
mod sample;
mod server;
mod socket;
mod waits;
mod watch;

use std::path::Path;
use std::sync::mpsc;
use std::{io, thread};

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use self::socket::SocketFile;
use crate::System;
use crate::util::clock;

/// Answers on its socket until it is dropped, and then removes that. See [`System::console`].
#[derive(Debug)]
#[must_use = "the socket is closed when this is dropped"]
pub struct Console {
    _open: Option<(SocketFile, oneshot::Sender<()>, clock::Running)>,
}

/// The system that is watched, and the runtime that opened its console.
#[derive(Clone)]
struct Service(System, Option<Handle>);

impl Service {
    /// A look may be the last to hold a serializer, whose end may spawn a task.
    fn look<R>(&self, look: impl FnOnce(&System) -> R) -> R {
        let _runtime = self.1.as_ref().map(Handle::enter);
        look(&self.0)
    }
}

impl System {
    /// Answers `frontdesk top` and `frontdesk dump` on a Unix socket at `path`, which only this user can open.
    ///
    /// A client can look at the system, and have its [flight recorder](frontdesk_trace::Recorder::flight) save its
    /// window. It can change nothing, though a look may be the last to hold a serializer, and so drop its policy on the
    /// console's thread. While a console is open, handlers and waiters note when they begin, so open it early.
    /// Nothing else runs while no client asks.
    ///
    /// A socket that a dead process has left at `path` is replaced. In a replay or a simulation, none is opened.
    ///
    /// # Errors
    ///
    /// [`AddrInUse`](io::ErrorKind::AddrInUse) if something listens at `path`, and
    /// [`AlreadyExists`](io::ErrorKind::AlreadyExists) if another kind of file is there. Also if the folder cannot be
    /// written to, or the path is too long for a socket, which is about 100 bytes.
    ///
    /// # Examples
    ///
    /// ```no_run
    /// # fn main() -> std::io::Result<()> {
    /// let system = frontdesk::System::new("shop");
    /// let _console = system.console("/run/shop/console")?;
    /// # Ok(()) }
    /// ```
    pub fn console(&self, path: impl AsRef<Path>) -> io::Result<Console> {
        if self.is_steered() {
            return Ok(Console { _open: None });
        }
        let (path, service) =
            (path.as_ref().to_owned(), Service(self.clone(), Handle::try_current().ok()));
        let ((tell, opened), (stop, stopped)) = (mpsc::channel(), oneshot::channel());
        let clock = clock::Running::new()?;
        thread::Builder::new().name("frontdesk-console".into()).spawn(move || {
            let open = || {
                let runtime = Builder::new_current_thread()
                    .enable_all()
                    .thread_name("frontdesk-console")
                    .build()?;
                let (file, listener) = runtime.block_on(socket::listen(&path))?;
                io::Result::Ok((runtime, file, listener))
            };
            match open() {
                Ok((runtime, file, listener)) => {
                    runtime.spawn(server::accept(listener, file.owner(), service));
                    let _ = tell.send(Ok(file));
                    let _ = runtime.block_on(stopped);
                    runtime.shutdown_background();
                }
                Err(error) => {
                    let text = format!("{}: cannot open the console: {error}", path.display());
                    let _ = tell.send(Err(io::Error::new(error.kind(), text)));
                }
            }
        })?;
        let file = opened.recv().map_err(io::Error::other)??;
        Ok(Console { _open: Some((file, stop, clock)) })
    }
}
