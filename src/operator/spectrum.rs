//! Bounds on the eigenvalues of `A v = λ M v` that hold for certain.

use std::sync::Mutex;

use super::geometry::Plane;
use super::medium::Reaction;
use super::metric::Quadrature;
use crate::parallel::lock;
use crate::spline::inverse_estimate;
use crate::{Error, Result};

/// `[min k, max over elements of (max k + C (max Ĝ_uu + max Ĝ_vv) / min a)]`, over the Gauss points of all ranks.
///
/// `Ĝ` is the diagonal of `G` plus `|G_uv|`, and `C` the inverse estimate of the polynomials on one span.
pub(crate) fn spectrum(quadrature: &Quadrature) -> Result<[f64; 2]> {
    let space = &quadrature.space;
    let (q, spans) = (space.basis.degree + 1, space.basis.spans());
    let factor = inverse_estimate(space.basis.degree) * (spans as f64).powi(2);
    // The greatest −k, the greatest bound, and the greatest number of a patch with a singular point.
    let found = Mutex::new([f64::NEG_INFINITY, 0.0, 0.0]);
    space.read_strips(|strip, _| {
        let mut lines = quadrature.lines(strip.patch);
        let mut own = [f64::NEG_INFINITY, 0.0, 0.0];
        let mut columns = [0; 5].map(|_| vec![0.0; quadrature.points.len()]);
        for e in strip.rows.start..strip.rows.end.min(spans) {
            columns.iter_mut().for_each(|column| column.fill(f64::NEG_INFINITY));
            let mut regular = true;
            for &v in &quadrature.points[e * q..][..q] {
                lines.move_in(&quadrature.medium, v);
                let [a, uu, uv, vv, k] =
                    [Plane::Area, Plane::Guu, Plane::Guv, Plane::Gvv, Plane::Reaction].map(|plane| lines.plane(plane));
                let [thin, across, down, high, low] = columns.each_mut().map(|column| &mut column[..a.len()]);
                space.domain.isa.vectorise(
                    #[inline(always)]
                    || {
                        for i in 0..a.len() {
                            regular &= (a[i] > 0.0) & (uu[i] + vv[i] < 1e30);
                            thin[i] = thin[i].max(-a[i]);
                            across[i] = across[i].max(uu[i] + uv[i].abs());
                            down[i] = down[i].max(vv[i] + uv[i].abs());
                            (high[i], low[i]) = (high[i].max(k[i]), low[i].max(-k[i]));
                        }
                    },
                );
            }
            for span in 0..spans {
                let [thin, across, down, high, low] = columns
                    .each_ref()
                    .map(|column| column[span * q..][..q].iter().fold(f64::NEG_INFINITY, |a, &b| a.max(b)));
                own = [own[0].max(low), own[1].max(high - factor * (across + down) / thin), own[2]];
            }
            if !regular {
                own[2] = space.domain.patches[strip.patch] as f64 + 1.0;
            }
        }
        lock(&found).iter_mut().zip(own).for_each(|(all, own)| *all = own.max(*all));
    });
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
