//! A depth-buffered, supersampled rasteriser for a mesh with a value at each node.

use rayon::prelude::*;

use super::canvas::{Canvas, Rectangle, Size};
use super::colour::{self, ColourRange, Light};
use super::view::View;
use crate::output::Mesh;
use crate::surface::vector::{self, Bounds, Point};

/// The samples along a side of a pixel are as many as fit in so large a buffer, from one to four.
const MOST_SAMPLES: f64 = 6e6;
/// The share of its light that an outline keeps.
const OUTLINE: f32 = 0.3;

/// What is seen at one sample.
#[derive(Clone, Copy)]
struct Fragment {
    /// Toward the viewer, in samples.
    nearness: f32,
    /// The place in the colour map.
    fraction: f32,
    brightness: f32,
    /// The normal, 127 long.
    facing: [i8; 3],
}

const NOTHING: Fragment = Fragment { nearness: -1e30, fraction: 0.0, brightness: 0.0, facing: [0; 3] };

#[derive(Clone, Copy)]
struct Vertex {
    /// In samples: to the right, down, and toward the viewer.
    place: Point,
    fraction: f64,
    brightness: f64,
    facing: [i8; 3],
}

struct Raster {
    size: Size,
    fragments: Vec<Fragment>,
}

/// Draws the mesh as large as fits in `area`, which lies on whole pixels.
pub(super) fn draw(canvas: &mut Canvas, area: Rectangle, mesh: &Mesh, values: &[f64], range: ColourRange, view: View) {
    let factor = ((MOST_SAMPLES / (area.width() * area.height())).sqrt() as usize).clamp(1, 4);
    let size = Size { width: area.width() as usize * factor, height: area.height() as usize * factor };
    if size.width == 0 || size.height == 0 {
        return;
    }
    let places = project(mesh, view, size);
    let mut raster = Raster { size, fragments: vec![NOTHING; size.width * size.height] };
    let n = mesh.side();
    let (mut above, mut below) = (Vec::new(), Vec::new());
    for grid in mesh.grids() {
        let place = |i: usize, j: usize| places[grid[j * n + i] as usize];
        for j in 0..n {
            std::mem::swap(&mut above, &mut below);
            below.clear();
            below.extend((0..n).map(|i| (i, normal(place, n, i, j))).map(|(i, normal)| Vertex {
                place: place(i, j),
                fraction: range.fraction(values[grid[j * n + i] as usize]).clamp(-1e3, 1e3),
                brightness: brightness(normal),
                facing: normal.map(|part| (127.0 * part) as i8),
            }));
            for (upper, lower) in above.windows(2).zip(below.windows(2)).filter(|_| j > 0) {
                raster.triangle([&upper[0], &upper[1], &lower[1]]);
                raster.triangle([&upper[0], &lower[1], &lower[0]]);
            }
        }
    }
    raster.resolve(canvas, area, factor);
}

/// The nodes as the viewer sees them, centred on a raster and scaled to fill it.
fn project(mesh: &Mesh, view: View, size: Size) -> Vec<Point> {
    let axes = view.axes();
    let mut places: Vec<Point> =
        mesh.nodes.par_iter().map(|node| axes.map(|axis| vector::dot(axis, node.point))).collect();
    let bounds = Bounds::of(places.iter().copied());
    let (extent, centre) =
        (vector::sub(bounds.high, bounds.low), vector::scale(vector::add(bounds.low, bounds.high), 0.5));
    let middle = [0.5 * size.width as f64, 0.5 * size.height as f64, 0.0];
    let scale = 1.98 * (middle[0] / extent[0]).min(middle[1] / extent[1]);
    places
        .par_iter_mut()
        .for_each(|place| *place = vector::add(middle, vector::scale(vector::sub(*place, centre), scale)));
    places
}

/// The unit normal toward the viewer at node (i, j) of one patch's `n × n` grid, so that creases between patches stay
/// sharp.
fn normal(place: impl Fn(usize, usize) -> Point, n: usize, i: usize, j: usize) -> Point {
    let ([left, right], [top, bottom]) = ([i.max(1) - 1, (i + 1).min(n - 1)], [j.max(1) - 1, (j + 1).min(n - 1)]);
    // Unlike the tangents, the diagonals of the cells around the node do not vanish on a collapsed side.
    let falling = vector::sub(place(right, bottom), place(left, top));
    let normal = vector::cross(falling, vector::sub(place(left, bottom), place(right, top)));
    vector::scale(normal, vector::norm(normal).max(1e-300).copysign(normal[2]).recip())
}

