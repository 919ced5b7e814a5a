//! From the patches of a file to a conforming surface: checks, cuts, mends, and warnings about what is left.

use super::contact::{FreeSides, Overlap, SideId};
use super::cut::{self, Cut};
use super::hash_grid::HashGrid;
use super::history::{Approximation, History, Origins};
use super::measure::{Measures, Shape};
use super::message::{Parsed, name_some};
use super::patch::{Patch, SIDE_NAMES};
use super::topology::{Side, Topology, side_gap, side_size};
use super::vector::{Bounds, MAX_COORDINATE, Point, distance};
use super::watch;

/// Within this share of a surface's size, two points are one.
pub(super) const TOLERANCE: f64 = 1e-5;

/// Up to this share of the size, a gap is taken for a flaw and closed.
const WIDEST_GAP: f64 = 1e-3;

/// Up to this share of the size, a gap that stays open is named.
const WIDEST_SEAM: f64 = 1e-2;

/// How often the tolerance is widened, or T-junctions are cut, before sides count as not conforming.
const MAX_ROUNDS: usize = 12;

/// The most that a patch needs beside itself while it is measured and joined.
const JOINING_BYTES: usize = 230;

/// What a quad of a mesh takes.
pub(super) const QUAD_BYTES: usize = Patch::bytes([1; 2], [2; 2]);

/// Refuses `count` patches that do not fit in memory, of which so many `bytes` are still to be made.
pub(super) fn require_patches(count: usize, bytes: usize) -> Parsed<()> {
    watch::require(&format!("a surface of {count} patches"), bytes + count * JOINING_BYTES, "take fewer patches")
}

/// Patches in the order of their file.
#[derive(Default)]
pub(super) struct Patches {
    pub patches: Vec<Patch>,
    /// What the file calls each patch, in formats that have names.
    pub labels: Vec<String>,
    /// The unit of length, in formats that state one.
    pub unit: Option<String>,
    pub warnings: Vec<String>,
    /// Within which the sides were joined, if this program wrote the file.
    pub tolerance: Option<f64>,
    pub approximation: Option<Approximation>,
}

impl From<Vec<Patch>> for Patches {
    fn from(patches: Vec<Patch>) -> Self {
        Self { patches, ..Self::default() }
    }
}

/// Patches with their topology, and what was done to them.
pub(super) struct Assembly {
    pub patches: Vec<Patch>,
    pub measures: Measures,
    pub tolerance: f64,
    pub topology: Topology,
    pub history: History,
    bounds: Bounds,
}

impl Assembly {
    /// Takes the patches as they are, and joins them within `tolerance` or else within the usual one.
    pub fn new(patches: Vec<Patch>, tolerance: Option<f64>, history: History) -> Parsed<Self> {
        Self::joined(patches, tolerance, history, Topology::find)
    }

    /// The bilinear patches whose `corners` are among these `points`. Those share a corner that name the same point, or
    /// points that differ only by rounding.
    pub fn of_corners(points: &[Point], corners: &[[u32; 4]], history: History) -> Parsed<Self> {
        require_patches(corners.len(), corners.len() * QUAD_BYTES)?;
        let patches = watch::map(corners.len(), |index| Patch::bilinear(corners[index].map(|k| points[k as usize])))?;
        Self::joined(patches, Some(0.0), history, |patches, tolerance| match are_distinct(points, corners, tolerance) {
            true => Topology::of_corners(corners, points.len()),
            false => Topology::find(patches, tolerance),
        })
    }

    fn joined(
        patches: Vec<Patch>,
        tolerance: Option<f64>,
        history: History,
        join: impl FnOnce(&[Patch], f64) -> Parsed<Topology>,
    ) -> Parsed<Self> {
        if patches.is_empty() {
            return Err("it holds no patches or faces".into());
        }
        let bounds = Bounds::of(patches.iter().flat_map(Patch::control_points));
        if bounds.diagonal() < (1e5 * bounds.rounding()).max(1.0 / MAX_COORDINATE) {
            return Err(
                "the surface has no area, or is too small beside its distance from the origin; move or scale it".into(),
            );
        }
        require_patches(patches.len(), 0)?;
        let measures = Measures::of(&patches)?;
        let tolerance = match tolerance {
            Some(given) => given,
            None => (TOLERANCE * bounds.diagonal()).min(finest_detail(&patches, &measures, &bounds)?),
        };
        let tolerance = tolerance.min(WIDEST_GAP * bounds.diagonal()).max(bounds.rounding());
        let topology = join(&patches, tolerance)?;
        Ok(Self { patches, measures, tolerance, topology, history, bounds })
    }

