//! What the library offers for the coefficients of a [`Basis`]: means over faces, a mesh and a picture.

use std::path::Path;

use super::row::Row;
use super::{Ensemble, Evaluation, PictureOptions, SplineSpace, SurfaceMesh};
use crate::field::{Basis, Field, Formula};
use crate::spline::Uniform;
use crate::surface::read_mesh;
use crate::surface::vector::Point;
use crate::{Error, Result};

/// As for the meshes of files: products of lengths then stay in range.
const MAX_COORDINATE: f64 = 1e30;

/// The integral means over the faces of a mesh, to 1e-3 of a field's size. The faces are located once, for any number
/// of fields. Each point of a face has the value at the nearest point of the surface.
///
/// ```
/// use isofield::{Formula, Model, Options, Sampler, Surface};
///
/// let square = Surface::open("square")?;
/// let mut sampler = Sampler::new(&square, &Model::default().range(0.5).sigma(1.0), &Options::default().level(3))?;
/// let field = sampler.sample(1, [0])?.remove(0);
///
/// let corners = [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0]];
/// let halves = sampler.basis().face_means(&corners, [[0, 1, 2], [0, 2, 3]])?;
/// let means = halves.apply(&field.coefficients(), Some(&Formula::parse_transform("exp(u)")?))?;
/// assert!(((means[0] + means[1]) / 2.0 / field.integrate(|_, u| u.exp()) - 1.0).abs() < 2e-3);
/// # Ok::<(), isofield::Error>(())
/// ```
pub struct FaceMeans(Evaluation);

impl Ensemble {
    /// The splines of which the rows are the coefficients.
    pub fn basis(&self) -> Result<Basis> {
        Basis::new(self.surface(), self.splines().level, self.splines().degree)
    }

    /// A finished row as a function. For many rows, keep [`Self::basis`] and give it the [`Self::coefficients`].
    pub fn field(&self, row: usize) -> Result<Field> {
        self.basis()?.field(&self.coefficients(row)?)
    }
}

impl Basis {
    /// For the means over polygons. Each of `faces` lists its corners, as places in `vertices`.
    pub fn face_means<F: AsRef<[usize]>>(
        &self,
        vertices: &[[f64; 3]],
        faces: impl IntoIterator<Item = F>,
    ) -> Result<FaceMeans> {
        if let Some(index) = vertices.iter().position(|point| !point.iter().all(|x| x.abs() <= MAX_COORDINATE)) {
            return Err(Error::Input(format!(
                "the vertex at index {index} is not finite, or lies beyond {MAX_COORDINATE:e}"
            )));
        }
        let cover = |(index, face): (usize, F)| {
            let corners: Option<Vec<Point>> =
                face.as_ref().iter().map(|&corner| vertices.get(corner).copied()).collect();
            corners.filter(|corners| corners.len() >= 3).ok_or_else(|| {
                let count = vertices.len();
                Error::Input(format!("the face at index {index} must have three or more corners, each below {count}"))
            })
        };
        let faces = faces.into_iter().enumerate().map(cover).collect::<Result<Vec<_>>>()?;
        self.space()?.on_polygons(&faces).map(FaceMeans)
    }

    /// For the means over the faces of a mesh file, which may be curved. Those of a volume mesh are its boundary.
    pub fn face_means_of(&self, mesh: impl AsRef<Path>) -> Result<FaceMeans> {
        self.space()?.on_faces_of(&read_mesh(mesh.as_ref(), self.surface())?).map(FaceMeans)
    }

    /// The surface as a mesh of 2^resolution × 2^resolution cells on each patch. The default is the level.
    pub fn mesh(&self, resolution: Option<u32>) -> Result<SurfaceMesh> {
        self.space()?.mesh(resolution)
    }

    /// A shaded view of each of up to 64 `fields`, given by their coefficients, as the bytes of a PNG file.
    pub fn picture(&self, fields: &[impl AsRef<[f64]>], options: &PictureOptions) -> Result<Vec<u8>> {
        self.space()?.picture(fields, options)
    }

    fn space(&self) -> Result<SplineSpace> {
        SplineSpace::new(self.surface(), Uniform::new(self.level(), self.degree()))
    }
}

impl FaceMeans {
    /// The mean over each face. A `transform` from [`Formula::parse_transform`] is applied before the mean is taken.
    pub fn apply(&self, coefficients: &[f64], transform: Option<&Formula>) -> Result<Vec<f64>> {
        self.0.of(&Row::new(coefficients, transform))
    }

    /// The centroid of each face.
    pub fn centroids(&self) -> Vec<[f64; 3]> {
        self.0.points()
    }

    /// The area of each face.
    pub fn areas(&self) -> Vec<f64> {
        self.0.areas().unwrap_or_default()
    }

    /// What a user should be told if the faces lie far from the surface.
    pub fn warning(&self) -> Option<&str> {
        self.0.warning.as_deref()
    }
}

impl std::fmt::Debug for FaceMeans {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("FaceMeans").finish_non_exhaustive()
    }
}
