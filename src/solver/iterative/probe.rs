//! Random vectors that are the same however the patches are spread.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::operator::Operator;
use crate::simd::{Lanes, PerLane, Real};
use crate::space::FieldVector;

/// Coefficients near the sides get this much more weight, as the extreme eigenvectors live there.
const BOUNDARY_WEIGHT: f64 = 8.0;
/// The greatest eigenvalue of a second difference.
const ROUGHEST: f32 = 4.0;

/// Fills `x` with independent coefficients that hold about the same energy of `A + σM` everywhere. The copies on
/// interfaces differ, so it serves only to make a load.
pub(crate) fn random_field<T: Real>(operator: &Operator, shifts: &PerLane, x: &mut FieldVector<T>) {
    let space = operator.space();
    let (n, factors) = (space.n(), operator.mass_factors::<f32>(shifts));
    let is_near_side = |k: usize| k.min(n - 1 - k) <= space.basis.degree;
    space.each_strip(x, |strip, x, _| {
        for (j, row) in strip.rows.zip(x.chunks_exact_mut(n)) {
            let mut random = Xoshiro256PlusPlus::seed_from_u64((space.domain.patches[strip.patch] * n + j) as u64);
            for (i, (x, node)) in row.iter_mut().zip(&space.of_patch(&operator.nodes, strip.patch)[j * n..]).enumerate()
            {
                let bytes: [i8; 16] = bytemuck::cast([random.next_u64(), random.next_u64()]);
                let weight = BOUNDARY_WEIGHT.powi(i32::from(is_near_side(i)) + i32::from(is_near_side(j)));
                let (area, stiffness) = (node.root_area.powi(2), node.root_uu.powi(2) + node.root_vv.powi(2));
                let energy = |lane: usize| (factors.0[lane] + node.reaction) * area + ROUGHEST * stiffness;
                *x = Lanes::from_fn(|lane| weight * f64::from((f32::from(bytes[lane]) + 0.5) / energy(lane).sqrt()));
            }
        }
    });
}
