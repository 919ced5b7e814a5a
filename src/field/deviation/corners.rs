//! Near an inward corner a field varies as a power λ < 1 of the distance, which splines follow only slowly. That
//! concerns a few elements, so it draws a warning and does not refine the whole surface.

use std::f64::consts::PI;

use super::extremes::inward_corners;
use super::place;
use crate::field::model::{Boundary, Problem, Site};
use crate::units::percent;

/// The error there is about `A sin(πλ) (B h / range)^λ / p`, with these A and B: a fit on an L-shaped plate.
const FIT: [f64; 2] = [0.085, 4.0];

/// `None` unless a corner misses the covariance error that was asked for.
pub(super) fn warning(problem: &Problem) -> Option<String> {
    let wanted = problem.options.covariance_error.filter(|_| problem.boundary != Boundary::Dirichlet)?;
    let error = |(site, power): (Site, f64)| {
        let [u, v] = problem.surface.patch_extents()[site.location.patch];
        let range = problem.range_at(site.point());
        let length = (FIT[1] * u.max(v) / (problem.basis.spans() as f64 * range)).min(1.0);
        (site, FIT[0] * libm::sin(PI * power.max(0.5)) * libm::pow(length, power) / problem.basis.degree as f64)
    };
    let (site, error) = inward_corners(&problem.surface).map(error).max_by(|a, b| a.1.total_cmp(&b.1))?;
    (error > wanted).then(|| {
        format!(
            "within a few elements of inward corners, as at ({}), the covariance error is about {} and not {}: finer \
             levels help only slowly there, so round those corners off if the field near them matters",
            place(problem, &site),
            percent(error),
            percent(wanted)
        )
    })
}
