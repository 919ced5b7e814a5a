//! What a mesh file or a table of points holds.

use super::boundary;
use super::element::{Element, Elements, Kind};
use crate::surface::message::{Parsed, name_some};
use crate::surface::vector::{MAX_COORDINATE, Point};
use crate::surface::watch;

/// A face has at most this many corners.
const MAX_CORNERS: usize = 4096;

/// All elements together name at most this many nodes: ten million triangles, or as many hexahedra.
const MAX_REFERENCES: [usize; 2] = [30_000_000, 80_000_000];

/// The most that finding the faces takes for a solid element, whose faces are sorted, and for a shell.
const SOLID_BYTES: usize = 320;
const SHELL_BYTES: usize = 80;

/// Nodes, elements and arrays, in the order of their file and neither welded nor mended.
#[derive(Debug, Clone, Default)]
pub(crate) struct Mesh {
    pub nodes: Vec<Point>,
    /// The file's own, in formats that have them.
    pub node_numbers: Option<Vec<u64>>,
    /// In degrees, as a table gave them.
    pub lat_lon: Option<Vec<[f64; 2]>>,
    /// A value for each node, or NaN where the file has none. The components of a vector are `NAME:0`, `NAME:1`, ….
    pub arrays: Vec<(String, Vec<f64>)>,
    /// What was left out, which a user should be told.
    pub warnings: Vec<String>,
    pub(in crate::surface) elements: Elements,
    /// The files that its own file names.
    pub(in crate::surface) included: Vec<std::path::PathBuf>,
}

