//! Lists of points at which a field is wanted.

use std::path::Path;

use super::mesh::Mesh;
use super::message::Parsed;
use super::multipatch::Surface;
use super::patch::Patch;
use super::read::table::{self, Coordinates};
use super::read::text::decode;
use super::read::{extension, parse_mesh, read_bytes};
use super::vector::{Bounds, MAX_COORDINATE, Point, add, cross, distance, dot, scale, sub, weld};
use crate::{Error, Result};

/// The rows of a table (x, y, z, or lat, lon on a sphere), or a mesh file with its nodes in their order.
pub(crate) fn read_mesh(path: &Path, surface: &Surface) -> Result<Mesh> {
    let named = |cause: &String| format!("{}: {cause}", path.display());
    let mesh = read_bytes(path).and_then(|bytes| parse_points(path, &bytes, surface));
    let mesh = mesh.map_err(|cause| Error::Input(named(&cause)))?;
    Ok(Mesh { warnings: mesh.warnings.iter().map(named).collect(), ..mesh })
}

impl Surface {
    /// The points of a table or a mesh file in their order, and the corners of each face: for a volume mesh, of its
    /// boundary. Columns lat and lon are placed on this surface.
    #[expect(clippy::type_complexity, reason = "these are the arguments of `Surface::from_mesh`")]
    pub fn read_mesh(&self, path: impl AsRef<Path>) -> Result<(Vec<[f64; 3]>, Vec<Vec<usize>>)> {
        let mesh = read_mesh(path.as_ref(), self)?;
        mesh.require_faces().map_err(Error::Input)?;
        let faces =
            mesh.faces().iter().map(|face| face.corners().iter().map(|&node| node as usize).collect()).collect();
        Ok((mesh.nodes, faces))
    }
}

pub(super) fn parse_points(path: &Path, bytes: &[u8], surface: &Surface) -> Parsed<Mesh> {
    let mesh = match (parse_mesh(path, bytes), extension(path).as_str()) {
        (Some(mesh), "stl") => without_repeats(mesh?)?,
        (Some(mesh), _) => mesh?,
        (None, ending @ ("xlsx" | "xls" | "ods" | "npy" | "h5" | "stp" | "step" | "igs" | "iges")) => {
            return Err(format!("points are not read from .{ending} files; save them as CSV, or as a mesh"));
        }
        (None, _) => table_points(&decode(bytes)?, surface)?,
    };
    if let Some(index) = mesh.nodes.iter().position(|point| !point.iter().all(|x| x.abs() <= MAX_COORDINATE)) {
        return Err(format!("point {} is not finite, or lies beyond {MAX_COORDINATE:e}; remove it", index + 1));
    }
    if mesh.nodes.is_empty() { Err("it holds no points".into()) } else { Ok(mesh) }
}

/// STL repeats a vertex in every triangle.
fn without_repeats(mut mesh: Mesh) -> Parsed<Mesh> {
    weld(&mut mesh.nodes, &mut mesh.elements.nodes).map(|_| mesh)
}

fn table_points(text: &str, surface: &Surface) -> Parsed<Mesh> {
    let (coordinates, mut table) = table::read(text)?;
    let rows = &mut table.nodes;
    match coordinates {
        Coordinates::Space => {}
        Coordinates::Plane => {
            let bounds = Bounds::of(surface.patches().iter().flat_map(Patch::control_points));
            if bounds.high[2] - bounds.low[2] > 1e-9 * surface.diameter() {
                return Err("it has no column z, which only a surface parallel to the x-y plane can do without".into());
            }
            rows.iter_mut().for_each(|row| row[2] = bounds.low[2]);
        }
        Coordinates::Geographic => {
            let (centre, radius) = fitted_sphere(&surface.settled().map_err(|error| error.to_string())?, 1)
                .ok_or("lat and lon need a sphere, and this surface is none; give x, y, z")?;
            table.lat_lon = Some(rows.iter().map(|row| [row[0], row[1]]).collect());
            for row in rows {
                let [(sin_lat, cos_lat), (sin_lon, cos_lon)] =
                    [row[0], row[1]].map(|angle| libm::sincos(angle.to_radians()));
                *row = add(centre, scale([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat], radius));
            }
        }
    }
    Ok(table)
}

/// The centre and radius of the least-squares sphere, if the surface stays within 2% of it. One patch in `stride`
/// counts.
pub(super) fn fitted_sphere(surface: &Surface, stride: usize) -> Option<(Point, f64)> {
    let steps: &[f64] = if surface.patch_count() < 10_000 { &[0.0, 0.15, 0.5, 0.85, 1.0] } else { &[0.5] };
    let mut points = Vec::new();
    for patch in surface.patches().iter().step_by(stride) {
        points.extend(steps.iter().flat_map(|&u| steps.iter().map(move |&v| patch.evaluate(u, v).point)));
    }
    let share = 1.0 / points.len() as f64;
    let mean = scale(points.iter().copied().fold([0.0; 3], add), share);
    // About the mean, |x|² = 2 c·x + const gives (Σ x xᵀ) c = Σ x |x|² / 2.
    let (mut rows, mut right) = ([[0.0; 3]; 3], [0.0; 3]);
    for x in points.iter().map(|&point| scale(sub(point, mean), 1.0 / surface.diameter())) {
        rows = std::array::from_fn(|k| add(rows[k], scale(x, x[k])));
        right = add(right, scale(x, 0.5 * dot(x, x)));
    }
    let cofactors = [cross(rows[1], rows[2]), cross(rows[2], rows[0]), cross(rows[0], rows[1])];
    let centre =
        add(mean, scale(cofactors.map(|row| dot(row, right)), surface.diameter() / dot(rows[0], cofactors[0])));
    let radius = share * points.iter().map(|&point| distance(point, centre)).sum::<f64>();
    let allowed = 0.02 * radius.min(surface.diameter());
    let fits = points.iter().all(|&point| (distance(point, centre) - radius).abs() <= allowed);
    (fits && radius < 100.0 * surface.diameter()).then_some((centre, radius))
}
