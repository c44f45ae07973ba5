//! Records a test's own run.

use std::io::{self, Write};
use std::mem;
use std::sync::Arc;

use parking_lot::Mutex;
use tracing::subscriber::DefaultGuard;
use tracing_subscriber::layer::SubscriberExt;

use super::Log;
use crate::Recorder;

/// Records in memory whatever this thread builds, so that a test can check the run.
///
/// It is this thread's subscriber until it ends. A system or serializer that is built meanwhile is
/// recorded on every thread, and those of other tests are not.
#[derive(Debug)]
#[must_use = "recording ends when this is dropped"]
pub struct Recording {
    recorder: Recorder,
    memory: Memory,
    _subscriber: DefaultGuard,
}

#[derive(Clone, Debug, Default)]
struct Memory(Arc<Mutex<Vec<u8>>>);

impl Recording {
    /// Begins to record.
    ///
    /// # Panics
    ///
    /// If a thread cannot be started.
    pub fn start() -> Recording {
        let memory = Memory::default();
        let recorder = Recorder::builder().write_to(memory.clone());
        let recorder = recorder.expect("the recorder's thread starts");
        let subscriber = tracing_subscriber::registry().with(recorder.layer());
        Recording { recorder, memory, _subscriber: tracing::subscriber::set_default(subscriber) }
    }

    /// Ends the recording, and gives its log. A request that is still under way is unanswered
    /// there, so shut the system down first.
    ///
    /// # Panics
    ///
    /// If two systems had the same node name and incarnation, which makes their ids collide.
    #[track_caller]
    pub fn finish(self) -> Log {
        match Log::read(&self.into_text()[..]) {
            Ok(log) => log,
            Err(error) => panic!("the recording cannot be read: {error}"),
        }
    }

    /// Ends the recording, and gives what a [`Recorder`] would have written to a file.
    pub fn into_text(self) -> Vec<u8> {
        self.recorder.finish().expect("memory can be written to");
        mem::take(&mut *self.memory.0.lock())
    }
}

impl Write for Memory {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
