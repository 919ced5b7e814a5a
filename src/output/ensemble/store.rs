//! Writes values into a file that is laid out already, without the HDF5 library.

use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use super::stored::path_of;
use super::{Contents, Lease, MAX_RECORDS, disk};
use crate::field::{Sums, node_points};
use crate::flags::either;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::Surface;
use crate::{Error, Result};

/// The maps are written in pieces of so many numbers.
const PIECE: usize = 1 << 16;

/// The sizes of a file's datasets, and the byte offsets of those that ranks write. An absent dataset has size zero.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Offsets {
    rows: u64,
    dofs: u64,
    /// The bytes of one stored coefficient.
    width: u64,
    points: u64,
    nodes: u64,
    coefficients: u64,
    done: u64,
    /// This and `writer` are zero in the files of the first release.
    accuracy: u64,
    writer: u64,
    probes: u64,
    mean: u64,
    variance: u64,
    count: u64,
    slot: u64,
    included: u64,
    sums: u64,
    dof_map: u64,
    node_points: u64,
    records: [u64; MAX_RECORDS],
}

impl Offsets {
    pub(super) fn of(file: &hdf5::File, contents: &Contents) -> hdf5::Result<Self> {
        let mut offsets = Self::zeroed();
        // These are written in a new file alone, so an old one may have them in any form.
        offsets.dof_map = offset::<i64>(file, "space/dof_map").unwrap_or(0);
        offsets.node_points = offset::<f64>(file, "moments/points").unwrap_or(0);
        for (start, (name, _)) in offsets.records.iter_mut().zip(&contents.records) {
            *start = offset::<f64>(file, &path_of(name))?;
        }
        offsets.done = offset::<u8>(file, "samples/done")?;
        offsets.rows = file.dataset("samples/done")?.size() as u64;
        if file.link_exists("samples/accuracy") {
            offsets.accuracy = offset::<f64>(file, "samples/accuracy")?;
        }
        if file.link_exists("samples/writer") {
            offsets.writer = offset::<u64>(file, "samples/writer")?;
        }
        let columns = |name: &str| file.dataset(name).map(|dataset| dataset.size() as u64 / offsets.rows.max(1));
        if file.link_exists("samples/coefficients") {
            let name = "samples/coefficients";
            offsets.dofs = columns(name)?;
            offsets.width = file.dataset(name)?.dtype()?.size() as u64;
            offsets.coefficients =
                if offsets.width == 4 { offset::<f32>(file, name) } else { offset::<f64>(file, name) }?;
        }
        if file.link_exists("probes") {
            offsets.points = columns("probes/values")?;
            offsets.probes = offset::<f64>(file, "probes/values")?;
        }
        if file.link_exists("moments") {
            offsets.nodes = file.dataset("moments/mean")?.size() as u64;
            offsets.mean = offset::<f64>(file, "moments/mean")?;
            offsets.variance = offset::<f64>(file, "moments/variance")?;
            offsets.count = offset::<u64>(file, "moments/count")?;
            offsets.slot = offset::<u8>(file, "moments/checkpoint/slot")?;
            offsets.included = offset::<u8>(file, "moments/checkpoint/included")?;
            offsets.sums = offset::<f64>(file, "moments/checkpoint/sums")?;
        }
        Ok(offsets)
    }

    /// For each dataset that holds results of rows, its offset and the bytes of a row. The coefficients come first.
    pub(super) fn of_rows(&self) -> impl Iterator<Item = (u64, u64)> {
        let numbers = [self.accuracy].into_iter().chain(self.records).map(|start| (start, 8 * u64::from(start > 0)));
        [(self.coefficients, self.dofs * self.width), (self.probes, 8 * self.points)].into_iter().chain(numbers)
    }
}

