//! Small patches, joined into subdomains within which each coefficient is stored once.
//!
//! A subdomain is a branch of the surface's bisection, and depends on neither threads nor ranks. It takes the part that
//! a large patch has: it is the unit of work, and only the coefficients on its border have copies.

use std::ops::Range;
use std::sync::OnceLock;

use super::Domain;
use super::border::Borders;
use super::sides::entity_of;
use crate::spline::Uniform;
use crate::surface::Branch;

/// Patches are small up to this level and degree. Beyond them copies are few, and the kernels of whole patches faster.
const SMALL: Uniform = Uniform { level: 2, degree: 2 };
/// The patches of a subdomain have up to about so many coefficients, which stay in the second cache.
const COEFFICIENTS: usize = 4096;
/// There are at least so many subdomains to share among threads and ranks, if there are as many patches.
const LEAST_COUNT: usize = 32;
const NONE: u32 = u32::MAX;

/// The most patches in a subdomain, or `None` if each of so many `patches` keeps its own coefficients.
pub(crate) fn subdomain_size(patches: usize, basis: Uniform) -> Option<usize> {
    let is_small = basis.level <= SMALL.level && basis.degree <= SMALL.degree;
    is_small.then(|| (patches / LEAST_COUNT).clamp(1, COEFFICIENTS / (basis.size() - 1).pow(2)))
}

/// What every rank knows of a subdomain.
pub(crate) struct Outline {
    pub branch: Branch,
    pub owner: u32,
    /// The edges and vertices that it shares with others, ascending. None is fixed or without coefficients.
    pub entities: Vec<u32>,
    /// Whether it has coefficients that are held at zero. They all share one row.
    pub has_fixed: bool,
}

/// One of this rank's subdomains. Its rows are numbered as its patches first meet them.
pub(crate) struct Subdomain {
    /// Its place among the outlines.
    pub number: usize,
    /// Its rows among those of this rank.
    pub range: Range<usize>,
    /// The local indices of its patches, in the order of the leaves.
    pub patches: Vec<u32>,
    /// The row of each of the `n²` coefficients of each patch.
    pub rows: Vec<u16>,
    /// For each patch, how many rows those before it have met.
    pub(super) met: Vec<u16>,
    /// The rows of the outline's entities in their order, and then that of the fixed coefficients.
    pub border: Vec<u16>,
    /// Whether all its patches are flat triangles with linear functions.
    pub is_linear: bool,
    /// The Gauss weights times the area element, which the operator fills in on their first use.
    pub areas: OnceLock<Vec<f64>>,
}

pub(crate) struct Subdomains {
    /// The most patches in one.
    pub size: usize,
    pub outlines: Vec<Outline>,
    pub own: Vec<Subdomain>,
    /// For each local patch, its place in `own` and among the patches there.
    pub(super) places: Vec<[u32; 2]>,
    pub(super) borders: Borders,
    /// The coefficients of a patch.
    len: usize,
}

impl Subdomains {
    pub(super) fn new(domain: &Domain, basis: Uniform, size: usize) -> Self {
        let (topology, n) = (domain.surface.topology(), basis.size());
        let outlines = outlines(domain, n, size);
        let are_triangles =
            Vec::from_iter(domain.surface.patches().iter().map(|patch| n == 2 && patch.as_triangle().is_some()));
        let mut locals = vec![NONE; domain.owners.len()];
        domain.patches.iter().zip(0..).for_each(|(&patch, local)| locals[patch] = local);
        let (mut own, mut places) = (Vec::<Subdomain>::new(), vec![[0; 2]; domain.patches.len()]);
        // For each edge and vertex, the latest subdomain that has met it, and its coefficients' rows there.
        let mut seen = vec![NONE; topology.vertex_count + (n - 2) * topology.edges.len() + 1];
        let (mut known, fixed) = (vec![0; seen.len()], seen.len() - 1);
        let slot = |(entity, offset): (usize, usize)| match entity.checked_sub(topology.edges.len()) {
            _ if domain.is_fixed(entity) => fixed,
            Some(vertex) => vertex,
            None => topology.vertex_count + entity * (n - 2) + offset,
        };
        for (number, outline) in
            outlines.iter().enumerate().filter(|(_, own)| own.owner as usize == domain.ranks.rank())
        {
            let patches = domain.patches_of(outline);
            let (mut rows, mut met, mut count) = (Vec::with_capacity(patches.len() * n * n), Vec::new(), 0);
            for (&patch, position) in patches.iter().zip(0..) {
                places[locals[patch as usize] as usize] = [own.len() as u32, position];
                met.push(count);
                for at in (0..n).flat_map(|j| (0..n).map(move |i| [i, j])) {
                    let row = entity_of(topology, patch as usize, n, at).map(slot).map_or(count, |slot| {
                        if std::mem::replace(&mut seen[slot], number as u32) != number as u32 {
                            known[slot] = count;
                        }
                        known[slot]
                    });
                    count += u16::from(row == count);
                    rows.push(row);
                }
            }
            let shared = outline.entities.iter().map(|&entity| entity as usize);
            let shared = shared.flat_map(|entity| (0..domain.entity_size(entity, n)).map(move |k| slot((entity, k))));
            let start = own.last().map_or(0, |last| last.range.end);
            own.push(Subdomain {
                number,
                range: start..start + usize::from(count),
                patches: patches.iter().map(|&patch| locals[patch as usize]).collect(),
                rows,
                met,
                border: shared.chain(outline.has_fixed.then_some(fixed)).map(|slot| known[slot]).collect(),
                is_linear: patches.iter().all(|&patch| are_triangles[patch as usize]),
                areas: OnceLock::new(),
            });
        }
        Self { borders: Borders::new(domain, n, &outlines, &own), size, outlines, own, places, len: n * n }
    }

    /// The first row of the subdomain of a local patch, and from there the rows of the patch's coefficients.
    #[inline]
    pub fn rows_of(&self, local: usize) -> (usize, &[u16]) {
        let [subdomain, position] = self.places[local].map(|k| k as usize);
        (self.own[subdomain].range.start, &self.own[subdomain].rows[position * self.len..][..self.len])
    }
}

fn outlines(domain: &Domain, n: usize, size: usize) -> Vec<Outline> {
    let (topology, order) = (domain.surface.topology(), &domain.bisection.order);
    let outline = |branch: Branch| {
        let owner = domain.owners[order[branch.places.start] as usize];
        Outline { branch, owner, entities: Vec::new(), has_fixed: false }
    };
    let mut outlines = Vec::from_iter(domain.bisection.branches(size).into_iter().map(outline));
    let mut latest = vec![NONE; topology.edges.len() + topology.vertex_count];
    for number in 0..outlines.len() {
        for &patch in domain.patches_of(&outlines[number]) {
            for entity in topology.entities(patch as usize, std::array::from_fn(|k| k >= 4 || n > 2)) {
                let other = std::mem::replace(&mut latest[entity], number as u32);
                if domain.is_fixed(entity) {
                    outlines[number].has_fixed = true;
                } else if other < number as u32 {
                    [other as usize, number].into_iter().for_each(|k| outlines[k].entities.push(entity as u32));
                }
            }
        }
    }
    for Outline { entities, .. } in &mut outlines {
        entities.sort_unstable();
        entities.dedup();
    }
    outlines
}
