//! The values of sixteen fields at all Gauss points and nodes, a tile at a time, for what is computed from samples.

use std::ops::Range;
use std::sync::OnceLock;

use super::geometry::{Lines, Plane};
use crate::simd::{Isa, Kernel, LANES, Lanes, Real, Register};
use crate::space::LaneMap;
use crate::spline::{GaussRule, LocalBasis, Uniform, with_degree};
use crate::surface::vector::{cross, norm};
use crate::surface::{Patch, Surface};

/// A tile has about so many elements, but no fewer rows of them than the second number.
const ELEMENTS: usize = 4096;
const LEAST_ROWS: usize = 8;
/// Values are handed on once there are so many, while they are in the first cache.
const RUN: usize = 64;
/// The geometry is kept between batches if it takes at most so many bytes.
const KEPT_BYTES: f64 = 4e8;

/// The points of an element at which values are taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Grid {
    Gauss,
    Nodes,
}

/// The coefficients of up to sixteen fields, with the entries of one coefficient side by side.
#[derive(Clone, Copy)]
pub(crate) struct Columns<'a> {
    pub values: &'a [f64],
    pub width: usize,
    pub scale: f64,
}

/// Consecutive points of one grid. The positions are empty unless they were asked for, and nodes have no weights.
pub(crate) struct PointValues<'a> {
    pub grid: Grid,
    pub positions: [&'a [f64]; 3],
    pub weights: &'a [f64],
    pub values: &'a [Lanes<f64>],
}

/// The same rows of elements on each of some patches.
struct Tile {
    patches: Vec<usize>,
    elements: Range<usize>,
    geometry: OnceLock<Geometry>,
}

struct Geometry {
    /// Where the tile's coefficients stand in the columns.
    rows: Vec<usize>,
    weights: Vec<f64>,
    /// x, y and z on each grid.
    positions: [[Vec<f64>; 3]; 2],
}

/// A grid along one side of a patch.
struct Side {
    grid: Grid,
    rule: GaussRule,
    basis: Vec<LocalBasis>,
}

/// Tiles that cover some patches.
pub(crate) struct Tiles {
    surface: Surface,
    basis: Uniform,
    isa: Isa,
    sides: Vec<Side>,
    has_positions: bool,
    is_kept: bool,
    tiles: Vec<Tile>,
}

impl Side {
    fn new(grid: Grid, basis: Uniform) -> Self {
        let (own, spans) = (GaussRule::new(basis.degree + 1), basis.spans());
        let (rule, within) = match grid {
            Grid::Gauss => (own.composite(spans), own.points),
            Grid::Nodes => {
                let points = Vec::from_iter((0..=spans).map(|knot| knot as f64 / spans as f64));
                (GaussRule { points, weights: Vec::new() }, vec![1.0])
            }
        };
        let first = (grid == Grid::Nodes).then(|| basis.in_span(0, 0.0));
        let others = (0..spans).flat_map(|span| within.iter().map(move |&t| basis.in_span(span, t)));
        Self { grid, rule, basis: first.into_iter().chain(others).collect() }
    }

    /// The lines that cross these rows of elements. A line of nodes goes with the row before it.
    fn lines(&self, elements: &Range<usize>, degree: usize) -> Range<usize> {
        match self.grid {
            Grid::Gauss => elements.start * (degree + 1)..elements.end * (degree + 1),
            Grid::Nodes => elements.start + usize::from(elements.start > 0)..elements.end + 1,
        }
    }
}

