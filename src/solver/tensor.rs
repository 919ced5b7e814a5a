//! The tensor smoother, which holds up for every degree and shift.
//!
//! It is diagonal scaling in a basis that is nearly orthogonal in energy on the finest octave: tensor products of
//! orthogonalised lines inside each patch, an orthogonalised line on each edge, and one function for each vertex. It takes
//! one exchange, which travels while the interiors are solved.

use super::extension::{Extend, Frame, Restrict};
use super::interior::{CUTOFF, Interior, Pass, Sweep};
use super::lines::{Line, Lines, steps};
use crate::operator::{Node, Operator};
use crate::parallel::{Kernel, Lanes, PerLane, Real, Register};
use crate::space::{Field, Load, Rims, Space, Write, corner_index, side_indices};
use crate::spline::with_degree;
use crate::surface::{SIDE_CORNERS, Side};

/// The smoother of one level for one set of shifts.
pub(crate) struct Tensor<T> {
    scaling: Scaling<T>,
    rims: Rims<T>,
}

struct Scaling<T> {
    shift: Lanes<T>,
    lines: Lines<T>,
    patch_lines: Vec<[u32; 2]>,
    edge_lines: Vec<u32>,
    /// The reciprocal energies of the functions on edges and vertices; 0 for fixed ones.
    edges: Vec<Lanes<T>>,
    vertices: Vec<Lanes<T>>,
}

impl<T: Real> Tensor<T> {
    /// A smoother that still needs [`Self::prepare`].
    pub fn new(space: &Space) -> Self {
        let (shift, lines) = (Lanes::zero(), Lines::new(space.basis));
        let scaling = Scaling {
            shift,
            lines,
            patch_lines: Vec::new(),
            edge_lines: Vec::new(),
            edges: Vec::new(),
            vertices: Vec::new(),
        };
        Self { scaling, rims: space.rims() }
    }

    /// Fits the smoother to `A + σM`.
    pub fn prepare(&mut self, operator: &Operator, shifts: &PerLane) {
        let scaling = &mut self.scaling;
        scaling.shift = operator.mass_factors(shifts);
        scaling.lines.clear();
        scaling.patch_lines.clear();
        for outline in &operator.outlines {
            let mass = scaling
                .shift
                .widen()
                .map(|shift| ((shift + outline.reaction) * outline.area).max(CUTOFF * outline.softest));
            scaling
                .patch_lines
                .push(outline.stiffness.map(|g| scaling.lines.number(steps(&mass.map(|mass| g / mass)))));
        }
        self.prepare_edges(operator);
        self.prepare_vertices(operator);
    }

    /// A function `e ⊗ f` has the energy `α ∫ f² + β ∫ f′²` on an edge, summed over the patches there.
    fn prepare_edges(&mut self, operator: &Operator) {
        let (space, Self { scaling, rims }) = (operator.space(), self);
        let n = space.n();
        for weight in 0..2 {
            if weight == 1 {
                scaling.edges.clone_from(&rims.edges);
            }
            space.domain.threads.each_chunk(rims.own(), 4 * (n - 1), |patch, rim, _| {
                let nodes = space.of_patch(&operator.nodes, patch);
                for side in 0..4 {
                    for (k, index) in side_indices(n, side).enumerate() {
                        rim[side * (n - 2) + k] = scaling.side_weights(patch, side, &nodes[index])[weight];
                    }
                }
            });
            space.sum_rims(rims, || ());
        }
        scaling.edge_lines.clear();
        for edge in 0..space.domain.skeleton.ends.len() {
            let (alpha, beta) = (&mut scaling.edges[edge * (n - 2)..][..n - 2], &rims.edges[edge * (n - 2)..][..n - 2]);
            let [mut mass, mut stiffness] = [Lanes::<T>::zero(); 2];
            alpha.iter().for_each(|alpha| mass += alpha);
            beta.iter().for_each(|beta| stiffness += beta);
            let t = stiffness.zip(&mass, |stiffness, mass| if mass > T::of(0.0) { stiffness / mass } else { mass });
            let number = scaling.lines.number(steps(&t.widen()));
            for (k, (alpha, beta)) in alpha.iter_mut().zip(beta).enumerate() {
                let row = scaling.lines.get(number).row(k + 1);
                *alpha = reciprocal(&energy(&[*alpha, *beta], [&row.mass, &row.stiffness]));
            }
            scaling.edge_lines.push(number);
        }
    }

