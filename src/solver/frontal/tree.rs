//! The elimination tree of one level: the dissections of the patches, and above them that of the graph of patches.
//!
//! The tree depends on the surface and the level alone. A front belongs to the rank that has its first patch.

use super::patch::PatchFront;
use super::schedule::{Front, Kind, Schedule, Scheduler, Subtree};
use crate::Result;
use crate::parallel::{Bisection, Branch};
use crate::space::{Fixed, Space};
use crate::spline::Uniform;
use crate::surface::{SIDE_CORNERS, Side, Topology};

/// Small patches are gathered below one front until they have about so many coefficients together.
const CLUSTER: usize = 24;

/// This rank's fronts.
pub(in crate::solver) struct Tree {
    pub space: Space,
    /// The fronts of the patches, for each set of private sides that occurs.
    pub patch_fronts: Vec<PatchFront>,
    /// The rows in their parents of the fronts' boundaries. A fixed coefficient has the row after the last.
    maps: Maps,
    pub schedule: Schedule,
}

/// Lists of rows, one after another.
struct Maps {
    rows: Vec<u32>,
    starts: Vec<usize>,
}

impl Maps {
    fn count(&self) -> u32 {
        self.starts.len() as u32 - 1
    }

    /// Ends the latest list.
    fn close(&mut self) {
        self.starts.push(self.rows.len());
    }
}

/// An edge or a vertex. These sort in the order of elimination.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entity {
    /// That of the front which eliminates it.
    depth: std::cmp::Reverse<u8>,
    /// The place of its first patch among the leaves.
    first: u32,
    /// The edges come first, then the vertices.
    number: u32,
}

/// A subtree, and what its parent must know of it.
struct Child {
    subtree: Subtree,
    boundary: Vec<Entity>,
    /// The patch and its last front, if it is a single patch.
    patch: Option<(usize, usize)>,
}

struct Builder<'a> {
    space: &'a Space,
    topology: &'a Topology,
    bisection: &'a Bisection,
    dissect: &'a dyn Fn(Uniform, [bool; 4]) -> Vec<PatchFront>,
    cluster: usize,
    /// The places among the leaves of the first and the last patch of each entity.
    extents: Vec<[u32; 2]>,
    /// The first row of each entity in the front that is being built.
    rows: Vec<u32>,
    patch_fronts: Vec<(PatchFront, [u32; 2])>,
    /// For each set of private sides, its range of `patch_fronts`.
    dissections: [Option<std::ops::Range<usize>>; 16],
    maps: Maps,
    scheduler: Scheduler,
}

impl Tree {
    /// `dissect` gives the fronts of a patch with these private sides. This rank will have about so many `pivots`.
    pub fn new(space: &Space, dissect: impl Fn(Uniform, [bool; 4]) -> Vec<PatchFront>, pivots: usize) -> Result<Self> {
        let (topology, bisection) =
            (space.domain.surface.topology(), Bisection::new(&space.domain.surface, &space.domain.monitor));
        space.domain.check()?;
        let mut extents = vec![[u32::MAX, 0]; topology.edges.len() + topology.vertex_count];
        for (&patch, place) in bisection.order.iter().zip(0..) {
            for number in entities(topology, patch as usize, [true; 8]) {
                extents[number] = [extents[number][0].min(place), place];
            }
        }
        let mut builder = Builder {
            space,
            topology,
            bisection: &bisection,
            dissect: &dissect,
            cluster: (CLUSTER / (space.n() - 1).pow(2)).max(2),
            rows: vec![0; extents.len()],
            extents,
            patch_fronts: Vec::new(),
            dissections: Default::default(),
            maps: Maps { rows: Vec::new(), starts: vec![0] },
            scheduler: Scheduler::new(space, pivots),
        };
        let root = builder.separator(&bisection.root(), 0).subtree;
        Ok(Self {
            space: space.clone(),
            patch_fronts: builder.patch_fronts.into_iter().map(|(front, _)| front).collect(),
            maps: builder.maps,
            schedule: builder.scheduler.finish(root),
        })
    }

