//! A flight recorder's folder: a ring of segments within a budget, which one recorder has to itself.

use std::collections::VecDeque;
use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{self, Path, PathBuf};

use super::saves::{Occasion, Saves};
use crate::format::frame::{MAGIC, SegmentName};

const LOCK: &str = ".lock";
/// A file counts as a whole number of these, which is about what it takes of a disk.
const PAGE: u64 = 4096;

pub(in crate::recorder) struct Folder {
    path: PathBuf,
    lock: File,
    run: u64,
    budget: u64,
    /// Oldest first, with their lengths.
    segments: VecDeque<(SegmentName, u64)>,
    used: u64,
    /// The last of them, while it is being written.
    open: Option<File>,
    /// One whose first write has failed, and that could not be removed then.
    leftover: Option<PathBuf>,
    saves: Saves,
}

pub(super) fn on_disk(length: u64) -> u64 {
    length.next_multiple_of(PAGE)
}

/// Makes a folder, and any above it, for its owner alone.
pub(super) fn make_folder(path: &Path) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

fn for_owner() -> OpenOptions {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.append(true);
    options
}

/// The segments in a folder, oldest first, with their lengths. A file that only has such a name is
/// not among them.
pub(super) fn segments_in(folder: &Path) -> io::Result<Vec<(SegmentName, u64)>> {
    let segment = |entry: fs::DirEntry| {
        let name = SegmentName::parse(&entry.file_name())?;
        let (about, mut start) = (entry.metadata().ok().filter(|it| it.is_file())?, Vec::new());
        File::open(entry.path()).ok()?.take(MAGIC.len() as u64).read_to_end(&mut start).ok()?;
        MAGIC.starts_with(&start).then_some((name, about.len()))
    };
    let mut segments: Vec<_> = fs::read_dir(folder)?.flatten().filter_map(segment).collect();
    segments.sort_unstable();
    Ok(segments)
}

pub(super) fn remove(file: &Path) -> io::Result<()> {
    match fs::remove_file(file) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
        _ => Ok(()),
    }
}

fn lock(folder: &Path) -> io::Result<File> {
    make_folder(folder)?;
    let lock = for_owner().create(true).open(folder.join(LOCK))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            let why = "another recorder is writing to this folder";
            Err(io::Error::new(ErrorKind::ResourceBusy, why))
        }
        // Any other error comes from a file system that has no locks.
        _ => Ok(lock),
    }
}

impl Folder {
    pub(in crate::recorder) fn open(path: &Path, budget: u64, saved: u64) -> io::Result<Folder> {
        let path = path::absolute(path)?;
        let (lock, saves) = (lock(&path)?, Saves::new(&path, saved));
        let names = fs::read_dir(&path)?.flatten();
        let runs = names.filter_map(|entry| Some(SegmentName::parse(&entry.file_name())?.run));
        let run = runs.chain(saves.last_run()).max().unwrap_or(0).saturating_add(1);
        let segments = VecDeque::from(segments_in(&path)?);
        let used = segments.iter().map(|&(_, length)| on_disk(length)).sum();
        Ok(Folder { path, lock, run, budget, segments, used, open: None, leftover: None, saves })
    }

    pub(super) fn run(&self) -> u64 {
        self.run
    }

    /// Appends whole chunks to the last segment, or to a `new` one with this number. After a failure the
    /// segment is as it was, and gets no more.
    pub(super) fn write(&mut self, new: Option<u64>, bytes: &[u8]) -> io::Result<()> {
        if let Some(number) = new {
            self.begin(SegmentName { run: self.run, number })?;
        }
        let &(name, length) = self.segments.back().expect("a segment has begun");
        let file = self.open.take().expect("it has not failed");
        let longer = length + bytes.len() as u64;
        let added = on_disk(longer) - on_disk(length);
        let path = self.path.join(name.to_string());
        let outcome = self.make_room(added).and_then(|()| match path.exists() {
            true => (&file).write_all(bytes),
            false => Err(io::Error::new(ErrorKind::NotFound, "its segment was removed")),
        });
        match outcome {
            Ok(()) => {
                self.segments.back_mut().into_iter().for_each(|segment| segment.1 = longer);
                (self.used, self.open) = (self.used + added, Some(file));
            }
            Err(_) if length == 0 => {
                self.segments.pop_back();
                self.leftover = remove(&path).is_err().then_some(path);
            }
            Err(_) => _ = file.set_len(length),
        }
        outcome
    }

    fn begin(&mut self, name: SegmentName) -> io::Result<()> {
        self.open = None;
        self.leftover.as_deref().map_or(Ok(()), remove)?;
        self.leftover = None;
        // Someone has cleared the folder, and nothing would keep another recorder out.
        if !self.path.join(LOCK).exists() {
            self.lock = lock(&self.path)?;
        }
        self.open = Some(for_owner().create_new(true).open(self.path.join(name.to_string()))?);
        self.segments.push_back((name, 0));
        Ok(())
    }

    fn make_room(&mut self, bytes: u64) -> io::Result<()> {
        while self.used + bytes > self.budget {
            let Some(&(name, length)) = self.segments.front().filter(|_| self.segments.len() > 1)
            else {
                return Err(io::Error::other("one segment would take more than the budget"));
            };
            remove(&self.path.join(name.to_string()))?;
            self.segments.pop_front();
            self.used -= on_disk(length);
        }
        Ok(())
    }

    /// Saves this run's segments, all of which have ended. Gives their folder.
    pub(super) fn save(&mut self, occasion: Occasion) -> io::Result<PathBuf> {
        let own = self.segments.iter().copied().filter(|(name, _)| name.run == self.run);
        let there: Vec<_> =
            own.filter(|(name, _)| self.path.join(name.to_string()).exists()).collect();
        self.saves.save(&self.path, &there, occasion)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // Closing is not enough while a child that is being spawned shares the descriptor.
        let _ = self.lock.unlock();
    }
}
