//! Lays out a new file under another name, so that a kill leaves either no file or a valid one.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytemuck::{bytes_of, cast_slice};
use hdf5::dataset::{AllocTime, FillTime};

use super::store::offset;
use super::{Checkpoint, Ensemble, Header, LockedOutput, Offsets, Precision, Store, Stored, disk};
use crate::field::node_points;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::Surface;
use crate::{Error, Result};

/// A valid file with no row done, which is removed unless it is published.
pub(crate) struct Draft<'a> {
    locked: &'a LockedOutput,
    scratch: Scratch,
    offsets: Offsets,
}

struct Scratch(PathBuf);

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
    }
}

impl<'a> Draft<'a> {
    /// Writes everything that does not change later. There is one row for each of `indices`.
    pub fn new(
        locked: &'a LockedOutput,
        header: &Header,
        surface: &Surface,
        basis: Uniform,
        indices: impl ExactSizeIterator<Item = u64>,
    ) -> Result<Self> {
        let scratch = Scratch(locked.draft_path());
        let source = Source { header, surface, basis, rows: indices.len() };
        let (offsets, fixed) = source.lay_out(&scratch.0).map_err(|error| {
            Error::Failed(format!("cannot create {}: {error}; check the room on its disk", locked.path().display()))
        })?;
        source.fill(&scratch.0, &fixed, indices).map_err(|error| disk::unwritable(locked.path(), &error))?;
        Ok(Self { locked, scratch, offsets })
    }

    /// Copies the output, as it was when `stored` and then `checkpoint` were read from it.
    ///
    /// An earlier job may go on with one checkpoint meanwhile. That leaves the rows and the slot alone that were valid
    /// then, and all else that it writes is set back here.
    pub fn copy(locked: &'a LockedOutput, stored: &Stored, checkpoint: &Checkpoint) -> Result<Self> {
        let draft = Self { locked, scratch: Scratch(locked.draft_path()), offsets: stored.offsets()? };
        let copy = || {
            let (mut from, mut to) = (File::open(locked.path())?, File::create(&draft.scratch.0)?);
            let metadata = from.metadata()?;
            to.set_permissions(metadata.permissions())?;
            to.set_len(metadata.len())?;
            let mut copy_range = |bytes: Range<u64>| {
                from.seek(SeekFrom::Start(bytes.start))?;
                to.seek(SeekFrom::Start(bytes.start))?;
                io::copy(&mut (&from).take(bytes.end - bytes.start), &mut to).map(drop)
            };
            let (mut row, mut next) = (0, 0);
            for run in checkpoint.included.chunk_by(|a, b| a == b) {
                let bytes = draft.offsets.bytes_of_rows(row..row + run.len() as u64);
                if run[0] == 0 {
                    copy_range(next..bytes.start)?;
                    next = bytes.end;
                }
                row += run.len() as u64;
            }
            copy_range(next..metadata.len())
        };
        copy().map_err(|error| disk::unwritable(locked.path(), &error))?;
        let store = draft.store()?;
        store.write_flags(&checkpoint.included)?;
        store.select_slot(checkpoint.slot)?;
        store.write_count(0)?;
        Ok(draft)
    }

    pub(super) fn store(&self) -> Result<Store> {
        Store::open_draft(&self.scratch.0, self.offsets)
    }

    /// Gives the file its name, in one step.
    pub fn publish(self) -> Result<Offsets> {
        self.locked.publish_draft().map(|()| self.offsets)
    }
}

impl Ensemble {
    /// Writes a file of finished `rows`, each the coefficients and their accuracy. It appears only when it is whole.
    pub(crate) fn create(
        locked: &LockedOutput,
        header: &Header,
        surface: &Surface,
        basis: Uniform,
        rows: impl ExactSizeIterator<Item = Result<(Vec<f64>, f64)>>,
    ) -> Result<()> {
        let count = rows.len();
        locked.check_room(header.contents.bytes(surface, basis, count as u64), |_| {
            "make room, or choose another disk".into()
        })?;
        let draft = Draft::new(locked, header, surface, basis, (0..count).map(|row| row as u64))?;
        let store = draft.store()?;
        for (row, computed) in (0..).zip(rows) {
            let (coefficients, accuracy) = computed?;
            store.write_coefficients(row, 0, &coefficients)?;
            store.write_accuracy(&[row], accuracy)?;
        }
        store.write_flags(&vec![1; count])?;
        draft.publish().map(drop)
    }
}

/// The offsets of the datasets that are written once.
#[derive(Default)]
struct Fixed {
    surface: u64,
    dof_map: u64,
    index: u64,
    probe_points: Option<u64>,
    node_points: Option<u64>,
    /// The offset and the length of each dataset that must start as zeros.
    zeroed: Vec<(u64, usize)>,
}