/// Where the values of a contiguous dataset of type `T` begin.
pub(super) fn offset<T: hdf5::H5Type>(file: &hdf5::File, name: &str) -> hdf5::Result<u64> {
    let dataset = file.dataset(name)?;
    let native = dataset.dtype()?.is::<T>();
    dataset.offset().filter(|_| native).ok_or_else(|| format!("/{name} was repacked by another program").into())
}

/// One process's access to the values of a file. Nothing is durable before [`Self::sync`].
pub(crate) struct Store {
    file: File,
    path: PathBuf,
    offsets: Offsets,
    /// Absent for a draft, which is the job's own.
    lease: Option<Lease>,
    /// For each row that was written in single precision since the last sync, by how much the sum of its errors exceeds
    /// what rounding explains. A row comes in pieces, some of which may well be negligible.
    excess: Mutex<BTreeMap<u64, f64>>,
}

impl Store {
    /// Opens the output on the first rank.
    pub fn open(lease: Lease, offsets: Offsets) -> Result<Self> {
        let store = Self::open_draft(&lease.path, offsets)?;
        // While the lock is ours, no other job can have put another file under this name.
        lease.verify()?;
        Ok(Self { lease: Some(lease), ..store })
    }

    /// Opens the output on a further rank, if it is the very file that the first rank has [signed](Self::sign).
    pub fn open_signed(lease: Lease, offsets: Offsets) -> Result<Self> {
        let store = lease.await_proof(|| {
            let (store, mut signature) = (Self::open_draft(&lease.path, offsets).ok()?, [lease.token]);
            if offsets.writer > 0 {
                store.read(offsets.writer, &mut signature).ok()?;
            }
            (signature == [lease.token]).then_some(store)
        });
        lease.verify()?;
        Ok(Self { lease: Some(lease), ..store? })
    }

    /// Opens the first rank's draft on a further rank.
    pub fn join_draft(lease: &Lease, offsets: Offsets) -> Result<Self> {
        lease
            .await_proof(|| Self::open_draft(&lease.draft_path(), offsets).ok())
            .or_else(|e| lease.verify().and(Err(e)))
    }

    pub(super) fn open_draft(path: &Path, offsets: Offsets) -> Result<Self> {
        let file = disk::open_shared(path).map_err(|error| disk::write_failure(path, &error))?;
        Ok(Self { file, path: path.into(), offsets, lease: None, excess: Mutex::default() })
    }

    /// Writes the job's token into the file, or zero to erase it. In a file of the first release, which has no place
    /// for it, the lock file in the same folder is the only proof.
    pub fn sign(&self, token: u64) -> Result<()> {
        if self.offsets.writer == 0 { Ok(()) } else { self.write(self.offsets.writer, &[token]) }
    }

    /// Takes the file's disk space, which a copy of it may have lost.
    pub fn reserve(&self) -> Result<()> {
        disk::reserve(&self.file).map_err(|error| disk::write_failure(&self.path, &error))
    }

    /// Writes what is as large as a field and never changes, for some `patches`: the numbers of their coefficients, and
    /// with moments the positions of their nodes.
    pub fn write_maps(&self, surface: &Surface, basis: Uniform, patches: Range<usize>) -> Result<()> {
        let numbering = Numbering::new(surface, basis);
        let numbers = patches.clone().flat_map(|patch| numbering.dof_map(patch)).map(|dof| dof as i64);
        self.write_all(self.offsets.dof_map + 8 * (patches.start * basis.size().pow(2)) as u64, numbers)?;
        if self.offsets.nodes > 0 && !patches.is_empty() {
            let (first, points) = node_points(surface, basis.level, patches);
            self.write_all(self.offsets.node_points + 24 * first as u64, points)?;
        }
        Ok(())
    }

    /// Writes the values of one record in `rows`.
    pub fn write_record(&self, record: usize, rows: &[u64], mut values: &[f64]) -> Result<()> {
        consecutive(rows).try_for_each(|run| {
            self.write(self.offsets.records[record] + 8 * run[0], values.split_off(..run.len()).unwrap_or_default())
        })
    }

