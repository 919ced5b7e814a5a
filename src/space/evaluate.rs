//! Values of splines at points, and the loads that take those values.

use faer::Mat;

use super::{Block, Dual, Primal, Space};
use crate::Result;
use crate::spline::Uniform;
use crate::surface::Location;

/// The index `j·n + i` and the value of each function that does not vanish at `(u, v)`.
pub(crate) fn functions_at(basis: Uniform, u: f64, v: f64) -> impl Iterator<Item = (usize, f64)> {
    let (along_u, along_v, n, q) = (basis.at(u), basis.at(v), basis.size(), basis.degree + 1);
    (0..q).flat_map(move |j| {
        (0..q).map(move |i| ((along_v.first + j) * n + along_u.first + i, along_v.values[j] * along_u.values[i]))
    })
}

/// `Σ c_ij φ_i(u) φ_j(v)`, where `coefficient` is asked for index `j·n + i`.
pub(crate) fn value_at(basis: Uniform, u: f64, v: f64, coefficient: impl Fn(usize) -> f64) -> f64 {
    functions_at(basis, u, v).map(|(index, value)| value * coefficient(index)).sum()
}

/// One column for each point: the load whose product with a field is its value there.
pub(crate) fn point_load(space: &Space, points: &[Location]) -> Result<Block<Dual>> {
    space.load_at(points, Mat::identity(points.len(), points.len()).as_ref())
}

/// The values at all points, column after column, on every rank.
pub(crate) fn point_values(space: &Space, fields: &Block<Primal>, points: &[Location]) -> Vec<f64> {
    let layout = space.layout();
    let value = |column: usize, point: &Location| {
        let local = space.domain.patches.binary_search(&point.patch).ok()?;
        let coefficient = |index: usize| fields.values[layout.row(local, index) * fields.width + column];
        Some(value_at(space.basis, point.u, point.v, coefficient))
    };
    let mut values: Vec<f64> = (0..fields.width)
        .flat_map(|column| points.iter().map(move |point| value(column, point).unwrap_or(0.0)))
        .collect();
    space.domain.ranks.sum_ordered(&mut values);
    values
}