    /// For each child of `front`, the row there of each row of the child's boundary.
    #[inline(always)]
    pub fn maps(&self, front: &Front) -> impl DoubleEndedIterator<Item = &[u32]> {
        let starts = &self.maps.starts[front.children[0] as usize..][..=front.children[1] as usize];
        starts.windows(2).map(|range| &self.maps.rows[range[0]..range[1]])
    }

    /// The local patch of a front inside one, and the coefficients whose loads and entries the front takes in.
    #[inline(always)]
    pub fn coefficients(&self, front: &Front) -> (usize, &[u32]) {
        match front.kind {
            Kind::Patch { local, index } => {
                (local as usize, &self.patch_fronts[index as usize].coefficients[..front.values as usize])
            }
            _ => (0, &[]),
        }
    }
}

/// The numbers of a patch's four edges and four vertices, as far as they are `wanted`.
fn entities(topology: &Topology, patch: usize, wanted: [bool; 8]) -> impl Iterator<Item = usize> {
    let edges =
        topology.sides[patch].map(|side| if let Side::Edge { edge, .. } = side { Some(edge as usize) } else { None });
    let vertices = topology.corners[patch].map(|vertex| Some(topology.edges.len() + vertex as usize));
    edges.into_iter().chain(vertices).zip(wanted).filter_map(|(number, wanted)| number.filter(|_| wanted))
}

