//! Writes values into a file that is laid out already, without the HDF5 library.

use std::fs::{File, OpenOptions};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use super::disk;
use crate::field::Sums;
use crate::{Error, Result};

/// The sizes of a file's datasets, and the byte offsets of those that change. An absent dataset has size zero.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Layout {
    rows: u64,
    dofs: u64,
    /// The bytes of one stored coefficient.
    width: u64,
    points: u64,
    nodes: u64,
    coefficients: u64,
    done: u64,
    probes: u64,
    mean: u64,
    variance: u64,
    count: u64,
    slot: u64,
    included: u64,
    sums: u64,
}

impl Layout {
    pub(super) fn of(file: &hdf5::File) -> hdf5::Result<Self> {
        let mut layout = Self::zeroed();
        layout.done = offset::<u8>(file, "samples/done")?;
        layout.rows = file.dataset("samples/done")?.size() as u64;
        let columns = |name: &str| file.dataset(name).map(|dataset| dataset.size() as u64 / layout.rows.max(1));
        if file.link_exists("samples/coefficients") {
            let name = "samples/coefficients";
            layout.dofs = columns(name)?;
            layout.width = file.dataset(name)?.dtype()?.size() as u64;
            layout.coefficients =
                if layout.width == 4 { offset::<f32>(file, name) } else { offset::<f64>(file, name) }?;
        }
        if file.link_exists("probes") {
            layout.points = columns("probes/values")?;
            layout.probes = offset::<f64>(file, "probes/values")?;
        }
        if file.link_exists("moments") {
            layout.nodes = file.dataset("moments/mean")?.size() as u64;
            layout.mean = offset::<f64>(file, "moments/mean")?;
            layout.variance = offset::<f64>(file, "moments/variance")?;
            layout.count = offset::<u64>(file, "moments/count")?;
            layout.slot = offset::<u8>(file, "moments/checkpoint/slot")?;
            layout.included = offset::<u8>(file, "moments/checkpoint/included")?;
            layout.sums = offset::<f64>(file, "moments/checkpoint/sums")?;
        }
        Ok(layout)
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
    layout: Layout,
}

impl Store {
    pub fn open(path: &Path, layout: Layout) -> Result<Self> {
        let file = OpenOptions::new().write(true).open(path).map_err(|error| {
            Error::Failed(format!("cannot open {}: {error}; all ranks must share its file system", path.display()))
        })?;
        disk::forget_cache(&file);
        Ok(Self { file, path: path.into(), layout })
    }

    /// Takes the file's disk space, which a copy of it may have lost.
    pub fn reserve(&self) -> Result<()> {
        disk::reserve(&self.file).map_err(|error| disk::write_failure(&self.path, &error))
    }

    /// Writes coefficients of `row` from number `first` on.
    pub fn write_coefficients(&self, row: u64, first: usize, values: &[f64]) -> Result<()> {
        let Layout { coefficients, dofs, width, .. } = self.layout;
        let offset = coefficients + (row * dofs + first as u64) * width;
        let largest = if width == 4 { f64::from(f32::MAX) } else { f64::MAX };
        if !values.iter().fold(true, |fits, value| fits & (value.abs() <= largest)) {
            let name = self.path.display();
            return Err(Error::Failed(format!(
                "row {row} of {name} has values beyond the range of f{}: scale the field down",
                8 * width
            )));
        }
        if width == 4 {
            self.write(offset, &values.iter().map(|&value| value as f32).collect::<Vec<_>>())
        } else {
            self.write(offset, values)
        }
    }

    pub fn write_probes(&self, row: u64, values: &[f64]) -> Result<()> {
        self.write(self.layout.probes + 8 * row * self.layout.points, values)
    }

    /// Sets the flags of `rows`, which ascend. Their values must be durable already.
    pub fn mark_done(&self, rows: &[u64]) -> Result<()> {
        rows.chunk_by(|a, b| a + 1 == *b)
            .try_for_each(|run| self.write(self.layout.done + run[0], &vec![1u8; run.len()]))
    }

    /// Sets the flags of all rows at once.
    pub fn write_done(&self, flags: &[u8]) -> Result<()> {
        self.write(self.layout.done, flags)
    }

    /// Writes the sums of the ranges of `nodes`, one after the other in `sums`, into a checkpoint slot.
    pub fn write_sums(&self, slot: u8, nodes: &[Range<usize>], sums: &Sums) -> Result<()> {
        self.write_nodes(self.sums_offset(slot, 0), nodes, &sums.values)?;
        self.write_nodes(self.sums_offset(slot, 1), nodes, &sums.squares)
    }

    pub fn read_sums(&self, slot: u8, nodes: &[Range<usize>], sums: &mut Sums) -> Result<()> {
        let failure = |error| Error::Failed(format!("cannot read {}: {error}", self.path.display()));
        let file = File::open(&self.path).map_err(failure)?;
        for (power, mut rest) in [(0, &mut sums.values[..]), (1, &mut sums.squares[..])] {
            for range in nodes {
                let (part, after) = rest.split_at_mut(range.len());
                let offset = self.sums_offset(slot, power) + 8 * range.start as u64;
                file.read_exact_at(cast_slice_mut(part), offset).map_err(failure)?;
                rest = after;
            }
        }
        disk::forget_cache(&file);
        Ok(())
    }

    /// Writes which rows the sums of a slot include.
    pub fn write_included(&self, slot: u8, flags: &[u8]) -> Result<()> {
        self.write(self.layout.included + u64::from(slot) * self.layout.rows, flags)
    }

    /// Makes `slot` the valid one. It is one byte, so no kill can tear it.
    pub fn select_slot(&self, slot: u8) -> Result<()> {
        self.write(self.layout.slot, &[slot])
    }

    /// Writes the mean and variance of `count` samples on the ranges of `nodes`.
    pub fn write_moments(&self, nodes: &[Range<usize>], sums: &Sums, count: u64) -> Result<()> {
        self.write_nodes(self.layout.mean, nodes, &sums.mean(count))?;
        self.write_nodes(self.layout.variance, nodes, &sums.variance(count))
    }

    /// Writes the number of samples in the mean and variance, where zero means that they are not valid.
    pub fn write_count(&self, count: u64) -> Result<()> {
        self.write(self.layout.count, &[count])
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|error| disk::write_failure(&self.path, &error))
    }

    /// Fails if the file has been deleted since it was opened.
    pub fn verify(&self) -> Result<()> {
        if self.file.metadata().is_ok_and(|metadata| metadata.nlink() == 0) {
            return Err(Error::Failed(format!("{} was deleted or replaced during the run", self.path.display())));
        }
        Ok(())
    }

    fn sums_offset(&self, slot: u8, power: u64) -> u64 {
        self.layout.sums + 8 * (2 * u64::from(slot) + power) * self.layout.nodes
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

    fn write<T: Pod>(&self, offset: u64, values: &[T]) -> Result<()> {
        self.file.write_all_at(cast_slice(values), offset).map_err(|error| disk::write_failure(&self.path, &error))
    }
}
