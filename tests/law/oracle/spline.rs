//! B-splines and Gauss rules on [0, 1].

use std::f64::consts::PI;

/// A clamped B-spline basis.
#[derive(Clone)]
pub struct Basis {
    pub degree: usize,
    pub knots: Vec<f64>,
}

impl Basis {
    pub fn uniform(level: u32, degree: usize) -> Self {
        let spans = 1 << level;
        let knot = |k: usize| k.saturating_sub(degree).min(spans) as f64 / spans as f64;
        Self { degree, knots: (0..=spans + 2 * degree).map(knot).collect() }
    }

    pub fn size(&self) -> usize {
        self.knots.len() - self.degree - 1
    }

    pub fn greville(&self, i: usize) -> f64 {
        self.knots[i + 1..][..self.degree].iter().sum::<f64>() / self.degree as f64
    }

    /// The index, value and derivative of each function whose support holds `x`, by the recursion of Cox and de Boor.
    pub fn at(&self, x: f64) -> Vec<(usize, f64, f64)> {
        let (t, p) = (&self.knots, self.degree);
        let first = t.partition_point(|&knot| knot <= x).min(self.size()) - 1 - p;
        let (mut values, mut slopes) = (vec![0.0; p + 2], vec![0.0; p + 1]);
        values[p] = 1.0;
        for degree in 1..=p {
            let per_width = |value: f64, i: usize| if value == 0.0 { 0.0 } else { value / (t[i + degree] - t[i]) };
            for (k, i) in (first..=first + p).enumerate() {
                let (left, right) = (per_width(values[k], i), per_width(values[k + 1], i + 1));
                values[k] = (x - t[i]) * left + (t[i + degree + 1] - x) * right;
                slopes[k] = degree as f64 * (left - right);
            }
        }
        (0..=p).map(|k| (first + k, values[k], slopes[k])).collect()
    }
}

/// The Legendre polynomials of degree 0, 1, 2, … at `x`.
pub fn legendre(x: f64) -> impl Iterator<Item = f64> {
    let next = move |&(l, before, now): &(f64, f64, f64)| {
        Some((l + 1.0, now, ((2.0 * l + 1.0) * x * now - l * before) / (l + 1.0)))
    };
    std::iter::successors(Some((0.0, 0.0, 1.0)), next).map(|state| state.2)
}

/// The ascending nodes, with their weights, of `count` Gauss points on each of `2^level` spans.
pub fn gauss(level: u32, count: usize) -> Vec<(f64, f64)> {
    let (n, spans) = (count as f64, f64::from(1 << level));
    let value = |degree: usize, x: f64| legendre(x).nth(degree).unwrap();
    let slope = |x: f64| n * (x * value(count, x) - value(count - 1, x)) / (x * x - 1.0);
    let root =
        |k: usize| (0..10).fold(-(PI * (k as f64 + 0.75) / (n + 0.5)).cos(), |x, _| x - value(count, x) / slope(x));
    let rule: Vec<_> =
        (0..count).map(root).map(|x| ((1.0 + x) / 2.0, 1.0 / ((1.0 - x * x) * slope(x).powi(2)))).collect();
    (0..1 << level).flat_map(|span| rule.iter().map(move |(x, w)| ((f64::from(span) + x) / spans, w / spans))).collect()
}