    /// Cuts NURBS patches at kinks and T-junctions and closes small gaps, until all sides that meet conform.
    pub fn conforming(file: Patches) -> Parsed<Self> {
        let origins = Origins::patches(file.patches.len(), file.labels);
        let history = History {
            origins,
            unit: file.unit,
            approximation: file.approximation,
            warnings: file.warnings,
            ..History::default()
        };
        let mut assembly = Self::new(file.patches, file.tolerance, history)?;
        if file.tolerance.is_some() {
            return assembly.check_shapes().and_then(|()| assembly.with_warnings());
        }
        let kinks = cut::kinks(&assembly.patches, assembly.tolerance);
        if !kinks.is_empty() {
            assembly.history.kinks = kinks.len();
            assembly = assembly.cut(&kinks)?;
        }
        assembly.check_shapes()?;
        assembly.check_duplicates()?;
        let (mut junctions, mut closed_gaps) = (Vec::new(), Vec::new());
        for round in 0.. {
            let overlaps = assembly.free_sides()?.overlaps()?;
            let limit = (WIDEST_GAP * assembly.bounds.diagonal()).min(assembly.finest_detail()?);
            let needs = overlaps.iter().map(|overlap| (overlap, assembly.needed_tolerance(overlap, limit)));
            let (gaps, widths): (Vec<_>, Vec<_>) =
                needs.filter(|&(_, width)| width > assembly.tolerance && width <= limit).unzip();
            let touching: Vec<_> = overlaps.iter().filter(|overlap| overlap.gap <= assembly.tolerance).collect();
            let mut cuts: Vec<_> = touching.iter().flat_map(|overlap| assembly.junction_cuts(overlap)).collect();
            cuts.sort_by(|a, b| (a.patch, a.direction).cmp(&(b.patch, b.direction)).then(a.at.total_cmp(&b.at)));
            cuts.dedup_by(|a, b| (a.patch, a.direction) == (b.patch, b.direction) && a.at - b.at < 1e-9);
            if round < MAX_ROUNDS && !gaps.is_empty() {
                closed_gaps.extend(
                    gaps.iter().zip(&widths).map(|(gap, width)| format!("{} by {width:.1e}", assembly.name_pair(gap))),
                );
                assembly.tolerance = (1.5 * widths.into_iter().fold(0.0, f64::max)).min(limit);
                require_patches(assembly.patches.len(), 0)?;
                assembly.topology = Topology::find(&assembly.patches, assembly.tolerance)?;
            } else if round < MAX_ROUNDS && !cuts.is_empty() {
                if junctions.is_empty() {
                    junctions.extend(
                        touching
                            .iter()
                            .filter(|overlap| !assembly.junction_cuts(overlap).is_empty())
                            .map(|overlap| assembly.name_pair(overlap)),
                    );
                }
                assembly.history.junctions += cuts.len();
                assembly = assembly.cut(&cuts)?;
            } else if touching.is_empty() {
                break;
            } else {
                let cause = if cuts.is_empty() {
                    "run along the same curve at different speeds"
                } else {
                    "meet in T-junctions that no cuts resolve"
                };
                return Err(format!(
                    "sides touch but do not conform, so the field would have a seam: {} {cause}. Give sides that meet the \
                     same ends and the same parametrisation, or export a mesh instead",
                    name_some(touching.iter().map(|overlap| assembly.name_pair(overlap)))
                ));
            }
        }
        assembly.history.warn("sides were joined across a gap", closed_gaps.into_iter());
        assembly.history.warn("patches were cut to mend T-junctions", junctions.into_iter());
        assembly.with_warnings()
    }

    /// Adds a warning for every kind of place where the field is not what the picture of the surface suggests.
    pub fn with_warnings(mut self) -> Parsed<Self> {
        let free = self.free_sides()?;
        let overlaps = free.overlaps()?;
        let mut named: Vec<_> = overlaps.iter().flat_map(|overlap| overlap.sides).collect();
        named.sort_unstable();
        let mut touches = free.touches(&self.patches, &self.topology, &self.measures)?;
        touches.retain(|(side, _)| named.binary_search(side).is_err());
        let origins = &self.history.origins;
        let mut gaps: Vec<_> = overlaps.iter().map(|overlap| self.name_pair(overlap)).collect();
        let mut touches: Vec<_> = touches
            .iter()
            .map(|&(side, other)| format!("{} meets {}", self.name_side(side), origins.name(other)))
            .collect();
        let folded = (0..self.patches.len()).filter(|&patch| self.measures.shapes[patch] == Shape::Folded);
        let mut folded: Vec<_> = folded.map(|patch| origins.name(patch)).collect();
        [&mut gaps, &mut touches, &mut folded].into_iter().for_each(Vec::dedup);
        self.history
            .warn("free sides run close together but are not joined, so the field has a seam there", gaps.into_iter());
        self.history.warn(
            "free sides touch or cross the surface but are not joined to it, so the field has a seam there",
            touches.into_iter(),
        );
        self.history.warn("the surface folds back on itself, and the fold counts as area", folded.into_iter());
        if self.topology.component_count > 1 {
            let mut firsts = Vec::new();
            for (patch, &component) in self.topology.component.iter().enumerate() {
                if component as usize == firsts.len() {
                    firsts.push(self.history.origins.name(patch));
                }
            }
            let count = firsts.len();
            self.history.warn(&format!("the surface has {count} components that share no side, so their fields are independent. They begin at"), firsts.into_iter());
        }
        Ok(self)
    }

