//! The few points at which the standard deviation is likely to be farthest from σ.

use std::f64::consts::{FRAC_PI_4, PI, TAU};

use crate::field::model::{Formula, Problem, Site, sites};
use crate::simd::LANES;
use crate::surface::vector::{Point, add, cross, distance, dot, norm, scale};
use crate::surface::{Jet, Locator, SIDE_CORNERS, Surface, Triangles, frame};

/// About so many points mark the free edges.
const EDGE_POINTS: usize = 512;
/// On a surface with no point a whole range from the edges, those count as inside that have this share of the greatest
/// distance.
const INSIDE: f64 = 0.8;
/// An edge that turns by more than this angle has a corner, which changes the standard deviation by 5%.
const KINK: f64 = 0.1 * PI;
/// Tangents are taken so far inside the patch, as they may vanish on its sides.
const INSET: f64 = 0.01;
/// The points on each side of the steepest change, in ranges: the departure peaks within half a range.
const ACROSS: [f64; 4] = [0.02, 0.1, 0.25, 0.5];
/// The search for that change ends at this share of the range.
const FINEST_STEP: f64 = 0.01;
/// Parameters vary quickly where their logarithms change by this within half a range.
const QUICK: f64 = 0.1;

#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub site: Site,
    /// The angle of the surface around it: 2π on a smooth part, and π on a smooth edge.
    pub angle: f64,
    pub is_on_edge: bool,
    /// Whether the parameters change much within one range of it.
    pub varies: bool,
}

/// One or two batches of candidates.
pub(super) fn candidates(problem: &Problem) -> Vec<Candidate> {
    let (surface, sites) = (&problem.surface, sites(&problem.surface));
    let search = Search { problem, edge: edge_sites(surface) };
    let deepest = sites.iter().map(|site| search.depth(site)).fold(0.0, f64::max);
    let is_inside = |site: &Site| search.depth(site) >= search.range(site.point()).min(INSIDE * deepest);
    let inside: Vec<Site> = sites.iter().copied().filter(is_inside).collect();
    let smooth = |site: Site| Candidate { site, angle: TAU, is_on_edge: false, varies: false };

    let (on_edge, mut inner): (Vec<_>, Vec<_>) = vertices(surface).into_iter().partition(|vertex| vertex.is_on_edge);
    let on_edge = Vec::from_iter(on_edge.into_iter().map(|vertex| vertex.candidate(surface)));
    let mut found = extremes(&on_edge, |vertex| vertex.angle);
    // The sharpest and the widest vertices may all lie beside an edge, which then has the say.
    inner.sort_by(|a, b| a.angle.total_cmp(&b.angle));
    let mut inner = inner.into_iter().map(|vertex| vertex.candidate(surface)).filter(|vertex| is_inside(&vertex.site));
    found.extend([inner.next(), inner.next_back()].into_iter().flatten());
    let corners =
        Vec::from_iter(on_edge.iter().filter(|vertex| (vertex.angle - PI).abs() > KINK).map(|vertex| vertex.site));
    let edge = spread(&search.edge, corners.iter().copied().step_by(corners.len() / EDGE_POINTS + 1).collect(), 2);
    found.extend(edge.into_iter().map(|site| Candidate { site, angle: PI, is_on_edge: true, varies: false }));
    let elements = |site: &Site| norm(site.tangents[0]).max(norm(site.tangents[1])) / search.range(site.point());
    found.extend(extremes(&inside, elements).into_iter().chain(smallest_component(surface)).map(smooth));
    found.extend(greatest(&inside, |site| search.depth(site)).map(smooth));
    let taken = Vec::from_iter(found.iter().map(|candidate| candidate.site));
    found.extend(spread(&inside, taken, LANES - found.len()).into_iter().map(smooth));

    if !problem.formulas().all(|formula| formula.constant().is_some())
        && let Ok(locator) = Locator::new(surface)
    {
        found.iter_mut().for_each(|candidate| candidate.varies = search.varies(&candidate.site));
        let quick = |site| Candidate { varies: true, ..smooth(site) };
        found.extend(search.across_steepest(&locator, &inside, Search::strengths).into_iter().map(quick));
        found.extend(search.across_steepest(&locator, &inside, Search::stretch).into_iter().map(quick));
    }
    if let Some(anisotropy) = &problem.anisotropy {
        let most_normal = greatest(&inside, |site| -site.tangential_share(anisotropy));
        found[LANES - 1..]
            .iter_mut()
            .zip(most_normal)
            .for_each(|(last, site)| *last = Candidate { varies: search.varies(&site), ..smooth(site) });
    }
    found
}

fn greatest<T: Copy>(items: &[T], key: impl Fn(&T) -> f64) -> Option<T> {
    let keyed = items.iter().map(|item| (key(item), *item)).filter(|(key, _)| !key.is_nan());
    keyed.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, item)| item)
}

