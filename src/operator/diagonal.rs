//! The diagonals of `M` and of `S + M_k`, by the operator's own Gauss rule and without any matrix.

use super::geometry::Plane;
use super::metric::Quadrature;
use super::robin::SideRule;
use crate::Result;
use crate::simd::Lanes;
use crate::space::{FieldVector, corner_index, side_indices};
use crate::spline::LocalBasis;
use crate::surface::{SIDE_CORNERS, Side};

/// `[M_ii, (S + M_k)_ii]` for every stored coefficient, summed over the patches that share it. Fixed ones get zeros.
pub(crate) fn diagonal(quadrature: &Quadrature) -> Result<Vec<[f64; 2]>> {
    let (space, n) = (&quadrature.space, quadrature.space.n());
    let mut parts: FieldVector<f64> = space.domain.ranks.agree(space.zeros())?;
    space.domain.threads.each_chunk(&mut parts, n * n, |patch, parts, _| {
        let energies = energies(quadrature, patch);
        let put = |part: &mut Lanes<f64>, i: usize, j: usize| part.0[..2].copy_from_slice(&energies[j * (n + 1) + i]);
        parts.iter_mut().enumerate().for_each(|(index, part)| put(part, index % n, index / n));
        // The function of a pole is constant along the collapsed side.
        for side in (0..4).filter(|&side| matches!(space.domain.skeleton().sides[patch][side], Side::Collapsed)) {
            let [first, last] = SIDE_CORNERS[side].map(|corner| corner_index(n, corner));
            side_indices(n, side).chain([last]).for_each(|index| parts[index] = Lanes::zero());
            let (i, j) = if side < 2 { (n, first / n) } else { (first % n, n) };
            put(&mut parts[first], i, j);
        }
    });
    space.sum_copies(&mut parts, &mut space.interface_buffer());
    Ok(parts.iter().map(|sum| [sum.0[0], sum.0[1]]).collect())
}

/// The mass and the stiffness of `φ_i(u) φ_j(v)` on one patch, at `j (n + 1) + i`, where `φ_n` is the constant 1.
fn energies(quadrature: &Quadrature, patch: usize) -> Vec<[f64; 2]> {
    let (basis, medium) = (quadrature.space.basis, &quadrature.medium);
    let (n, q) = (basis.size(), basis.degree + 1);
    let functions = |&x: &f64| -> Vec<(usize, f64, f64)> {
        let LocalBasis { first, values, slopes } = basis.at(x);
        (0..q).map(|k| (first + k, values[k], slopes[k])).chain([(n, 1.0, 0.0)]).collect()
    };
    let points: Vec<_> = quadrature.points.iter().map(functions).collect();
    let weights = quadrature.rule.composite(basis.spans()).weights;
    let (mut lines, mut energies) = (quadrature.lines(patch), vec![[0.0; 2]; (n + 1) * (n + 1)]);
    // Integrals along one line: the mass, and the stiffness that goes with no, one and two slopes in v.
    let mut along_u = vec![[0.0; 4]; n + 1];
    for (line, along_v) in points.iter().enumerate() {
        lines.move_in(medium, quadrature.points[line]);
        let [a, uu, uv, vv, k] =
            [Plane::Area, Plane::Guu, Plane::Guv, Plane::Gvv, Plane::Reaction].map(|plane| lines.plane(plane));
        along_u.fill([0.0; 4]);
        for (point, functions) in points.iter().enumerate() {
            let reaction = if medium.varies() { k[point] * a[point] } else { 0.0 };
            for &(i, value, slope) in functions {
                let square = value * value;
                let stiffness = uu[point] * slope * slope + reaction * square;
                let terms = [a[point] * square, stiffness, 2.0 * uv[point] * value * slope, vv[point] * square];
                along_u[i].iter_mut().zip(terms).for_each(|(sum, term)| *sum += weights[point] * term);
            }
        }
        for &(j, value, slope) in along_v {
            let [none, one, two] = [value * value, value * slope, slope * slope].map(|product| weights[line] * product);
            for (energy, sums) in energies[j * (n + 1)..].iter_mut().zip(&along_u) {
                energy[0] += none * sums[0];
                energy[1] += none * sums[1] + one * sums[2] + two * sums[3];
            }
        }
    }
    let (domain, side_rule) = (&quadrature.space.domain, SideRule::new(basis, basis.level));
    for side in side_rule.sides(medium, domain.patch(patch), domain.free_sides(patch), domain.isa) {
        for (k, [i, j]) in (0..n).map(|k| (k, side.place(n, k))) {
            energies[j * (n + 1) + i][1] += side_rule.row(&side, k)[basis.degree];
        }
    }
    energies
}