    pub fn check_shapes(&self) -> Parsed<()> {
        let Some(patch) = self.measures.shapes.iter().position(|&shape| shape == Shape::Degenerate) else {
            return Ok(());
        };
        Err(format!(
            "{} is degenerate: all or part of it has no area. Remove it or mend it",
            self.history.origins.name(patch)
        ))
    }

    /// Two patches are the same if they share all their edges and their middle. That is an error, except on the wall
    /// between two closed bodies, which each of them has.
    fn check_duplicates(&mut self) -> Parsed<()> {
        let edges = |patch: usize| {
            let mut edges = self.topology.sides[patch]
                .map(|side| if let Side::Edge { edge, .. } = side { Some(edge) } else { None });
            edges.sort_unstable();
            edges
        };
        let middles: Vec<_> = self.patches.iter().map(|patch| patch.evaluate(0.5, 0.5).point).collect();
        let mut grid = HashGrid::new(middles.len(), self.tolerance);
        let (mut pairs, mut singles) = (Vec::new(), vec![0_i64; self.topology.component_count]);
        for (patch, &middle) in middles.iter().enumerate() {
            watch::tick()?;
            let is_same =
                |&other: &usize| distance(middle, middles[other]) <= self.tolerance && edges(patch) == edges(other);
            let twin = grid.find(middle, |other| Some(other).filter(is_same));
            singles[self.topology.component[patch] as usize] += if twin.is_some() { -1 } else { 1 };
            pairs.extend(twin.map(|twin| [patch, twin]));
            grid.insert(middle);
        }
        let is_wall = |patch: usize| {
            let mut sides = edges(patch).into_iter().flatten().map(|edge| self.topology.edges[edge as usize].sides);
            singles[self.topology.component[patch] as usize] > 0 && sides.all(|count| count >= 4)
        };
        let name = |pair: &[usize; 2]| {
            let [patch, twin] = pair.map(|index| self.history.origins.name(index));
            format!("{patch} is a duplicate of {twin}")
        };
        if let Some(pair) = pairs.iter().find(|pair| !is_wall(pair[0])) {
            return Err(format!("{}; remove one of them", name(pair)));
        }
        let walls: Vec<_> = pairs.iter().map(name).collect();
        self.history.warn("closed bodies share a wall, which counts twice", walls.into_iter());
        Ok(())
    }

    fn cut(mut self, cuts: &[Cut]) -> Parsed<Self> {
        let pieces = cut::apply(self.patches, &self.topology, &self.measures.extents, cuts, self.tolerance)?;
        self.history.origins.inherit(pieces.iter().map(|piece| piece.0));
        let checked = |(index, (_, piece)): (usize, (usize, Patch))| {
            piece.normalised().map_err(|cause| format!("{} cannot be cut: {cause}", self.history.origins.name(index)))
        };
        self.patches = pieces.into_iter().enumerate().map(checked).collect::<Parsed<_>>()?;
        self.measures = Measures::of(&self.patches)?;
        self.bounds = Bounds::of(self.patches.iter().flat_map(Patch::control_points));
        let widest = (WIDEST_GAP * self.bounds.diagonal()).min(self.finest_detail()?);
        self.tolerance = self.tolerance.min(widest).max(self.bounds.rounding());
        self.topology = Topology::find(&self.patches, self.tolerance)?;
        self.check_shapes()?;
        Ok(self)
    }

