//! Where a log is read from, and which part of it.

use std::fmt;
use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::compact::{self, EachLine, Folder};
use super::files::blame;
use super::intake::Intake;
use super::source::{self, End, Told};
use super::{Log, ReadError, assembly, export};

/// Reads a part of a log, several logs as one, or a log as JSON Lines.
///
/// ```no_run
/// use std::time::Duration;
///
/// use frontdesk::log::Reader;
///
/// let log = Reader::new().last(Duration::from_secs(30)).open("flight")?;
/// # Ok::<(), frontdesk::log::ReadError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "nothing is read until `open`, `read` or `export` is called"]
pub struct Reader {
    last: Option<Duration>,
    run: Option<u64>,
}

/// A log in either format, which is told by its contents.
pub struct Source<'a> {
    name: String,
    origin: Origin<'a>,
}

enum Origin<'a> {
    Path(PathBuf),
    Bytes(Box<dyn Read + 'a>),
}

enum Opened<'a> {
    Folder(Folder),
    Stream(Told<'a>),
}

impl<'a> Source<'a> {
    /// A file, or a flight recorder's folder.
    pub fn path(path: impl AsRef<Path>) -> Source<'a> {
        let path = path.as_ref();
        Source { name: path.to_string_lossy().into_owned(), origin: Origin::Path(path.into()) }
    }

    /// Any bytes, which need no buffer of their own. The name is for messages about one of several.
    pub fn bytes(name: impl Into<String>, bytes: impl Read + 'a) -> Source<'a> {
        Source { name: name.into(), origin: Origin::Bytes(Box::new(bytes)) }
    }
}

impl Reader {
    /// One that reads all of a log, and of a folder the newest run.
    pub fn new() -> Reader {
        Reader::default()
    }

    /// Reads only the events of the log's last `duration`, as a [window](Log::window).
    ///
    /// Of format 2 it skips the older segments. Format 1 is read whole first.
    pub fn last(self, duration: Duration) -> Reader {
        Reader { last: Some(duration), ..self }
    }

    /// Reads the run with this number of a flight recorder's folder.
    pub fn run(self, number: u64) -> Reader {
        Reader { run: Some(number), ..self }
    }

    /// Reads a file or a flight recorder's folder.
    ///
    /// # Errors
    ///
    /// As for [`Log::read`], and if there is no such run.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Log, ReadError> {
        self.read([Source::path(path)])
    }

    /// Reads one log, or those of several nodes as [`Log::merge`] does.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn read<'a>(
        &self,
        sources: impl IntoIterator<Item = Source<'a>>,
    ) -> Result<Log, ReadError> {
        let sources: Vec<_> = sources.into_iter().collect();
        let are_named = sources.len() > 1;
        self.read_named(sources, are_named)
    }

    pub(super) fn read_named<'a>(
        &self,
        sources: impl IntoIterator<Item = Source<'a>>,
        are_named: bool,
    ) -> Result<Log, ReadError> {
        let (mut intake, mut runs, mut is_compact) = (Intake::new(), None, true);
        for Source { name, origin } in sources {
            let name = are_named.then_some(name);
            let take = || {
                let opened = self.begin(origin, &mut runs)?;
                let is_text = matches!(opened, Opened::Stream(Told::Text(_)));
                is_compact &= !is_text;
                let end = match opened {
                    Opened::Stream(Told::Text(text)) => {
                        source::for_each_line(text, |line, text| intake.take(line, text))?
                    }
                    compact => {
                        let mut lines = 0;
                        self.each_line(compact, &mut |name, fields| {
                            lines += 1;
                            intake.take_decoded(lines, name, fields)
                        })?;
                        End { lines, is_short_archive: false }
                    }
                };
                intake.end_file(name.clone(), end, !is_text)
            };
            take().map_err(|error| blame(name.as_deref(), error))?;
        }
        let mut log = assembly::assemble(intake)?;
        log.runs = runs;
        if let Some(last) = self.last {
            log.keep_last(last);
            if is_compact && !are_named {
                export::renumber(&mut log);
            }
        }
        Ok(log)
    }

    /// Writes a log as format 1, in which each event is on its [line](super::Event::line). A log that is
    /// text already is written as it is, but in plain UTF-8.
    ///
    /// It takes little memory, and writes events whose causes are missing too. With [`last`](Self::last)
    /// it writes what [`read`](Self::read) gives. It tells of the folder's runs, and of the losses that
    /// can be seen without comparing events.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open). The error is [`ReadError::Export`] if `out` fails.
    pub fn export(
        &self,
        source: Source<'_>,
        out: impl Write,
    ) -> Result<export::Exported, ReadError> {
        if self.last.is_some() {
            return export::log(&self.read([source])?, out);
        }
        let (mut runs, mut lines) = (None, export::Lines::new(out));
        let end = match self.begin(source.origin, &mut runs)? {
            Opened::Stream(Told::Text(text)) => {
                source::for_each_line(text, |_, text| lines.copy(text))?
            }
            compact => {
                self.each_line(compact, &mut |name, fields| lines.write(name, fields))?;
                End { lines: lines.count, is_short_archive: false }
            }
        };
        lines.finish(&end, runs)
    }

    fn begin<'a>(
        &self,
        origin: Origin<'a>,
        runs: &mut Option<Runs>,
    ) -> Result<Opened<'a>, ReadError> {
        let bytes = match origin {
            Origin::Path(path) if path.is_dir() => {
                let folder = Folder::open(&path, self.run)?;
                runs.get_or_insert(Runs { read: folder.run, all: folder.runs.clone() });
                return Ok(Opened::Folder(folder));
            }
            Origin::Path(path) => Box::new(File::open(path)?),
            Origin::Bytes(bytes) => bytes,
        };
        match self.run {
            Some(wanted) => Err(ReadError::NoSuchRun { wanted, found: Vec::new() }),
            None => Ok(Opened::Stream(source::tell(bytes)?)),
        }
    }

    fn each_line(&self, compact: Opened<'_>, each: EachLine<'_>) -> Result<(), ReadError> {
        match compact {
            Opened::Folder(folder) => folder.read(self.last, each),
            Opened::Stream(Told::Compact(bytes) | Told::Text(bytes)) => {
                compact::read(bytes, self.last, each)
            }
        }
    }
}

/// The runs in a flight recorder's folder. Each start of a recorder is one, and they are numbered from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Runs {
    /// The one that was read.
    pub read: u64,
    /// All that have segments there, oldest first.
    pub all: Vec<u64>,
}

impl fmt::Debug for Source<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Source").field(&self.name).finish()
    }
}