    /// Writes coefficients of `row` from number `first` on.
    pub fn write_coefficients(&self, row: u64, first: usize, values: &[f64]) -> Result<()> {
        let Offsets { coefficients, dofs, width, .. } = self.offsets;
        let offset = coefficients + (row * dofs + first as u64) * width;
        let largest = if width == 4 { f64::from(f32::MAX) } else { f64::MAX };
        if !values.iter().fold(true, |fits, value| fits & (value.abs() <= largest)) {
            return Err(self.beyond_range(row, "down"));
        }
        if width == 8 {
            return self.write(offset, values);
        }
        let excess =
            |&value: &f64| (value - f64::from(value as f32)).abs() - 0.5 * f64::from(f32::EPSILON) * value.abs();
        *self.excess.lock().unwrap_or_else(PoisonError::into_inner).entry(row).or_default() +=
            values.iter().map(excess).sum::<f64>();
        self.write(offset, &values.iter().map(|&value| value as f32).collect::<Vec<_>>())
    }

    fn beyond_range(&self, row: u64, sense: &str) -> Error {
        let (name, width) = (self.path.display(), self.offsets.width);
        let other = if width == 4 { either(", or leave out --f32", ", or store it in double precision") } else { "" };
        Error::Failed(format!(
            "row {row} of {name} has values beyond the range of f{}: scale the field {sense}{other}",
            8 * width
        ))
    }

    pub fn write_probes(&self, row: u64, values: &[f64]) -> Result<()> {
        self.write(self.offsets.probes + 8 * row * self.offsets.points, values)
    }

    /// Records the accuracy of `rows`, where the file has a place for it. It is no better than the stored digits.
    pub fn write_accuracy(&self, rows: &[u64], accuracy: f64) -> Result<()> {
        let rounding = 0.5 * if self.offsets.width == 4 { f32::EPSILON.into() } else { f64::EPSILON };
        let mut runs = consecutive(rows).filter(|_| self.offsets.accuracy > 0);
        runs.try_for_each(|run| {
            self.write(self.offsets.accuracy + 8 * run[0], &vec![accuracy.max(rounding); run.len()])
        })
    }

    /// Sets the flags of `rows`, whose values must be durable already. Nothing ever clears a flag of the output.
    pub fn mark_done(&self, rows: &[u64]) -> Result<()> {
        consecutive(rows).try_for_each(|run| self.write(self.offsets.done + run[0], &vec![1u8; run.len()]))
    }

    /// Sets the flags of the rows that are not zero in `flags`.
    pub fn mark_included(&self, flags: &[u8]) -> Result<()> {
        let mut offset = self.offsets.done;
        for run in flags.chunk_by(|a, b| a == b) {
            if run[0] != 0 {
                self.write(offset, run)?;
            }
            offset += run.len() as u64;
        }
        Ok(())
    }

    /// Replaces all flags of a draft.
    pub(super) fn write_flags(&self, flags: &[u8]) -> Result<()> {
        self.write(self.offsets.done, flags)
    }

    /// Writes the sums of the ranges of `nodes`, one after the other in `sums`, into a checkpoint slot.
    pub fn write_sums(&self, slot: u8, nodes: &[Range<usize>], sums: &Sums) -> Result<()> {
        self.write_nodes(self.sums_offset(slot, 0), nodes, &sums.values)?;
        self.write_nodes(self.sums_offset(slot, 1), nodes, &sums.squares)
    }

    pub fn read_sums(&self, slot: u8, nodes: &[Range<usize>], sums: &mut Sums) -> Result<()> {
        for (power, mut rest) in [(0, &mut sums.values[..]), (1, &mut sums.squares[..])] {
            for range in nodes {
                let (part, after) = rest.split_at_mut(range.len());
                self.read(self.sums_offset(slot, power) + 8 * range.start as u64, part)?;
                rest = after;
            }
        }
        Ok(())
    }

