//! The elimination tree of one level: the dissections of the patches or subdomains, and above them that of their graph.
//!
//! The tree depends on the surface and the level alone. A front belongs to the rank that has its first patch.

use std::ops::Range;

use super::patch::PatchFront;
use super::schedule::{Front, Kind, Schedule, Scheduler, Subtree};
use super::subdomain;
use crate::Result;
use crate::space::{Space, Subdomains, entity_of};
use crate::spline::Uniform;
use crate::surface::{Bisection, Branch, Topology};

/// Small patches are gathered below one front until they have about so many coefficients together.
const CLUSTER: usize = 24;

/// This rank's fronts.
pub(in crate::solver) struct Tree {
    pub space: Space,
    /// The fronts of the patches, for each set of private sides that occurs, or those of the subdomains.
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
    /// Whether a row for the fixed coefficients follows those of the boundary.
    has_fixed: bool,
}

struct Builder<'a> {
    space: &'a Space,
    topology: &'a Topology,
    bisection: &'a Bisection,
    dissect: &'a dyn Fn(Uniform, [bool; 4]) -> Vec<PatchFront>,
    /// A branch of up to so many patches is a patch or a subdomain, and one of up to `cluster` has only those below it.
    leaf: usize,
    cluster: usize,
    /// The places among the leaves of the first and the last patch of each entity.
    extents: Vec<[u32; 2]>,
    /// The first row of each entity in the front that is being built.
    rows: Vec<u32>,
    patch_fronts: Vec<(PatchFront, [u32; 2])>,
    /// For each set of private sides, its range of `patch_fronts`.
    dissections: [Option<Range<usize>>; 16],
    maps: Maps,
    scheduler: Scheduler,
}

