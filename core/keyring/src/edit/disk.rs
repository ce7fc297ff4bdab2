//! Locking the directory, and writing its files atomically.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use crate::Error;
use crate::settings::FILE_NAME;

pub(crate) const KEYS: &str = "keys";
pub(crate) const RETIRED: &str = "keys/retired";
pub(super) const PARTNERS: &str = "partners";
const LOCK: &str = ".lock";

/// Waits for the directory's lock, which the system releases even if the holder is killed.
pub(super) fn lock(root: &Path) -> Result<File, Error> {
    let path = root.join(LOCK);
    let mut options = File::options();
    options.create(true).append(true);
    // Whoever can open the file can hold the lock, and so hold up a revocation.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.open(&path).map_err(Error::io("open", &path))?;
    inherit_owner(root, &path);
    file.lock().map_err(Error::io("lock", &path))?;
    Ok(file)
}

/// Who may read a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readers {
    /// Only its owner: mode 0600.
    Owner,
    /// Everyone: mode 0644.
    Everyone,
}

/// Puts `content` at `path` all at once, in place of whatever was there, and flushes it to the disk.
pub fn write_file(path: impl AsRef<Path>, content: &[u8], readers: Readers) -> Result<(), Error> {
    let path = path.as_ref();
    replace(path, content, |new| set_mode(new, readers.mode())).map_err(Error::io("write", path))
}

/// Writes one of the directory's files. One that exists keeps its permissions.
pub(crate) fn write(root: &Path, relative: &Path, content: &[u8]) -> Result<(), Error> {
    // A link is followed, so that settings kept elsewhere stay there.
    let path = fs::canonicalize(root.join(relative)).unwrap_or_else(|_| root.join(relative));
    let readers =
        if relative.starts_with(PARTNERS) || relative.extension().is_some_and(|end| end == "crt") {
            Readers::Everyone
        } else {
            Readers::Owner
        };
    let prepare = |new: &Path| {
        inherit_owner(root, new);
        match fs::metadata(&path) {
            Ok(old) if !relative.starts_with(KEYS) => fs::set_permissions(new, old.permissions()),
            _ => set_mode(new, readers.mode()),
        }
    };
    make_folder(root, path.parent().unwrap_or(root))
        .and_then(|()| replace(&path, content, prepare))
        .map_err(Error::io("write", &path))
}

/// Clears away a file that the settings no longer name. Our own keys are moved aside, never
/// destroyed, and files that the operator put elsewhere are left alone.
pub(super) fn discard(root: &Path, relative: &Path) {
    let (path, retired) = (root.join(relative), root.join(RETIRED));
    let outcome = match (
        relative.parent().and_then(Path::to_str),
        relative.file_name(),
    ) {
        (Some(PARTNERS), _) => fs::remove_file(&path),
        (Some(KEYS), Some(name)) => {
            make_folder(root, &retired).and_then(|()| fs::rename(&path, retired.join(name)))
        }
        _ => Ok(()),
    };
    if let Some(error) = outcome
        .err()
        .filter(|error| error.kind() != io::ErrorKind::NotFound)
    {
        tracing::warn!(path = %path.display(), %error, "an unused file could not be cleared away");
    }
}

impl Readers {
    fn mode(self) -> u32 {
        match self {
            Self::Owner => 0o600,
            Self::Everyone => 0o644,
        }
    }
}

fn replace(
    path: &Path,
    content: &[u8],
    prepare: impl FnOnce(&Path) -> io::Result<()>,
) -> io::Result<()> {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    let mut file = tempfile::Builder::new()
        .prefix(".new-")
        .tempfile_in(folder)
        .map_err(|error| io::Error::from(error.kind()))?;
    file.write_all(content)?;
    prepare(file.path())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    sync_folder(folder)
}

pub(super) fn make_folder(root: &Path, folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    fs::create_dir_all(folder)?;
    inherit_owner(root, folder);
    set_mode(
        folder,
        if folder.starts_with(root.join(KEYS)) {
            0o700
        } else {
            0o755
        },
    )?;
    sync_folder(folder.parent().unwrap_or(root))
}

/// Gives `path` the owner of the settings, so that a change made as root stays readable by the service.
#[cfg(unix)]
fn inherit_owner(root: &Path, path: &Path) {
    use std::os::unix::fs::{MetadataExt, chown};

    let outcome = fs::metadata(root.join(FILE_NAME))
        .and_then(|settings| chown(path, Some(settings.uid()), Some(settings.gid())));
    // A new directory has no settings yet, and only root may give a file away.
    let expected = [io::ErrorKind::NotFound, io::ErrorKind::PermissionDenied];
    if let Some(error) = outcome
        .err()
        .filter(|error| !expected.contains(&error.kind()))
    {
        tracing::warn!(path = %path.display(), %error, "cannot set the file's owner");
    }
}

#[cfg(unix)]
fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode))
}

#[cfg(not(unix))]
fn inherit_owner(_: &Path, _: &Path) {}

#[cfg(not(unix))]
fn set_mode(_: &Path, _: u32) -> io::Result<()> {
    Ok(())
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(folder)?.sync_all()
    } else {
        Ok(())
    }
}
