//! The coefficients of a spline on the next finer level.

use super::{MAX_DEGREE, Uniform};

impl Uniform {
    /// Coefficient `index` on the next finer level, as `(first, w)` for `Σ w_k c_{first + k}`.
    ///
    /// It is the blossom of the spline at the fine function's knots (the Oslo algorithm).
    pub fn refinement_row(self, index: usize) -> (usize, [f64; MAX_DEGREE + 1]) {
        let (p, fine) = (self.degree, Self::new(self.level + 1, self.degree));
        let span = (fine.knot(index) / 2).min(self.spans() - 1);
        let mut weights = [0.0; MAX_DEGREE + 1];
        weights[0] = 1.0;
        for order in 1..=p {
            let x = fine.knot(index + order) as f64 / 2.0;
            let mut carried = 0.0;
            for (k, weight) in weights[..order].iter_mut().enumerate() {
                let (left, right) = (self.knot(span + p + k + 1 - order) as f64, self.knot(span + p + k + 1) as f64);
                let old = *weight;
                *weight = carried + old * (right - x) / (right - left);
                carried = old * (x - left) / (right - left);
            }
            weights[order] = carried;
        }
        (span, weights)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refined_spline_is_the_same_function() {
        for (level, degree) in (0..4).flat_map(|level| (1..=MAX_DEGREE).map(move |degree| (level, degree))) {
            let (coarse, fine) = (Uniform::new(level, degree), Uniform::new(level + 1, degree));
            let c = |i: usize| (i as f64 * 1.7).sin();
            let refined = |i| {
                let (first, weights) = coarse.refinement_row(i);
                (0..=degree).map(|k| weights[k] * c(first + k)).sum::<f64>()
            };
            for x in (0..=50).map(|i| f64::from(i) / 50.0) {
                let (a, b) = (coarse.at(x), fine.at(x));
                let gap: f64 =
                    (0..=degree).map(|k| a.values[k] * c(a.first + k) - b.values[k] * refined(b.first + k)).sum();
                assert!(gap.abs() < 1e-14, "level {level}, degree {degree}, x = {x}");
            }
        }
    }
}
