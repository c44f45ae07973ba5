//! Finds the runs in a flight recorder's folder, and the files of one of them.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use super::pieces::newer_format;
use crate::format::frame::{BadHeader, SegmentHeader, SegmentName};
use crate::log::{ReadError, files, source};

/// How many files that do not belong are named.
const MAX_STRAYS: usize = 5;

pub(in crate::log) struct Folder {
    pub(in crate::log) run: u64,
    /// All of them, oldest first.
    pub(in crate::log) runs: Vec<u64>,
    segments: Vec<Segment>,
    pub(super) strays: Vec<String>,
}

struct Segment {
    /// By its header, or if that is damaged by its file's name.
    place: SegmentName,
    header: Result<SegmentHeader, BadHeader>,
    name: String,
    path: PathBuf,
}

fn header_of(path: &Path) -> io::Result<Result<SegmentHeader, BadHeader>> {
    let (file, mut start) = (File::open(path)?, Vec::new());
    // What goes wrong here does so again as it is read, and is told then.
    let _ = source::gunzip(file)?.take(SegmentHeader::BYTES as u64).read_to_end(&mut start);
    Ok(SegmentHeader::parse(&start))
}

impl Folder {
    /// Folders in it, such as `saved`, and files whose names begin with a dot are passed over.
    pub(in crate::log) fn open(folder: &Path, wanted: Option<u64>) -> Result<Folder, ReadError> {
        let (mut segments, mut strays) = (Vec::new(), Vec::new());
        for entry in fs::read_dir(folder)? {
            let (path, file_name) = entry.map(|entry| (entry.path(), entry.file_name()))?;
            let name = file_name.to_string_lossy().into_owned();
            if name.starts_with('.') || path.is_dir() {
                continue;
            }
            // Opening a pipe could wait for ever.
            let header = match path.is_file().then(|| header_of(&path)) {
                Some(Err(error)) if error.kind() == ErrorKind::NotFound => continue,
                None if path.symlink_metadata().is_err() => continue,
                Some(header) => header.map_err(|error| files::blame(Some(&name), error.into()))?,
                None => Err(BadHeader::Foreign),
            };
            let place = match (&header, SegmentName::parse(&file_name).filter(|_| path.is_file())) {
                (Ok(header), _) => SegmentName { run: header.run.number, number: header.number },
                (_, Some(place)) => place,
                (&Err(BadHeader::Newer(format)), None) => {
                    return Err(files::blame(Some(&name), newer_format(0, format)));
                }
                (Err(_), None) => {
                    strays.push(format!("{name}, offset 0: this file is not a segment"));
                    continue;
                }
            };
            segments.push(Segment { place, header, name, path });
        }
        segments.sort_by(|one, other| (one.place, &one.name).cmp(&(other.place, &other.name)));
        let mut runs: Vec<_> = segments.iter().map(|segment| segment.place.run).collect();
        runs.dedup();
        let run = match (wanted, runs.last()) {
            (_, None) => return Err(ReadError::NoSegments),
            (Some(wanted), _) if !runs.contains(&wanted) => {
                return Err(ReadError::NoSuchRun { wanted, found: runs });
            }
            (wanted, Some(&newest)) => wanted.unwrap_or(newest),
        };

        // Files from another folder may have the same number.
        segments.retain(|segment| segment.place.run == run);
        let recorder = |segment: &Segment| segment.header.as_ref().ok().map(|header| header.run);
        let own = segments.iter().filter_map(recorder).max();
        let others = segments
            .extract_if(.., |segment| recorder(segment).is_some_and(|run| Some(run) != own));
        strays
            .extend(others.map(|it| format!("{}, offset 0: it is of another run {run}", it.name)));
        strays.sort();
        if strays.len() > MAX_STRAYS {
            let more = strays.drain(MAX_STRAYS..).count();
            strays.push(format!("{more} more files do not belong to the log"));
        }
        Ok(Folder { run, runs, segments, strays })
    }

    /// The files in order, less those that end more than `last` microseconds before the last begins.
    pub(super) fn files(&self, last: Option<u64>) -> impl Iterator<Item = (&str, &Path)> {
        let start = |segment: &Segment| segment.header.as_ref().ok().map(|header| header.micros);
        let from = self.segments.iter().rev().find_map(start).zip(last);
        let from = from.map_or(0, |(end, last)| end.saturating_sub(last));
        let first =
            self.segments.iter().rposition(|it| start(it).is_some_and(|start| start < from));
        self.segments[first.unwrap_or(0)..].iter().map(|segment| (&*segment.name, &*segment.path))
    }
}