impl Mesh {
    /// The shell and solid elements. Points and lines are left out.
    pub fn elements(&self) -> impl ExactSizeIterator<Item = Element<'_>> + Clone {
        self.elements.iter()
    }

    /// The shell elements, and then the boundary of the solid ones. A shell on a face of a solid only marks that face.
    pub fn faces(&self) -> Elements {
        if self.has_solids() { boundary::faces(&self.nodes, &self.elements) } else { self.elements.clone() }
    }

    /// Refuses a mesh whose [`Self::faces`], and a list of the corners of each, do not fit in memory.
    pub fn require_faces(&self) -> Parsed<()> {
        let each = if self.has_solids() { SOLID_BYTES } else { SHELL_BYTES };
        let bytes = self.elements.len() * each + 12 * self.elements.nodes.len() + 12 * self.nodes.len();
        watch::require(&format!("a mesh of {} elements", self.elements.len()), bytes, "coarsen it")
    }

    pub(in crate::surface) fn has_solids(&self) -> bool {
        self.elements.kinds.iter().any(|kind| kind.is_solid())
    }

    pub fn has_array(&self, name: &str) -> bool {
        self.array(Some(name)).is_ok()
    }

    /// The array of this name, in any case and with or without its unit in brackets, or else the only one.
    pub fn array(&self, name: Option<&str>) -> Result<&[f64], String> {
        let bare = |name: &str| name.split(['(', '[']).next().unwrap_or_default().trim().to_lowercase();
        let found = match name {
            None => self.arrays.first().filter(|_| self.arrays.len() == 1),
            Some(name) => (self.arrays.iter().find(|array| array.0 == name))
                .or_else(|| self.arrays.iter().find(|array| array.0.eq_ignore_ascii_case(name)))
                .or_else(|| self.arrays.iter().find(|array| bare(&array.0) == name.trim().to_lowercase())),
        };
        let names = || name_some(self.arrays.iter().map(|array| array.0.escape_debug().to_string()));
        found.map(|array| array.1.as_slice()).ok_or_else(|| match name {
            _ if self.arrays.is_empty() => "it has no column or array of numbers besides the coordinates".into(),
            None => format!("it has several columns or arrays, so name one as FILE:NAME: {}", names()),
            Some(name) => format!("it has no column or array `{name}`, only these: {}", names()),
        })
    }

    /// Adds an element, whose nodes are counted from 0 and may be read later.
    pub(in crate::surface) fn push(&mut self, kind: Kind, nodes: &[usize]) -> Parsed<()> {
        watch::tick()?;
        if nodes.len() > MAX_CORNERS || (nodes.is_empty() && kind == Kind::Polygon) {
            let number = self.elements.len() + 1;
            return Err(format!("face {number} has {} corners, but must have from 3 to {MAX_CORNERS}", nodes.len()));
        }
        if !kind.takes(nodes.len()) {
            return Err(format!("it has {} nodes, which no element of its type has", nodes.len()));
        }
        let is_polygon = matches!(kind, Kind::Triangle | Kind::Quad | Kind::Polygon) && self.elements.len() < 1 << 25;
        let most =
            MAX_REFERENCES[usize::from(!is_polygon || self.elements.kinds.first().is_some_and(|k| k.is_solid()))];
        if self.elements.nodes.len() + nodes.len() > most {
            return Err("the mesh is beyond the limit of 10 million triangles or hexahedra; coarsen it".into());
        }
        self.elements.push(kind, nodes.iter().map(|&node| u32::try_from(node).unwrap_or(u32::MAX)));
        Ok(())
    }

    pub(in crate::surface) fn push_face(&mut self, corners: &[usize]) -> Parsed<()> {
        self.push(Kind::polygon(corners.len()), corners)
    }

    /// Adds the triangles of a strip, all in the sense of the first. Repeated nodes only turn the strip.
    pub(in crate::surface) fn push_strip(&mut self, strip: &[usize]) -> Parsed<()> {
        let triangles = strip.windows(3).enumerate().map(|(k, run)| [run[k % 2], run[1 - k % 2], run[2]]);
        triangles.filter(|[a, b, c]| a != b && b != c && c != a).try_for_each(|corners| self.push_face(&corners))
    }

    /// Adds an array of `components` values for each node. One of another length is none.
    pub(in crate::surface) fn push_array(&mut self, name: &str, components: usize, values: &[f64]) {
        // More than a tensor's are a table of their own, such as a time series.
        if (1..=9).contains(&components) && values.len() == components * self.nodes.len() {
            for k in 0..components {
                let name = if components == 1 { name.to_owned() } else { format!("{name}:{k}") };
                self.arrays.push((name, values.iter().skip(k).step_by(components).copied().collect()));
            }
        }
    }

    /// Adds the means around each node of values on the file's cells; `cells` gives the cell of each element.
    pub(in crate::surface) fn push_cell_array(
        &mut self,
        name: &str,
        components: usize,
        values: &[f64],
        cells: &[usize],
    ) {
        if !(1..=9).contains(&components) || self.arrays.iter().any(|array| array.0 == name) {
            return;
        }
        let (mut sums, mut counts) = (vec![0.0; components * self.nodes.len()], vec![0.0; self.nodes.len()]);
        for (element, &cell) in self.elements.iter().zip(cells) {
            let Some(own) = values.chunks_exact(components).nth(cell) else { continue };
            for node in element.nodes.iter().map(|&node| node as usize).filter(|&node| node < self.nodes.len()) {
                sums[components * node..].iter_mut().zip(own).for_each(|(sum, value)| *sum += value);
                counts[node] += 1.0;
            }
        }
        sums.iter_mut().enumerate().for_each(|(index, sum)| *sum /= counts[index / components]);
        self.push_array(name, components, &sums);
    }

    /// Refuses an element that names a missing node, or one that is not finite. Unused nodes may be anything.
    pub(in crate::surface) fn checked(self) -> Parsed<Self> {
        for (index, element) in self.elements.iter().enumerate() {
            for node in element.nodes.iter().map(|&node| node as usize) {
                let Some(point) = self.nodes.get(node) else {
                    let (what, count) = (if element.kind.is_solid() { "element" } else { "face" }, self.nodes.len());
                    return Err(format!("{what} {} names a vertex beyond the {count} that the file has", index + 1));
                };
                if !point.iter().all(|x| x.abs() <= MAX_COORDINATE) {
                    let number = self.node_numbers.as_ref().map_or(node as u64 + 1, |numbers| numbers[node]);
                    return Err(format!("vertex {number} is not finite, or lies beyond {MAX_COORDINATE:e}"));
                }
            }
        }
        Ok(self)
    }
}
