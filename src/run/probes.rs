//! The values of samples at the user's points.

use super::Job;
use crate::Result;
use crate::field::Batch;
use crate::output::apply_transform;
use crate::parallel::Communicator;
use crate::space::value_at;
use crate::surface::Location;

/// The probes on one rank's patches.
pub(super) struct Probes {
    /// The probe's number, the place of its patch among this rank's, and its parameters there.
    own: Vec<(usize, usize, f64, f64)>,
}

impl Probes {
    pub fn new(job: &Job, patches: &[usize]) -> Self {
        let own = |(probe, at): (usize, &Location)| Some((probe, patches.binary_search(&at.patch).ok()?, at.u, at.v));
        Self { own: job.locations.iter().enumerate().filter_map(own).collect() }
    }

    /// The whole rows of values that this rank is to write, in a file whose row 0 is sample `first`. The ranks of
    /// `field` take turns. Collective.
    pub fn evaluate(
        &self,
        job: &Job,
        field: &Communicator,
        batch: &Batch,
        rows: &[u64],
        first: u64,
    ) -> Result<Vec<(u64, Vec<f64>)>> {
        let (points, mut kept) = (&job.ensemble.probes, Vec::new());
        for (sample, &row) in rows.iter().enumerate().filter(|_| !points.is_empty()) {
            let mut values = vec![0.0; points.len()];
            for &(probe, local, u, v) in &self.own {
                values[probe] =
                    value_at(job.problem.basis, u, v, |index| batch.sample(sample)[batch.layout.row(local, index)]);
            }
            field.sum_ordered(&mut values);
            if sample % field.size() == field.rank() {
                kept.push((row, values));
            }
        }
        if let Some(transform) = &job.ensemble.transform {
            kept.iter_mut().try_for_each(|(row, values)| apply_transform(transform, points, values, first + *row))?;
        }
        Ok(kept)
    }
}
