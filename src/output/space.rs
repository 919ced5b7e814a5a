//! From the coefficients of a field to its values at points, or its means over faces.

use std::sync::Arc;

use super::SurfaceMesh;
use super::cells::Cells;
use super::row::Row;
use super::sites::{RowMap, Site, transformed, values_at};
use crate::memory::Memory;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::vector::Point;
use crate::surface::{Location, Mesh, Patch, Surface, Triangles, far_points_warning, locate, polygon_patches};
use crate::{Error, Result};

/// The splines of a surface, with the place of each in a row of coefficients. Cloning is cheap.
#[derive(Clone)]
pub(crate) struct SplineSpace {
    surface: Surface,
    map: Arc<RowMap>,
    dofs: usize,
}

/// Points or faces that are located on the surface once, for the values of any number of fields.
pub(crate) struct Evaluation {
    space: SplineSpace,
    target: Target,
    /// Tells if they lie far from the surface.
    pub warning: Option<String>,
}

enum Target {
    Points(Vec<Site>),
    Faces(Box<Cells>),
}

impl SplineSpace {
    pub fn new(surface: &Surface, basis: Uniform) -> Result<Self> {
        let dofs = Numbering::count(surface, basis);
        let subject = format!("a field of level {} on this surface", basis.level);
        Memory::available().require(&subject, dofs * 16, "ask for more memory")?;
        Ok(Self { surface: surface.clone(), map: Arc::new(RowMap::new(surface, basis)), dofs: dofs as usize })
    }

    pub fn surface(&self) -> &Surface {
        &self.surface
    }

    pub fn level(&self) -> u32 {
        self.map.basis.level
    }

    /// For the values at the surface's nearest points to these.
    pub fn at_points(&self, points: &[[f64; 3]]) -> Result<Evaluation> {
        let locations = locate(&self.surface, points)?;
        let warning = far_points_warning(&self.surface, &locations);
        let site = |(Location { patch, u, v, .. }, &point)| Site { patch, u, v, point };
        let sites = locations.into_iter().zip(points).map(site).collect();
        Ok(Evaluation { space: self.clone(), target: Target::Points(sites), warning })
    }

    /// For the means over the faces of a mesh file.
    pub fn on_faces_of(&self, mesh: &Mesh) -> Result<Evaluation> {
        let faces = mesh.faces();
        self.on_faces(faces.len(), |index, triangles| {
            let face = faces.get(index);
            or_flat(face.patches(&mesh.nodes, triangles), || {
                face.corners().iter().map(|&node| mesh.nodes[node as usize]).collect()
            })
        })
    }

    /// For the means over polygons.
    pub fn on_polygons(&self, polygons: &[Vec<Point>]) -> Result<Evaluation> {
        self.on_faces(polygons.len(), |index, triangles| {
            or_flat(polygon_patches(&polygons[index], triangles), || polygons[index].clone())
        })
    }

    fn on_faces(&self, count: usize, cover: impl Fn(usize, Triangles) -> Vec<Patch>) -> Result<Evaluation> {
        let cells = Box::new(Cells::new(&self.surface, self.map.basis, count, cover)?);
        if cells.centroids.is_empty() {
            return Err(Error::Input("there are no faces: give a mesh, or ask for values at points".into()));
        }
        Ok(Evaluation { space: self.clone(), warning: cells.warning(), target: Target::Faces(cells) })
    }

    /// The surface as a mesh of 2^resolution × 2^resolution cells on each patch. The default is the space's level.
    pub fn mesh(&self, resolution: Option<u32>) -> Result<SurfaceMesh> {
        SurfaceMesh::new(self, resolution.unwrap_or(self.level()))
    }

    /// The field at `sites`, after any transform.
    pub(super) fn values(&self, sites: &[Site], row: &Row) -> Result<Vec<f64>> {
        self.check(row.coefficients)?;
        let values = values_at(sites, &self.map, row.coefficients);
        match row.transform {
            Some(transform) => transformed(transform, sites, values, row.sample),
            None => Ok(values),
        }
    }

    fn check(&self, coefficients: &[f64]) -> Result<()> {
        if coefficients.len() != self.dofs {
            let (dofs, given) = (self.dofs, coefficients.len());
            return Err(Error::Input(format!(
                "a field of this space has {dofs} coefficients, but this one has {given}"
            )));
        }
        let bad = coefficients.iter().position(|value| !value.is_finite());
        bad.map_or(Ok(()), |index| Err(Error::Input(format!("the coefficient at index {index} is not finite"))))
    }
}

impl Evaluation {
    /// One value for each point or face.
    pub fn of(&self, row: &Row) -> Result<Vec<f64>> {
        match &self.target {
            Target::Points(sites) => self.space.values(sites, row),
            Target::Faces(cells) => {
                self.space.check(row.coefficients)?;
                cells.means(&self.space.map, row)
            }
        }
    }

    /// The points as they were given, or the centroids of the faces.
    pub fn points(&self) -> Vec<[f64; 3]> {
        match &self.target {
            Target::Points(sites) => sites.iter().map(|site| site.point).collect(),
            Target::Faces(cells) => cells.centroids.clone(),
        }
    }

    /// The areas of the faces, or `None` for points.
    pub fn areas(&self) -> Option<Vec<f64>> {
        if let Target::Faces(cells) = &self.target { Some(cells.areas()) } else { None }
    }
}

/// A face without area has no `patches`, but still has its place in the order. It gets one among its `corners`.
fn or_flat(patches: Vec<Patch>, corners: impl FnOnce() -> Vec<Point>) -> Vec<Patch> {
    if !patches.is_empty() {
        return patches;
    }
    let corners = corners();
    vec![Patch::bilinear([0, 1, 3, 2].map(|k| corners[k * corners.len() / 4]))]
}
