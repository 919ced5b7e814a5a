//! The exact law of the values at points.

use faer::Mat;

use super::Kriging;
use crate::field::model::Problem;
use crate::field::sampling::Covariance;
use crate::flags::spell;
use crate::space::point_load;
use crate::surface::Location;
use crate::{Error, Result};

/// The value at a point that is observed without an error.
pub(in crate::field) fn exact_value(problem: &Problem, location: &Location) -> Option<f64> {
    let data = problem.observed.as_ref()?;
    data.find(location).filter(|&point| data.errors[point] == 0.0).map(|point| data.values[point])
}

/// `E C Eᵀ` row by row, where `E` holds the basis at the points, less `E C Hᵀ S⁻¹ H C Eᵀ` with observations. So many
/// points as `width` says are solved for at once.
pub(in crate::field) fn covariance_at(
    prior: &mut Covariance,
    kriging: Option<&Kriging>,
    points: &[Location],
    width: usize,
) -> Result<Vec<f64>> {
    let (space, count) = (prior.space().clone(), points.len());
    let observed = kriging.map_or(&[][..], |kriging| &kriging.data.locations);
    // The difference may be far smaller than its terms.
    let share = kriging.map_or(1.0, |kriging| kriging.matrix_share);
    let (mut matrix, mut cross) = (Mat::zeros(count, count), Mat::zeros(observed.len(), count));
    for (index, group) in points.chunks(width).enumerate() {
        space.domain.monitor.count("computing the covariance", index as u64, count.div_ceil(width) as u64);
        let (fields, first) = (prior.apply(point_load(&space, group)?, share)?.u, index * width);
        matrix.subcols_mut(first, group.len()).copy_from(space.values_at(&fields, points));
        cross.subcols_mut(first, group.len()).copy_from(space.values_at(&fields, observed));
    }
    let (unit, greatest) = (prior.unit, matrix.norm_max());
    if greatest > 0.0 && !(greatest * unit * unit).is_normal() {
        return Err(Error::Input(spell(
            "the variance leaves the range of double precision: give --sigma, or a unit that brings it nearer to 1",
        )));
    }
    if let Some(kriging) = kriging {
        let cross = kriging.whiten(cross);
        matrix -= cross.transpose() * &cross;
    }
    let is_known: Vec<bool> =
        (0..count).map(|k| matrix[(k, k)] <= 0.0 || exact_value(&prior.problem, &points[k]).is_some()).collect();
    let entry = |i: usize, k: usize| {
        if is_known[i] || is_known[k] { 0.0 } else { 0.5 * (matrix[(i, k)] + matrix[(k, i)]) * unit * unit }
    };
    Ok((0..count * count).map(|index| entry(index / count, index % count)).collect())
}
