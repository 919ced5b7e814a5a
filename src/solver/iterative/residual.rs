//! The residual of the Gauss operator, in single precision while its rounding allows that.

use crate::Result;
use crate::operator::{Operator, Shifted};
use crate::simd::{LANES, PerLane, Real, per_lane};
use crate::space::{Block, Dual, FieldVector, InterfaceBuffer, LaneMap, LoadVector, Space, Write};
use crate::spline::MAX_DEGREE;

/// The share of the goal that rounding in residuals of the iteration's own precision may take.
const DRIFT_SHARE: f64 = 0.25;

/// For each degree, the greatest error of a residual that was measured on the sphere, rounded up, in units of the
/// precision. It grows as the condition of the B-spline basis does.
const ROUNDINGS: [f64; MAX_DEGREE] = [1.5, 2.0, 4.0, 7.0, 14.0, 40.0];
/// The amplification by the metric that those errors include.
const SPHERE: f64 = 2.0;

/// `f − A x` for the sum `x` of all corrections so far.
pub(in crate::solver) struct Residual<T> {
    space: Space,
    pub load: LoadVector<T>,
    pub interface: InterfaceBuffer<T>,
    /// That sum and its residual in double precision, once a goal has needed them.
    double: Option<(FieldVector<f64>, LoadVector<f64>, InterfaceBuffer<f64>)>,
    /// How the next correction joins that sum, if it is kept.
    write: Option<Write>,
    /// The error of a product in precision `T`, relative to its argument.
    pub rounding: f64,
    /// The same as the metric lets one expect it.
    pub expected: f64,
    /// About the most energy that rounding has put between `load` and the true residual.
    pub drift: PerLane,
    is_incremental: bool,
}

impl<T: Real> Residual<T> {
    pub fn new(operator: &Operator) -> Result<Self> {
        let space = operator.space().clone();
        Ok(Self {
            load: space.domain.ranks.agree(space.zeros())?,
            interface: space.interface_buffer(),
            double: None,
            write: None,
            rounding: 0.0,
            expected: rounding::<T>(space.basis.degree, operator.amplification),
            drift: [0.0; LANES],
            is_incremental: true,
            space,
        })
    }

    /// Starts from `x = 0`, for goals that are these `shares` of the solution. A rounding that was `seen` counts
    /// if it is above the expected one.
    pub fn start(&mut self, (f, map): (&Block<Dual>, &LaneMap), shares: &PerLane, seen: f64) -> Result<()> {
        self.rounding = self.expected.max(seen);
        let space = &self.space;
        space.gather(f, map, &mut self.load);
        self.write = shares.iter().any(|&share| needs_double(self.rounding, share)).then_some(Write::Set);
        self.drift = [0.0; LANES];
        if self.write.is_some() && self.double.is_none() {
            self.double =
                Some(space.domain.ranks.agree((|| Ok((space.zeros()?, space.zeros()?, space.interface_buffer())))())?);
        }
        Ok(())
    }

    /// Decides whether the correction of `error` can be subtracted in precision `T`, and sets the drift that will
    /// result.
    pub fn plan(&mut self, error: &PerLane, goal: &PerLane) {
        let drift = per_lane(|lane| self.drift[lane] + self.rounding * error[lane]);
        self.is_incremental = self.write.is_none() || (0..LANES).all(|lane| drift[lane] <= DRIFT_SHARE * goal[lane]);
        self.drift = if self.is_incremental { drift } else { [0.0; LANES] };
    }

    /// Takes in a correction. The parts of an entry on an interface cancel, so they are summed, unless `stays_parted`.
    pub fn update(
        &mut self,
        gauss: Shifted,
        correction: &FieldVector<T>,
        (f, map): (&Block<Dual>, &LaneMap),
        stays_parted: bool,
    ) {
        let space = &self.space;
        if let (Some((x, r, interface)), Some(write)) = (&mut self.double, &mut self.write) {
            space.convert(correction, std::mem::replace(write, Write::Add), x);
            if !self.is_incremental {
                space.gather(f, map, r);
                gauss.subtract(x, r);
                space.consolidate(r, interface);
                return space.convert(r, Write::Set, &mut self.load);
            }
        }
        gauss.subtract(correction, &mut self.load);
        if !stays_parted {
            space.consolidate(&mut self.load, &mut self.interface);
        }
    }
}

/// Whether a goal that is this `share` of the solution is too close to the `rounding` of a product.
pub(in crate::solver) fn needs_double(rounding: f64, share: f64) -> bool {
    rounding > DRIFT_SHARE * share
}

/// The error in energy, relative to `x`, of `b − A x` computed in precision `T`, where the metric amplifies it so much.
pub(in crate::solver) fn rounding<T: Real>(degree: usize, amplification: f64) -> f64 {
    let unit = if T::SINGLE { f64::from(f32::EPSILON) } else { f64::EPSILON };
    unit * ROUNDINGS[degree - 1] * (amplification / SPHERE).max(1.0)
}
