//! Questions to the file system, and its errors in words.

use std::ffi::CString;
use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::Error;
use crate::flags::spell;

/// `path` with `suffix` after its whole name.
pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Where `path` leads, through any symbolic links.
pub(super) fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

pub(in crate::output) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// What tells a file from all others, under any of its names.
pub(super) fn identity(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

/// The bytes that a user may still write in `folder`, where the file system tells.
pub(super) fn free_bytes(folder: &Path) -> Option<u128> {
    let name = CString::new(folder.as_os_str().as_bytes()).ok()?;
    // SAFETY: the structure is plain integers, and both pointers outlive the call.
    let state = unsafe {
        let mut state: libc::statvfs = std::mem::zeroed();
        (libc::statvfs(name.as_ptr(), &mut state) == 0).then_some(state)
    }?;
    (state.f_blocks > 0).then(|| u128::from(state.f_bavail) * u128::from(state.f_frsize))
}

/// Takes the blocks of the whole file now, where the file system can, so that a full disk shows before the work.
#[cfg(target_os = "linux")]
pub(super) fn reserve(file: &File) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    let length = file.metadata()?.len() as libc::off_t;
    // SAFETY: the call takes no pointer, and the descriptor is open.
    let failed = unsafe { libc::fallocate(file.as_raw_fd(), 0, 0, length) } != 0;
    Some(io::Error::last_os_error()).filter(|error| failed && is_full(error)).map_or(Ok(()), Err)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn reserve(_: &File) -> io::Result<()> {
    Ok(())
}

/// Whether `path` lies on NFS.
#[cfg(target_os = "linux")]
fn is_on_nfs(path: &Path) -> bool {
    let Ok(name) = CString::new(path.as_os_str().as_bytes()) else { return false };
    // SAFETY: the structure is plain integers, and both pointers outlive the call.
    unsafe {
        let mut state: libc::statfs = std::mem::zeroed();
        libc::statfs(name.as_ptr(), &mut state) == 0 && i128::from(state.f_type) == i128::from(libc::NFS_SUPER_MAGIC)
    }
}

/// Opens a file of which other hosts write other bytes.
///
/// Linux's NFS client widens a write to the whole page if any process on its host has read that page, and so puts stale
/// bytes over those of other hosts. Direct I/O sends the given bytes alone, and on NFS needs no alignment. Lustre and
/// GPFS keep the caches of their clients coherent.
pub(super) fn open_shared(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(target_os = "linux")]
    if is_on_nfs(path) {
        std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_DIRECT);
    }
    options.read(true).write(true).open(path)
}

/// Sends what was written to the server of a network file system, as closing any descriptor does.
pub(super) fn show_other_hosts(file: &File) -> io::Result<()> {
    file.try_clone().map(drop)
}

/// `None` for a file that is not there, or that another host has deleted.
pub(super) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::StaleNetworkFileHandle) => Ok(None),
        result => result.map(Some),
    }
}

fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge)
}

/// An error in the middle of a run.
pub(super) fn write_failure(path: &Path, error: &io::Error) -> Error {
    let remedy = if is_full(error) { "make room on the disk" } else { "mend that" };
    Error::Failed(format!(
        "cannot write {}: {error}; the rows marked done are safe, so {remedy} and run again with {}",
        path.display(),
        spell("--resume")
    ))
}

/// An error before anything was written.
pub(super) fn unwritable(path: &Path, error: &io::Error) -> Error {
    let message = |remedy: &str| format!("cannot write {}: {error}; {remedy}", path.display());
    match error.kind() {
        _ if is_full(error) => Error::Failed(message("make room on the disk, or choose another one")),
        ErrorKind::NotFound => Error::Input(message(&format!("create the folder {}", folder_of(path).display()))),
        _ => Error::Input(message("choose another place")),
    }
}

/// Opens a file without HDF5's own lock, which some cluster file systems refuse.
pub(in crate::output) fn open_hdf5(path: &Path, mode: hdf5::OpenMode) -> hdf5::Result<hdf5::File> {
    hdf5::File::with_options().with_fapl(|access| access.file_locking(false)).open_as(path, mode)
}
