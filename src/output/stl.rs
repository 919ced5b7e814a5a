//! Binary STL.

use super::Destination;
use super::surface_mesh::unit;
use crate::surface::vector::{Bounds, Point, cross, sub};
use crate::{Error, Result};

/// Rounding may move a vertex by this share of the size of the shape.
const MOST_ROUNDING: f64 = 1e-3;

/// A vertex is rounded alike in all its triangles, so the file has no cracks. Triangles that this collapses are left
/// out.
pub(crate) fn write_stl(vertices: &[Point], triangles: &[[usize; 3]], destination: Destination) -> Result<()> {
    let bounds = Bounds::of(vertices.iter().copied());
    let largest = bounds.low.iter().chain(&bounds.high).fold(0.0, |most, x| x.abs().max(most));
    if largest * f64::from(f32::EPSILON) > MOST_ROUNDING * bounds.diagonal() {
        return Err(Error::Input(format!(
            "the single precision of STL cannot hold a shape of size {:.1e} with coordinates up to {largest:.1e}: move \
             the surface to the origin, or write a .vtu",
            bounds.diagonal()
        )));
    }
    let corners = |triangle: &[usize; 3]| triangle.map(|vertex| vertices[vertex].map(|x| x as f32));
    let kept = || triangles.iter().map(corners).filter(|[a, b, c]| a != b && b != c && c != a);
    let count = u32::try_from(kept().count())
        .map_err(|_| Error::Input("an STL file holds at most 2^32 triangles: pass a lower --resolution".into()))?;
    destination.write_bytes(|append| {
        // Readers take a file that begins with "solid" for text.
        append(format!("{:<80}", "isofield: a surface displaced by a field").as_bytes())?;
        append(&count.to_le_bytes())?;
        for corners in kept() {
            let [a, b, c] = corners.map(|corner| corner.map(f64::from));
            let normal = unit(cross(sub(b, a), sub(c, a))).map(|x| x as f32);
            normal.iter().chain(corners.as_flattened()).try_for_each(|x| append(&x.to_le_bytes()))?;
            append(&[0; 2])?;
        }
        Ok(())
    })
}
