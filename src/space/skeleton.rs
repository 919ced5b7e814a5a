//! The edges and vertices of this rank's patches, and the sum of all patches' contributions to them.
//!
//! Contributions are added in the order of the patches, wherever those live, so the partition changes no bit.

use std::collections::BTreeMap;

use super::Domain;
use crate::parallel::Communicator;
use crate::simd::{Lanes, Real};
use crate::surface::{Side, Topology};

/// A place in a buffer of sides and corners, on any level.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Place {
    sides: u32,
    corners: u32,
}

impl Place {
    fn of_side(local: usize, side: usize) -> Self {
        Self { sides: (4 * local + side) as u32, corners: 4 * local as u32 }
    }

    fn of_corner(local: usize, corner: usize) -> Self {
        Self { sides: 4 * local as u32 + 4, corners: (4 * local + corner) as u32 }
    }

    fn offset(self, side_len: usize) -> usize {
        self.sides as usize * side_len + self.corners as usize
    }
}

/// A side or a corner that adds to an edge or a vertex.
#[derive(Debug, Clone, Copy)]
struct Source {
    place: Place,
    reversed: bool,
}

/// The edges, or the vertices, that this rank touches.
#[derive(Default)]
struct Entities {
    sources: Vec<Vec<Source>>,
    fixed: Vec<bool>,
}

/// What travels between this rank and one other: first the sides, then the corners, in the order of their patches.
#[derive(Default)]
struct Neighbour {
    sides: Vec<Place>,
    corners: Vec<Place>,
    /// The edge or vertex, and the position among its sources, of each side and corner that arrives.
    arriving: [Vec<(usize, usize)>; 2],
}

/// How this rank's patches meet each other and those of other ranks. Edges and vertices have local numbers here.
pub(crate) struct Skeleton {
    pub sides: Vec<[Side; 4]>,
    pub corners: Vec<[u32; 4]>,
    /// The two vertices of each edge.
    pub ends: Vec<[u32; 2]>,
    edges: Entities,
    vertices: Entities,
    neighbours: BTreeMap<usize, Neighbour>,
    end: Place,
}

/// Room for one sum over the skeleton of one level.
#[derive(Default)]
pub(crate) struct InterfaceBuffer<T> {
    side_len: usize,
    own_len: usize,
    parts: Vec<Lanes<T>>,
    outbox: Vec<Lanes<T>>,
    /// The sums on the edges between their ends, edge after edge.
    pub edges: Vec<Lanes<T>>,
    pub vertices: Vec<Lanes<T>>,
}

impl<T: Real> InterfaceBuffer<T> {
    /// `n` is the number of coefficients along a side, corners included.
    pub fn new(skeleton: &Skeleton, n: usize) -> Self {
        let side_len = n - 2;
        let zeros = |len| vec![Lanes::zero(); len];
        Self {
            side_len,
            own_len: skeleton.sides.len() * 4 * (n - 1),
            parts: zeros(skeleton.end.offset(side_len)),
            outbox: Vec::new(),
            edges: zeros(skeleton.ends.len() * side_len),
            vertices: zeros(skeleton.vertices.sources.len()),
        }
    }

    /// The contributions of the local patches. Each has its four sides without their corners, then its four corners.
    /// What stands on a collapsed side is not summed.
    pub fn own(&mut self) -> &mut [Lanes<T>] {
        &mut self.parts[..self.own_len]
    }

    /// The sum at position `k` between the corners of a side.
    #[inline(always)]
    pub fn on_side(&self, edge: u32, reversed: bool, k: usize) -> &Lanes<T> {
        &self.edges[edge as usize * self.side_len + if reversed { self.side_len - 1 - k } else { k }]
    }
}

impl Skeleton {
    pub fn new(domain: &Domain) -> Self {
        let (topology, owners, patches) = (domain.surface.topology(), &domain.owners, &domain.patches);
        let (mut edges, mut vertices, mut ends) = (Entities::default(), Entities::default(), Vec::new());
        let (mut edge_numbers, mut vertex_numbers) =
            (vec![None; topology.edges.len()], vec![None; topology.vertex_count]);
        let (mut sides, mut corners) = (Vec::new(), Vec::new());
        for &patch in patches {
            let mut vertex = |v: u32| {
                *vertex_numbers[v as usize]
                    .get_or_insert_with(|| vertices.add(domain.is_fixed(topology.edges.len() + v as usize)))
            };
            corners.push(topology.corners[patch].map(&mut vertex));
            sides.push(topology.sides[patch].map(|side| match side {
                Side::Collapsed => side,
                Side::Edge { edge, reversed } => {
                    let edge = *edge_numbers[edge as usize].get_or_insert_with(|| {
                        ends.push(topology.edges[edge as usize].ends.map(&mut vertex));
                        edges.add(domain.is_fixed(edge as usize))
                    });
                    Side::Edge { edge, reversed }
                }
            }));
        }

        let end = Place::of_side(patches.len(), 0);
        let mut skeleton = Self { sides, corners, ends, edges, vertices, neighbours: BTreeMap::new(), end };
        skeleton.list_sources(topology, owners, patches, [&edge_numbers, &vertex_numbers]);
        skeleton.plan_messages();
        skeleton
    }

