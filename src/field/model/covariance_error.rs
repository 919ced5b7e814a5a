//! The estimate of the covariance error: the greatest difference between the discrete and the continuous covariance,
//! over the variance.
//!
//! It is greatest for the variance itself, in the elements that are largest in units of the range. A few of those are
//! found, and each is taken to fill a plane.

use std::f64::consts::PI;

use super::lattice::plane_error;
use super::survey::Site;
use super::{Boundary, Problem};
use crate::spline::{GaussRule, Uniform};
use crate::surface::vector::{cross, distance, dot, norm};
use crate::surface::{Patch, frame};

/// So many of the longest patches are searched, at about so many points in all.
const PATCHES: usize = 256;
const POINTS: usize = 2048;
/// The estimate lies this factor above the plane's error, for the places between those that are tried.
const MARGIN: f64 = 1.06;
/// It is greater by this times the square of the angle through which the normal turns across an element.
const CURVATURE: f64 = 2.5;
/// A triangle errs as a square with this share of its longest side.
const TRIANGLE: f64 = 0.85;
/// Each degree above 1 adds a coefficient along a side. On a patch of one span that is worth this share of a span.
const EXTRA_SPANS: f64 = 0.55;
/// The Gauss rule's error in the area is tried on so many patches, if it has at most so many points along a side.
const QUADRATURE: [usize; 2] = [4, 16];
/// With fixed edges, the least eigenvalue of −Δ is at least this over the area. It limits the range as κ² does.
const FABER_KRAHN: f64 = 18.0;
/// No element counts as more skewed than this cosine says.
const GREATEST_COSINE: f64 = 1.0 - 1e-12;

/// The patches that are longest in units of their `ranges`.
pub(super) fn longest_patches(extents: &[[f64; 2]], ranges: &[f64]) -> Vec<usize> {
    let key = |&patch: &usize| {
        (std::cmp::Reverse((extents[patch][0].max(extents[patch][1]) / ranges[patch]).to_bits()), patch)
    };
    let mut patches = Vec::from_iter(0..extents.len());
    patches.select_nth_unstable_by_key(PATCHES.min(extents.len() - 1), key);
    patches.truncate(PATCHES);
    patches.shrink_to_fit();
    patches.sort_unstable_by_key(key);
    patches
}

/// A whole patch as the metric at one of its points sees it: in units of 1/κ, with the anisotropy stretched away.
#[derive(Clone, Copy, PartialEq)]
struct Cell {
    lengths: [f64; 2],
    cosine: f64,
    /// The patch's own lengths, in the unit of the surface.
    extents: [f64; 2],
}

impl Cell {
    fn at(problem: &Problem, patch: usize, [u, v]: [f64; 2]) -> Self {
        let (geometry, site) = (&problem.surface.patches()[patch], Site::new(&problem.surface, patch, [u, v]));
        let (point, extents) = (site.point(), problem.surface.patch_extents()[patch]);
        let [along, across] = site.isotropic_axes(problem.anisotropy.as_ref());
        let floor = if problem.boundary == Boundary::Dirichlet { FABER_KRAHN / problem.surface.area() } else { 0.0 };
        let kappa = (problem.kappa.at(point).powi(2) + floor).sqrt();
        let stretched = |vector| [kappa * dot(vector, along), kappa * dot(vector, across), 0.0];
        if let Some(corners) = geometry.as_triangle() {
            let [a, b, c] = corners.map(stretched);
            let longest = distance(a, b).max(distance(b, c)).max(distance(c, a));
            return Self { lengths: [TRIANGLE * longest; 2], cosine: 0.0, extents: [extents[0].max(extents[1]); 2] };
        }
        let [a, b] = site.tangents.map(stretched);
        let cosine = (dot(a, b) / (norm(a) * norm(b))).clamp(-GREATEST_COSINE, GREATEST_COSINE);
        Self { lengths: [norm(a), norm(b)], cosine, extents }
    }

    /// Ways to be large: by the longer side, the longer diagonal, the area, and the circle around half of it.
    fn sizes(&self) -> [f64; 4] {
        let ([a, b], cosine) = (self.lengths, self.cosine.abs());
        let [short, long] = [-2.0, 2.0].map(|factor| (a * a + b * b + factor * a * b * cosine).max(0.0).sqrt());
        let sine = (1.0 - cosine * cosine).sqrt();
        [a.max(b), long, a * b * sine, short / sine]
    }
}

/// About the angle through which the normal turns across a patch.
fn turn(patch: &Patch) -> f64 {
    let normal = |[u, v]: [f64; 2]| {
        let jet = patch.evaluate(u, v);
        frame(jet.du, jet.dv)[2]
    };
    let chord = |ends: [[f64; 2]; 2]| 2.0 * distance(normal(ends[0]), normal(ends[1]));
    chord([[0.25, 0.5], [0.75, 0.5]]).max(chord([[0.5, 0.25], [0.5, 0.75]]))
}

/// The spans of even splines that are as good as those of `basis`.
pub(in crate::field) fn effective_spans(basis: Uniform) -> f64 {
    let spans = basis.spans() as f64;
    spans + EXTRA_SPANS * (basis.degree - 1) as f64 / (spans * spans)
}