impl Tiles {
    /// No tile reaches beyond one of the `groups` of patches, and none depends on the others.
    pub fn new(
        (surface, basis, isa): (&Surface, Uniform, Isa),
        groups: Vec<Vec<usize>>,
        grids: &[Grid],
        has_positions: bool,
    ) -> Self {
        let (spans, patches) = (basis.spans(), groups.iter().map(Vec::len).sum::<usize>());
        let (together, rows) = ((ELEMENTS / (spans * spans)).max(1), (ELEMENTS / spans).max(LEAST_ROWS));
        let cut = |patches: &[usize]| {
            Vec::from_iter((0..spans).step_by(rows).map(|first| Tile {
                patches: patches.to_vec(),
                elements: first..spans.min(first + rows),
                geometry: OnceLock::new(),
            }))
        };
        Self {
            surface: surface.clone(),
            basis,
            isa,
            sides: grids.iter().map(|&grid| Side::new(grid, basis)).collect(),
            has_positions,
            is_kept: Self::kept_bytes(patches as f64, basis, has_positions) > 0.0,
            tiles: groups.iter().flat_map(|group| group.chunks(together)).flat_map(cut).collect(),
        }
    }

    /// What the tiles of so many patches keep between batches.
    pub fn kept_bytes(patches: f64, basis: Uniform, has_positions: bool) -> f64 {
        let [points, coefficients] = [basis.spans() * (basis.degree + 1), basis.size()].map(|n| (n as f64).powi(2));
        let bytes = 8.0 * patches * (points + coefficients) * if has_positions { 4.0 } else { 1.0 };
        if bytes <= KEPT_BYTES { bytes } else { 0.0 }
    }

    pub fn count(&self) -> usize {
        self.tiles.len()
    }

    pub fn isa(&self) -> Isa {
        self.isa
    }

    /// Gives `visit` all points of a tile. `row` finds a coefficient in the `columns`, by its patch and its index
    /// there.
    pub fn visit(
        &self,
        tile: usize,
        (columns, row): (Columns, &dyn Fn(usize, usize) -> usize),
        visit: &mut dyn FnMut(PointValues),
    ) {
        let (tile, own) = (&self.tiles[tile], OnceLock::new());
        let geometry = if self.is_kept { &tile.geometry } else { &own }.get_or_init(|| self.geometry(tile, row));
        with_degree!(self.basis.degree, P => {
            f64::dispatch(self.isa, Interpolate::<P> { tiles: self, tile, geometry, columns, visit })
        });
    }

    fn geometry(&self, tile: &Tile, row: &dyn Fn(usize, usize) -> usize) -> Geometry {
        let (n, degree) = (self.basis.size(), self.basis.degree);
        let indices = tile.elements.start * n..(tile.elements.end + degree) * n;
        let rows = tile.patches.iter().flat_map(|&patch| indices.clone().map(move |index| row(patch, index)));
        let mut geometry = Geometry { rows: rows.collect(), weights: Vec::new(), positions: Default::default() };
        for side in self.sides.iter().filter(|side| side.grid == Grid::Gauss || self.has_positions) {
            for &patch in &tile.patches {
                self.add_points(
                    &self.surface.patches()[patch],
                    side,
                    side.lines(&tile.elements, degree),
                    &mut geometry,
                );
            }
        }
        geometry.rows.shrink_to_fit();
        geometry.positions.iter_mut().flatten().chain([&mut geometry.weights]).for_each(Vec::shrink_to_fit);
        geometry
    }

    fn add_points(&self, patch: &Patch, side: &Side, lines: Range<usize>, geometry: &mut Geometry) {
        let GaussRule { points, weights } = &side.rule;
        let mut add = |i: usize, j: usize, position: [f64; 3], area: f64| {
            geometry.weights.extend(weights.get(i).map(|weight| weight * weights[j] * area));
            if self.has_positions {
                geometry.positions[side.grid as usize].iter_mut().zip(position).for_each(|(all, x)| all.push(x));
            }
        };
        let mut prepared = (points.len() >= LANES || !patch.is_bilinear()).then(|| Lines::new(patch, points, self.isa));
        for j in lines {
            prepared.iter_mut().for_each(|line| line.move_to(points[j]));
            match prepared.as_ref().map(|line| (line.positions(), line.plane(Plane::Area))) {
                Some(([x, y, z], areas)) => (0..points.len()).for_each(|i| add(i, j, [x[i], y[i], z[i]], areas[i])),
                None => (points.iter().map(|&u| patch.evaluate(u, points[j])).enumerate())
                    .for_each(|(i, jet)| add(i, j, jet.point, norm(cross(jet.du, jet.dv)))),
            }
        }
    }
}

