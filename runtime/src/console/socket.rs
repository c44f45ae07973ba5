//! Makes a socket that only its owner can open, and removes it.

use std::fs::{self, Metadata, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{self, Path, PathBuf};

use tokio::net::{UnixListener, UnixSocket, UnixStream};

const BACKLOG: u32 = 64;

/// Removes the file as it is dropped, unless another has taken its place.
#[derive(Debug)]
pub(super) struct SocketFile {
    path: PathBuf,
    made: Metadata,
}

impl SocketFile {
    pub(super) fn owner(&self) -> u32 {
        self.made.uid()
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let is_same = |now: Metadata| (now.dev(), now.ino()) == (self.made.dev(), self.made.ino());
        if fs::symlink_metadata(&self.path).is_ok_and(is_same) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Nobody can connect before it listens, and by then the file has its permissions. That leaves the umask alone.
pub(super) async fn listen(path: &Path) -> io::Result<(SocketFile, UnixListener)> {
    // The process may change its folder before it ends.
    let absolute = path::absolute(path)?;
    remove_if_stale(path).await?;
    let socket = UnixSocket::new_stream()?;
    socket.bind(path)?;
    let file = SocketFile { made: fs::symlink_metadata(path)?, path: absolute };
    fs::set_permissions(path, Permissions::from_mode(0o600))?;
    Ok((file, socket.listen(BACKLOG)?))
}

async fn remove_if_stale(path: &Path) -> io::Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else { return Ok(()) };
    if !found.file_type().is_socket() {
        return Err(io::Error::new(ErrorKind::AlreadyExists, "what is there is not a socket"));
    }
    match UnixStream::connect(path).await {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        // That would be a backlog that is full.
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
        _ => Err(io::Error::new(ErrorKind::AddrInUse, "a running process listens there")),
    }
}
