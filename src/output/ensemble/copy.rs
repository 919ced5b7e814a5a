//! Copies the output into a draft: to give it more rows, or to take it away from a job that might wake.
//!
//! The copy is made of bytes, so it keeps whatever a user has added to the file. An earlier job may go on with one
//! checkpoint meanwhile. That leaves the rows and the slot alone that were valid before, and all else that it writes is
//! set back here.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use super::create::{RowDatasets, Scratch, creation_failure};
use super::disk::open_hdf5;
use super::{Draft, LockedOutput, Stored, disk};
use crate::Result;
use crate::monitor::Monitor;

/// A wish to stop is heard after so many bytes.
const PIECE: u64 = 1 << 26;

/// What counted in a file when its lock was taken.
pub(crate) struct Finished {
    /// 1 for each row that is done, or with moments for each that is in their sums.
    pub flags: Vec<u8>,
    /// The valid slot of those sums.
    pub slot: u8,
}

impl<'a> Draft<'a> {
    /// A copy of the output with so many `rows`, which may be more than it has, and the same `finished` ones.
    pub fn copy(locked: &'a LockedOutput, finished: &Finished, rows: usize, monitor: &Monitor) -> Result<Self> {
        let (stored, scratch) = (Stored::open(locked.path())?, Scratch(locked.lease.draft_path()));
        let (old, contents, old_rows) = (stored.offsets()?, &stored.header.contents, finished.flags.len() as u64);
        let failure = |error: io::Error| disk::unwritable(locked.path(), &error);
        let (from, to) = (File::open(locked.path()).map_err(failure)?, File::create(&scratch.0).map_err(failure)?);
        let metadata = from.metadata().map_err(failure)?;
        to.set_permissions(metadata.permissions()).and_then(|()| to.set_len(metadata.len())).map_err(failure)?;
        let mut copied = 0;
        let mut copy = |bytes: Range<u64>, target: u64| {
            bytes.clone().step_by(PIECE as usize).try_for_each(|start| {
                let length = PIECE.min(bytes.end - start);
                copied += length;
                monitor.advance(copied as f64 / metadata.len() as f64);
                monitor.check()?;
                copy_bytes([&from, &to], [start, target + start - bytes.start], length).map_err(failure)
            })
        };

        monitor.phase("copying the file");
        let (start, width) = old.of_rows().next().unwrap_or_default();
        copy(0..start, 0)?;
        copy(start + old_rows * width..metadata.len(), start + old_rows * width)?;
        let lay_out = || {
            let file = open_hdf5(&scratch.0, hdf5::OpenMode::ReadWrite)?;
            let paths = RowDatasets::paths(contents).filter(|path| file.link_exists(path));
            Vec::from_iter(paths).iter().try_for_each(|path| file.unlink(path))?;
            RowDatasets::new(&file, contents, rows, contents.fields.map_or(0, |kind| width / kind.bytes()) as usize)
        };
        let datasets = lay_out().map_err(|error| creation_failure(locked, &error))?;
        let draft = Self { locked, scratch, offsets: datasets.offsets };
        let store = datasets.fill(&draft, (0..rows as u64).map(|row| stored.indices[0] + row))?;

        let mut row = 0;
        for run in finished.flags.chunk_by(|a, b| a == b) {
            let end = row + run.len() as u64;
            for ((start, width), (target, _)) in old.of_rows().zip(draft.offsets.of_rows()).filter(|_| run[0] != 0) {
                copy(start + row * width..start + end * width, target + row * width)?;
            }
            row = end;
        }
        to.sync_data().map_err(failure)?;
        store.write_flags(&finished.flags)?;
        if contents.moments {
            store.write_included(finished.slot, &finished.flags)?;
            store.select_slot(finished.slot)?;
            locked.unfinished_checkpoint().map(|_| store.write_count(0)).transpose()?;
        }
        Ok(draft)
    }
}

fn copy_bytes([mut from, mut to]: [&File; 2], offsets: [u64; 2], length: u64) -> io::Result<()> {
    from.seek(SeekFrom::Start(offsets[0]))?;
    to.seek(SeekFrom::Start(offsets[1]))?;
    let copied = io::copy(&mut from.take(length), &mut to)?;
    if copied < length { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
}
