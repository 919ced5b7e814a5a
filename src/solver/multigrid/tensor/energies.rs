//! The lines of the tensor smoother for one set of shifts, and the energies of its functions on edges and vertices.

use super::extension::Frame;
use super::interior::bound;
use super::lines::{Lines, steps};
use crate::operator::{Node, Operator};
use crate::simd::{Kernel, Lanes, PerLane, Real, Register};
use crate::space::{InterfaceBuffer, Space, corner_index, side_indices};
use crate::spline::MAX_DEGREE;
use crate::surface::{SIDE_CORNERS, Side};

/// `t` is chosen as if the mass were at least this multiple of the lesser stiffness, which confines the smoother to the
/// finest octave. A higher degree has stiffer modes along the sides, and does better with more.
const CUTOFFS: [f64; MAX_DEGREE] = [6.5, 7.0, 8.0, 11.0, 13.0, 15.0];
/// The mass counts so many times in `t`: a smaller `t` overstates less the modes that are rough in both directions.
const MASS_WEIGHT: f64 = 2.0;
/// The function of a vertex is the stiffest of all, and would otherwise set the damping of the whole level.
const VERTEX_WEIGHT: f64 = 1.2;

pub(super) struct Scaling<T> {
    pub shift: Lanes<T>,
    pub lines: Lines<T>,
    pub patch_lines: Vec<[u32; 2]>,
    pub edge_lines: Vec<u32>,
    /// The reciprocal energies of the functions on edges and vertices; 0 for fixed ones.
    pub edges: Vec<Lanes<T>>,
    pub vertices: Vec<Lanes<T>>,
}

impl<T: Real> Scaling<T> {
    pub fn new(space: &Space) -> Self {
        let (shift, lines) = (Lanes::zero(), Lines::new(space.basis));
        Self { shift, lines, patch_lines: Vec::new(), edge_lines: Vec::new(), edges: Vec::new(), vertices: Vec::new() }
    }

    pub fn prepare(&mut self, operator: &Operator, shifts: &PerLane, interface: &mut InterfaceBuffer<T>) {
        self.shift = operator.mass_factors(shifts);
        self.lines.clear();
        self.patch_lines.clear();

        let cutoff = CUTOFFS[operator.space().basis.degree - 1];
        for metric in &operator.metrics {
            let mass = self
                .shift
                .widen()
                .map(|shift| (MASS_WEIGHT * (shift + metric.reaction) * metric.area).max(cutoff * metric.softest));
            self.patch_lines.push(metric.stiffness.map(|g| self.lines.number(steps(&mass.map(|mass| g / mass)))));
        }
        self.prepare_edges(operator, interface);
        self.prepare_vertices(operator, interface);
    }

