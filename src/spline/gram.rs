//! Gram matrices of the uniform splines and of their derivatives, in units of one span.

use faer::Mat;
use faer::linalg::solvers::Solve;

use super::{GaussRule, MAX_DEGREE, Uniform};

/// One row of a banded matrix: entry `k` of row `i` stands in column `i + k − degree`.
pub(crate) type BandRow = [f64; 2 * MAX_DEGREE + 1];

/// One of the two families of functions that make up a spline and its derivative.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    /// The B-splines φ.
    Values,
    /// The splines ψ of one degree less and unit integral, for which `(Σ c_i φ_i)′ = Σ (c_{i+1} − c_i) ψ_i`.
    Differences,
}

impl Uniform {
    /// The functions of `family` that do not vanish on `span`, at its fraction `t`. The first has the index `span`.
    pub fn family_in_span(self, family: Family, span: usize, t: f64) -> [f64; MAX_DEGREE + 1] {
        let local = self.in_span(span, t);
        let mut sum = 0.0;
        match family {
            Family::Values => local.values,
            Family::Differences => std::array::from_fn(|k| {
                sum -= local.slopes[k] / self.spans() as f64;
                if k < self.degree { sum } else { 0.0 }
            }),
        }
    }

    /// `∫ f_i g_k` for `f` in `rows` and `g` in `columns`.
    pub fn gram(self, rows: Family, columns: Family) -> Vec<BandRow> {
        let (p, rule) = (self.degree, GaussRule::new(self.degree + 1));
        let mut band = vec![BandRow::default(); self.size()];
        for span in 0..self.spans() {
            for (&t, w) in rule.points.iter().zip(&rule.weights) {
                let (f, g) = (self.family_in_span(rows, span, t), self.family_in_span(columns, span, t));
                for i in 0..=p {
                    for k in 0..=p {
                        band[span + i][p + k - i] += w * f[i] * g[k];
                    }
                }
            }
        }
        band.truncate(self.size() - usize::from(rows == Family::Differences));
        band
    }

    /// [`Self::gram`] in the band of the lower degree `reach`, and with its numbering. Outer entries move inward in
    /// steps of two, which changes nothing for the smoothest and the roughest vector.
    pub fn narrow_gram(self, rows: Family, columns: Family, reach: usize) -> Vec<BandRow> {
        let (first, last) = (self.degree - reach + rows as usize, self.degree + reach - columns as usize);
        let narrowed = |row: &BandRow| {
            let mut narrow = BandRow::default();
            for (k, entry) in row.iter().enumerate().filter(|(_, entry)| **entry != 0.0) {
                let k = k + first.saturating_sub(k).next_multiple_of(2) - k.saturating_sub(last).next_multiple_of(2);
                narrow[k + reach - self.degree] += entry;
            }
            narrow
        };
        self.gram(rows, columns).iter().map(narrowed).collect()
    }

    /// `∫ φ_i′ φ_k′`.
    pub fn stiffness(self) -> Vec<BandRow> {
        let differences = self.gram(Family::Differences, Family::Differences);
        let at = |i: usize, k: usize| differences.get(i).and_then(|row| row.get(k)).copied().unwrap_or(0.0);
        let entry = |i: usize, k: usize| {
            let (above, left) = (i.wrapping_sub(1), k.wrapping_sub(1));
            at(i, k) - at(i, left) - at(above, k + 1) + at(above, k)
        };
        (0..self.size()).map(|i| std::array::from_fn(|k| entry(i, k))).collect()
    }

    /// Just above the least `C` with `∫ f′² ≤ C ∫ f²` for all splines, in units of one span. The matrices are dense
    /// here.
    pub fn inverse_estimate(self) -> f64 {
        let dense = |band: Vec<BandRow>| {
            let entry = |i: usize, k: usize| band[i].get((k + self.degree).wrapping_sub(i)).copied().unwrap_or(0.0);
            Mat::from_fn(self.size(), self.size(), entry)
        };
        let ratio = dense(self.gram(Family::Values, Family::Values)).partial_piv_lu().solve(dense(self.stiffness()));
        // The root of the trace of a high power approaches the greatest eigenvalue from above.
        let (mut power, mut bound) = (ratio, 1.0);
        for squarings in 0..12 {
            let trace = power.diagonal().column_vector().sum();
            bound *= libm::pow(trace, libm::exp2(-f64::from(squarings)));
            power = &power * &power / (trace * trace);
        }
        // Rounded, so that the last bits of the processor's linear algebra do not matter.
        (10.0 * bound + 0.3).ceil() / 10.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cubic_rows_away_from_the_ends_are_the_known_stencils() {
        let basis = Uniform::new(4, 3);
        let (mass, stiffness) = (basis.gram(Family::Values, Family::Values)[9], basis.stiffness()[9]);
        for (k, (m, s)) in [(2416.0, 80.0), (1191.0, -15.0), (120.0, -24.0), (1.0, -1.0)].into_iter().enumerate() {
            for index in [3 + k, 3 - k] {
                assert!((mass[index] - m / 5040.0).abs() < 1e-15 && (stiffness[index] - s / 120.0).abs() < 1e-15);
            }
        }
    }

    #[test]
    fn inverse_estimates_of_low_degree_are_the_known_ones() {
        // Those of the polynomials, and of the hat functions, whose roughest mode is a zigzag.
        for (level, degree, known) in [(0, 1, 12.0), (0, 2, 60.0), (0, 3, 90.0 + 2.0 * 1605f64.sqrt()), (2, 1, 12.0)] {
            let estimate = Uniform::new(level, degree).inverse_estimate();
            assert!(estimate >= known && estimate < known + 0.14, "{estimate} for {known}");
        }
    }
}
