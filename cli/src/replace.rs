//! Writes a file so that a failure leaves the old one as it was.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Seek};
use std::path::{self, Path, PathBuf};

use tempfile::{Builder, NamedTempFile};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// Has `write` fill a new file, which then takes the place of the one that `path` leads to. A pipe
/// or a device is written to directly.
pub(crate) fn replace(path: &Path, write: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    // This changes nothing, and fails if the file is not ours to write.
    let old = match File::options().append(true).open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        opened => Some(opened?),
    };
    let about = old.as_ref().map(File::metadata).transpose()?;
    let target = match (&old, &about) {
        (Some(stream), Some(about)) if !about.is_file() => return write(stream),
        _ => match (follow_links(path)?, &old) {
            (Some(target), _) => target,
            (None, Some(stream)) => return write(stream),
            (None, None) => return Err(ErrorKind::NotFound.into()),
        },
    };
    let draft = match draft_beside(&target, about.as_ref()) {
        // The folder may be closed to us, though the file is not.
        Err(error) if error.kind() == ErrorKind::PermissionDenied && old.is_some() => {
            NamedTempFile::new()?
        }
        // Without the draft's name, which means nothing to the user.
        draft => draft.map_err(|error| error.kind())?,
    };
    write(draft.as_file())?;
    draft.as_file().sync_data()?;
    if about.as_ref().is_some_and(has_other_names) {
        return copy(draft, &target);
    }
    match draft.persist(&target) {
        Ok(_) => Ok(()),
        // It is a mount point, or is in a folder whose names we cannot change.
        Err(failure) if old.is_some() => copy(failure.file, &target),
        Err(failure) => Err(failure.error),
    }
}

/// Where `path` leads, whether or not a file is there. `None` if that is by way of a descriptor, as
/// from `/dev/stdout`, whose owner would not see a new file.
fn follow_links(path: &Path) -> io::Result<Option<PathBuf>> {
    let mut path = path::absolute(path)?;
    for _ in 0..=MAX_LINKS {
        let folder = path.parent().unwrap_or(&path).canonicalize()?;
        if folder.starts_with("/proc") || folder.starts_with("/dev/fd") {
            return Ok(None);
        }
        match fs::read_link(&path) {
            Ok(next) => path = folder.join(next),
            Err(_) => return Ok(Some(path)),
        }
    }
    Err(io::Error::other("there are too many symbolic links"))
}

/// An empty file in the folder of `target`, with the permissions that the result is to have.
fn draft_beside(target: &Path, old: Option<&Metadata>) -> io::Result<NamedTempFile> {
    let create = |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
    let draft =
        Builder::new().prefix(".frontdesk-").make_in(target.parent().unwrap_or(target), create)?;
    // Not every user may set these, and not every file system has them.
    if let Some(old) = old {
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            let _ = fchown(&draft, None, Some(old.gid()));
            let _ = fchown(&draft, Some(old.uid()), None);
        }
        let _ = draft.as_file().set_permissions(old.permissions());
    }
    Ok(draft)
}

#[cfg(unix)]
fn has_other_names(file: &Metadata) -> bool {
    std::os::unix::fs::MetadataExt::nlink(file) > 1
}

#[cfg(not(unix))]
fn has_other_names(_: &Metadata) -> bool {
    false
}

/// For a file that must stay the same file. The new end is written first, so that a full disk is
/// found while the old contents can still be kept.
fn copy(draft: NamedTempFile, target: &Path) -> io::Result<()> {
    let (mut from, mut to) = (draft.into_file(), File::options().write(true).open(target)?);
    let (length, old_length) = (from.metadata()?.len(), to.metadata()?.len());
    let mut copy_from = |start| {
        from.seek(io::SeekFrom::Start(start))?;
        to.seek(io::SeekFrom::Start(start))?;
        io::copy(&mut from, &mut to).map(drop)
    };
    if let Err(error) = copy_from(old_length) {
        return to.set_len(old_length).and(Err(error));
    }
    copy_from(0)?;
    to.set_len(length)
}