/// Matte shading of either side of the surface, by a lamp at the viewer and one above and to the left.
fn brightness(normal: Point) -> f64 {
    const LAMP: Point = [-0.36, -0.68, 0.64];
    0.27 + 0.36 * normal[2] + 0.52 * vector::dot(normal, LAMP).max(0.0)
}

impl Raster {
    fn triangle(&mut self, [a, b, c]: [&Vertex; 3]) {
        // Sample k lies at coordinate k. `as` takes what is left of the raster to 0.
        let covered = |axis: usize, count: usize| {
            let (x, y, z) = (a.place[axis], b.place[axis], c.place[axis]);
            (x.min(y).min(z) + 0.999_999) as usize..((x.max(y).max(z) + 1.000_001) as usize).min(count)
        };
        let (columns, rows) = (covered(0, self.size.width), covered(1, self.size.height));
        let (ab, ac) = (vector::sub(b.place, a.place), vector::sub(c.place, a.place));
        let inverse_area = (ab[0] * ac[1] - ab[1] * ac[0]).recip();
        for row in rows {
            for column in columns.clone() {
                let (dx, dy) = (column as f64 - a.place[0], row as f64 - a.place[1]);
                let (s, t) = ((dx * ac[1] - dy * ac[0]) * inverse_area, (dy * ab[0] - dx * ab[1]) * inverse_area);
                // The slack lets no sample slip between two triangles.
                if s >= -1e-9 && t >= -1e-9 && s + t <= 1.0 + 1e-9 {
                    let mix = |a: f64, b: f64, c: f64| (a + s * (b - a) + t * (c - a)) as f32;
                    let nearness = mix(a.place[2], b.place[2], c.place[2]);
                    let seen = &mut self.fragments[row * self.size.width + column];
                    if nearness > seen.nearness {
                        let fraction = mix(a.fraction, b.fraction, c.fraction);
                        let brightness = mix(a.brightness, b.brightness, c.brightness);
                        *seen = Fragment { nearness, fraction, brightness, facing: a.facing };
                    }
                }
            }
        }
    }

    /// The light from one sample. It is dimmed within `reach` of an outline or a sharp crease.
    fn light(&self, column: usize, row: usize, reach: usize) -> Light {
        let Size { width, height } = self.size;
        let seen = self.fragments[row * width + column];
        if seen.nearness == NOTHING.nearness {
            return [1.0; 3];
        }
        let at = |column: usize, row: usize| self.fragments[row.min(height - 1) * width + column.min(width - 1)];
        let is_edge = |before: Fragment, after: Fragment| {
            // A second difference, which is zero on a plane however steep it is.
            let jump = 2.0 * seen.nearness - before.nearness - after.nearness;
            let cosine: i32 = (0..3).map(|k| i32::from(seen.facing[k]) * i32::from(after.facing[k])).sum();
            jump > 16.0 * reach as f32 || cosine < 127 * 127 / 2
        };
        let on_outline = is_edge(at(column.saturating_sub(reach), row), at(column + reach, row))
            || is_edge(at(column, row.saturating_sub(reach)), at(column, row + reach));
        let brightness = seen.brightness * if on_outline { OUTLINE } else { 1.0 };
        colour::diverging(seen.fraction).map(|part| part * brightness)
    }

    /// Averages `factor × factor` samples into each pixel.
    fn resolve(&self, canvas: &mut Canvas, area: Rectangle, factor: usize) {
        let rows = canvas.pixels.par_chunks_mut(canvas.size.width).skip(area.top as usize).take(area.height() as usize);
        rows.enumerate().for_each(|(y, row)| {
            for (x, pixel) in row[area.left as usize..area.right as usize].iter_mut().enumerate() {
                let mut total = [0.0; 3];
                for row in y * factor..(y + 1) * factor {
                    for column in x * factor..(x + 1) * factor {
                        let light = self.light(column, row, factor.min(3));
                        total = [0, 1, 2].map(|k| total[k] + light[k]);
                    }
                }
                *pixel = colour::to_srgb(total.map(|part| part / (factor * factor) as f32));
            }
        });
    }
}
