//! The layer that writes a log.

use std::cell::Cell;
use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tokio::time::Instant;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Metadata, Subscriber};
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::LookupSpan;

use crate::line::Line;
use crate::{LEVEL, TARGET};

const FORMAT: u32 = 1;

/// Writes every frontdesk event to a log of JSON Lines.
///
/// Install its [`layer`](Recorder::layer) before you build the system or serializer to be
/// recorded, and call [`finish`](Recorder::finish) at the end. Dropping the recorder also
/// closes the log, but cannot report an error.
///
/// Lines are buffered, and the thread that fills the buffer writes it.
pub struct Recorder {
    log: Arc<Log>,
}

struct Log {
    /// When the first event came, on tokio's clock, so that times in a paused run are exact.
    start: OnceLock<Instant>,
    file: Mutex<LogFile>,
}

struct LogFile {
    /// `None` once the log is closed.
    writer: Option<BufWriter<Box<dyn Write + Send>>>,
    events: u64,
    /// The first failure. Nothing is written after it, so a log with a hole has no `log-end`.
    error: Option<io::Error>,
}

impl Recorder {
    /// Records to a new file, replacing any that is there.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Recorder> {
        File::create(path).map(Recorder::new)
    }

    /// Records to any writer.
    pub fn new(writer: impl Write + Send + 'static) -> Recorder {
        let writer: Box<dyn Write + Send> = Box::new(writer);
        let writer = Some(BufWriter::with_capacity(64 * 1024, writer));
        let file = Mutex::new(LogFile { writer, events: 0, error: None });
        Recorder { log: Arc::new(Log { start: OnceLock::new(), file }) }
    }

    /// The layer to add to a `tracing_subscriber::registry()`.
    ///
    /// It brings its own filter. Give your other layers theirs with `Layer::with_filter`: a
    /// filter added to the registry as a layer applies to all, and would thin the log.
    pub fn layer<S>(&self) -> impl Layer<S> + use<S>
    where
        S: Subscriber + for<'a> LookupSpan<'a>,
    {
        let ours = |meta: &Metadata<'_>| {
            meta.is_event() && meta.target() == TARGET && *meta.level() == LEVEL
        };
        let filter = filter_fn(ours).with_max_level_hint(LevelFilter::from_level(LEVEL));
        Recording(self.log.clone()).with_filter(filter)
    }

    /// Ends the log, and returns the number of events in it. Later events are not recorded.
    ///
    /// # Errors
    ///
    /// The first error that writing met at any time. The log then lacks its last line.
    pub fn finish(self) -> io::Result<u64> {
        self.log.file.lock().close()
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        let _ = self.log.file.lock().close();
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").finish_non_exhaustive()
    }
}

impl LogFile {
    fn write(&mut self, line: &[u8]) {
        if let (Some(writer), None) = (&mut self.writer, &self.error) {
            self.error = writer.write_all(line).err();
        }
    }

    /// Writes the first line. It waits for the first event, which usually names the system.
    fn start(&mut self, first: Option<&tracing::Event<'_>>) {
        let mut line = Line::default();
        line.field("event", "log-start").field("format", FORMAT);
        if let Some(event) = first {
            event.record(&mut Root(&mut line));
        }
        self.write(line.end());
    }

    fn close(&mut self) -> io::Result<u64> {
        if self.events == 0 {
            self.start(None);
        }
        self.write(Line::default().field("event", "log-end").field("events", self.events).end());
        let writer = self.writer.take();
        match self.error.take() {
            Some(error) => Err(error),
            None => writer.map_or(Ok(()), |mut writer| writer.flush()).map(|()| self.events),
        }
    }
}

/// Copies the fields that a system's id is made from.
struct Root<'a>(&'a mut Line);

impl Visit for Root<'_> {
    fn record_str(&mut self, field: &Field, value: &str) {
        if field.name() == "node" {
            self.0.record_str(field, value);
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        if field.name() == "incarnation" {
            self.0.record_u64(field, value);
        }
    }

    fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}
}

struct Recording(Arc<Log>);

impl<S: Subscriber> Layer<S> for Recording {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        thread_local!(static SPARE: Cell<Line> = Cell::default());

        let elapsed = self.0.start.get_or_init(Instant::now).elapsed();
        let mut line = SPARE.try_with(Cell::take).unwrap_or_default();
        line.clear();
        event.record(&mut line);
        let text = line.field("t_us", elapsed.as_micros() as u64).end();

        let mut file = self.0.file.lock();
        if file.events == 0 {
            file.start(Some(event));
        }
        file.write(text);
        file.events += 1;
        drop(file);

        let _ = SPARE.try_with(|spare| spare.set(line));
    }
}