/// The items with the least and the greatest key.
fn extremes<T: Copy>(items: &[T], key: impl Fn(&T) -> f64) -> Vec<T> {
    [greatest(items, |item| -key(item)), greatest(items, &key)].into_iter().flatten().collect()
}

/// `count` sites, each the farthest from those `taken` before. That finds the ends of thin parts.
fn spread(sites: &[Site], mut taken: Vec<Site>, count: usize) -> Vec<Site> {
    let before = taken.len();
    for _ in 0..count {
        taken.extend(greatest(sites, |site| distance_from(&taken, site)));
    }
    taken.split_off(before)
}

fn distance_from(others: &[Site], site: &Site) -> f64 {
    others.iter().map(|other| distance(other.point(), site.point())).fold(f64::INFINITY, f64::min)
}

/// The site at these parameters, with tangents that do not vanish.
fn site_on_side(surface: &Surface, patch: usize, at: [f64; 2]) -> Site {
    let inset = Site::new(surface, patch, at.map(|t| t.clamp(INSET, 1.0 - INSET)));
    Site { tangents: inset.tangents, ..Site::new(surface, patch, at) }
}

fn corner_parameters(corner: usize) -> [f64; 2] {
    [(corner % 2) as f64, (corner / 2) as f64]
}

fn edge_sites(surface: &Surface) -> Vec<Site> {
    let sides = Vec::from_iter(surface.topology().free_sides());
    let (each, step) = ((EDGE_POINTS / sides.len().max(1)).max(1), sides.len().div_ceil(EDGE_POINTS).max(1));
    let along = |(patch, side): (usize, usize)| {
        let [from, to] = SIDE_CORNERS[side].map(corner_parameters);
        let at = move |t: f64| [0, 1].map(|k| from[k] + t * (to[k] - from[k]));
        (0..each).map(move |k| site_on_side(surface, patch, at((k as f64 + 0.5) / each as f64)))
    };
    sides.into_iter().step_by(step).flat_map(along).collect()
}

/// A vertex, at one corner of one patch.
#[derive(Clone, Copy)]
struct Vertex {
    patch: usize,
    corner: usize,
    /// The sum of the patches' angles there.
    angle: f64,
    is_on_edge: bool,
}

impl Vertex {
    fn candidate(self, surface: &Surface) -> Candidate {
        let site = site_on_side(surface, self.patch, corner_parameters(self.corner));
        Candidate { site, angle: self.angle, is_on_edge: self.is_on_edge, varies: false }
    }
}

/// The vertices around which the surface has more than a full angle, or more than half of one at a free edge, each with
/// the power of the distance by which a field varies near it.
pub(super) fn inward_corners(surface: &Surface) -> impl Iterator<Item = (Site, f64)> {
    // Where three sheets meet, a wide angle is no corner.
    let is_manifold = surface.topology().edges.iter().all(|edge| edge.sides <= 2);
    let power = |vertex: &Vertex| if vertex.is_on_edge { PI } else { TAU } / vertex.angle;
    let inward = vertices(surface).into_iter().filter(move |vertex| is_manifold && power(vertex) < 1.0 - KINK / TAU);
    inward.map(move |vertex| (vertex.candidate(surface).site, power(&vertex)))
}

/// A side that is collapsed to a vertex adds nothing to its angle, so that the tip of a cone counts as sharp. The
/// triangle of a mesh has its true angle there.
fn vertices(surface: &Surface) -> Vec<Vertex> {
    let topology = surface.topology();
    let mut vertices: Vec<Vertex> = Vec::with_capacity(topology.vertex_count);
    let are_whole = surface.options().triangles == Some(Triangles::Whole);
    for (index, (patch, corners)) in surface.patches().iter().zip(&topology.corners).enumerate() {
        let mut angles = [0.0; 4];
        for (corner, &vertex) in corners.iter().enumerate() {
            vertices.extend((vertex as usize == vertices.len()).then_some(Vertex {
                patch: index,
                corner,
                angle: 0.0,
                is_on_edge: false,
            }));
            if corners.iter().filter(|&&other| other == vertex).count() != 2 {
                let [u, v] = corner_parameters(corner);
                let (Jet { du, dv, .. }, sense) = (patch.evaluate(u, v), if u == v { 1.0 } else { -1.0 });
                angles[corner] = libm::atan2(norm(cross(du, dv)), sense * dot(du, dv));
            } else if corner == 2 && corners[3] == vertex && (are_whole || patch.is_bilinear()) {
                angles[corner] = PI - angles[0] - angles[1];
            }
            vertices[vertex as usize].angle += angles[corner];
        }
    }
    for (patch, side) in topology.free_sides() {
        SIDE_CORNERS[side]
            .into_iter()
            .for_each(|corner| vertices[topology.corners[patch][corner] as usize].is_on_edge = true);
    }
    vertices
}

