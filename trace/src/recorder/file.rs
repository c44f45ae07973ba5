//! A log's file, which one recorder has to itself.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use super::output::Output;

fn taken() -> io::Error {
    io::Error::new(ErrorKind::ResourceBusy, "another recorder is writing to this file")
}

/// While the file is open, Windows lets others do nothing but read it.
#[cfg(windows)]
pub(super) fn create(path: &Path) -> io::Result<Box<dyn Output>> {
    use std::os::windows::fs::OpenOptionsExt;
    const FILE_SHARE_READ: u32 = 1;
    const ERROR_SHARING_VIOLATION: i32 = 32;

    let mut options = File::options();
    match options.write(true).create(true).truncate(true).share_mode(FILE_SHARE_READ).open(path) {
        Err(error) if error.raw_os_error() == Some(ERROR_SHARING_VIOLATION) => Err(taken()),
        opened => Ok(Box::new(super::output::Stream(opened?))),
    }
}

#[cfg(not(any(unix, windows)))]
pub(super) fn create(path: &Path) -> io::Result<Box<dyn Output>> {
    Ok(Box::new(super::output::Stream(File::create(path)?)))
}

#[cfg(unix)]
pub(super) use watched::create;

#[cfg(unix)]
mod watched {
    use std::fs::{self, Metadata, TryLockError};
    use std::os::unix::fs::MetadataExt;
    use std::path::{self, PathBuf};

    use super::*;
    use crate::recorder::output::Stream;

    /// A lock keeps other recorders out. What other programs do to the file can only be noticed.
    struct LogFile {
        /// It appends, so that after a truncation it stays shorter than `length`.
        file: File,
        path: PathBuf,
        length: u64,
    }

    pub(in crate::recorder) fn create(path: &Path) -> io::Result<Box<dyn Output>> {
        let file = File::options().append(true).create(true).open(path)?;
        if !file.metadata()?.is_file() {
            return Ok(Box::new(Stream(file)));
        }
        // Any other error comes from a file system that has no locks.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(taken());
        }
        let log = LogFile { file, path: path::absolute(path)?, length: 0 };
        // After any truncation, ext4 writes a file out as it is closed.
        if log.file.metadata()?.len() > 0 {
            log.file.set_len(0)?;
        }
        Ok(Box::new(log))
    }

    fn damage(kind: ErrorKind, what: &str) -> io::Error {
        io::Error::new(kind, format!("the log was {what} while it was being written"))
    }

    impl LogFile {
        /// Fails if some of what was written is lost.
        fn check(&self) -> io::Result<Metadata> {
            let own = self.file.metadata()?;
            if own.len() < self.length {
                return Err(damage(ErrorKind::InvalidData, "truncated"));
            }
            if own.len() > self.length {
                return Err(damage(ErrorKind::InvalidData, "changed by another writer"));
            }
            if own.nlink() == 0 {
                self.check_path(&own, "removed", "replaced")?;
            }
            Ok(own)
        }

        fn check_path(&self, own: &Metadata, if_none: &str, if_other: &str) -> io::Result<()> {
            match fs::metadata(&self.path) {
                Ok(named) if (named.dev(), named.ino()) != (own.dev(), own.ino()) => {
                    Err(damage(ErrorKind::NotFound, if_other))
                }
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    Err(damage(ErrorKind::NotFound, if_none))
                }
                // A process that has given up its privileges may be unable to look.
                _ => Ok(()),
            }
        }
    }

    impl Write for LogFile {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.check()?;
            self.file.write(bytes).inspect(|&count| self.length += count as u64)
        }

        fn flush(&mut self) -> io::Result<()> {
            self.check().map(drop)
        }
    }

    impl Output for LogFile {
        /// A file that has only been moved is written to its end first.
        fn confirm(&self) -> io::Result<()> {
            self.check_path(&self.check()?, "moved", "moved and replaced")
        }
    }

    impl Drop for LogFile {
        fn drop(&mut self) {
            // Closing is not enough while a child that is being spawned shares the descriptor.
            let _ = self.file.unlock();
        }
    }
}
