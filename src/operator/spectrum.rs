//! Bounds on the eigenvalues of `A v = λ M v` that hold for certain.

use std::sync::Mutex;

use super::elements::Elements;
use super::geometry::Plane;
use super::medium::Reaction;
use super::metric::Quadrature;
use super::robin::SideRule;
use crate::parallel::{Worker, lock};
use crate::space::Strip;
use crate::spline::Uniform;
use crate::{Error, Result};

/// A block has the elements of a patch on this level. Strips hold whole blocks.
const BLOCK_LEVEL: u32 = 2;

/// `[min k, max over blocks of elements of (max k + C (max Ĝ_uu + max Ĝ_vv) / min a)]`, over the Gauss points of all
/// ranks.
///
/// `Ĝ` is the diagonal of `G` plus `|G_uv|`, and `C` the inverse estimate of the splines on the spans of a block. It is
/// several times less than that of the polynomials on one span. Robin edges add their own bound.
pub(crate) fn spectrum(quadrature: &Quadrature) -> Result<[f64; 2]> {
    let space = &quadrature.space;
    let (q, spans) = (space.basis.degree + 1, space.basis.spans());
    let block = Uniform::new(space.basis.level.min(BLOCK_LEVEL), space.basis.degree);
    let (side, factor) = (block.spans(), block.inverse_estimate() * (spans as f64).powi(2));
    let side_rule = SideRule::new(space.basis, space.basis.level);
    // The greatest −k, the greatest bound, and the greatest number of a patch with a singular point.
    let found = Mutex::new([f64::NEG_INFINITY, 0.0, 0.0]);
    let note = |own: [f64; 3]| lock(&found).iter_mut().zip(own).for_each(|(all, own)| *all = own.max(*all));
    let of_strip = |strip: Strip, _: &mut Worker| {
        let mut lines = quadrature.sorted_lines(strip.patch);
        let mut own = [f64::NEG_INFINITY, 0.0, 0.0];
        let mut columns = [0; 5].map(|_| vec![0.0; spans]);
        for e in (strip.rows.start..strip.rows.end.min(spans)).step_by(side) {
            if space.domain.skips(e / side, side * spans) {
                return;
            }
            columns.iter_mut().for_each(|column| column.fill(f64::NEG_INFINITY));
            let [thin, across, down, high, low] = columns.each_mut().map(|column| &mut column[..spans]);
            let mut regular = true;
            for &v in &quadrature.points[e * q..][..side * q] {
                lines.move_in(&quadrature.medium, v);
                space.domain.isa.vectorise(
                    #[inline(always)]
                    || {
                        for point in 0..q {
                            let at = |plane| &lines.plane(plane)[point * spans..][..spans];
                            let (a, uu, uv, vv) = (at(Plane::Area), at(Plane::Guu), at(Plane::Guv), at(Plane::Gvv));
                            regular &= (0..spans).fold(true, |all, i| all & (a[i] > 0.0) & (uu[i] + vv[i] < 1e30));
                            raise(thin, a, a, |a, _| -a);
                            raise(across, uu, uv, |uu, uv| uu + uv.abs());
                            raise(down, vv, uv, |vv, uv| vv + uv.abs());
                            if quadrature.medium.varies() {
                                raise(high, at(Plane::Reaction), a, |k, _| k);
                                raise(low, at(Plane::Reaction), a, |k, _| -k);
                            }
                        }
                    },
                );
            }
            for first in (0..spans).step_by(side) {
                let greatest =
                    |column: &Vec<f64>| column[first..][..side].iter().fold(f64::NEG_INFINITY, |a, &b| a.max(b));
                let [thin, across, down, high, low] = columns.each_ref().map(greatest);
                own = [own[0].max(low), own[1].max(high.max(0.0) - factor * (across + down) / thin), own[2]];
            }
            if !regular {
                own[2] = space.domain.patches[strip.patch] as f64 + 1.0;
            }
        }
        let (patch, isa) = (space.domain.patch(strip.patch), space.domain.isa);
        let sides = side_rule.sides(&quadrature.medium, patch, space.domain.free_sides(strip.patch), isa);
        own[1] += side_rule.bound(&sides, patch, isa);
        note(own);
    };
    match Elements::of(space) {
        Some(elements) => space.read_parts(|part, _| note(elements.bounds(part, &quadrature.medium))),
        None => space.read_strips(of_strip),
    }
    space.domain.check()?;
    let mut found = *lock(&found);
    space.domain.ranks.max(&mut found);
    if found[2] > 0.0 {
        return Err(Error::Input(format!(
            "{}: patch {} has no area at one of its quadrature points; mend its parametrisation",
            space.domain.surface.name(),
            found[2]
        )));
    }
    Ok(match quadrature.medium.reaction {
        Reaction::Constant(k) => [k, k + found[1]],
        Reaction::Varying(_) => [-found[0], found[1]],
    })
}

/// `greatest = max(greatest, value(a, b))` in each span.
#[inline(always)]
fn raise(greatest: &mut [f64], a: &[f64], b: &[f64], value: impl Fn(f64, f64) -> f64) {
    for ((greatest, &a), &b) in greatest.iter_mut().zip(a).zip(b) {
        *greatest = if value(a, b) > *greatest { value(a, b) } else { *greatest };
    }
}