    fn prepare_vertices(&mut self, operator: &Operator) {
        let (space, Self { scaling, rims }) = (operator.space(), self);
        let n = space.n();
        space.domain.threads.each_chunk(rims.own(), 4 * (n - 1), |patch, rim, _| {
            let (nodes, sides) = (space.of_patch(&operator.nodes, patch), scaling.frame(space, patch).sides);
            let corners = &mut rim[4 * (n - 2)..];
            for (corner, sum) in corners.iter_mut().enumerate() {
                *sum = match (sides[corner / 2], sides[2 + corner % 2]) {
                    (Some(along_u), Some(along_v)) => {
                        let node = &nodes[corner_index(n, corner)];
let weights = scaling.weights_across(1, along_v, node);
                        let energy = energy(&weights, [&along_u.row(0).mass, &along_u.row(0).stiffness]);
                        // Where the stiffness rules, a vertex is far from orthogonal to its edges, and gets half the weight.
                        let (area, least) = mass_and_cutoff::<T>(node);
                        energy.zip(&scaling.shift, |energy, shift| {
                            let mass = (shift + T::of(node.reaction.into())) * area;
                            energy + if mass > least { energy * least / mass } else { energy }
                        })
                    }
                    _ => Lanes::zero(),
                };
            }
            // The function of a pole is constant along the collapsed side.
            for side in (0..4).filter(|&side| sides[side].is_none()) {
                for index in side_indices(n, side).chain([corner_index(n, SIDE_CORNERS[side][0])]) {
                    corners[SIDE_CORNERS[side][0]] += &scaling.side_weights(patch, side, &nodes[index])[0];
                }
            }
        });
        space.sum_rims(rims, || ());
        scaling.vertices.clear();
        scaling.vertices.extend(rims.vertices.iter().map(reciprocal));
    }

    /// `z = damping · S r`.
    pub fn set(&mut self, operator: &Operator, damping: &PerLane, r: &Load<T>, z: &mut Field<T>) {
        self.smooth(operator, damping, Operands::Apart(r, z));
    }

    /// `z += damping · S r`, which uses `r` up.
    pub fn add(&mut self, operator: &Operator, damping: &PerLane, r: &mut Load<T>, z: &mut Field<T>) {
        self.smooth(operator, damping, Operands::InPlace(r, z));
    }

    fn smooth(&mut self, operator: &Operator, damping: &PerLane, mut operands: Operands<T>) {
        let (space, Self { scaling, rims }) = (operator.space(), self);
        let (n, domain, damping) = (space.n(), &*space.domain, &Lanes::narrow(damping));
        let r: &[Lanes<T>] = match &operands {
            Operands::Apart(r, _) => r,
            Operands::InPlace(r, _) => r,
        };
        domain.threads.each_weighted(space.stored(), rims.own(), 4 * (n - 1), |patch, rim, worker| {
            let (frame, load) = (scaling.frame(space, patch), space.of_patch(r, patch));
            T::dispatch(domain.isa, Restrict { frame, load, rim, scratch: &mut worker.scratch });
        });
        space.sum_rims(rims, || scaling.solve_interiors(operator, damping, &mut operands));
        domain.threads.each_chunk(&mut rims.edges, n - 2, |edge, values, _| {
            let (line, scale) = (scaling.lines.get(scaling.edge_lines[edge]), &scaling.edges[edge * (n - 2)..]);
            with_degree!(space.basis.degree, P => T::dispatch(domain.isa, EdgeSolve::<T, P> { line, scale, damping, values }));
        });
        for (value, scale) in rims.vertices.iter_mut().zip(&scaling.vertices) {
            *value = value.zip(scale, |a, b| a * b).zip(damping, |a, b| a * b);
        }
        let (Operands::Apart(_, z) | Operands::InPlace(_, z)) = operands;
        space.each_strip(z, |strip, field, worker| {
            let (sides, corners) = (&domain.skeleton.sides[strip.patch], &domain.skeleton.corners[strip.patch]);
            let frame = scaling.frame(space, strip.patch);
            T::dispatch(domain.isa, Extend { frame, rims, sides, corners, strip, field, scratch: &mut worker.scratch });
        });
    }
}

enum Operands<'a, T> {
    Apart(&'a Load<T>, &'a mut Field<T>),
    InPlace(&'a mut Load<T>, &'a mut Field<T>),
}