    /// Writes which rows the sums of a slot include.
    pub fn write_included(&self, slot: u8, flags: &[u8]) -> Result<()> {
        self.write(self.offsets.included + u64::from(slot) * self.offsets.rows, flags)
    }

    /// Makes `slot` the valid one. It is one byte, so no kill can tear it.
    pub fn select_slot(&self, slot: u8) -> Result<()> {
        self.write(self.offsets.slot, &[slot])
    }

    /// Writes the mean and variance of `count` samples on the ranges of `nodes`.
    pub fn write_moments(&self, nodes: &[Range<usize>], sums: &Sums, count: u64) -> Result<()> {
        self.write_nodes(self.offsets.mean, nodes, &sums.mean(count))?;
        self.write_nodes(self.offsets.variance, nodes, &sums.variance(count))
    }

    /// Writes the number of samples in the mean and variance, where zero means that they are not valid.
    pub fn write_count(&self, count: u64) -> Result<()> {
        self.write(self.offsets.count, &[count])
    }

    /// Fails, now and later, if a row was too small for single precision: so it is never marked done.
    pub fn sync(&self) -> Result<()> {
        let mut spoilt = self.excess.lock().unwrap_or_else(PoisonError::into_inner);
        spoilt.retain(|_, excess| *excess > 0.0);
        if let Some(&row) = spoilt.keys().next() {
            return Err(self.beyond_range(row, "up"));
        }
        drop(spoilt);
        self.file.sync_data().map_err(|error| disk::write_failure(&self.path, &error))
    }

    /// Fails if the job has lost the file, or if that has been deleted since it was opened.
    pub fn verify(&self) -> Result<()> {
        self.lease.iter().try_for_each(Lease::verify)?;
        if self.file.metadata().is_ok_and(|metadata| metadata.nlink() == 0) {
            return Err(Error::Failed(format!("{} was deleted or replaced during the run", self.path.display())));
        }
        Ok(())
    }

    fn sums_offset(&self, slot: u8, power: u64) -> u64 {
        self.offsets.sums + 8 * (2 * u64::from(slot) + power) * self.offsets.nodes
    }

    fn write_nodes(&self, offset: u64, nodes: &[Range<usize>], mut values: &[f64]) -> Result<()> {
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Error::Failed("the moments are beyond the range of f64: scale the field down".into()));
        }
        for range in nodes {
            let (part, rest) = values.split_at(range.len());
            self.write(offset + 8 * range.start as u64, part)?;
            values = rest;
        }
        Ok(())
    }

    fn read<T: Pod>(&self, offset: u64, values: &mut [T]) -> Result<()> {
        let read = self.file.read_exact_at(cast_slice_mut(values), offset);
        read.map_err(|error| Error::Failed(format!("cannot read {}: {error}", self.path.display())))
    }

    pub(super) fn write_all<T: Pod>(&self, mut offset: u64, values: impl Iterator<Item = T>) -> Result<()> {
        let (mut piece, mut result) = (Vec::with_capacity(PIECE), Ok(()));
        values.for_each(|value| {
            piece.push(value);
            if piece.len() == PIECE {
                result = result.clone().and_then(|()| self.write(offset, &piece));
                offset += size_of_val(&piece[..]) as u64;
                piece.clear();
            }
        });
        result.and_then(|()| self.write(offset, &piece))
    }

    pub(super) fn write<T: Pod>(&self, offset: u64, values: &[T]) -> Result<()> {
        self.lease.iter().try_for_each(Lease::renew)?;
        self.file.write_all_at(cast_slice(values), offset).map_err(|error| disk::write_failure(&self.path, &error))
    }
}

fn consecutive(rows: &[u64]) -> impl Iterator<Item = &[u64]> {
    rows.chunk_by(|a, b| a + 1 == *b)
}
