//! The multilevel preconditioners: BPX and the V-cycle, from the same smoothers and transfers.

use super::cg::{Breakdown, Cg};
use super::coarse::Coarse;
use super::hierarchy::Hierarchy;
use super::probe::random_field;
use super::tensor::Tensor;
use crate::Result;
use crate::operator::{Form, Operator};
use crate::parallel::{LANES, PerLane, Phase, Real, per_lane};
use crate::space::{Field, Load, Transfer, Write};

/// The steps that estimate the greatest eigenvalue of the smoothed operator.
const CALIBRATION_STEPS: usize = 8;
/// The damping times that estimate. Below 2 the smoother converges, so the estimate may be a sixth too low.
const DAMPED_TOP: f64 = 1.65;

/// A level with so many spans, and no eigenvalue above this, has resolved the metric: finer ones inherit its damping.
const RESOLVED_SPANS: usize = 64;
const TAME_TOP: f64 = 1.4;

/// How the levels are put together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scheme {
    /// `B = Σ P S Pᵀ`.
    Bpx,
    /// One smoothing before and one after each coarse correction.
    VCycle,
}

/// A level above the coarsest, with the vectors of the level below it.
struct Level<T> {
    smoother: Tensor<T>,
    /// The V-cycle's damping for each anchor.
    dampings: Vec<f64>,
    damping: PerLane,
    transfer: Transfer<T>,
    r: Load<T>,
    z: Field<T>,
    spare: Load<T>,
}

/// What the current shifts ask of the cycle.
#[derive(Default)]
struct Setting {
    shifts: PerLane,
    bottom: usize,
    factor_of: [usize; LANES],
    coarse_scale: PerLane,
}

/// A preconditioner for `A + σM` in one precision.
pub(crate) struct Cycle<T> {
    scheme: Scheme,
    levels: Vec<Level<T>>,
    setting: Setting,
}

impl<T: Real> Cycle<T> {
    /// `cg` lends its vectors. If the smoother cannot be calibrated, a V-cycle becomes BPX, which needs no damping.
    pub(super) fn new(hierarchy: &Hierarchy, mut scheme: Scheme, cg: &mut Cg<T>) -> Result<Self> {
        let mut levels: Vec<Level<T>> = Vec::new();
        for (index, pair) in hierarchy.operators.windows(2).enumerate() {
            let (below, space) = (pair[0].space(), pair[1].space());
            let mut smoother = Tensor::new(space);
            let mut dampings = Vec::new();
            let using = hierarchy.anchors.partition_point(|&anchor| hierarchy.bottom(anchor) <= index + 1);
            let coarser = levels.last().map_or(&[][..], |level| &level.dampings);
            if below.basis.spans() >= RESOLVED_SPANS
                && !coarser.is_empty()
                && coarser.iter().all(|&damping| damping * TAME_TOP > DAMPED_TOP)
            {
                // A shift means here what a quarter of it means on the level below.
                let below =
                    |k: usize| hierarchy.anchors.partition_point(|&anchor| anchor <= 0.25 * hierarchy.anchors[k]);
                let near = |k: usize| [below(k).saturating_sub(1), below(k)].map(|k| coarser[k.min(coarser.len() - 1)]);
                dampings = (0..using).map(near).map(|[a, b]| a.min(b)).collect();
            } else if scheme == Scheme::VCycle {
                let mut own = (index + 2 < hierarchy.operators.len()).then(|| Cg::new(space)).transpose()?;
                match calibrate(&pair[1], &mut smoother, &hierarchy.anchors[..using], own.as_mut().unwrap_or(cg)) {
                    Ok(found) => dampings = found,
                    Err(Breakdown) => scheme = Scheme::Bpx,
                }
            }
            let (r, z, spare) = below.domain.ranks.agree((|| Ok((below.zeros()?, below.zeros()?, below.zeros()?)))())?;
            levels.push(Level {
                smoother,
                dampings,
                damping: [0.0; LANES],
                transfer: Transfer::new(below, space),
                r,
                z,
                spare,
            });
        }
        Ok(Self { scheme, levels, setting: Setting::default() })
    }

    /// Fits the cycle to these shifts. A lane gets nothing from the levels that its shift makes useless.
    pub(super) fn prepare(&mut self, hierarchy: &Hierarchy, shifts: &PerLane) {
        let anchors = shifts.map(|shift| hierarchy.anchor(shift));
        let bottoms = anchors.map(|(place, _)| hierarchy.bottom(hierarchy.anchors[place]));
        let bottom = bottoms.into_iter().min().unwrap_or(0);
        hierarchy.finest().space().domain.ranks.clock().time(Phase::Preconditioner, || {
            for (index, level) in (1..).zip(&mut self.levels).filter(|(index, _)| *index >= bottom) {
                level.smoother.prepare(&hierarchy.operators[index], shifts);
                level.damping = per_lane(|lane| match self.scheme {
                    _ if index < bottoms[lane] => 0.0,
                    Scheme::Bpx => 1.0,
                    Scheme::VCycle => level.dampings[anchors[lane].0],
                });
            }
        });
        let coarse_scale = per_lane(|lane| if bottoms[lane] == 0 { anchors[lane].1.min(1.0) } else { 0.0 });
        self.setting = Setting { shifts: *shifts, bottom, factor_of: anchors.map(|(place, _)| place), coarse_scale };
    }

