//! The damping of the V-cycle's smoother on each level, measured for each shift.

use super::Tensor;
use crate::Result;
use crate::operator::{Form, Operator};
use crate::simd::{LANES, PerLane, Real, per_lane};
use crate::solver::iterative::{Breakdown, Cg, random_field};
use crate::solver::multigrid::hierarchy::Hierarchy;
use crate::space::Write;

/// The damping times the estimate of the greatest eigenvalue. Below 2 the smoother converges, so the estimate may be a
/// sixth too low.
const DAMPED_GREATEST: f64 = 1.65;

/// The steps that estimate the greatest eigenvalue of the smoothed operator.
const LANCZOS_STEPS: usize = 8;
/// A lane whose `rᵀ S r` has fallen so far has only rounding left.
const CONVERGED: f64 = 1e-8;

/// A level with so many spans has resolved the metric, if its greatest eigenvalue is below the first bound for the
/// least shift, and below the second for all. It then stands in for the finer levels.
const RESOLVED_SPANS: usize = 64;
const RESOLVED_EIGENVALUES: [f64; 2] = [1.4, 1.8];

/// For each level above the coarsest, the damping for each shift that uses it. `None` if the smoother cannot be
/// calibrated. `finest` lends its vectors.
pub(in crate::solver::multigrid) fn dampings<T: Real>(
    hierarchy: &Hierarchy,
    smoothers: &mut [Tensor<T>],
    finest: &mut Cg<T>,
) -> Result<Option<Vec<Vec<f64>>>> {
    let (operators, mut all) = (&hierarchy.operators[1..], Vec::new());
    let is_resolved = |eigenvalues: &[f64]| eigenvalues.first().is_some_and(|&value| value < RESOLVED_EIGENVALUES[0]);
    let mut model: Option<(usize, Cg<T>)> = None;
    for (index, operator) in operators.iter().enumerate() {
        let using = hierarchy.shifts.values.partition_point(|&shift| hierarchy.smooths(shift, index + 1));
        let served = &hierarchy.shifts.values[..using];
        let modelled = model.as_mut().and_then(|(level, cg)| {
            // The mass counts four times as much on each coarser level.
            let scaled = |shift: &f64| (shift + hierarchy.shifts.lowest) / 4f64.powi((index - *level) as i32);
            let shifts: Vec<f64> = served.iter().map(|shift| scaled(shift) - hierarchy.shifts.lowest).collect();
            let eigenvalues = greatest(&operators[*level], &mut smoothers[*level], &shifts, cg).ok()?;
            eigenvalues.iter().all(|&value| value < RESOLVED_EIGENVALUES[1]).then_some(eigenvalues)
        });
        let eigenvalues = if let Some(eigenvalues) = modelled {
            eigenvalues
        } else {
            let mut own = (index + 1 < operators.len()).then(|| Cg::new(operator.space())).transpose()?;
            let Ok(eigenvalues) = greatest(operator, &mut smoothers[index], served, own.as_mut().unwrap_or(finest))
            else {
                return Ok(None);
            };
            let can_stand_in = operator.space().basis.spans() >= RESOLVED_SPANS && !operator.quadrature.medium.varies();
            model =
                own.filter(|_| can_stand_in && (served.is_empty() || is_resolved(&eigenvalues))).map(|cg| (index, cg));
            eigenvalues
        };
        all.push(eigenvalues.into_iter().map(|value| DAMPED_GREATEST / value).collect());
    }
    Ok(Some(all))
}

/// The greatest eigenvalue of the smoothed operator for each shift, from a few steps of CG on a random load.
fn greatest<T: Real>(
    operator: &Operator,
    smoother: &mut Tensor<T>,
    shifts: &[f64],
    cg: &mut Cg<T>,
) -> Result<Vec<f64>, Breakdown> {
    let mut eigenvalues = Vec::new();
    for group in shifts.chunks(LANES) {
        let shifts = per_lane(|lane| group[lane % group.len()]);
        smoother.prepare(operator, &shifts);
        let found = greatest_eigenvalues(operator, smoother, &shifts, cg)?;
        let of_shift = |shift: usize| found[shift..].iter().step_by(group.len()).copied().fold(1.0, f64::max);
        eigenvalues.extend((0..group.len()).map(of_shift));
    }
    Ok(eigenvalues)
}

/// The greatest eigenvalue of `S (A + σM)` in each lane, from below, by a few steps of CG on a random load. The
/// smoother must be prepared for `shifts`.
fn greatest_eigenvalues<T: Real>(
    operator: &Operator,
    smoother: &mut Tensor<T>,
    shifts: &PerLane,
    cg: &mut Cg<T>,
) -> Result<PerLane, Breakdown> {
    let a = operator.shifted(shifts, Form::Cheap);
    random_field(operator, shifts, &mut cg.x);
    a.product(&cg.x, &mut cg.r);
    cg.restart(Write::Set);
    let mut start = None;
    for _ in 0..LANCZOS_STEPS {
        cg.measure(|r, z, _| smoother.set(operator, &[1.0; LANES], r, z));
        let start = *start.get_or_insert(cg.rho);
        cg.advance(&std::array::from_fn(|lane| cg.rho[lane].abs() > CONVERGED * start[lane]), None, |p, q| {
            a.product(p, q)
        })?;
    }
    Ok(std::array::from_fn(|lane| cg.lanczos.greatest(lane).unwrap_or(0.0)))
}
