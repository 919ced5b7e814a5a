//! From the coefficients of a field to its values at points, or its means over faces.

use std::sync::Arc;

use super::SurfaceMesh;
use super::cells::{Cells, Integrand};
use super::row::Row;
use super::sites::{RowMap, Site, transformed, values_at};
use crate::memory::Memory;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::surface::vector::{Point, add, scale};
use crate::surface::{Element, Location, Mesh, Patch, Surface, far_points_warning, locate};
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
        let cover = |face: Element| match face.patches(&mesh.nodes) {
            // A face without area still has its place in the order.
            none if none.is_empty() => {
                quadrilaterals(&Vec::from_iter(face.corners().iter().map(|&node| mesh.nodes[node as usize])))
            }
            patches => patches,
        };
        self.on_faces(mesh.faces().iter().map(cover))
    }

    /// For the means over faces, each given as patches that cover it.
    pub fn on_faces(&self, faces: impl Iterator<Item = Vec<Patch>>) -> Result<Evaluation> {
        let cells = Box::new(Cells::new(&self.surface, self.level(), faces)?);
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
                cells.means(&Integrand { map: &self.space.map, row })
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

/// A polygon as bilinear patches: itself, or one at each corner, as the faces of a surface are split.
pub(super) fn quadrilaterals(corners: &[Point]) -> Vec<Patch> {
    if let &[a, b, c, d] = corners {
        return vec![Patch::bilinear([a, b, d, c])];
    }
    let count = corners.len();
    let centre = scale(corners.iter().copied().fold([0.0; 3], add), 1.0 / count as f64);
    let middle = |k: usize| scale(add(corners[k % count], corners[(k + 1) % count]), 0.5);
    (0..count).map(|k| Patch::bilinear([corners[k], middle(k), middle(k + count - 1), centre])).collect()
}
