//! Where a log goes that is one stream of bytes.

use std::io::{self, Write};

use super::Sink;

/// The most that a lossy recorder asks of its writer at once, so that a slow one is seen to make
/// progress.
pub(super) const WRITE_BYTES: usize = 64 << 10;

/// A file, or any other writer.
pub(super) trait Output: Write + Send {
    /// Called after the last byte. Fails if the log is not where it was asked for.
    fn confirm(&self) -> io::Result<()>;
}

/// An output that cannot be looked at again.
pub(super) struct Stream<W>(pub(super) W);

impl<W: Write> Write for Stream<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl<W: Write + Send> Output for Stream<W> {
    fn confirm(&self) -> io::Result<()> {
        Ok(())
    }
}

/// Tells the recorder of each write, and makes no more once the log has been given up.
pub(super) struct Reporting {
    pub(super) output: Box<dyn Output>,
    pub(super) sink: Sink,
}

impl Write for Reporting {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let control = self.sink.control();
        control.begin_write()?;
        let most = if control.is_lossy() { WRITE_BYTES } else { usize::MAX };
        self.output.write(&bytes[..bytes.len().min(most)])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