    fn list_sources(&mut self, topology: &Topology, owners: &[u32], patches: &[usize], numbers: [&[Option<u32>]; 2]) {
        for (patch, &owner) in owners.iter().enumerate() {
            let local = patches.binary_search(&patch).ok();
            let mut list = |kind: usize, entities: &mut Entities, entity: u32, place: Option<Place>, reversed| {
                let Some(entity) = numbers[kind][entity as usize] else { return };
                let sources = &mut entities.sources[entity as usize];
                if place.is_none() {
                    self.neighbours.entry(owner as usize).or_default().arriving[kind]
                        .push((entity as usize, sources.len()));
                }
                sources.push(Source { place: place.unwrap_or_default(), reversed });
            };
            for k in 0..4 {
                if let Side::Edge { edge, reversed } = topology.sides[patch][k] {
                    list(0, &mut self.edges, edge, local.map(|local| Place::of_side(local, k)), reversed);
                }
                list(
                    1,
                    &mut self.vertices,
                    topology.corners[patch][k],
                    local.map(|local| Place::of_corner(local, k)),
                    false,
                );
            }
        }
    }

    /// Gives what arrives its place behind the own contributions, and lists what each neighbour expects in return.
    fn plan_messages(&mut self) {
        for neighbour in self.neighbours.values_mut() {
            let mut shared = [vec![false; self.edges.sources.len()], vec![false; self.vertices.sources.len()]];
            for &(edge, position) in &neighbour.arriving[0] {
                (self.edges.sources[edge][position].place, shared[0][edge]) = (self.end, true);
                self.end.sides += 1;
            }
            for &(vertex, position) in &neighbour.arriving[1] {
                (self.vertices.sources[vertex][position].place, shared[1][vertex]) = (self.end, true);
                self.end.corners += 1;
            }
            for (local, k) in (0..self.sides.len()).flat_map(|local| (0..4).map(move |k| (local, k))) {
                if matches!(self.sides[local][k], Side::Edge { edge, .. } if shared[0][edge as usize]) {
                    neighbour.sides.push(Place::of_side(local, k));
                }
                if shared[1][self.corners[local][k] as usize] {
                    neighbour.corners.push(Place::of_corner(local, k));
                }
            }
        }
    }

    /// Whether this side is the first of its edge, over all ranks.
    pub fn leads_edge(&self, local: usize, side: usize, edge: u32) -> bool {
        self.edges.sources[edge as usize][0].place == Place::of_side(local, side)
    }

    /// Whether this corner is the first of its vertex, over all ranks.
    pub fn leads_vertex(&self, local: usize, corner: usize) -> bool {
        self.vertices.sources[self.corners[local][corner] as usize][0].place == Place::of_corner(local, corner)
    }

    /// Sums [`InterfaceBuffer::own`] over all ranks into the edges and vertices; fixed ones get zero. `overlap` runs
    /// while the messages travel.
    pub fn sum<T: Real>(&self, domain: &Domain, interface: &mut InterfaceBuffer<T>, overlap: impl FnOnce()) {
        if self.neighbours.is_empty() {
            overlap()
        } else {
            self.exchange(&domain.ranks, interface, overlap)
        }
        let InterfaceBuffer { side_len, parts, edges, vertices, .. } = interface;
        for (entities, sums, len) in [(&self.edges, edges, *side_len), (&self.vertices, vertices, 1)] {
            domain.threads.each_chunk(sums, len, |entity, sums, _| {
                let sources = if entities.fixed[entity] { &[][..] } else { &entities.sources[entity] };
                let entry = |source: &Source, k: usize| {
                    &parts[source.place.offset(*side_len) + if source.reversed { len - 1 - k } else { k }]
                };
                domain.isa.vectorise(
                    #[inline(always)]
                    || {
                        for (k, sum) in sums.iter_mut().enumerate() {
                            *sum = sources
                                .iter()
                                .fold(Lanes::zero(), |sum, source| sum.zip(entry(source, k), |a, b| a + b));
                        }
                    },
                );
            });
        }
    }

    fn exchange<T: Real>(&self, ranks: &Communicator, interface: &mut InterfaceBuffer<T>, overlap: impl FnOnce()) {
        let len = interface.side_len;
        let (own, mut inbox) = interface.parts.split_at_mut(interface.own_len);
        interface.outbox.clear();
        for neighbour in self.neighbours.values() {
            neighbour
                .sides
                .iter()
                .for_each(|place| interface.outbox.extend_from_slice(&own[place.offset(len)..][..len]));
            interface.outbox.extend(neighbour.corners.iter().map(|place| own[place.offset(len)]));
        }
        let mut outbox = &interface.outbox[..];
        let (mut sends, mut receives) = (Vec::new(), Vec::new());
        for (&rank, neighbour) in &self.neighbours {
            let (send, receive);
            (send, outbox) = outbox.split_at(neighbour.sides.len() * len + neighbour.corners.len());
            (receive, inbox) = inbox.split_at_mut(neighbour.arriving[0].len() * len + neighbour.arriving[1].len());
            sends.push((rank, send));
            receives.push((rank, receive));
        }
        ranks.exchange(&sends, &mut receives, overlap);
    }
}

impl Entities {
    fn add(&mut self, fixed: bool) -> u32 {
        self.sources.push(Vec::new());
        self.fixed.push(fixed);
        self.fixed.len() as u32 - 1
    }
}
