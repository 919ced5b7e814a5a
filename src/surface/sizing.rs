//! Patches of a wanted size.

use std::sync::Arc;

use super::assembly::{Assembly, QUAD_BYTES, require_patches};
use super::divide::{self, MAX_PATCHES, too_many};
use super::gmsh::Trimmed;
use super::history::History;
use super::message::Parsed;
use super::polygons::Triangles;
use super::watch;
use crate::monitor::Monitor;
use crate::{Error, Result};

/// A surface in its own patches, and how smaller ones are made.
pub(crate) struct Sizing {
    whole: Arc<Assembly>,
    method: Method,
}

pub(super) enum Method {
    /// Along parameter lines, which go on through the neighbours.
    Cuts,
    Bisection(Triangles),
    /// The part is covered anew.
    Gmsh(Trimmed),
}

impl Sizing {
    pub(super) fn new(whole: Assembly, method: Method) -> Self {
        Self { whole: Arc::new(whole), method }
    }

    pub(super) fn whole(&self) -> &Arc<Assembly> {
        &self.whole
    }

    /// The size that a CAD part was given for its own sake. `None` for a mesh.
    pub fn part_size(&self) -> Option<f64> {
        self.whole.history.approximation.as_ref().map(|approximation| approximation.patch_size)
    }

    /// Into how many patches of this size a mesh would be divided, unless they are more than `most`.
    pub fn patch_count(&self, size: f64, most: usize, monitor: &Monitor) -> Result<Option<usize>> {
        match &self.method {
            _ if self.least_count(size) > most as f64 => Ok(None),
            Method::Gmsh(_) => Ok(None),
            Method::Cuts => {
                Ok(divide::parts(&self.whole, size, most).map(|parts| parts.iter().map(|[m, n]| m * n).sum()))
            }
            Method::Bisection(triangles) => watch::under(monitor, || {
                Ok(triangles.bisected(size, most).map_err(Error::Input)?.map(|mesh| mesh.patch_count()))
            }),
        }
    }

    fn least_count(&self, size: f64) -> f64 {
        (self.whole.measures.areas.iter().sum::<f64>() / size / size).max(self.whole.patches.len() as f64)
    }

    pub(super) fn at(&self, name: &str, size: f64, monitor: &Monitor) -> Result<Arc<Assembly>> {
        if let Method::Gmsh(part) = &self.method {
            return part.cover(name, Some(size), monitor).map(Arc::new);
        }
        if self.whole.measures.extents.as_flattened().iter().all(|&length| length <= size) {
            return Ok(self.whole.clone());
        }
        self.divided(size).map(Arc::new).map_err(|cause| Error::Input(format!("{name}: {cause}")))
    }

    fn divided(&self, size: f64) -> Parsed<Assembly> {
        watch::phase("dividing the patches")?;
        let (whole, most) = (&self.whole, MAX_PATCHES.max(2 * self.whole.patches.len()));
        let too_many = || too_many(&format!("a patch size of {size:e}"), "raise it, and the level instead");
        match &self.method {
            _ if self.least_count(size) > most as f64 => Err(too_many()),
            Method::Cuts | Method::Gmsh(_) => {
                divide::into_parts(whole, &divide::parts(whole, size, most).ok_or_else(too_many)?)
            }
            Method::Bisection(triangles) => {
                let mesh = triangles.bisected(size, most)?.ok_or_else(too_many)?;
                require_patches(mesh.patch_count(), mesh.patch_count() * QUAD_BYTES)?;
                let (patches, faces) = mesh.patches()?;
                whole.remade(
                    patches,
                    History { origins: whole.history.origins.with_indices(faces), ..whole.history.clone() },
                )
            }
        }
    }
}
