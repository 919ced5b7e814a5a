//! Opens an ensemble file and checks its structure, without building its surface.

use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use hdf5::H5Type;
use hdf5::types::VarLenUnicode;

use super::arrays::{Arrays, plausible};
use super::disk::open_hdf5;
use super::record::{FORMAT, FORMAT_VERSION};
use super::{Contents, Header, MAX_RECORDS, Offsets, Precision, Record};
use crate::field::{Formula, Quantity, Sums};
use crate::surface::watch;
use crate::{Error, Result};

/// Whether the file at `path` begins as an HDF5 file does.
pub(crate) fn is_hdf5(path: &Path) -> bool {
    let mut signature = [0; 8];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut signature)).is_ok()
        && signature == *b"\x89HDF\r\n\x1a\n"
}

/// An open file, with the flags as they were at that moment.
pub(crate) struct Stored {
    file: hdf5::File,
    pub path: PathBuf,
    pub header: Header,
    pub indices: Vec<u64>,
    pub done: Vec<bool>,
    /// Zero where it is not recorded, and empty in the files of the first release.
    accuracies: Vec<f64>,
}

/// The valid slot of the moments' running sums.
pub(crate) struct Checkpoint {
    pub slot: u8,
    /// 1 for each row that the sums include. These are the rows marked done, or after a kill a few more.
    pub included: Vec<u8>,
}

impl Checkpoint {
    pub fn count(&self) -> u64 {
        self.included.iter().filter(|&&flag| flag != 0).count() as u64
    }
}

impl Stored {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display();
        let metadata = path.metadata().map_err(|error| Error::Input(format!("cannot read {name}: {error}")))?;
        if metadata.is_file() {
            std::fs::File::open(path).map_err(|error| Error::Input(format!("cannot read {name}: {error}")))?;
        }
        let foreign = || Error::Input(format!("{name} is not an ensemble file: give one that `isofield sample` wrote"));
        if !is_hdf5(path) {
            return Err(foreign());
        }
        let damaged = |error| damaged(path, &error);
        let file = open_hdf5(path, hdf5::OpenMode::Read).map_err(damaged)?;
        let size = |name: &str| plausible(&file, name).map_or(0, |dataset| dataset.size());
        let bytes = Arrays::bytes(&file) + size("surface") + 17 * size("samples/done") + 16 * size("probes/points");
        watch::require(&format!("reading {name}"), bytes, "close other programs").map_err(Error::Input)?;
        let record = Record::read(&file).map_err(|_| foreign())?;
        if record.text("format").as_deref() != Some(FORMAT) {
            return Err(foreign());
        }
        let version = record.text("format_version").unwrap_or_default();
        if !version.parse().is_ok_and(|version| (1..=FORMAT_VERSION).contains(&version)) {
            return Err(Error::Input(format!(
                "{name} has format version {version}, but this program reads 1 to {FORMAT_VERSION}: update isofield"
            )));
        }
        Self::read(file, path, record).map_err(damaged)
    }

    fn read(file: hdf5::File, path: &Path, record: Record) -> hdf5::Result<Self> {
        let surface = String::from_utf8(whole(&file, "surface")?).map_err(|_| "/surface is not text")?;
        let indices: Vec<u64> = whole(&file, "samples/index")?;
        let done: Vec<bool> = whole::<u8>(&file, "samples/done")?.into_iter().map(|flag| flag != 0).collect();
        let probes: Vec<f64> = if file.link_exists("probes") { whole(&file, "probes/points")? } else { Vec::new() };
        let fields = match file.link_exists("samples/coefficients") {
            false => None,
            true if file.dataset("samples/coefficients")?.dtype()?.size() == 4 => Some(Precision::Single),
            true => Some(Precision::Double),
        };
        // In a file of an earlier version, such a group is the user's own.
        let records = if record.required("format_version").unwrap_or(0) >= 3 { records(&file)? } else { Vec::new() };
        let (moments, probes) = (file.link_exists("moments"), probes.as_chunks().0.to_vec());
        let contents = Contents { fields, moments, probes, records };
        if indices.is_empty() || indices.len() != done.len() {
            return Err("/samples/index and /samples/done must have one entry for each row".into());
        }
        let accuracies =
            if file.link_exists("samples/accuracy") { whole(&file, "samples/accuracy")? } else { Vec::new() };
        let header = Header { record, surface, contents };
        Ok(Self { file, path: path.into(), header, indices, done, accuracies })
    }

    /// Checks every shape against the number of coefficients and of mesh nodes that the header implies.
    pub fn check_shapes(&self, dofs: u128, nodes: u128) -> Result<()> {
        let (contents, rows) = (&self.header.contents, self.done.len() as u128);
        let points = contents.probes.len() as u128;
        let expected: [(bool, &str, &[u128]); 7] = [
            (!self.accuracies.is_empty(), "samples/accuracy", &[rows]),
            (contents.fields.is_some(), "samples/coefficients", &[rows, dofs]),
            (points > 0, "probes/values", &[rows, points]),
            (contents.moments, "moments/mean", &[nodes]),
            (contents.moments, "moments/variance", &[nodes]),
            (contents.moments, "moments/checkpoint/included", &[2, rows]),
            (contents.moments, "moments/checkpoint/sums", &[2, 2, nodes]),
        ];
        let (records, each_row) = (Vec::from_iter(contents.records.iter().map(|record| path_of(&record.0))), [rows]);
        let records = records.iter().map(|name| (true, name.as_str(), &each_row[..]));
        self.attempt(|file| {
            for (_, name, shape) in expected.into_iter().chain(records).filter(|entry| entry.0) {
                let found = plausible(file, name)?.shape();
                if !found.iter().map(|&length| length as u128).eq(shape.iter().copied()) {
                    return Err(format!("/{name} has the shape {found:?} where {shape:?} is expected").into());
                }
            }
            Ok(())
        })
    }

    pub fn rows_done(&self) -> usize {
        self.done.iter().filter(|&&done| done).count()
    }

    /// `None` if the row is unfinished, or was drawn by a release that did not record it.
    pub fn accuracy(&self, row: usize) -> Option<f64> {
        self.accuracies.get(row).copied().filter(|&accuracy| accuracy > 0.0 && self.done.get(row) == Some(&true))
    }

    pub fn worst_accuracy(&self) -> Option<f64> {
        (0..self.done.len()).filter_map(|row| self.accuracy(row)).reduce(f64::max)
    }

    /// Whether the mean and the variance are those of all rows, or the file has none.
    pub fn has_final_moments(&self) -> Result<bool> {
        let count = |file: &hdf5::File| file.dataset("moments/count")?.read_scalar::<u64>();
        Ok(!self.header.contents.moments || self.attempt(count)? == self.done.len() as u64)
    }

    /// Gives a file of values that were made from this one its attributes, with the `transform` of those values.
    pub fn write_provenance(&self, file: &hdf5::File, transform: Option<&Formula>) -> hdf5::Result<()> {
        let record = self.header.record.clone().with("format", Some("isofield-values")).with("format_version", Some(1));
        let record = record.with("ensemble_name", Some(self.path.to_string_lossy()));
        record.with("transform", Some(transform.map_or("u".into(), Formula::to_string))).write(file)
    }

    /// Where the values lie, for a job that adds to them.
    pub fn offsets(&self) -> Result<Offsets> {
        self.attempt(|file| Offsets::of(file, &self.header.contents))
    }

    pub(super) fn coefficients(&self, row: usize, dofs: Range<usize>) -> Result<Vec<f64>> {
        self.attempt(|file| slice(file, "samples/coefficients", (row, dofs)))
    }

    pub(super) fn probes(&self, row: usize) -> Result<Vec<f64>> {
        self.attempt(|file| slice(file, "probes/values", (row, ..)))
    }

    /// The values of a record in all rows, finished or not.
    pub(super) fn record(&self, name: &str) -> Result<Vec<f64>> {
        self.attempt(|file| whole(file, &path_of(name)))
    }

    /// `None` in a file without moments.
    pub fn checkpoint(&self) -> Result<Option<Checkpoint>> {
        let read = |file: &hdf5::File| {
            let slot = file.dataset("moments/checkpoint/slot")?.read_scalar::<u8>()?;
            Ok(Checkpoint { slot, included: slice(file, "moments/checkpoint/included", (usize::from(slot), ..))? })
        };
        self.header.contents.moments.then(|| self.attempt(read)).transpose()
    }

    pub(super) fn sums(&self, slot: u8) -> Result<Sums> {
        let read =
            |power: usize| self.attempt(|file| slice(file, "moments/checkpoint/sums", (usize::from(slot), power, ..)));
        Ok(Sums { values: read(0)?, squares: read(1)? })
    }

    fn attempt<T>(&self, read: impl FnOnce(&hdf5::File) -> hdf5::Result<T>) -> Result<T> {
        read(&self.file).map_err(|error| damaged(&self.path, &error))
    }
}

