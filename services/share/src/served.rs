//! Opening what lies below the served folder.
//!
//! A symbolic link would lead from one grant's subtree into another's, so none is followed.

pub(crate) use self::system::{entries, open};

/// A plain file or a folder within a folder.
pub(crate) struct Entry {
    pub(crate) name: String,
    pub(crate) is_folder: bool,
}

/// Each name is opened within the folder already open, so none can be swapped for a link meanwhile.
#[cfg(unix)]
mod system {
    use std::fs::File;
    use std::io::{self, ErrorKind};
    use std::path::Path;

    use rustix::fs::{AtFlags, Dir, FileType, Mode, OFlags, openat, statat};
    use rustix::io::Errno;

    use super::Entry;

    pub(crate) fn open(root: &Path, names: &[String]) -> io::Result<File> {
        // Opening a named pipe would otherwise wait for a writer.
        let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        names.iter().try_fold(File::open(root)?, |folder, name| {
            match openat(&folder, name, OFlags::RDONLY | flags, Mode::empty()) {
                Ok(opened) => Ok(opened.into()),
                // A link, in the words of Linux and of FreeBSD; a socket.
                Err(Errno::LOOP | Errno::MLINK | Errno::NXIO) => Err(ErrorKind::NotFound.into()),
                Err(other) => Err(other.into()),
            }
        })
    }

    pub(crate) fn entries(root: &Path, names: &[String]) -> io::Result<Vec<Entry>> {
        let (folder, mut entries) = (open(root, names)?, Vec::new());
        for entry in Dir::read_from(&folder)? {
            let entry = entry?;
            let facts = statat(&folder, entry.file_name(), AtFlags::SYMLINK_NOFOLLOW);
            let kind = facts.map(|facts| FileType::from_raw_mode(facts.st_mode));
            if let (Ok(name), Ok(kind @ (FileType::Directory | FileType::RegularFile))) =
                (entry.file_name().to_str(), kind)
            {
                entries.push(Entry {
                    name: name.to_owned(),
                    is_folder: kind == FileType::Directory,
                });
            }
        }
        Ok(entries)
    }
}

/// Making a symbolic link takes a privilege here, so it is enough to look before opening.
#[cfg(not(unix))]
mod system {
    use std::fs::{self, File};
    use std::io::{self, ErrorKind};
    use std::path::{Path, PathBuf};

    use super::Entry;

    pub(crate) fn open(root: &Path, names: &[String]) -> io::Result<File> {
        let path = find(root, names)?;
        if path.is_dir() {
            return Err(ErrorKind::IsADirectory.into());
        }
        File::open(path)
    }

    pub(crate) fn entries(root: &Path, names: &[String]) -> io::Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for entry in fs::read_dir(find(root, names)?)? {
            let entry = entry?;
            let (kind, name) = (entry.file_type()?, entry.file_name().into_string());
            if let (Ok(name), true) = (name, kind.is_dir() || kind.is_file()) {
                let is_folder = kind.is_dir();
                entries.push(Entry { name, is_folder });
            }
        }
        Ok(entries)
    }

    fn find(root: &Path, names: &[String]) -> io::Result<PathBuf> {
        let path = names.iter().fold(root.to_owned(), |it, name| it.join(name));
        if path.canonicalize()? == path {
            Ok(path)
        } else {
            Err(ErrorKind::NotFound.into())
        }
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};
    use std::{fs, io, thread};

    use super::*;

    #[test]
    fn a_folder_swapped_for_a_link_meanwhile_leads_nowhere() {
        let root = tempfile::tempdir().unwrap();
        let at = |name: &str| root.path().join(name);
        for owner in ["alice", "bob"] {
            fs::create_dir(at(owner)).unwrap();
            fs::write(at(owner).join("file"), owner).unwrap();
        }
        std::os::unix::fs::symlink("bob", at("link")).unwrap();
        let read = |folder: &str| {
            open(root.path(), &[folder.into(), "file".into()]).and_then(io::read_to_string)
        };
        assert_eq!(read("alice").unwrap(), "alice");
        assert_eq!(read("link").unwrap_err().kind(), io::ErrorKind::NotFound);

        let done = AtomicBool::new(false);
        let leaked = thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    for name in ["alice", "link"] {
                        fs::rename(at(name), at("served")).unwrap();
                        fs::rename(at("served"), at(name)).unwrap();
                    }
                }
            });
            let leaked = (0..20_000).any(|_| read("served").is_ok_and(|text| text == "bob"));
            done.store(true, Ordering::Relaxed);
            leaked
        });
        assert!(!leaked);
    }
}
