//! Gram matrices of the uniform splines and of their derivatives, in units of one span.

use std::ops::Range;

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

    /// [`Self::gram`] in the band of the lower degree `reach`, and with its numbering. Outer entries move inward in steps of
    /// two, which changes nothing for the smoothest and the roughest vector.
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
}

/// Each run of equal rows, with its places.
pub(crate) fn equal_runs<X: PartialEq>(rows: impl Iterator<Item = X>) -> Vec<(Range<usize>, X)> {
    let mut runs: Vec<(Range<usize>, X)> = Vec::new();
    for (i, row) in rows.enumerate() {
        match runs.last_mut() {
            Some((run, same)) if *same == row => run.end += 1,
            _ => runs.push((i..i + 1, row)),
        }
    }
    runs
}

/// The least `C` with `∫ f′² ≤ C ∫ f²` for all polynomials of `degree` on [0, 1].
pub(crate) fn inverse_estimate(degree: usize) -> f64 {
    // The stiffness matrix of the orthonormal Legendre polynomials; the largest eigenvalue is well apart from the next.
    let entry = |i: usize, k: usize| {
        let least = i.min(k) as f64;
        let same_parity = f64::from(u8::from((i + k).is_multiple_of(2)));
        same_parity * 2.0 * (((2 * i + 1) * (2 * k + 1)) as f64).sqrt() * least * (least + 1.0)
    };
    let (mut vector, mut value) = (vec![1.0; degree + 1], 0.0);
    for _ in 0..100 {
        let image: Vec<f64> = (0..=degree).map(|i| (0..=degree).map(|k| entry(i, k) * vector[k]).sum()).collect();
        value = image.iter().map(|x| x * x).sum::<f64>().sqrt();
        vector = image.iter().map(|x| x / value).collect();
    }
    value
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
        assert!((inverse_estimate(1) - 12.0).abs() < 1e-10);
        assert!((inverse_estimate(2) - 60.0).abs() < 1e-10);
        assert!((inverse_estimate(3) - (90.0 + 2.0 * 1605f64.sqrt())).abs() < 1e-9);
    }
}