pub(super) fn damaged(path: &Path, cause: &dyn std::fmt::Display) -> Error {
    Error::Input(format!("{} is damaged or was changed ({cause}): copy it again, or draw it anew", path.display()))
}

/// The dataset of a record.
pub(super) fn path_of(record: &str) -> String {
    format!("records/{record}")
}

/// A dataset that does not say what it records is the user's own.
fn records(file: &hdf5::File) -> hdf5::Result<Vec<(String, Quantity)>> {
    let mut records = Vec::new();
    for name in file.group("records")?.member_names()? {
        if let Ok(attribute) = file.dataset(&path_of(&name)).and_then(|dataset| dataset.attr("quantity")) {
            let quantity = attribute.read_scalar::<VarLenUnicode>()?.parse::<Quantity>();
            records.push((name.clone(), quantity.map_err(|error| format!("/{}: {error}", path_of(&name)))?));
        }
    }
    records.sort_by(|a, b| a.0.cmp(&b.0));
    if records.len() > MAX_RECORDS { Err(format!("it has over {MAX_RECORDS} records").into()) } else { Ok(records) }
}

fn whole<T: H5Type>(file: &hdf5::File, name: &str) -> hdf5::Result<Vec<T>> {
    plausible(file, name)?.read_raw()
}

fn slice<T: H5Type, S>(file: &hdf5::File, name: &str, selection: S) -> hdf5::Result<Vec<T>>
where
    S: TryInto<hdf5::Selection>,
    hdf5::Error: From<S::Error>,
{
    Ok(file.dataset(name)?.read_slice_1d(selection)?.into_raw_vec_and_offset().0)
}
