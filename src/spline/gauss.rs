//! Gauss–Legendre quadrature on the unit interval.

/// A rule on [0, 1]: ascending points, and weights that sum to one.
#[derive(Debug, Clone)]
pub(crate) struct GaussRule {
    pub points: Vec<f64>,
    pub weights: Vec<f64>,
}

impl GaussRule {
    /// The rule of `count` points, exact to degree `2 count − 1`.
    pub fn new(count: usize) -> Self {
        let (mut points, mut weights) = (vec![0.0; count], vec![0.0; count]);
        for i in 0..count.div_ceil(2) {
            let mut x = libm::cos(std::f64::consts::PI * (i as f64 + 0.75) / (count as f64 + 0.5));
            for _ in 0..8 {
                let (value, slope) = legendre(count, x);
                x -= value / slope;
            }
            let slope = legendre(count, x).1;
            let weight = 1.0 / ((1.0 - x * x) * slope * slope);
            (points[i], points[count - 1 - i]) = (0.5 - 0.5 * x, 0.5 + 0.5 * x);
            (weights[i], weights[count - 1 - i]) = (weight, weight);
        }
        Self { points, weights }
    }

    /// This rule repeated on each of `spans` equal parts of [0, 1].
    pub fn composite(&self, spans: usize) -> Self {
        let width = 1.0 / spans as f64;
        Self {
            points: (0..spans).flat_map(|span| self.points.iter().map(move |x| (span as f64 + x) * width)).collect(),
            weights: (0..spans).flat_map(|_| self.weights.iter().map(|w| w * width)).collect(),
        }
    }
}

fn legendre(degree: usize, x: f64) -> (f64, f64) {
    let (mut previous, mut value) = (1.0, x);
    for k in 1..degree {
        let k = k as f64;
        (previous, value) = (value, ((2.0 * k + 1.0) * x * value - k * previous) / (k + 1.0));
    }
    (value, degree as f64 * (previous - x * value) / (1.0 - x * x))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integrates_monomials_to_its_degree() {
        for count in 1..=16 {
            let rule = GaussRule::new(count).composite(3);
            for power in 0..2 * count as i32 {
                let sum: f64 = rule.points.iter().zip(&rule.weights).map(|(x, w)| w * x.powi(power)).sum();
                assert!((sum - 1.0 / f64::from(power + 1)).abs() < 1e-14, "{count} points, power {power}");
            }
        }
    }
}
