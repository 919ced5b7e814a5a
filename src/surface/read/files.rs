//! Reads a file, and the files that it names, within limits.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::extension;
use super::text::{Parsed, quote};
use crate::surface::watch;

/// Of a file together with all that it includes.
const MAX_FILE_BYTES: u64 = 2 << 30;
/// Includes nest this deep at most, which also ends any cycle.
const MAX_INCLUDE_DEPTH: usize = 16;
const MAX_INCLUDES: usize = 10_000;

pub(in crate::surface) fn read_bytes(path: &Path) -> Parsed<Vec<u8>> {
    let bytes = read_within(path, MAX_FILE_BYTES)?;
    match bytes.as_slice() {
        [] => Err("it is empty".into()),
        [0x1f, 0x8b, 8, ..] | [b'P', b'K', 3, 4, ..] => Err("it is compressed; unpack it first".into()),
        _ => Ok(bytes),
    }
}

fn read_within(path: &Path, most: u64) -> Parsed<Vec<u8>> {
    let failure = |cause: std::io::Error| format!("cannot read it: {cause}");
    let too_large = || format!("it is larger than the limit of {} GiB", MAX_FILE_BYTES >> 30);
    let file = std::fs::File::open(path).map_err(failure)?;
    let length = file.metadata().map_err(failure)?.len();
    if length > most {
        return Err(too_large());
    }
    let require = |bytes: usize| watch::require("reading it", bytes, "save a coarser mesh or fewer arrays");
    require(length as usize)?;
    let mut bytes = Vec::with_capacity(length as usize);
    file.take(most + 1).read_to_end(&mut bytes).map_err(failure)?;
    if bytes.len() as u64 > most {
        return Err(too_large());
    }
    watch::check()?;
    require(bytes.len() * growth(path, &bytes)).map(|()| bytes)
}

/// The most memory that a reader takes for a byte of an ordinary file. Readers check for themselves what
/// may take more, such as compressed arrays and instances.
fn growth(path: &Path, bytes: &[u8]) -> usize {
    match extension(path).as_str() {
        _ if bytes.starts_with(b"# nurbs mesh") => 1,
        "stl" => 4,
        "stp" | "step" | "p21" => 12,
        _ if bytes[..bytes.len().min(1 << 16)].contains(&0) => 8,
        _ => 5,
    }
}

/// The files that one file names.
pub(in crate::surface) struct Includes {
    /// Of the files that are being read, the outermost first.
    folders: Vec<PathBuf>,
    /// Of all that were read.
    pub paths: Vec<PathBuf>,
    bytes: u64,
}

impl Includes {
    pub fn of(path: &Path) -> Self {
        Self { folders: vec![path.parent().unwrap_or(Path::new("")).into()], paths: Vec::new(), bytes: 0 }
    }

    /// Gives `read` the file of this name, which is sought beside the file that names it and then further out.
    pub(super) fn read<T>(&mut self, name: &str, read: impl FnOnce(&[u8], &mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.folders.len() > MAX_INCLUDE_DEPTH || self.paths.len() >= MAX_INCLUDES {
            return Err(format!(
                "includes form a cycle, nest deeper than {MAX_INCLUDE_DEPTH}, or are over {MAX_INCLUDES}"
            ));
        }
        let mut places = self.folders.iter().rev().map(|folder| folder.join(name.replace('\\', "/")));
        let missing = || format!("it needs the file {}, which is not there; put it beside this one", quote(name));
        let path = places.find(|path| path.is_file()).ok_or_else(missing)?;
        let inside = |cause| format!("in {}, {cause}", quote(name));
        let bytes = read_within(&path, MAX_FILE_BYTES - self.bytes).map_err(inside)?;
        self.bytes += bytes.len() as u64;
        self.folders.extend(path.parent().map(Path::to_path_buf));
        self.paths.push(path);
        let result = read(&bytes, self).map_err(inside);
        self.folders.pop();
        result
    }
}