fn smallest_component(surface: &Surface) -> Option<Site> {
    let topology = surface.topology();
    let mut areas = vec![0.0; topology.component_count];
    topology
        .component
        .iter()
        .zip(surface.patch_areas())
        .for_each(|(&component, area)| areas[component as usize] += area);
    let patches = Vec::from_iter((0..surface.patch_count()).filter(|_| areas.len() > 1));
    let patch = greatest(&patches, |&patch| -areas[topology.component[patch] as usize])?;
    Some(Site::new(surface, patch, [0.5; 2]))
}

struct Search<'a> {
    problem: &'a Problem,
    edge: Vec<Site>,
}

/// Logarithms of parameters at a point.
type Logarithms<'a> = fn(&Search<'a>, Point) -> [Point; 3];

impl<'a> Search<'a> {
    /// The distance from the free edges through space.
    fn depth(&self, site: &Site) -> f64 {
        distance_from(&self.edge, site)
    }

    /// The range, but no more than the surface has room for.
    fn range(&self, point: Point) -> f64 {
        self.problem.range_at(point).min(self.problem.surface.diameter())
    }

    fn strengths(&self, point: Point) -> [Point; 3] {
        let of = |formula: &Formula| libm::log(formula.at(point));
        let weight = self.problem.nu().unwrap_or_default().max(1.0);
        [[weight * of(&self.problem.kappa), self.problem.sigma.as_ref().map_or(0.0, of), 0.0], [0.0; 3], [0.0; 3]]
    }

    fn stretch(&self, point: Point) -> [Point; 3] {
        let Some(anisotropy) = &self.problem.anisotropy else { return [[0.0; 3]; 3] };
        let direction = anisotropy.direction.each_ref().map(|formula| formula.at(point));
        let factor = 0.5 * libm::log(anisotropy.ratio.at(point)) / dot(direction, direction);
        direction.map(|component| scale(direction, factor * component))
    }

    /// The eight points at the distance `step` in the tangent plane.
    fn around(site: &Site, step: f64) -> [Point; 8] {
        let [first, second, _] = frame(site.tangents[0], site.tangents[1]);
        std::array::from_fn(|k| {
            let (sine, cosine) = libm::sincos(k as f64 * FRAC_PI_4);
            add(site.point(), add(scale(first, step * cosine), scale(second, step * sine)))
        })
    }

    /// The greatest change within `step`, and the point where it is reached.
    fn change(&self, site: &Site, step: f64, logarithms: Logarithms<'a>) -> (f64, Point) {
        let own = logarithms(self, site.point());
        let change = |point: Point| {
            (logarithms(self, point).into_iter().zip(own).map(|(a, b)| distance(a, b)).sum::<f64>(), point)
        };
        // A formula need not be defined off the surface.
        let changes =
            Self::around(site, step).map(change).map(|(size, at)| (if size.is_finite() { size } else { 0.0 }, at));
        greatest(&changes, |change| change.0).unwrap_or_default()
    }

    fn varies(&self, site: &Site) -> bool {
        [0.5, 1.0, 1.5].into_iter().any(|ranges| {
            let step = ranges * self.range(site.point());
            self.change(site, step, Self::strengths).0 + self.change(site, step, Self::stretch).0 > 2.0 * ranges * QUICK
        })
    }

    /// Sites on a line across the steepest change. A pattern search with halving steps finds it, also if it is a jump,
    /// or a point around which the direction turns.
    fn across_steepest(&self, locator: &Locator, sites: &[Site], logarithms: Logarithms<'a>) -> Vec<Site> {
        let surface = &self.problem.surface;
        let spacing = 2.0 * (surface.area() / sites.len() as f64).sqrt();
        let first_step = |site: &Site| (0.5 * self.range(site.point())).max(spacing).min(0.25 * surface.diameter());
        let Some(mut site) = greatest(sites, |site| self.change(site, first_step(site), logarithms).0) else {
            return Vec::new();
        };
        let mut step = first_step(&site);
        if self.change(&site, step, logarithms).0 < QUICK {
            return Vec::new();
        }
        let project = |point: Point| {
            let location = locator.nearest(point);
            site_on_side(surface, location.patch, [location.u, location.v])
        };
        while step > FINEST_STEP * self.range(site.point()) {
            step *= 0.5;
            let pattern = Vec::from_iter(Self::around(&site, step).map(project).into_iter().chain([site]));
            site = greatest(&pattern, |site| self.change(site, 1.5 * step, logarithms).0).unwrap_or(site);
        }
        let toward = add(self.change(&site, 1.5 * step, logarithms).1, scale(site.point(), -1.0));
        let side = |sense: f64| {
            let along = |length: f64| add(site.point(), scale(toward, sense * length / norm(toward)));
            let range = self.range(project(along(2.0 * step)).point());
            ACROSS.map(|share| project(along(share * range)))
        };
        [side(1.0), side(-1.0)].concat()
    }
}