impl<T: Real> Scaling<T> {
    fn frame(&self, space: &Space, patch: usize) -> Frame<'_, T> {
        let line = |side| match side {
            Side::Edge { edge, .. } => Some(self.lines.get(self.edge_lines[edge as usize])),
            Side::Collapsed => None,
        };
        let lines = self.patch_lines[patch].map(|number| self.lines.get(number));
        Frame { n: space.n(), lines, sides: space.domain.skeleton.sides[patch].map(line) }
    }

    /// `[α, β]` of one patch at a node of its side.
    fn side_weights(&self, patch: usize, side: usize, node: &Node) -> [Lanes<T>; 2] {
        let across = 1 - side / 2;
        self.weights_across(across, self.lines.get(self.patch_lines[patch][across]), node)
    }

    /// `[α, β]` for the end function of `line`, which runs in direction `across`.
    fn weights_across(&self, across: usize, line: &Line<T>, node: &Node) -> [Lanes<T>; 2] {
        let ((area, least), g) = (mass_and_cutoff::<T>(node), [square::<T>(node.root_uu), square(node.root_vv)]);
        let end = line.row(0);
        let mut alpha = self.shift.zip(&end.mass, |shift, end| {
            let mass = (shift + T::of(node.reaction.into())) * area;
            end * if mass > least { mass } else { least }
        });
        alpha += &Lanes(end.stiffness.0.map(|end| g[across] * end));
        [alpha, Lanes(end.mass.0.map(|end| g[1 - across] * end))]
    }

    fn solve_interiors(&self, operator: &Operator, damping: &Lanes<T>, operands: &mut Operands<T>) {
        let space = operator.space();
        let (n, threads) = (space.n(), &space.domain.threads);
        let run = |patch: usize, pass: Pass<T>| {
            let lines = self.patch_lines[patch].map(|number| self.lines.get(number));
            let interior =
                Interior { n, lines, nodes: space.of_patch(&operator.nodes, patch), shift: &self.shift, damping };
            with_degree!(space.basis.degree, P => T::dispatch(space.domain.isa, Sweep::<T, P>(interior, pass)));
        };
        let (source, y, sum): (Option<&[Lanes<T>]>, &mut [Lanes<T>], _) = match operands {
            Operands::Apart(r, z) => (Some(r), z, None),
            Operands::InPlace(r, z) => (None, r, Some(&mut z[..])),
        };
        let source = |patch| source.map(|source| space.of_patch(source, patch));
        let width = space.strip_rows();
        if width >= n {
            return match sum {
                None => threads.each_chunk(y, n * n, |patch, y, _| {
                    run(patch, Pass::Whole { source: source(patch), y, sum: None })
                }),
                Some(sum) => threads.each_pair(y, sum, n * n, |patch, y, sum| {
                    run(patch, Pass::Whole { source: None, y, sum: Some(sum) })
                }),
            };
        }

        let columns = |backward, y: &mut [Lanes<T>]| {
            let blocks = n.div_ceil(width);
            let mut pieces: Vec<Vec<&mut [Lanes<T>]>> =
                (0..space.domain.patches.len() * blocks).map(|_| Vec::new()).collect();
            for (row, values) in y.chunks_exact_mut(n).enumerate() {
                pieces[row / n * blocks..]
                    .iter_mut()
                    .zip(values.chunks_mut(width))
                    .for_each(|(block, piece)| block.push(piece));
            }
            let tasks = pieces.iter_mut().enumerate();
            threads.each(space.stored(), tasks, |(index, pieces), _| {
                run(index / blocks, Pass::Columns { backward, pieces })
            });
        };
        space.each_strip(y, |strip, y, _| {
            run(strip.patch, Pass::RowsForward { source: source(strip.patch), rows: strip.rows, y })
        });
        columns(false, y);
        space.each_strip(y, |strip, y, _| run(strip.patch, Pass::RowsBackward { rows: strip.rows, y }));
        columns(true, y);
        if let Some(sum) = sum {
            threads.each_pair(y, sum, n, |_, y, sum| sum.iter_mut().zip(&*y).for_each(|(sum, y)| *sum += y));
        }
    }
}

fn square<T: Real>(root: f32) -> T {
    T::of(f64::from(root).powi(2))
}

/// The area of an element, and the least mass that the smoother sees there.
fn mass_and_cutoff<T: Real>(node: &Node) -> (T, T) {
    (square(node.root_area), T::of(CUTOFF) * square(node.root_uu.min(node.root_vv)))
}

fn energy<T: Real>([alpha, beta]: &[Lanes<T>; 2], [mass, stiffness]: [&Lanes<T>; 2]) -> Lanes<T> {
    let mut sum = alpha.zip(mass, |a, b| a * b);
    sum += &beta.zip(stiffness, |a, b| a * b);
    sum
}

fn reciprocal<T: Real>(energy: &Lanes<T>) -> Lanes<T> {
    Lanes(energy.0.map(|energy| if energy > T::of(0.0) { T::of(1.0) / energy } else { T::of(0.0) }))
}

/// `values = damping · L⁻ᵀ diag(scale) L⁻¹ values` on one edge.
struct EdgeSolve<'a, T, const P: usize> {
    line: &'a Line<T>,
    scale: &'a [Lanes<T>],
    damping: &'a Lanes<T>,
    values: &'a mut [Lanes<T>],
}

impl<T: Real, const P: usize> Kernel<T> for EdgeSolve<'_, T, P> {
    type Output = ();

    #[inline(always)]
    fn run<R: Register<T>>(self) {
        for part in 0..R::PARTS {
            self.line.forward::<R, P>(
                self.values,
                part,
                #[inline(always)]
                |_, value| R::load(value, part) * R::load(self.damping, part),
            );
            self.line.backward::<R, P>(
                self.values,
                part,
                #[inline(always)]
                |i, _, value| value * R::load(&self.scale[i - 1], part),
            );
        }
    }
}
