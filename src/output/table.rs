//! Samples at a user's points, as CSV or HDF5.

use std::fmt::Write;
use std::os::unix::fs::FileExt;

use rayon::prelude::*;

use super::{Destination, Site, Source};
use crate::Result;

/// The values that are turned into text at a time.
const BLOCK_VALUES: usize = 1 << 21;

/// One line a point: `x,y,z,sample_0,…`, with the shortest digits that read back exactly.
///
/// Samples come one by one but go out side by side, so they pass through a scratch file. Memory then does not grow
/// with their number.
pub(crate) fn write_csv(source: &Source, sites: &[Site], destination: Destination) -> Result<()> {
    let samples = source.samples();
    let scratch = destination.scratch()?;
    let failure = destination.failure();
    let offset = |position: usize, point: usize| 8 * (position as u64 * sites.len() as u64 + point as u64);
    for position in 0..samples.len() {
        let values = source.values(position, sites)?;
        scratch.write_all_at(bytemuck::cast_slice(&values), offset(position, 0)).map_err(|error| failure(&error))?;
    }

    destination.write_bytes(|append| {
        let names: String = samples.iter().map(|sample| format!(",sample_{sample}")).collect();
        append(format!("x,y,z{names}\n").as_bytes())?;
        let block_points = BLOCK_VALUES.div_ceil(samples.len() + 3);
        for (block, sites) in sites.chunks(block_points).enumerate() {
            source.check_stop()?;
            let mut values = vec![0.0_f64; samples.len() * sites.len()];
            for (position, column) in values.chunks_mut(sites.len()).enumerate() {
                let start = offset(position, block * block_points);
                scratch.read_exact_at(bytemuck::cast_slice_mut(column), start).map_err(|error| failure(&error))?;
            }
            let add_line = |mut text: String, (point, site): (usize, &Site)| {
                for value in site.point.iter().chain(values[point..].iter().step_by(sites.len())) {
                    write!(text, "{value:?},").expect("a string takes any text");
                }
                text.pop();
                text + "\n"
            };
            let texts: Vec<String> = sites.par_iter().enumerate().fold(String::new, add_line).collect();
            texts.iter().try_for_each(|text| append(text.as_bytes()))?;
        }
        Ok(())
    })
}

/// `/values` [sample, point], with `/index` [sample] and `/points` [point, 3].
pub(crate) fn write_hdf5(source: &Source, sites: &[Site], destination: Destination) -> Result<()> {
    let samples = source.samples();
    destination.write_hdf5(|file| {
        let points: Vec<f64> = sites.iter().flat_map(|site| site.point).collect();
        file.new_dataset::<f64>().shape([sites.len(), 3]).create("points")?.write_raw(&points)?;
        file.new_dataset_builder().with_data(&samples).create("index")?;
        let values = file.new_dataset::<f64>().shape([samples.len(), sites.len()]).create("values")?;
        for position in 0..samples.len() {
            values.write_slice(&source.values(position, sites)?, (position, ..))?;
        }
        Ok(())
    })
}
