//! `A + σM = Σ_patches Bᵀ D B`: the metric `D` at the quadrature points, and the kernels that apply the product.

mod assembly;
mod bands;
mod diagonal;
mod distortion;
mod elements;
mod first_order;
mod gauss;
mod geometry;
mod level;
mod line;
mod load;
mod medium;
mod metric;
mod nodes;
mod noise;
mod operands;
mod points;
mod pointwise;
mod robin;
mod spectrum;
mod surrogate;
mod tiles;

pub(crate) use assembly::{Assembler, Entries, Matrices, PatchStencils, Stencils};
pub(crate) use diagonal::diagonal;
pub(crate) use distortion::Distortion;
pub(crate) use elements::{Elements, SubdomainEntries};
pub(crate) use gauss::multiplications;
pub(crate) use level::{Form, Keep, Operator, Shifted};
pub(crate) use load::{add_mass, integrate};
pub(crate) use medium::{Coefficient, FADE, Medium, Positions, Reaction, Stretch};
pub(crate) use metric::Quadrature;
pub(crate) use nodes::Node;
pub(crate) use noise::{add_noise, noise_scales, noise_transpose, point_count};
pub(crate) use points::{PointLine, distances, integral, norms};
pub(crate) use spectrum::spectrum;
pub(crate) use tiles::{Columns, Grid, PointValues, Tiles};

#[cfg(test)]
mod tests;