    /// The way down of `z = B r`, which is enough to return `rᵀ B r`. [`Self::ascend`] finishes `z`.
    pub(super) fn descend(
        &mut self,
        hierarchy: &Hierarchy,
        coarse: &mut Coarse,
        r: &Load<T>,
        z: &mut Field<T>,
        spare: &mut Load<T>,
    ) -> PerLane {
        let (pass, domain) = (Pass::new(self.scheme, hierarchy, &self.setting), &hierarchy.finest().space().domain);
        domain.ranks.clock().time(Phase::Preconditioner, || pass.descend(&mut self.levels, coarse, r, z, spare));
        domain.total()
    }

    pub(super) fn ascend(&mut self, hierarchy: &Hierarchy, r: &Load<T>, z: &mut Field<T>, spare: &mut Load<T>) {
        let (pass, domain) = (Pass::new(self.scheme, hierarchy, &self.setting), &hierarchy.finest().space().domain);
        domain.ranks.clock().time(Phase::Preconditioner, || pass.ascend(&mut self.levels, r, z, spare));
    }

    /// `z = B r`.
    pub(super) fn apply(
        &mut self,
        hierarchy: &Hierarchy,
        coarse: &mut Coarse,
        r: &Load<T>,
        z: &mut Field<T>,
        spare: &mut Load<T>,
    ) {
        self.descend(hierarchy, coarse, r, z, spare);
        self.ascend(hierarchy, r, z, spare);
    }
}

struct Pass<'a> {
    is_v: bool,
    operators: &'a [Operator],
    setting: &'a Setting,
}

impl<'a> Pass<'a> {
    fn new(scheme: Scheme, hierarchy: &'a Hierarchy, setting: &'a Setting) -> Self {
        // Where the smoother alone solves the system, a second smoothing is worth less than a step of CG.
        let is_v = scheme == Scheme::VCycle && setting.bottom + 1 < hierarchy.operators.len();
        Self { is_v, operators: &hierarchy.operators, setting }
    }

    /// Each level adds its share of `rᵀ B r` to the running sums: `rᵀ S r` in BPX, and `rᵀ (2S − S A S) r` in a V-cycle.
    fn descend<T: Real>(
        &self,
        levels: &mut [Level<T>],
        coarse: &mut Coarse,
        r: &Load<T>,
        z: &mut Field<T>,
        w: &mut Load<T>,
    ) {
        let (operator, goes_deeper) = (&self.operators[levels.len()], levels.len() > self.setting.bottom);
        let Some((level, below)) = levels.split_last_mut() else {
            coarse.solve(&self.setting.factor_of, &self.setting.coarse_scale, r, z);
            return operator.space().add_dot(r, z);
        };
        level.smoother.set(operator, &level.damping, r, z);
        if self.is_v {
            operator.shifted(&self.setting.shifts, Form::Cheap).residual_and_gain(r, z, w);
        } else {
            operator.space().add_dot(r, z);
        }
        if goes_deeper {
            level.transfer.restrict(if self.is_v { w } else { r }, &mut level.r);
            self.descend(below, coarse, &level.r, &mut level.z, &mut level.spare);
        }
    }

    fn ascend<T: Real>(&self, levels: &mut [Level<T>], r: &Load<T>, z: &mut Field<T>, w: &mut Load<T>) {
        let (operator, goes_deeper) = (&self.operators[levels.len()], levels.len() > self.setting.bottom);
        let Some((level, below)) = levels.split_last_mut() else { return };
        if goes_deeper {
            self.ascend(below, &level.r, &mut level.z, &mut level.spare);
            level.transfer.prolong(&level.z, Write::Add, z);
        }
        if self.is_v {
            if goes_deeper {
                operator.shifted(&self.setting.shifts, Form::Cheap).residual(r, z, w);
            }
            level.smoother.add(operator, &level.damping, w, z);
        }
    }
}

/// The damping of the smoother for each shift, from a few steps of CG on a random load.
fn calibrate<T: Real>(
    operator: &Operator,
    smoother: &mut Tensor<T>,
    shifts: &[f64],
    cg: &mut Cg<T>,
) -> Result<Vec<f64>, Breakdown> {
    let mut dampings = Vec::new();
    for group in shifts.chunks(LANES) {
        let shifts = per_lane(|lane| group[lane % group.len()]);
        let a = operator.shifted(&shifts, Form::Cheap);
        smoother.prepare(operator, &shifts);
        random_field(operator, &shifts, &mut cg.x);
        a.product(&cg.x, &mut cg.r);
        cg.restart(Write::Set);
        let mut start = None;
        for _ in 0..CALIBRATION_STEPS {
            cg.measure(|r, z, _| smoother.set(operator, &[1.0; LANES], r, z));
            let start = *start.get_or_insert(cg.rho);
            cg.advance(&std::array::from_fn(|lane| cg.rho[lane].abs() > 1e-8 * start[lane]), |p, q| a.product(p, q))?;
        }
        let top = |shift: usize| {
            (shift..LANES).step_by(group.len()).filter_map(|lane| cg.lanczos.greatest(lane)).fold(1.0, f64::max)
        };
        dampings.extend((0..group.len()).map(|shift| DAMPED_TOP / top(shift)));
    }
    Ok(dampings)
}