    /// The same surface in smaller patches, each of which is given with the index of the patch that names it.
    pub fn in_pieces(&self, pieces: Vec<Patch>, parents: impl Iterator<Item = usize>) -> Parsed<Self> {
        let mut history = self.history.clone();
        history.origins.inherit(parents);
        let (count, least) = (pieces.len(), self.topology.gap + self.bounds.rounding());
        let shortest = |index: usize| {
            let sizes = (0..4).map(|side| side_size(&pieces[index], side));
            sizes.filter(|&size| size > least).fold(f64::INFINITY, f64::min)
        };
        watch::phase("measuring the sides")?;
        let finest = watch::map(count, shortest)?.into_iter().fold(f64::INFINITY, f64::min);
        let has_poles = self.topology.sides.as_flattened().contains(&Side::Collapsed);
        let tolerance = if has_poles { self.tolerance } else { self.tolerance.min(0.25 * finest) };
        self.check_remade(Self::new(pieces, Some(tolerance), history)?)
    }

    /// Refuses the same surface in other patches unless they are joined as these are.
    pub fn check_remade(&self, remade: Self) -> Parsed<Self> {
        let count = remade.patches.len();
        let shape = |assembly: &Self| {
            let topology = &assembly.topology;
            (topology.euler_characteristic(), topology.component_count, topology.free_sides().next().is_none())
        };
        if shape(&remade) != shape(self) || remade.check_shapes().is_err() {
            return Err(format!(
                "cut into {count} patches, these would be too small to tell which sides meet; ask for fewer"
            ));
        }
        Ok(remade)
    }

    /// Whether free sides run close together, as those of faces that should have been joined do.
    pub fn has_cracks(&self) -> Parsed<bool> {
        Ok(!self.free_sides()?.overlaps()?.is_empty())
    }

    fn finest_detail(&self) -> Parsed<f64> {
        finest_detail(&self.patches, &self.measures, &self.bounds)
    }

    fn free_sides(&self) -> Parsed<FreeSides> {
        FreeSides::new(
            &self.patches,
            &self.topology,
            &self.measures,
            [self.tolerance, WIDEST_SEAM * self.bounds.diagonal()],
        )
    }

    /// The tolerance at which two sides would be joined or, failing that, would at least touch.
    fn needed_tolerance(&self, overlap: &Overlap, limit: f64) -> f64 {
        let pair = overlap.sides.map(|(patch, side)| (&self.patches[patch], side));
        [false, true].into_iter().find_map(|reversed| side_gap(pair, reversed, limit)).unwrap_or(overlap.gap)
    }

    /// A cut wherever one of two sides ends inside the other.
    fn junction_cuts(&self, overlap: &Overlap) -> Vec<Cut> {
        let mut cuts = Vec::new();
        for ((patch, side), stretch) in overlap.sides.into_iter().zip(overlap.stretches) {
            let point = |t| self.patches[patch].side_point(side, t);
            let is_inside = |&at: &f64| distance(point(at), point(at.round())) > 2.0 * self.tolerance;
            cuts.extend(stretch.into_iter().filter(is_inside).map(|at| Cut { patch, direction: side / 2, at }));
        }
        cuts
    }

    fn name_side(&self, (patch, side): SideId) -> String {
        let origins = &self.history.origins;
        if origins.are_faces {
            format!("a side of {}", origins.name(patch))
        } else {
            format!("side {} of {}", SIDE_NAMES[side], origins.name(patch))
        }
    }

    fn name_pair(&self, overlap: &Overlap) -> String {
        format!("{} and {}", self.name_side(overlap.sides[0]), self.name_side(overlap.sides[1]))
    }
}

/// Whether no two of the `points` that are `corners` lie within `tolerance` of each other.
fn are_distinct(points: &[Point], corners: &[[u32; 4]], tolerance: f64) -> bool {
    let mut is_used = vec![false; points.len()];
    corners.as_flattened().iter().for_each(|&corner| is_used[corner as usize] = true);
    let used = Vec::from_iter(points.iter().zip(is_used).filter_map(|(point, is_used)| is_used.then_some(point)));
    let mut grid = HashGrid::new(used.len(), tolerance);
    used.iter().all(|&&point| {
        let near = grid.find(point, |other| (distance(point, *used[other]) <= tolerance).then_some(()));
        grid.insert(point);
        near.is_none()
    })
}

/// A quarter of the shortest side or the least width of any patch. A greater tolerance would join what is distinct.
fn finest_detail(patches: &[Patch], measures: &Measures, bounds: &Bounds) -> Parsed<f64> {
    let mut finest = f64::INFINITY;
    for (index, (patch, extents)) in patches.iter().zip(&measures.extents).enumerate() {
        watch::tick()?;
        finest = finest.min(measures.width(index));
        for side in 0..4 {
            let size = side_size(patch, side);
            let is_collapsed = size <= (TOLERANCE * bounds.diagonal()).min(1e-3 * extents[side / 2]);
            finest = if is_collapsed { finest } else { finest.min(size) };
        }
    }
    Ok(0.25 * finest)
}
