//! The damping of the V-cycle's smoother on each level, measured for each shift.

use super::cg::{Breakdown, Cg};
use super::hierarchy::Hierarchy;
use super::probe::random_field;
use super::tensor::{Tensor, caution};
use crate::Result;
use crate::operator::{Form, Operator};
use crate::parallel::{LANES, Real, per_lane};
use crate::space::Write;

/// The steps that estimate the greatest eigenvalue of the smoothed operator.
const STEPS: usize = 8;
/// The damping times that estimate. Below 2 the smoother converges, so the estimate may be a sixth too low.
const DAMPED_TOP: f64 = 1.65;

/// A level with so many spans has resolved the metric, if its greatest eigenvalue is below the first bound for the least
/// shift, and below the second for all. It then stands in for the finer levels.
const RESOLVED_SPANS: usize = 64;
const TAME_TOPS: [f64; 2] = [1.4, 1.8];

/// For each level above the coarsest, the damping for each anchor that uses it. `None` if the smoother cannot be calibrated.
/// `finest` lends its vectors.
pub(super) fn dampings<T: Real>(
    hierarchy: &Hierarchy,
    smoothers: &mut [Tensor<T>],
    finest: &mut Cg<T>,
) -> Result<Option<Vec<Vec<f64>>>> {
    let (operators, mut all) = (&hierarchy.operators[1..], Vec::new());
    let is_tame = |tops: &[f64]| tops.first().is_some_and(|&top| top < TAME_TOPS[0]);
    let mut model: Option<(usize, Cg<T>)> = None;
    for (index, operator) in operators.iter().enumerate() {
        let using = hierarchy.anchors.partition_point(|&anchor| hierarchy.bottom(anchor) <= index + 1);
        let anchors = &hierarchy.anchors[..using];
        let modelled = model.as_mut().and_then(|(level, cg)| {
            // The mass counts four times as much on each coarser level.
            let scaled = |anchor: &f64| (anchor + hierarchy.lowest) / 4f64.powi((index - *level) as i32);
            let shifts: Vec<f64> = anchors.iter().map(|anchor| scaled(anchor) - hierarchy.lowest).collect();
            let tops = tops(&operators[*level], &mut smoothers[*level], &shifts, cg).ok()?;
            // A finer level may be less cautious than the model.
            let pairs = operators[*level].outlines.iter().zip(&operator.outlines);
            let mut boldness = [pairs.map(|(model, own)| caution(model) / caution(own)).fold(1.0, f64::max)];
            operator.space().domain.ranks.max(&mut boldness);
            let tops: Vec<f64> = tops.into_iter().map(|top| top * boldness[0]).collect();
            (boldness[0] < 1.1 && tops.iter().all(|&top| top < TAME_TOPS[1])).then_some(tops)
        });
        let tops = if let Some(tops) = modelled {
            tops
        } else {
            let mut own = (index + 1 < operators.len()).then(|| Cg::new(operator.space())).transpose()?;
            let Ok(tops) = tops(operator, &mut smoothers[index], anchors, own.as_mut().unwrap_or(finest)) else {
                return Ok(None);
            };
            let can_stand_in = operator.space().basis.spans() >= RESOLVED_SPANS && !operator.quadrature.medium.varies();
            model = own.filter(|_| can_stand_in && (anchors.is_empty() || is_tame(&tops))).map(|cg| (index, cg));
            tops
        };
        all.push(tops.into_iter().map(|top| DAMPED_TOP / top).collect());
    }
    Ok(Some(all))
}

/// The greatest eigenvalue of the smoothed operator for each shift, from a few steps of CG on a random load.
fn tops<T: Real>(
    operator: &Operator,
    smoother: &mut Tensor<T>,
    shifts: &[f64],
    cg: &mut Cg<T>,
) -> Result<Vec<f64>, Breakdown> {
    let mut tops = Vec::new();
    for group in shifts.chunks(LANES) {
        let shifts = per_lane(|lane| group[lane % group.len()]);
        let a = operator.shifted(&shifts, Form::Cheap);
        smoother.prepare(operator, &shifts);
        random_field(operator, &shifts, &mut cg.x);
        a.product(&cg.x, &mut cg.r);
        cg.restart(Write::Set);
        let mut start = None;
        for _ in 0..STEPS {
            cg.measure(|r, z, _| smoother.set(operator, &[1.0; LANES], r, z));
            let start = *start.get_or_insert(cg.rho);
            cg.advance(&std::array::from_fn(|lane| cg.rho[lane].abs() > 1e-8 * start[lane]), |p, q| a.product(p, q))?;
        }
        let top = |shift: usize| {
            (shift..LANES).step_by(group.len()).filter_map(|lane| cg.lanczos.greatest(lane)).fold(1.0, f64::max)
        };
        tops.extend((0..group.len()).map(top));
    }
    Ok(tops)
}