impl Tree {
    /// `dissect` gives the fronts of a patch with these private sides. This rank will have about so many `pivots`.
    pub fn new(space: &Space, dissect: impl Fn(Uniform, [bool; 4]) -> Vec<PatchFront>, pivots: usize) -> Result<Self> {
        space.domain.check()?;
        let (topology, bisection) = (space.domain.surface.topology(), &*space.domain.bisection);
        let mut extents = vec![[u32::MAX, 0]; topology.edges.len() + topology.vertex_count];
        let mut widen =
            |number: usize, place: usize| extents[number] = [extents[number][0].min(place as u32), place as u32];
        let (leaf, cluster) = if let Some(subdomains) = &space.subdomains {
            for outline in &subdomains.outlines {
                outline.entities.iter().for_each(|&number| widen(number as usize, outline.branch.places.start));
            }
            (subdomains.size, subdomains.size)
        } else {
            for (place, &patch) in bisection.order.iter().enumerate() {
                topology.entities(patch as usize, [true; 8]).for_each(|number| widen(number, place));
            }
            (1, (CLUSTER / (space.n() - 1).pow(2)).max(2))
        };
        let mut builder = Builder {
            space,
            topology,
            bisection,
            dissect: &dissect,
            leaf,
            cluster,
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

    /// The first row of the part in which a front lies, and from there the coefficients whose loads it takes in.
    #[inline(always)]
    pub fn coefficients(&self, front: &Front) -> (usize, &[u32]) {
        match front.kind {
            Kind::Patch { local, index } => (
                self.space.part(local as usize).start,
                &self.patch_fronts[index as usize].coefficients[..front.values as usize],
            ),
            _ => (0, &[]),
        }
    }
}

impl Builder<'_> {
    fn size(&self, entity: &Entity) -> u32 {
        self.space.domain.entity_size(entity.number as usize, self.space.n()) as u32
    }

    /// An entity is eliminated by the lowest front that has all its patches below it. A single patch is no such front.
    fn entity(&self, number: usize) -> Entity {
        let [first, last] = self.extents[number];
        let (mut branch, mut depth) = (self.bisection.root(), 0);
        let holds = |half: &Branch| {
            half.places.len() > self.leaf && [first, last].iter().all(|&k| half.places.contains(&(k as usize)))
        };
        while branch.places.len() > self.cluster
            && let Some(half) = self.bisection.halves(&branch).into_iter().find(holds)
        {
            (branch, depth) = (half, depth + 1);
        }
        Entity { depth: std::cmp::Reverse(depth), first, number: number as u32 }
    }

    /// The fronts inside the patch or the subdomain at this place among the leaves.
    fn part(&mut self, place: usize) -> Child {
        match &self.space.subdomains {
            Some(subdomains) => self.subdomain(subdomains, place),
            None => self.patch(place),
        }
    }

    /// The front that eliminates the edges and vertices between the halves of `branch`, with all below it.
    fn separator(&mut self, branch: &Branch, depth: u8) -> Child {
        let children: Vec<Child> = if branch.places.len() <= self.cluster {
            branch.places.clone().map(|place| self.part(place)).collect()
        } else {
            let halves = self.bisection.halves(branch).into_iter();
            halves
                .map(|half| {
                    if half.places.len() > self.leaf {
                        self.separator(&half, depth + 1)
                    } else {
                        self.part(half.places.start)
                    }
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
        Child { subtree, boundary: rows, patch: None, has_fixed: false }
    }

    fn add_map(&mut self, child: &Child, parent_size: u32) {
        let Some((patch, index)) = child.patch else {
            for entity in &child.boundary {
                let first = self.rows[entity.number as usize];
                self.maps.rows.extend(first..first + self.size(entity));
            }
            self.maps.rows.extend(child.has_fixed.then_some(parent_size));
            return self.maps.close();
        };
        let (n, (front, _)) = (self.space.n(), &self.patch_fronts[index]);
        for &index in &front.coefficients[front.pivots..] {
            let at = [index as usize % n, index as usize / n];
            let (number, offset) = entity_of(self.topology, patch, n, at).expect("the boundary lies on the sides");
            let row = if self.space.domain.is_fixed(number) { parent_size } else { self.rows[number] + offset as u32 };
            self.maps.rows.push(row);
        }
        self.maps.close();
    }

    fn subdomain(&mut self, subdomains: &Subdomains, place: usize) -> Child {
        let number = subdomains.outlines.partition_point(|outline| outline.branch.places.start < place);
        let outline = &subdomains.outlines[number];
        let boundary = Vec::from_iter(outline.entities.iter().map(|&number| self.entity(number as usize)));
        let subtree = match subdomains.own.binary_search_by_key(&number, |own| own.number) {
            Ok(local) => {
                let fronts = self.keep(subdomain::dissect(self.space, &subdomains.own[local], &outline.branch));
                self.join(fronts, local)
            }
            Err(_) => {
                let size = boundary.iter().map(|entity| self.size(entity)).sum::<u32>() + u32::from(outline.has_fixed);
                self.scheduler.remote(outline.owner, size)
            }
        };
        Child { subtree, boundary, patch: None, has_fixed: outline.has_fixed }
    }

    fn patch(&mut self, place: usize) -> Child {
        let (domain, patch) = (&self.space.domain, self.bisection.order[place] as usize);
        let private = domain.free_sides_of(patch).map(|free| free && !domain.has_fixed());
        let fronts = self.dissection(private);
        let is_shared = |k: usize| if k < 4 { !private[k] } else { !(private[(k - 4) / 2] && private[2 + k % 2]) };
        let numbers =
            self.topology.entities(patch, std::array::from_fn(is_shared)).filter(|&number| !domain.is_fixed(number));
        let boundary = numbers.map(|number| self.entity(number)).filter(|entity| self.size(entity) > 0).collect();
        let (last, (front, _)) = (fronts.end - 1, &self.patch_fronts[fronts.end - 1]);
        let subtree = match domain.patches.binary_search(&patch) {
            Ok(local) => self.join(fronts, local),
            Err(_) => self.scheduler.remote(domain.owners[patch], (front.coefficients.len() - front.pivots) as u32),
        };
        Child { subtree, boundary, patch: Some((patch, last)), has_fixed: false }
    }

    /// Schedules these of the `patch_fronts` for a local part.
    fn join(&mut self, fronts: Range<usize>, local: usize) -> Subtree {
        let (last, mut subtrees) = (fronts.end - 1, Vec::new());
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
        subtrees.remove(0)
    }

    fn dissection(&mut self, private: [bool; 4]) -> Range<usize> {
        let key = private.iter().fold(0, |key, &private| 2 * key + usize::from(private));
        let fronts =
            self.dissections[key].take().unwrap_or_else(|| self.keep((self.dissect)(self.space.basis, private)));
        self.dissections[key].insert(fronts).clone()
    }

    /// Adds to the `patch_fronts`.
    fn keep(&mut self, fronts: Vec<PatchFront>) -> Range<usize> {
        let start = self.patch_fronts.len();
        for mut front in fronts {
            let maps = [self.maps.count(), front.maps.len() as u32];
            for map in std::mem::take(&mut front.maps) {
                self.maps.rows.extend(map);
                self.maps.close();
            }
            self.patch_fronts.push((front, maps));
        }
        start..self.patch_fronts.len()
    }
}
