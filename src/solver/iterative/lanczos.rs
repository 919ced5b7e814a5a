//! The extreme eigenvalues of the preconditioned operator, as the coefficients of CG reveal them.

use crate::simd::PerLane;

/// A Ritz value is found to this factor, and down to this share of the trace.
const RESOLUTION: f64 = 1.001;
const LEAST: f64 = 1e-14;

/// The step lengths α and the ratios β of one run. A lane's run ends at its first α of zero.
#[derive(Default)]
pub(crate) struct Lanczos(Vec<[PerLane; 2]>);

impl Lanczos {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn push(&mut self, alpha: PerLane, beta: PerLane) {
        self.0.push([alpha, beta]);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn steps(&self, lane: usize) -> usize {
        self.0.iter().take_while(|[alpha, _]| alpha[lane] > 0.0).count()
    }

    /// The least Ritz value, if the lane has made a step.
    pub fn least(&self, lane: usize) -> Option<f64> {
        self.ritz(lane, 1)
    }

    pub fn greatest(&self, lane: usize) -> Option<f64> {
        self.ritz(lane, self.steps(lane))
    }

    /// The `rank`-th eigenvalue from below of the tridiagonal matrix, by bisection on Sturm's count.
    fn ritz(&self, lane: usize, rank: usize) -> Option<f64> {
        let steps = &self.0[..self.steps(lane)];
        let trace: f64 = steps.iter().map(|[alpha, _]| 1.0 / alpha[lane]).sum::<f64>()
            + steps.windows(2).map(|pair| pair[1][1][lane] / pair[0][0][lane]).sum::<f64>();
        let below = |x: f64| {
            let (mut pivot, mut before, mut count) = (1.0, f64::INFINITY, 0);
            for [alpha, beta] in steps {
                let carried = beta[lane] / before;
                pivot = 1.0 / alpha[lane] + carried - x - carried / (before * pivot);
                count += usize::from(pivot <= 0.0);
                before = alpha[lane];
            }
            count
        };
        let (mut low, mut high) = (LEAST * trace, RESOLUTION * trace);
        while high > RESOLUTION * low {
            let middle = (low * high).sqrt();
            if below(middle) >= rank { high = middle } else { low = middle }
        }
        (!steps.is_empty()).then_some(high)
    }
}