/// The share of the covariance error that is due to the space, for any level and degree on a problem's patches.
pub(in crate::field) struct MeshError {
    nu: f64,
    cells: Vec<Cell>,
    /// The variance is at least that of the constant mode, which is greater on a surface much smaller than the range.
    least_variance: f64,
    /// Some long patches, with their areas.
    patches: Vec<(Patch, f64)>,
    /// The greatest [`turn`] of those.
    turn: f64,
}

impl MeshError {
    /// `None` for β ≤ 1/2, where the continuous field has no variance.
    pub fn new(problem: &Problem) -> Option<Self> {
        let (nu, side) = (problem.nu()?, (POINTS / problem.longest.len()).isqrt().min(16));
        let grid = |k: usize| [k % side, k / side].map(|index| (index as f64 + 0.5) / side as f64);
        let all = problem.longest.iter().flat_map(|&patch| (0..side * side).map(move |k| (patch, grid(k))));
        let all = all.map(|(patch, at)| Cell::at(problem, patch, at));
        let all = Vec::from_iter(all.filter(|cell| cell.sizes().iter().all(|size| size.is_normal())));
        let mut cells: Vec<Cell> = Vec::new();
        for way in 0..4 {
            let largest = all.iter().max_by(|a, b| a.sizes()[way].total_cmp(&b.sizes()[way]));
            cells.extend(largest.filter(|largest| !cells.contains(largest)));
        }
        let is_free = problem.surface.is_closed() || problem.boundary == Boundary::Neumann;
        let kappa = problem.kappa.constant().filter(|_| is_free && problem.has_uniform_noise());
        let least_variance = kappa.map_or(1.0, |kappa| 4.0 * PI * nu / (kappa * kappa * problem.surface.area()));
        let with_area =
            |&patch: &usize| (problem.surface.patches()[patch].clone(), problem.surface.patch_areas()[patch]);
        let patches = Vec::from_iter(problem.longest.iter().take(QUADRATURE[0]).map(with_area));
        let turn = patches.iter().map(|(patch, _)| turn(patch)).fold(0.0, f64::max);
        Some(Self { nu, cells, least_variance: least_variance.max(1.0), patches, turn })
    }

    pub fn of(&self, basis: Uniform) -> f64 {
        let plane = self.worst(basis.degree, |cell| cell.lengths.map(|length| length / effective_spans(basis)));
        let turn = self.turn / basis.spans() as f64;
        (plane * (1.0 + CURVATURE * turn * turn) + MARGIN * self.area_error(basis)).min(1.0)
    }

    /// On a few curved elements the Gauss rule misses the area, and with that the variance of the longest waves.
    fn area_error(&self, basis: Uniform) -> f64 {
        if basis.spans() * (basis.degree + 1) > QUADRATURE[1] {
            return 0.0;
        }
        let rule = GaussRule::new(basis.degree + 1).composite(basis.spans());
        let side = || rule.points.iter().zip(&rule.weights);
        let error = |(patch, area): &(Patch, f64)| {
            let points = side().flat_map(|(&u, wu)| side().map(move |(&v, wv)| (patch.evaluate(u, v), wu * wv)));
            (points.map(|(jet, weight)| weight * norm(cross(jet.du, jet.dv))).sum::<f64>() / area - 1.0).abs()
        };
        self.patches.iter().map(error).sum::<f64>() / self.patches.len() as f64
    }

    /// The length to which all elements would have to be cut for this `error`.
    pub fn length_for(&self, error: f64, degree: usize) -> f64 {
        let at = |length: f64| self.worst(degree, |cell| [0, 1].map(|d| cell.lengths[d] * length / cell.extents[d]));
        let unit = self.cells.iter().map(|cell| cell.extents[0] / cell.lengths[0]).fold(f64::INFINITY, f64::min);
        (0..4).fold(0.5 * unit, |length, _| length * self.scaling(error / at(length), degree).min(2.0))
    }

    /// The factor by which the patches must shrink for this `error`, if they must.
    pub fn shrinking_for(&self, error: f64, basis: Uniform) -> Option<f64> {
        Some(self.scaling(error / self.of(basis), basis.degree)).filter(|&factor| factor < 1.0)
    }

    /// A small error goes as a power of the length.
    fn scaling(&self, ratio: f64, degree: usize) -> f64 {
        libm::pow(ratio, 0.5 / self.nu.min(degree as f64))
    }

    fn worst(&self, degree: usize, lengths: impl Fn(&Cell) -> [f64; 2]) -> f64 {
        let errors = self.cells.iter().map(|cell| plane_error(lengths(cell), cell.cosine, degree, self.nu));
        MARGIN * errors.fold(0.0, f64::max) / self.least_variance
    }
}

impl Problem {
    /// The estimate, with twice the tolerance in it, and without any observations. `None` for β ≤ 1/2.
    pub fn covariance_error(&self) -> Option<f64> {
        Some(MeshError::new(self)?.of(self.basis) + 2.0 * self.options.tol)
    }
}
