//! Patches of a wanted kind and size.

use std::sync::{Arc, OnceLock};

use super::assembly::Assembly;
use super::divide::{self, MAX_PATCHES, too_many};
use super::gmsh::Trimmed;
use super::history::History;
use super::mesh::Faces;
use super::message::Parsed;
use super::options::Triangles;
use super::polygons::{Quads, Triangulation};
use super::watch;
use crate::monitor::Monitor;
use crate::{Error, Result};

/// A surface in its own patches, and how others are made.
pub(crate) struct Sizing {
    own: Arc<Assembly>,
    origin: Origin,
}

pub(super) enum Origin {
    Patches,
    /// With the kind of the own patches, and the triangles that are bisected once those are wanted.
    Mesh(Arc<Faces>, Triangles, OnceLock<Option<Triangulation>>),
    /// The part is covered anew.
    Gmsh(Trimmed),
}

impl Sizing {
    pub(super) fn new(own: impl Into<Arc<Assembly>>, origin: Origin) -> Self {
        Self { own: own.into(), origin }
    }

    pub(super) fn of_mesh(faces: Arc<Faces>, triangles: Triangles) -> Parsed<Self> {
        Ok(Self::new(faces.assemble(triangles)?, Origin::Mesh(faces, triangles, OnceLock::new())))
    }

    pub(super) fn own(&self) -> &Arc<Assembly> {
        &self.own
    }

    /// The faces of a mesh, and the kind of its own patches.
    pub(super) fn mesh(&self) -> Option<(&Faces, Triangles)> {
        if let Origin::Mesh(faces, triangles, _) = &self.origin { Some((faces, *triangles)) } else { None }
    }

    /// The same mesh in patches of this kind.
    pub(super) fn with(self: &Arc<Self>, triangles: Triangles) -> Parsed<Arc<Self>> {
        Ok(match &self.origin {
            Origin::Mesh(faces, own, _) if *own != triangles && !faces.are_quads() => {
                Arc::new(Self::of_mesh(faces.clone(), triangles)?)
            }
            _ => self.clone(),
        })
    }

    pub fn is_mesh(&self) -> bool {
        self.mesh().is_some()
    }

    /// The size that a CAD part was given for its own sake. `None` for a mesh.
    pub fn part_size(&self) -> Option<f64> {
        self.own.history.approximation.as_ref().map(|approximation| approximation.patch_size)
    }

    /// Long faces are bisected if all faces are flat, and not all are quads. Other patches are cut along parameter
    /// lines, which go on through the neighbours.
    fn triangulation(&self) -> Option<(&Triangulation, Triangles)> {
        let Origin::Mesh(faces, triangles, triangulation) = &self.origin else { return None };
        let make = || Triangulation::of(faces.polygons().filter(|_| !faces.are_quads())?);
        Some((triangulation.get_or_init(make).as_ref()?, *triangles))
    }

    /// Into how many patches of this size a mesh would be divided, unless they are more than `most`.
    pub fn patch_count(&self, size: f64, most: usize, monitor: &Monitor) -> Result<Option<usize>> {
        if self.least_count(size) > most as f64 {
            return Ok(None);
        }
        let Some((mesh, triangles)) = self.triangulation() else {
            return Ok(divide::parts(&self.own, size, most).map(|parts| parts.iter().map(|[m, n]| m * n).sum()));
        };
        let bisected = watch::under(monitor, || mesh.bisected(triangles, size, most).map_err(Error::Input))?;
        Ok(bisected.map(|mesh| mesh.patch_count(triangles)))
    }

    fn least_count(&self, size: f64) -> f64 {
        (self.own.measures.areas.iter().sum::<f64>() / size / size).max(self.own.patches.len() as f64)
    }

    pub(super) fn at(&self, name: &str, size: f64, monitor: &Monitor) -> Result<Arc<Assembly>> {
        if let Origin::Gmsh(part) = &self.origin {
            return part.cover(name, Some(size), monitor).map(Arc::new);
        }
        if self.own.measures.extents.as_flattened().iter().all(|&length| length <= size) {
            return Ok(self.own.clone());
        }
        self.divided(size).map(Arc::new).map_err(|cause| Error::Input(format!("{name}: {cause}")))
    }

    fn divided(&self, size: f64) -> Parsed<Assembly> {
        watch::phase("dividing the patches")?;
        let (own, most) = (&self.own, MAX_PATCHES.max(2 * self.own.patches.len()));
        let too_many = || too_many(&format!("a patch size of {size:e}"), "raise it, and the level instead");
        if self.least_count(size) > most as f64 {
            return Err(too_many());
        }
        let Some((mesh, triangles)) = self.triangulation() else {
            return divide::into_parts(own, &divide::parts(own, size, most).ok_or_else(too_many)?);
        };
        let Quads { points, corners, faces } =
            mesh.bisected(triangles, size, most)?.ok_or_else(too_many)?.quads(triangles);
        let history = History { origins: own.history.origins.with_indices(faces), ..own.history.clone() };
        own.check_remade(Assembly::of_corners(&points, &corners, history)?)
    }
}
