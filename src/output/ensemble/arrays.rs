//! The user's data that are part of the model, and the results that belong to the whole file, as datasets.

use std::collections::BTreeMap;

/// The groups that hold them, with all groups below.
const GROUPS: [&str; 3] = ["observations", "tables", "modes"];
/// No dataset of the format lies deeper in its group, and links may form a cycle.
const MAX_DEPTH: usize = 2;
/// The most that compression by another program is believed to have saved. It bounds what a false shape can allocate.
const MAX_COMPRESSION: u64 = 100;

/// Numbers in rows of `width`, or a plain list for a width of `None`.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Array {
    pub width: Option<usize>,
    pub values: Vec<f64>,
}

/// By their paths in the file.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Arrays(pub BTreeMap<String, Array>);

impl Arrays {
    pub fn insert(&mut self, path: &str, width: Option<usize>, values: &[f64]) {
        self.0.insert(path.into(), Array { width, values: values.to_vec() });
    }

    pub fn get(&self, path: &str) -> Option<&[f64]> {
        self.0.get(path).map(|array| &array.values[..])
    }

    /// The arrays whose paths begin with `prefix`.
    pub fn below(&self, prefix: &str) -> impl Iterator<Item = (&String, &Array)> {
        self.0.iter().filter(move |(path, _)| path.starts_with(prefix))
    }

    pub fn write(&self, file: &hdf5::File) -> hdf5::Result<()> {
        for (path, Array { width, values }) in &self.0 {
            let shape = width.map_or(vec![values.len()], |width| vec![values.len() / width, width]);
            let builder =
                if path.ends_with("/triangles") { file.new_dataset::<i64>() } else { file.new_dataset::<f64>() };
            builder.no_chunk().obj_track_times(false).shape(shape).create(path.as_str())?.write_raw(values)?;
        }
        Ok(())
    }

    /// What [`Self::read`] takes.
    pub fn bytes(file: &hdf5::File) -> usize {
        fn below(file: &hdf5::File, path: &str, depth: usize) -> usize {
            let members = file.group(path).and_then(|group| group.member_names()).into_iter().flatten();
            let own = plausible(file, path).map_or(0, |dataset| 8 * dataset.size());
            own + members
                .filter(|_| depth > 0)
                .map(|name| below(file, &format!("{path}/{name}"), depth - 1))
                .sum::<usize>()
        }
        GROUPS.into_iter().filter(|group| file.link_exists(group)).map(|group| below(file, group, MAX_DEPTH)).sum()
    }

    pub fn read(file: &hdf5::File) -> hdf5::Result<Self> {
        let mut arrays = Self::default();
        for group in GROUPS.into_iter().filter(|group| file.link_exists(group)) {
            arrays.read_group(file, group, MAX_DEPTH)?;
        }
        Ok(arrays)
    }

    fn read_group(&mut self, file: &hdf5::File, group: &str, depth: usize) -> hdf5::Result<()> {
        for member in file.group(group)?.member_names()? {
            let path = format!("{group}/{member}");
            if depth > 1 && file.group(&path).is_ok() {
                self.read_group(file, &path, depth - 1)?;
            } else {
                let dataset = plausible(file, &path)?;
                self.0.insert(path, Array { width: dataset.shape().get(1).copied(), values: dataset.read_raw()? });
            }
        }
        Ok(())
    }
}

/// A dataset that is small enough to be in the file.
pub(super) fn plausible(file: &hdf5::File, name: &str) -> hdf5::Result<hdf5::Dataset> {
    let dataset = file.dataset(name).map_err(|_| format!("/{name} is missing"))?;
    let values = dataset.shape().iter().fold(1u64, |product, &length| product.saturating_mul(length as u64));
    if values > file.size().saturating_mul(MAX_COMPRESSION) {
        return Err(format!("/{name} is larger than the file").into());
    }
    Ok(dataset)
}
