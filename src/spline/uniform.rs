//! The splines of the discrete space: maximal smoothness on `2^level` equal spans of [0, 1].

use super::evaluate_basis;

/// The highest degree of the discrete space.
pub(crate) const MAX_DEGREE: usize = 6;

/// The B-splines of one degree on `2^level` equal spans, with clamped ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Uniform {
    pub level: u32,
    pub degree: usize,
}

/// The `degree + 1` functions that do not vanish at a point, from index `first` on; later entries are zero.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LocalBasis {
    pub first: usize,
    pub values: [f64; MAX_DEGREE + 1],
    pub slopes: [f64; MAX_DEGREE + 1],
}

impl Uniform {
    pub fn new(level: u32, degree: usize) -> Self {
        Self { level, degree }
    }

    pub fn spans(self) -> usize {
        1 << self.level
    }

    /// The number of B-splines, `2^level + degree`.
    pub fn size(self) -> usize {
        self.spans() + self.degree
    }

    /// Knot `index`, in units of one span.
    pub fn knot(self, index: usize) -> usize {
        index.saturating_sub(self.degree).min(self.spans())
    }

    /// The basis at `x` in [0, 1].
    pub fn at(self, x: f64) -> LocalBasis {
        let scaled = x * self.spans() as f64;
        let span = (scaled as usize).min(self.spans() - 1);
        self.in_span(span, scaled - span as f64)
    }

    /// The basis at the fraction `t` of `span`. Unlike [`Self::at`], it loses no digits on fine levels.
    pub fn in_span(self, span: usize, t: f64) -> LocalBasis {
        let knots: [f64; 2 * MAX_DEGREE + 2] = std::array::from_fn(|k| self.knot(span + k) as f64 - span as f64);
        let mut local = LocalBasis { first: span, values: [0.0; MAX_DEGREE + 1], slopes: [0.0; MAX_DEGREE + 1] };
        evaluate_basis(&knots, self.degree, self.degree, t, &mut local.values, &mut local.slopes);
        local.slopes = local.slopes.map(|slope| slope * self.spans() as f64);
        local
    }
}

/// Evaluates `$body` with the constant `$p` equal to `$degree`, so that loops over the degree unroll. A list after
/// it names the only values that occur.
macro_rules! with_degree {
    ($degree:expr, $p:ident => $body:expr) => {
        $crate::spline::with_degree!($degree, $p => $body; 1 2 3 4 5, $crate::spline::MAX_DEGREE)
    };
    ($degree:expr, $p:ident => $body:expr; $($lower:literal)*, $highest:expr) => {
        match $degree {
            $($lower => {
                const $p: usize = $lower;
                $body
            })*
            _ => {
                const $p: usize = $highest;
                $body
            }
        }
    };
}
pub(crate) use with_degree;
