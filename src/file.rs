//! Replacing a file in one step, as if it had been written in place.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// Lets `write` fill a new file, which then takes the place of `path`. A failure changes nothing.
pub(crate) fn replace(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let failed = Error::io(path);
    let target = follow_links(path).map_err(&failed)?;
    let existing = writable(&target).map_err(&failed)?;
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    // Opened by hand to get the permissions of an ordinary new file.
    let create = |path: &Path| File::create_new(path);
    let mut file = tempfile::Builder::new().make_in(folder, create).map_err(&failed)?;
    if let Some(existing) = existing {
        copy_access(&existing, file.as_file()).map_err(&failed)?;
    }
    write(file.as_file_mut())?;
    file.as_file().sync_all().map_err(&failed)?;
    file.persist(&target).map_err(|refused| failed(refused.error))?;
    // This makes the rename outlast a crash. The file is in place, and not every system can do it.
    File::open(folder).and_then(|folder| folder.sync_all()).ok();
    Ok(())
}

/// Unlike `canonicalize`, also where the last link leads to nothing yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..40 {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("is a link that leads back to itself; remove it"))
}

/// What is at `path` now. A rename would ignore the file's own permissions, so they are tried here.
fn writable(path: &Path) -> io::Result<Option<Metadata>> {
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Ok(found) if !found.is_file() => {
            Err(io::Error::other("is not a regular file; give the path of a file"))
        }
        found => File::options().write(true).open(path).and(found).map(Some),
    }
}

#[cfg(unix)]
fn copy_access(from: &Metadata, to: &File) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    // Only root may give a file away, and only a member to a group.
    let has_group = fchown(to, Some(from.uid()), Some(from.gid())).is_ok()
        || fchown(to, None, Some(from.gid())).is_ok();
    // Another group gets no more than everybody had.
    let mode = if has_group { from.mode() } else { from.mode() & (!0o070 | from.mode() << 3) };
    to.set_permissions(fs::Permissions::from_mode(mode))
}

#[cfg(not(unix))]
fn copy_access(from: &Metadata, to: &File) -> io::Result<()> {
    to.set_permissions(from.permissions())
}
