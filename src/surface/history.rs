//! What was done to a surface on reading.

use super::message::name_some;

/// Which patch or face of the file each patch comes from.
#[derive(Default, Clone)]
pub(super) struct Origins {
    pub are_faces: bool,
    /// How many the file has.
    pub count: usize,
    indices: Vec<u32>,
    labels: Vec<String>,
}

impl Origins {
    pub fn patches(count: usize, labels: Vec<String>) -> Self {
        Self { are_faces: false, count, indices: (0..count as u32).collect(), labels }
    }

    pub fn faces(count: usize, indices: Vec<u32>) -> Self {
        Self { are_faces: true, count, indices, labels: Vec::new() }
    }

    /// Follows a cut, given the former patch of each piece.
    pub fn inherit(&mut self, parents: impl Iterator<Item = usize>) {
        self.indices = parents.map(|parent| self.indices[parent]).collect();
    }

    /// The same file, in patches that come from these faces.
    pub fn with_indices(&self, indices: Vec<u32>) -> Self {
        Self { are_faces: self.are_faces, count: self.count, indices, labels: self.labels.clone() }
    }

    /// How a user finds a patch in the file.
    pub fn name(&self, patch: usize) -> String {
        let index = self.indices[patch] as usize;
        let label = self.labels.get(index).map(|label| format!(" ({label})")).unwrap_or_default();
        format!("{} {}{label}", if self.are_faces { "face" } else { "patch" }, index + 1)
    }
}

/// How closely patches follow the CAD part from which they were made.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Approximation {
    pub faces: usize,
    pub patch_size: f64,
    /// The greatest distance from the patches of some thousands of points on the part.
    pub distance: f64,
    /// Relative to the part's own area.
    pub area_error: f64,
    /// Tells one part from another.
    pub digest: u64,
}

impl std::fmt::Display for Approximation {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { faces, patch_size, distance, area_error, digest } = self;
        write!(
            f,
            "approximates CAD: faces {faces} size {patch_size:e} distance {distance:e} area {area_error:e} digest {digest:x}"
        )
    }
}

impl Approximation {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let values: Vec<_> = text.strip_prefix("approximates CAD: ")?.split(' ').skip(1).step_by(2).collect();
        let [faces, size, distance, area, digest] = values[..] else { return None };
        Some(Self {
            faces: faces.parse().ok()?,
            patch_size: size.parse().ok()?,
            distance: distance.parse().ok()?,
            area_error: area.parse().ok()?,
            digest: u64::from_str_radix(digest, 16).ok()?,
        })
    }
}

/// What happened between the file and the patches.
#[derive(Default, Clone)]
pub(super) struct History {
    pub origins: Origins,
    pub unit: Option<String>,
    pub approximation: Option<Approximation>,
    pub kinks: usize,
    pub junctions: usize,
    pub welded_vertices: usize,
    pub dropped_faces: usize,
    pub warnings: Vec<String>,
    pub included: Vec<std::path::PathBuf>,
}

impl History {
    /// One warning for all the places, if there are any.
    pub fn warn(&mut self, what: &str, places: impl ExactSizeIterator<Item = String>) {
        if places.len() > 0 {
            self.warnings.push(format!("{what}: {}", name_some(places)));
        }
    }
}
