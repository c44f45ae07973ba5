//! The windows that a flight recorder has saved, each in a folder of its own under `saved`.
//!
//! A segment that has ended never changes, so it is saved by a hard link where the file system has those.
//! That is quick, and takes no room until the ring lets go of the segment.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::folder::{make_folder, on_disk, remove, segments_in};
use crate::format::frame::SegmentName;

/// Why a window is saved.
#[derive(Clone, Copy, Debug)]
pub enum Occasion {
    /// The program has called for it.
    Asked,
    /// An actor has crashed.
    Crash,
    /// The watchdog has found a deadlock.
    Deadlock,
    /// The process is about to die of a panic.
    Panic,
}

/// What the name of a save's folder ends in, for each occasion.
const WORDS: [&str; 4] = ["asked", "crash", "deadlock", "panic"];

pub(super) struct Saves {
    path: PathBuf,
    budget: u64,
}

impl Saves {
    pub(super) fn new(ring: &Path, budget: u64) -> Saves {
        Saves { path: ring.join("saved"), budget }
    }

    /// Oldest first, each with its last segment. That and a word make its name, so one that is renamed stays.
    fn list(&self) -> Vec<(SegmentName, PathBuf)> {
        let save = |entry: fs::DirEntry| {
            let name = entry.file_name();
            let (last, _) = name.to_str()?.rsplit_once('-').filter(|it| WORDS.contains(&it.1))?;
            let last = SegmentName::parse_stem(last)
                .filter(|_| entry.file_type().is_ok_and(|it| it.is_dir()));
            Some((last?, entry.path()))
        };
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        let mut saves: Vec<_> = entries.filter_map(save).collect();
        saves.sort_unstable();
        saves
    }

    pub(super) fn last_run(&self) -> Option<u64> {
        self.list().last().map(|(last, _)| last.run)
    }

    /// Saves the newest of these segments of `ring` that fit the budget, and removes older saves to make
    /// room. Gives the folder.
    pub(super) fn save(
        &self,
        ring: &Path,
        segments: &[(SegmentName, u64)],
        occasion: Occasion,
    ) -> io::Result<PathBuf> {
        let mut room = self.budget;
        let mut take = |length| room.checked_sub(on_disk(length)).map(|left| room = left).is_some();
        let kept: Vec<_> = segments.iter().rev().take_while(|&&(_, length)| take(length)).collect();
        let Some((last, _)) = kept.first() else {
            return Err(io::Error::other("no segment fits in the budget for saved windows"));
        };

        // Once one does not fit, neither does any that is older.
        let mut fits = true;
        for (_, older) in self.list().into_iter().rev() {
            let segments = segments_in(&older)?;
            fits &= segments.iter().all(|&(_, length)| take(length));
            if !fits {
                segments.iter().try_for_each(|(name, _)| remove(&older.join(name.to_string())))?;
                // It stays if it has anything that is not ours.
                let _ = fs::remove_dir(older);
            }
        }

        let folder = self.path.join(format!("{}-{}", last.stem(), WORDS[occasion as usize]));
        make_folder(&folder)?;
        // Newest first, so that what there is after a failure is a window too.
        for name in kept.iter().map(|(name, _)| name.to_string()) {
            let (from, to) = (ring.join(&name), folder.join(&name));
            fs::hard_link(&from, &to).or_else(|_| fs::copy(&from, &to).map(drop))?;
        }
        Ok(folder)
    }
}