impl Builder<'_> {
    fn is_fixed(&self, number: usize) -> bool {
        match self.topology.edges.get(number) {
            Some(edge) => self.space.domain.fixed == Fixed::FreeEdges && edge.sides == 1,
            None => self.space.domain.skeleton.fixed_vertices[number - self.topology.edges.len()],
        }
    }

    fn size(&self, entity: &Entity) -> u32 {
        if (entity.number as usize) < self.topology.edges.len() { self.space.n() as u32 - 2 } else { 1 }
    }

    /// An entity is eliminated by the lowest front that has all its patches below it.
    fn entity(&self, number: usize) -> Entity {
        let ([first, last], mut branch, mut depth) = (self.extents[number], self.bisection.root(), 0);
        let holds =
            |half: &Branch| half.places.len() > 1 && [first, last].iter().all(|&k| half.places.contains(&(k as usize)));
        while branch.places.len() > self.cluster
            && let Some(half) = self.bisection.halves(&branch).into_iter().find(holds)
        {
            (branch, depth) = (half, depth + 1);
        }
        Entity { depth: std::cmp::Reverse(depth), first, number: number as u32 }
    }

    /// The front that eliminates the edges and vertices between the halves of `branch`, with all below it.
    fn separator(&mut self, branch: &Branch, depth: u8) -> Child {
        let children: Vec<Child> = if branch.places.len() <= self.cluster {
            branch.places.clone().map(|place| self.patch(place)).collect()
        } else {
            let halves = self.bisection.halves(branch).into_iter();
            halves
                .map(|half| {
                    if half.places.len() > 1 { self.separator(&half, depth + 1) } else { self.patch(half.places.start) }
                })
                .collect()
        };
        let mut rows: Vec<Entity> = children.iter().flat_map(|child| &child.boundary).copied().collect();
        rows.sort_unstable();
        rows.dedup();
        let (mut size, mut pivots) = (0, 0);
        for entity in &rows {
            self.rows[entity.number as usize] = size;
            size += self.size(entity);
            pivots = if entity.depth.0 == depth { size } else { pivots };
        }
        let maps = [self.maps.count(), children.len() as u32];
        if self.scheduler.owns(&children[0].subtree) {
            children.iter().for_each(|child| self.add_map(child, size));
        }
        rows.retain(|entity| entity.depth.0 != depth);
        let front = Front { pivots, boundary: size - pivots, values: pivots, children: maps, kind: Kind::Separator };
        let subtree = self.scheduler.join(children.into_iter().map(|child| child.subtree).collect(), front);
        Child { subtree, boundary: rows, patch: None }
    }

    fn add_map(&mut self, child: &Child, parent_size: u32) {
        let Some((patch, index)) = child.patch else {
            for entity in &child.boundary {
                let first = self.rows[entity.number as usize];
                self.maps.rows.extend(first..first + self.size(entity));
            }
            return self.maps.close();
        };
        let (n, (front, _)) = (self.space.n(), &self.patch_fronts[index]);
        let vertex = |corner: usize| (self.topology.edges.len() + self.topology.corners[patch][corner] as usize, 0);
        for &coefficient in &front.coefficients[front.pivots..] {
            let (i, j) = (coefficient as usize % n, coefficient as usize / n);
            let (side, k) = if j % (n - 1) == 0 { (j / (n - 1), i) } else { (2 + i / (n - 1), j) };
            let (number, offset) = match self.topology.sides[patch][side] {
                _ if k % (n - 1) == 0 => vertex(SIDE_CORNERS[side][k / (n - 1)]),
                Side::Collapsed => vertex(SIDE_CORNERS[side][0]),
                Side::Edge { edge, reversed } => (edge as usize, if reversed { n - 2 - k } else { k - 1 }),
            };
            let row = if self.is_fixed(number) { parent_size } else { self.rows[number] + offset as u32 };
            self.maps.rows.push(row);
        }
        self.maps.close();
    }

    /// The fronts inside the patch at this place among the leaves.
    fn patch(&mut self, place: usize) -> Child {
        let (domain, patch) = (&self.space.domain, self.bisection.order[place] as usize);
        let private = domain.free_sides_of(patch).map(|free| free && !domain.has_fixed());
        let fronts = self.dissection(private);
        let is_shared = |k: usize| if k < 4 { !private[k] } else { !(private[(k - 4) / 2] && private[2 + k % 2]) };
        let numbers =
            entities(self.topology, patch, std::array::from_fn(is_shared)).filter(|&number| !self.is_fixed(number));
        let boundary = numbers.map(|number| self.entity(number)).filter(|entity| self.size(entity) > 0).collect();

        let (last, mut subtrees) = (fronts.end - 1, Vec::new());
        let Ok(local) = domain.patches.binary_search(&patch) else {
            let front = &self.patch_fronts[last].0;
            let subtree = self.scheduler.remote(domain.owners[patch], (front.coefficients.len() - front.pivots) as u32);
            return Child { subtree, boundary, patch: Some((patch, last)) };
        };
        for index in fronts {
            let (own, maps) = &self.patch_fronts[index];
            let (size, pivots) = (own.coefficients.len() as u32, own.pivots as u32);
            let front = Front {
                pivots,
                boundary: size - pivots,
                values: if index == last { size } else { pivots },
                children: *maps,
                kind: Kind::Patch { local: local as u32, index: index as u32 },
            };
            let children = subtrees.split_off(subtrees.len() - maps[1] as usize);
            subtrees.push(self.scheduler.join(children, front));
        }
        Child { subtree: subtrees.remove(0), boundary, patch: Some((patch, last)) }
    }

    fn dissection(&mut self, private: [bool; 4]) -> std::ops::Range<usize> {
        let key = private.iter().fold(0, |key, &private| 2 * key + usize::from(private));
        let dissection = self.dissections[key].get_or_insert_with(|| {
            let start = self.patch_fronts.len();
            for mut front in (self.dissect)(self.space.basis, private) {
                let maps = [self.maps.count(), front.maps.len() as u32];
                for map in std::mem::take(&mut front.maps) {
                    self.maps.rows.extend(map);
                    self.maps.close();
                }
                self.patch_fronts.push((front, maps));
            }
            start..self.patch_fronts.len()
        });
        dissection.clone()
    }
}
