//! White noise at the quadrature points: `f_i = Σ_q φ_i(x_q) s(x_q) √(w_q a_q) z_q` has exactly the covariance `M`.

use super::normals::{Normals, Streams};
use crate::Result;
use crate::operator::{Coefficient, Elements, PointLine, integrate, noise_scales};
use crate::simd::{Lanes, Real};
use crate::space::{Block, Dual, Space};

/// Raised whenever a seed would give other samples.
pub(crate) const NOISE_VERSION: u32 = 1;

/// Up to so many samples are drawn one after another.
const FEW: usize = 4;

/// The loads of the samples `indices`, from the points of `level`. Each row of elements of each patch has a stream of
/// its own, keyed on the seed, the sample, the patch and the row, and uses it line after line. The normals
/// are made in precision `T`.
pub(super) fn white_noise<T: Real>(
    space: &Space,
    level: u32,
    amplitude: Option<&Coefficient>,
    seed: u64,
    indices: &[u64],
) -> Result<Block<Dual>> {
    let (lines, mut load) = (space.basis.degree + 1, space.block(indices.len())?);
    if let Some(elements) = Elements::on_level(space, level) {
        let streams = Streams::new(seed, indices, 1 << level);
        let source = |[_, patches]: [&[u32]; 2], normals: &mut [Lanes<T>]| {
            space.domain.isa.vectorise(
                #[inline(always)]
                || streams.fill_patches(patches, lines, normals),
            );
        };
        elements.add_noise(amplitude, source, &mut load);
        return Ok(load);
    }

    let source = || {
        let (mut normals, mut scales) = (None, Vec::new());
        move |line: &PointLine, values: &mut [Lanes<f64>]| {
            let (patch, row) = (space.domain.patches[line.patch] as u64, (line.index / lines) as u64);
            if line.index.is_multiple_of(lines) {
                normals = None;
            }
            let normals = normals.get_or_insert_with(|| Normals::new(seed, indices, [patch, row]));
            space.domain.isa.vectorise(
                #[inline(always)]
                || {
                    noise_scales(line, amplitude, &mut scales);
                    if indices.len() <= FEW {
                        normals.fill_few::<T>(indices.len(), &scales, values)
                    } else {
                        normals.fill::<T>(&scales, values)
                    }
                },
            );
        }
    };
    integrate(space, level, source, &mut load).map(|()| load)
}
