//! The value of a spline at a point of a patch.

use crate::spline::Uniform;

/// `Σ c_ij φ_i(u) φ_j(v)`, where `coefficient` is asked for index `j·n + i`.
pub(crate) fn value_at(basis: Uniform, u: f64, v: f64, coefficient: impl Fn(usize) -> f64) -> f64 {
    let (along_u, along_v, n) = (basis.at(u), basis.at(v), basis.size());
    let row = |j: usize| -> f64 {
        (0..=basis.degree).map(|i| along_u.values[i] * coefficient((along_v.first + j) * n + along_u.first + i)).sum()
    };
    (0..=basis.degree).map(|j| along_v.values[j] * row(j)).sum()
}