    pub fn frame(&self, space: &Space, patch: usize) -> Frame<'_, T> {
        let line = |side| match side {
            Side::Edge { edge, .. } => Some(self.lines.get(self.edge_lines[edge as usize])),
            Side::Collapsed => None,
        };
        let lines = self.patch_lines[patch].map(|number| self.lines.get(number));
        Frame { n: space.n(), lines, sides: space.domain.skeleton().sides[patch].map(line) }
    }

    /// A function `e ⊗ f` has the energy `α ∫ f² + β ∫ f′²` on an edge, summed over the patches there.
    fn prepare_edges(&mut self, operator: &Operator, interface: &mut InterfaceBuffer<T>) {
        let (space, n) = (operator.space(), operator.space().n());
        space.domain.threads.each_chunk(interface.own(), 4 * (n - 1), |patch, boundary, _| {
            let nodes = space.of_patch(&operator.nodes, patch);
            for side in 0..4 {
                self.side_masses(
                    operator,
                    patch,
                    side,
                    side_indices(n, side).map(|index| &nodes[index]),
                    &mut boundary[side * (n - 2)..],
                );
            }
        });
        space.sum_interface(interface, || ());
        self.edges.clone_from(&interface.edges);
        space.domain.threads.each_chunk(interface.own(), 4 * (n - 1), |patch, boundary, _| {
            for side in 0..4 {
                let t = &self.lines.get(self.patch_lines[patch][side / 2]).t;
                boundary[side * (n - 2)..][..n - 2].iter_mut().for_each(|alpha| *alpha = product(alpha, t));
            }
        });
        space.sum_interface(interface, || ());

        self.edge_lines.clear();
        for edge in 0..space.domain.skeleton().ends.len() {
            let (alpha, beta) =
                (&mut self.edges[edge * (n - 2)..][..n - 2], &interface.edges[edge * (n - 2)..][..n - 2]);
            let [mut mass, mut stiffness] = [Lanes::<T>::zero(); 2];
            alpha.iter().for_each(|alpha| mass += alpha);
            beta.iter().for_each(|beta| stiffness += beta);
            let number = self.lines.number(steps(&product(&stiffness, &reciprocal(&mass)).widen()));
            let line = self.lines.get(number);
            for (k, (alpha, beta)) in alpha.iter_mut().zip(beta).enumerate() {
                let mut top = product(alpha, &line.at_top[0]);
                top += &product(beta, &line.at_top[1]);
                let bound = top.zip(alpha, |a, b| if a > b { a } else { b });
                *alpha = product(&reciprocal(&bound), &line.row(k + 1).inverse_pivot);
            }
            self.edge_lines.push(number);
        }
    }

    /// A vertex has the function `a ⊗ e_v + e_u ⊗ b − e_u ⊗ e_v` in a patch, with `a` and `b` from its two edges. Their
    /// differences from the patch's own `e_u` and `e_v` are orthogonal to those.
    fn prepare_vertices(&mut self, operator: &Operator, interface: &mut InterfaceBuffer<T>) {
        let (space, n) = (operator.space(), operator.space().n());
        space.domain.threads.each_chunk(interface.own(), 4 * (n - 1), |patch, boundary, _| {
            let (nodes, Frame { lines, sides, .. }) =
                (space.of_patch(&operator.nodes, patch), self.frame(space, patch));
            let (room, corners) = boundary.split_at_mut(4 * (n - 2));
            let own = lines.map(|line| line.energy_of(line));
            for (corner, sum) in corners.iter_mut().enumerate() {
                *sum = Lanes::zero();
                if let (Some(a), Some(b)) = (sides[corner / 2], sides[2 + corner % 2]) {
                    self.side_masses(operator, patch, 0, [&nodes[corner_index(n, corner)]], std::slice::from_mut(sum));
                    let mut along_u = lines[1]
                        .energy_of(b)
                        .zip(&own[1], |b, own| b / own - T::of(1.0))
                        .zip(&own[0], |b, own| b * own);
                    along_u += &lines[0].energy_of(a);
                    *sum = product(sum, &along_u);
                }
            }
            // The function of a pole is constant along the collapsed side.
            for side in (0..4).filter(|&side| sides[side].is_none()) {
                self.side_masses(operator, patch, side, side_indices(n, side).map(|index| &nodes[index]), room);
                room[..n - 2].iter().for_each(|alpha| corners[SIDE_CORNERS[side][0]] += alpha);
            }
        });
        space.sum_interface(interface, || ());
        self.vertices.clear();

        let weight = Lanes::from_fn(|_| VERTEX_WEIGHT);
        self.vertices.extend(interface.vertices.iter().map(|energy| reciprocal(&product(energy, &weight))));
    }

    /// The patch's share of `α` at nodes of one of its sides.
    fn side_masses<'a>(
        &self,
        operator: &Operator,
        patch: usize,
        side: usize,
        nodes: impl IntoIterator<Item = &'a Node>,
        masses: &mut [Lanes<T>],
    ) {
        let across = 1 - side / 2;
        T::dispatch(operator.space().domain.isa, SideMasses { scaling: self, patch, across, nodes, masses });
    }
}

struct SideMasses<'a, T, I> {
    scaling: &'a Scaling<T>,
    patch: usize,
    across: usize,
    nodes: I,
    masses: &'a mut [Lanes<T>],
}

impl<'a, T: Real, I: IntoIterator<Item = &'a Node>> Kernel<T> for SideMasses<'_, T, I> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        let lines = self.scaling.patch_lines[self.patch].map(|number| self.scaling.lines.get(number));
        let end = lines[self.across].energy_of(lines[self.across]);
        for (node, mass) in self.nodes.into_iter().zip(self.masses) {
            for part in 0..R::PARTS {
                (bound(node, R::load(&self.scaling.shift, part), lines, part) * R::load(&end, part)).store(mass, part);
            }
        }
    }
}

fn product<T: Real>(a: &Lanes<T>, b: &Lanes<T>) -> Lanes<T> {
    a.zip(b, |a, b| a * b)
}

/// Zero stays zero.
fn reciprocal<T: Real>(energy: &Lanes<T>) -> Lanes<T> {
    energy.zip(energy, |energy, _| if energy > T::of(0.0) { T::of(1.0) / energy } else { T::of(0.0) })
}
