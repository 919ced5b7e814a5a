//! The multilevel preconditioners: BPX and the V-cycle, from the same smoothers and transfers.

use super::cg::Cg;
use super::coarse::Coarse;
use super::damping::dampings;
use super::hierarchy::Hierarchy;
use super::relief::Relief;
use super::tensor::Tensor;
use crate::Result;
use crate::operator::{Form, Operator};
use crate::parallel::{LANES, PerLane, Phase, Real, per_lane};
use crate::space::{Field, Load, Transfer, Write};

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
    relief: Relief<T>,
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
    pub(super) fn new(hierarchy: &Hierarchy, scheme: Scheme, cg: &mut Cg<T>) -> Result<Self> {
        let mut smoothers: Vec<_> = hierarchy.operators[1..].iter().map(|level| Tensor::new(level.space())).collect();
        let found = if scheme == Scheme::VCycle { dampings(hierarchy, &mut smoothers, cg)? } else { None };
        let scheme = if found.is_some() { scheme } else { Scheme::Bpx };
        let (mut found, mut levels) = (found.unwrap_or_default().into_iter(), Vec::new());
        for (pair, smoother) in hierarchy.operators.windows(2).zip(smoothers) {
            let (below, dampings) = (pair[0].space(), found.next().unwrap_or_default());
            let (r, z, spare) = below.domain.ranks.agree((|| Ok((below.zeros()?, below.zeros()?, below.zeros()?)))())?;
            let transfer = Transfer::new(below, pair[1].space());
            levels.push(Level {
                smoother,
                relief: Relief::new(&pair[1])?,
                dampings,
                damping: [0.0; LANES],
                transfer,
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
            level.relief.sweep((operator, &level.smoother), (&self.setting.shifts, &level.damping), (z, w), true);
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
            level.relief.sweep((operator, &level.smoother), (&self.setting.shifts, &level.damping), (z, w), false);
            level.smoother.add(operator, &level.damping, w, z);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::{Keep, Medium, Reaction};
    use crate::parallel::{Isa, Team};
    use crate::solver::constants::Floating;
    use crate::solver::random_field;
    use crate::space::{Domain, Fixed, Space};
    use crate::spline::Uniform;
    use crate::surface::{Patch, Surface};

    /// Twelve unit squares in a row, of which the last has its far corner at `(11 + reach, reach)`.
    fn ribbon(reach: f64) -> Surface {
        let quad = |k: usize| {
            let (x, far) = (k as f64, if k == 11 { reach } else { 1.0 });
            Patch::bilinear([[x, 0.0, 0.0], [x + 1.0, 0.0, 0.0], [x, 1.0, 0.0], [x + far, far, 0.0]])
        };
        Surface::from_patches("ribbon", (0..12).map(quad).collect()).unwrap()
    }

    /// The steps of CG to a millionth in energy. Each checks that the way down alone gives `rᵀ B r`, as it does only for a
    /// symmetric cycle.
    fn steps(surface: &Surface) -> usize {
        let domain = Domain::new(surface, &Team::solo(surface), Fixed::Nothing, 1, Isa::available()[0]).unwrap();
        let (space, shifts) = (Space::new(&domain, Uniform::new(4, 3)), [0.0; LANES]);
        let medium = Medium::new(surface.area(), Reaction::Constant(1.0), None);
        let hierarchy = Hierarchy::new(&space, &medium, Keep::All, [1.0, 1e9], &[0.0]).unwrap();
        let (mut coarse, mut cg) =
            (hierarchy.coarse(&Floating::new(&domain, &medium)).unwrap(), Cg::<f64>::new(&space).unwrap());
        let mut cycle = Cycle::new(&hierarchy, Scheme::VCycle, &mut cg).unwrap();
        cycle.prepare(&hierarchy, &shifts);
        let a = hierarchy.finest().shifted(&shifts, Form::Gauss);
        random_field(hierarchy.finest(), &shifts, &mut cg.x);
        let start = a.product(&cg.x, &mut cg.r)[0];
        cg.restart(Write::Set);
        let is_done = |_: &usize| {
            let mut foreseen = [0.0; LANES];
            cg.measure(|r, z, spare| {
                foreseen = cycle.descend(&hierarchy, &mut coarse, r, z, spare);
                cycle.ascend(&hierarchy, r, z, spare);
            });
            assert!(foreseen.iter().zip(cg.rho).all(|(a, b)| (a / b - 1.0).abs() < 1e-8));
            cg.advance(&[true; LANES], |p, q| a.product(p, q)).unwrap();
            cg.rho[0] < 1e-12 * start
        };
        (0..100).find(is_done).unwrap()
    }

    #[test]
    fn one_skewed_patch_keeps_the_cycle_symmetric_and_costs_few_steps() {
        let (even, skewed) = (steps(&ribbon(1.0)), steps(&ribbon(0.52)));
        assert!(even <= 7 && skewed <= 14, "{even} and {skewed} steps");
    }
}
