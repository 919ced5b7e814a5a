//! Lays out a new file under another name, so that a kill leaves either no file or a valid one.

use std::fs::{self, OpenOptions};
use std::path::PathBuf;

use hdf5::dataset::{AllocTime, FillTime};
use hdf5::types::VarLenUnicode;

use super::disk::open_hdf5;
use super::store::offset;
use super::stored::path_of;
use super::{Contents, Ensemble, Header, LockedOutput, Offsets, Precision, Store, disk};
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::Surface;
use crate::{Error, Result};

/// A file under another name, which is removed unless it is published.
pub(crate) struct Draft<'a> {
    pub(super) locked: &'a LockedOutput,
    pub(super) scratch: Scratch,
    pub offsets: Offsets,
}

pub(super) struct Scratch(pub PathBuf);

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
    }
}

impl<'a> Draft<'a> {
    /// A file with one row for each of `indices`, none of them done. It is valid once [`Store::write_maps`] has been
    /// called for all patches.
    pub fn new(
        locked: &'a LockedOutput,
        header: &Header,
        surface: &Surface,
        basis: Uniform,
        indices: impl ExactSizeIterator<Item = u64>,
    ) -> Result<Self> {
        let (scratch, contents) = (Scratch(locked.lease.draft_path()), &header.contents);
        let lay_out = || {
            let file = &open_hdf5(&scratch.0, hdf5::OpenMode::Create)?;
            header.record.write(file)?;
            let text = allocate::<u8>(file, "surface", &[header.surface.len()])?;
            allocate::<i64>(file, "space/dof_map", &[surface.patch_count(), basis.size(), basis.size()])?;
            let mut zeroed = vec![(allocate::<u64>(file, "samples/writer", &[])?, 8)];
            let points = (!contents.probes.is_empty())
                .then(|| allocate::<f64>(file, "probes/points", &[contents.probes.len(), 3]))
                .transpose()?;
            if contents.moments {
                let nodes = Numbering::count(surface, Uniform::new(basis.level, 1)) as usize;
                allocate::<f64>(file, "moments/points", &[nodes, 3])?;
                zeroed.push((allocate::<u64>(file, "moments/count", &[])?, 8));
                zeroed.push((allocate::<u8>(file, "moments/checkpoint/slot", &[])?, 1));
                allocate::<f64>(file, "moments/checkpoint/sums", &[2, 2, nodes])?;
                allocate::<f64>(file, "moments/mean", &[nodes])?;
                allocate::<f64>(file, "moments/variance", &[nodes])?;
            }
            let mut rows = RowDatasets::new(file, contents, indices.len(), Numbering::count(surface, basis) as usize)?;
            rows.zeroed.extend(zeroed);
            Ok((rows, text, points))
        };
        let (rows, text, points) = lay_out().map_err(|error| creation_failure(locked, &error))?;
        let draft = Self { locked, scratch, offsets: rows.offsets };
        let store = rows.fill(&draft, indices)?;
        store.write(text, header.surface.as_bytes())?;
        points.map(|start| store.write(start, &contents.probes)).transpose()?;
        Ok(draft)
    }

    pub fn store(&self) -> Result<Store> {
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
        store.write_maps(surface, basis, 0..surface.patch_count())?;
        for (row, computed) in (0..).zip(rows) {
            let (coefficients, accuracy) = computed?;
            store.write_coefficients(row, 0, &coefficients)?;
            store.write_accuracy(&[row], accuracy)?;
        }
        store.write_flags(&vec![1; count])?;
        draft.publish().map(drop)
    }
}

/// The datasets with an entry for each row. The largest are the last of a file, so that an extension reuses their room.
pub(super) struct RowDatasets {
    /// Of the whole file.
    pub offsets: Offsets,
    index: u64,
    /// The offset and the length of each dataset that must start as zeros.
    zeroed: Vec<(u64, usize)>,
}

impl RowDatasets {
    pub fn paths(contents: &Contents) -> impl Iterator<Item = String> {
        let own = ["index", "done", "accuracy", "coefficients"].map(|name| format!("samples/{name}"));
        let others = ["probes/values", "moments/checkpoint/included"].map(String::from);
        own.into_iter().chain(others).chain(contents.records.iter().map(|record| path_of(&record.0)))
    }

    /// Adds them to the `file`, which then has its final length, so that no rank ever extends it.
    pub fn new(file: &hdf5::File, contents: &Contents, rows: usize, dofs: usize) -> hdf5::Result<Self> {
        let index = allocate::<u64>(file, "samples/index", &[rows])?;
        let mut zeroed = vec![
            (allocate::<u8>(file, "samples/done", &[rows])?, rows),
            (allocate::<f64>(file, "samples/accuracy", &[rows])?, 8 * rows),
        ];
        for (name, quantity) in &contents.records {
            allocate::<f64>(file, &path_of(name), &[rows])?;
            let text = quantity.to_string().parse::<VarLenUnicode>().map_err(|error| error.to_string())?;
            file.dataset(&path_of(name))?.new_attr::<VarLenUnicode>().create("quantity")?.write_scalar(&text)?;
        }
        if contents.moments {
            zeroed.push((allocate::<u8>(file, "moments/checkpoint/included", &[2, rows])?, 2 * rows));
        }
        if !contents.probes.is_empty() {
            allocate::<f64>(file, "probes/values", &[rows, contents.probes.len()])?;
        }
        match contents.fields {
            Some(Precision::Single) => _ = allocate::<f32>(file, "samples/coefficients", &[rows, dofs])?,
            Some(Precision::Double) => _ = allocate::<f64>(file, "samples/coefficients", &[rows, dofs])?,
            None => {}
        }
        file.flush()?;
        Ok(Self { offsets: Offsets::of(file, contents)?, index, zeroed })
    }

    /// Takes the disk space of the `draft`, and makes all its rows unfinished.
    pub fn fill(&self, draft: &Draft, indices: impl Iterator<Item = u64>) -> Result<Store> {
        let reserved = OpenOptions::new().write(true).open(&draft.scratch.0).and_then(|file| disk::reserve(&file));
        reserved.map_err(|error| disk::unwritable(draft.locked.path(), &error))?;
        let store = draft.store()?;
        store.write_all(self.index, indices)?;
        self.zeroed.iter().try_for_each(|&(start, length)| store.write_all(start, std::iter::repeat_n(0u8, length)))?;
        Ok(store)
    }
}

pub(super) fn creation_failure(locked: &LockedOutput, error: &hdf5::Error) -> Error {
    Error::Failed(format!("cannot create {}: {error}; check the room on its disk", locked.path().display()))
}

/// Adds a contiguous dataset without writing its values, and returns their offset.
fn allocate<T: hdf5::H5Type>(file: &hdf5::File, name: &str, shape: &[usize]) -> hdf5::Result<u64> {
    let builder = file.new_dataset::<T>().no_chunk().alloc_time(Some(AllocTime::Early)).fill_time(FillTime::Never);
    builder.obj_track_times(false).shape(shape).create(name)?;
    offset::<T>(file, name)
}