struct Source<'a> {
    header: &'a Header,
    surface: &'a Surface,
    basis: Uniform,
    rows: usize,
}

impl Source<'_> {
    fn lay_out(&self, path: &Path) -> hdf5::Result<(Offsets, Fixed)> {
        let file = &hdf5::File::with_options().with_fapl(|access| access.file_locking(false)).create(path)?;
        self.header.record.write(file)?;
        let (contents, rows, n) = (&self.header.contents, self.rows, self.basis.size());
        let mut fixed = Fixed {
            surface: allocate::<u8>(file, "surface", &[self.header.surface.len()])?,
            dof_map: allocate::<i64>(file, "space/dof_map", &[self.surface.patch_count(), n, n])?,
            index: allocate::<u64>(file, "samples/index", &[rows])?,
            zeroed: vec![
                (allocate::<u8>(file, "samples/done", &[rows])?, rows),
                (allocate::<f64>(file, "samples/accuracy", &[rows])?, 8 * rows),
                (allocate::<u64>(file, "samples/writer", &[])?, 8),
            ],
            ..Fixed::default()
        };
        if !contents.probes.is_empty() {
            fixed.probe_points = Some(allocate::<f64>(file, "probes/points", &[contents.probes.len(), 3])?);
            allocate::<f64>(file, "probes/values", &[rows, contents.probes.len()])?;
        }
        if contents.moments {
            let nodes = Numbering::count(self.surface, Uniform::new(self.basis.level, 1)) as usize;
            fixed.node_points = Some(allocate::<f64>(file, "moments/points", &[nodes, 3])?);
            fixed.zeroed.extend([
                (allocate::<u64>(file, "moments/count", &[])?, 8),
                (allocate::<u8>(file, "moments/checkpoint/slot", &[])?, 1),
                (allocate::<u8>(file, "moments/checkpoint/included", &[2, rows])?, 2 * rows),
            ]);
            allocate::<f64>(file, "moments/checkpoint/sums", &[2, 2, nodes])?;
            allocate::<f64>(file, "moments/mean", &[nodes])?;
            allocate::<f64>(file, "moments/variance", &[nodes])?;
        }
        let shape = [rows, Numbering::count(self.surface, self.basis) as usize];
        match contents.fields {
            Some(Precision::Single) => _ = allocate::<f32>(file, "samples/coefficients", &shape)?,
            Some(Precision::Double) => _ = allocate::<f64>(file, "samples/coefficients", &shape)?,
            None => {}
        }
        // This also gives the file its final length, so no rank ever extends it.
        file.flush()?;
        Ok((Offsets::of(file)?, fixed))
    }

    /// Writes the fixed datasets, one patch at a time.
    fn fill(&self, path: &Path, fixed: &Fixed, mut indices: impl Iterator<Item = u64>) -> io::Result<()> {
        let file = OpenOptions::new().write(true).open(path)?;
        disk::reserve(&file)?;
        let mut out = BufWriter::with_capacity(1 << 16, file);
        let patches = 0..self.surface.patch_count();

        out.seek(SeekFrom::Start(fixed.surface))?;
        out.write_all(self.header.surface.as_bytes())?;
        out.seek(SeekFrom::Start(fixed.dof_map))?;
        let numbering = Numbering::new(self.surface, self.basis);
        patches
            .flat_map(|patch| numbering.dof_map(patch))
            .try_for_each(|dof| out.write_all(bytes_of(&(dof as u64))))?;
        out.seek(SeekFrom::Start(fixed.index))?;
        indices.try_for_each(|index| out.write_all(bytes_of(&index)))?;
        if let Some(start) = fixed.probe_points {
            out.seek(SeekFrom::Start(start))?;
            out.write_all(cast_slice(&self.header.contents.probes))?;
        }
        if let Some(start) = fixed.node_points {
            out.seek(SeekFrom::Start(start))?;
            node_points(self.surface, self.basis.level).try_for_each(|points| out.write_all(cast_slice(&points)))?;
        }
        for &(start, length) in &fixed.zeroed {
            out.seek(SeekFrom::Start(start))?;
            io::copy(&mut io::repeat(0).take(length as u64), &mut out)?;
        }
        out.flush()
    }
}

/// Adds a contiguous dataset without writing its values, and returns their offset.
fn allocate<T: hdf5::H5Type>(file: &hdf5::File, name: &str, shape: &[usize]) -> hdf5::Result<u64> {
    let builder = file.new_dataset::<T>().no_chunk().alloc_time(Some(AllocTime::Early)).fill_time(FillTime::Never);
    builder.obj_track_times(false).shape(shape).create(name)?;
    offset::<T>(file, name)
}