impl Geometry {
    fn points<'a>(&'a self, grid: Grid, first: usize, values: &'a [Lanes<f64>]) -> PointValues<'a> {
        let part = |all: &'a Vec<f64>| all.get(first..first + values.len()).unwrap_or_default();
        let weights = if grid == Grid::Gauss { part(&self.weights) } else { &[] };
        PointValues { grid, positions: self.positions[grid as usize].each_ref().map(part), weights, values }
    }
}

struct Interpolate<'a, 'v, const P: usize> {
    tiles: &'a Tiles,
    tile: &'a Tile,
    geometry: &'a Geometry,
    columns: Columns<'a>,
    visit: &'a mut (dyn FnMut(PointValues) + 'v),
}

impl<const P: usize> Kernel<f64> for Interpolate<'_, '_, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<f64>>(self) {
        let Self { tiles, tile, geometry, columns: Columns { values: all, width, scale }, visit } = self;
        let (n, map) = (tiles.basis.size(), LaneMap::first(width));
        // Fewer columns are copied into lanes first, in the order of the tile.
        let (mut copies, mut order) = (Vec::<Lanes<f64>>::new(), Vec::new());
        let (coefficients, rows): (&[Lanes<f64>], &[usize]) = match bytemuck::try_cast_slice(all) {
            Ok(lanes) if width == LANES => (lanes, &geometry.rows),
            _ => {
                let copy = |row: &usize| Lanes::from_fn(|lane| all[row * width + map.columns[lane]]);
                copies.extend(geometry.rows.iter().map(copy));
                order.extend(0..copies.len());
                (&copies, &order)
            }
        };
        let mut curve = vec![Lanes::zero(); n];
        for side in &tiles.sides {
            let (mut values, mut first, mut filled) = (vec![Lanes::zero(); RUN], 0, 0);
            for rows in rows.chunks_exact(rows.len() / tile.patches.len()) {
                for along_v in &side.basis[side.lines(&tile.elements, P)] {
                    let (rows, weights) =
                        (&rows[(along_v.first - tile.elements.start) * n..], along_v.values.map(|value| scale * value));
                    for (i, value) in curve.iter_mut().enumerate() {
                        combine::<R, P>(&weights, |k| &coefficients[rows[k * n + i]], value);
                    }
                    let mut rest = &side.basis[..];
                    while let Some(part @ [_, ..]) = rest.split_off(..rest.len().min(RUN - filled)) {
                        for (along_u, value) in part.iter().zip(&mut values[filled..]) {
                            let near = &curve[along_u.first..][..=P];
                            combine::<R, P>(&along_u.values, |k| &near[k], value);
                        }
                        filled += part.len();
                        if filled == RUN {
                            visit(geometry.points(side.grid, first, &values));
                            first += std::mem::take(&mut filled);
                        }
                    }
                }
            }
            visit(geometry.points(side.grid, first, &values[..filled]));
        }
    }
}

/// `sum = Σ weights[k] · term(k)`, over the `P + 1` splines of a span.
#[inline(always)]
fn combine<'a, R: Register<f64>, const P: usize>(
    weights: &[f64],
    term: impl Fn(usize) -> &'a Lanes<f64>,
    sum: &mut Lanes<f64>,
) {
    let terms: [&Lanes<f64>; P] = std::array::from_fn(|k| term(k + 1));
    let mut total = Lanes::zero();
    for part in 0..R::PARTS {
        let mut own = R::splat(weights[0]) * R::load(term(0), part);
        for (&weight, term) in weights[1..=P].iter().zip(terms) {
            own = R::splat(weight).mul_add(R::load(term, part), own);
        }
        own.store(&mut total, part);
    }
    *sum = total;
}
