//! Shell elements as Bézier patches. The patches are the elements exactly.

use super::element::{Element, Kind};
use crate::surface::Triangles;
use crate::surface::patch::Patch;
use crate::surface::polygons::polygon_patches;
use crate::surface::vector::{Point, add, scale, sub, weighted};

impl Element<'_> {
    /// Patches that cover a face, or none if it has no area. With [`Triangles::Split`] a quad too is split, to conform.
    pub fn patches(self, nodes: &[Point], triangles: Triangles) -> Vec<Patch> {
        let points: Vec<_> = self.nodes.iter().map(|&node| nodes[node as usize]).collect();
        if !self.is_curved() {
            return polygon_patches(&points, triangles);
        }
        let map = Map::new(self.kind, &points);
        let corners: &[Point] = match map {
            Map::Triangle { .. } => &[[0.0; 3], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]],
            Map::Quad { .. } => &[[0.0; 3], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0]],
        };
        // A polynomial of total degree n, after a bilinear map, has the degree n in each parameter.
        let piece = |domain: &Patch| interpolate(map.degree(), points[0], |u, v| map.at(domain.evaluate(u, v).point));
        polygon_patches(corners, triangles).iter().map(piece).collect()
    }
}

/// An element's map, less its first node, so that a distant origin costs no digits.
enum Map {
    /// Nodes with their barycentric indices, and the height of a cubic bubble.
    Triangle {
        order: usize,
        nodes: Vec<([usize; 3], Point)>,
        bubble: Option<Point>,
    },
    Quad {
        order: usize,
        nodes: Vec<([usize; 2], Point)>,
    },
}

impl Map {
    fn new(kind: Kind, points: &[Point]) -> Self {
        let mut arms: Vec<_> = points.iter().map(|&point| sub(point, points[0])).collect();
        let sum = |arms: &[Point], weight: f64| scale(arms.iter().copied().fold([0.0; 3], add), weight);
        match kind {
            Kind::Quad8 | Kind::Quad9 | Kind::LagrangeQuad => {
                if kind == Kind::Quad8 {
                    arms.push(add(sum(&arms[..4], -0.25), sum(&arms[4..], 0.5)));
                }
                let order = arms.len().isqrt() - 1;
                Self::Quad { order, nodes: quad_places(order).into_iter().zip(arms).collect() }
            }
            _ => {
                let quadratic_centre = || add(sum(&arms[..3], -1.0 / 9.0), sum(&arms[3..6], 4.0 / 9.0));
                let bubble = (kind == Kind::Triangle7).then(|| sub(arms[6], quadratic_centre()));
                let order = (2 * arms.len()).isqrt() - 1;
                Self::Triangle { order, nodes: triangle_places(order).into_iter().zip(arms).collect(), bubble }
            }
        }
    }

    fn degree(&self) -> usize {
        match self {
            Self::Triangle { bubble: Some(_), .. } => 3,
            Self::Triangle { order, .. } | Self::Quad { order, .. } => *order,
        }
    }

    fn at(&self, [r, s, _]: Point) -> Point {
        match self {
            Self::Triangle { order, nodes, bubble } => {
                let t = [1.0 - r - s, r, s];
                let start = bubble.map_or([0.0; 3], |height| scale(height, 27.0 * t[0] * r * s));
                nodes.iter().map(|(place, arm)| scale(*arm, lagrange_weight(*order, *place, t))).fold(start, add)
            }
            Self::Quad { order, nodes } => {
                let line = |i: usize, t: f64| rising(*order, i, t) * rising(*order, order - i, 1.0 - t);
                nodes.iter().map(|&([i, j], arm)| scale(arm, line(i, r) * line(j, s))).fold([0.0; 3], add)
            }
        }
    }
}

/// The polynomial of degree `i` that is 1 at `i / order`, and 0 at the multiples of `1 / order` below.
fn rising(order: usize, i: usize, t: f64) -> f64 {
    (0..i).map(|k| (order as f64 * t - k as f64) / (i - k) as f64).product()
}

/// The shape function of a triangle's node, at the barycentric coordinates `at`.
pub(in crate::surface) fn lagrange_weight(order: usize, node: [usize; 3], at: [f64; 3]) -> f64 {
    (0..3).map(|k| rising(order, node[k], at[k])).product()
}

/// The barycentric indices of a triangle's nodes: its corners, its sides, and the triangle inside in the same way.
pub(in crate::surface) fn triangle_places(order: usize) -> Vec<[usize; 3]> {
    if order == 0 {
        return vec![[0; 3]];
    }
    let mut places = vec![[order, 0, 0], [0, order, 0], [0, 0, order]];
    for side in 0..3 {
        places.extend((1..order).map(|k| std::array::from_fn(|c| [order - k, k, 0][(c + 3 - side) % 3])));
    }
    places.extend(order.checked_sub(3).into_iter().flat_map(triangle_places).map(|place| place.map(|i| i + 1)));
    places
}

/// The places of a quad's nodes: its corners, its sides, each with rising parameter, and the inner rows.
pub(in crate::surface) fn quad_places(order: usize) -> Vec<[usize; 2]> {
    let (n, inner) = (order, 1..order);
    let mut places = vec![[0, 0], [n, 0], [n, n], [0, n]];
    (0..4).for_each(|side| places.extend(inner.clone().map(|k| [[k, 0], [n, k], [k, n], [0, k]][side])));
    places.extend(inner.clone().flat_map(|j| inner.clone().map(move |i| [i, j])));
    places
}

/// The patch that is `origin + map` at equally spaced parameters.
fn interpolate(degree: usize, origin: Point, map: impl Fn(f64, f64) -> Point) -> Patch {
    let (n, at) = (degree + 1, |k: usize| k as f64 / degree as f64);
    let values: Vec<_> = (0..n * n).map(|k| map(at(k % n), at(k / n))).collect();
    let rows: Vec<_> = values.chunks(n).map(bernstein).collect();
    let columns: Vec<_> = (0..n).map(|i| bernstein(&rows.iter().map(|row| row[i]).collect::<Vec<_>>())).collect();
    Patch::bezier([degree; 2], (0..n * n).map(|k| weighted(add(origin, columns[k % n][k / n]), 1.0)).collect())
}

/// The Bézier points of the curve through equally spaced `values`, by Horner's scheme on Newton's form.
fn bernstein(values: &[Point]) -> Vec<Point> {
    let (degree, mut differences) = (values.len() - 1, values.to_vec());
    for order in 1..=degree {
        for k in (order..=degree).rev() {
            differences[k] = scale(sub(differences[k], differences[k - 1]), degree as f64 / order as f64);
        }
    }
    let mut points = vec![differences[degree]];
    for k in (0..degree).rev() {
        // The product with t − k / degree, whose Bézier coefficients are its values at 0 and 1.
        let (node, raised) = (k as f64 / degree as f64, points.len());
        let term =
            |i: Option<usize>, factor: f64| i.and_then(|i| points.get(i)).map_or([0.0; 3], |&p| scale(p, factor));
        let point = |i: usize| {
            let share = i as f64 / raised as f64;
            add(differences[k], add(term(Some(i), -node * (1.0 - share)), term(i.checked_sub(1), (1.0 - node) * share)))
        };
        points = (0..=raised).map(point).collect();
    }
    points
}
