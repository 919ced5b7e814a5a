//! Meshes whose elements name their nodes by the file's own numbers, in any order.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::text::Parsed;
use crate::surface::mesh::{Kind, Mesh};
use crate::surface::vector::Point;

#[derive(Default, Clone)]
pub(super) struct Numbered {
    pub nodes: Vec<Point>,
    node_numbers: Vec<u64>,
    places: HashMap<usize, usize>,
    /// Each element's kind and number, and where it ends in `references`.
    elements: Vec<(Kind, usize, usize)>,
    references: Vec<usize>,
}

impl Numbered {
    /// A node may be listed again, but not at another place.
    pub fn push_node(&mut self, number: usize, point: Point) -> Parsed<()> {
        match self.places.entry(number) {
            Entry::Occupied(place) if self.nodes[*place.get()] == point => {}
            Entry::Occupied(_) => return Err(format!("node {number} is defined twice, at different places")),
            Entry::Vacant(place) => {
                place.insert(self.nodes.len());
                self.nodes.push(point);
                self.node_numbers.push(number as u64);
            }
        }
        Ok(())
    }

    pub fn push_element(&mut self, number: usize, kind: Kind, nodes: impl IntoIterator<Item = usize>) {
        self.references.extend(nodes);
        self.elements.push((kind, number, self.references.len()));
    }

    pub fn place(&self, node: usize) -> Option<usize> {
        self.places.get(&node).copied()
    }

    pub fn element_numbers(&self) -> impl Iterator<Item = usize> {
        self.elements.iter().map(|element| element.1)
    }

    /// The most that [`Self::add_to`] adds to the growing vectors of a mesh.
    pub fn bytes(&self) -> usize {
        2 * (32 * self.nodes.len() + 4 * self.references.len() + 6 * self.elements.len())
    }

    /// Appends the nodes, each moved by `map`, and the elements.
    pub fn add_to(&self, mesh: &mut Mesh, map: impl Fn(Point) -> Point) -> Parsed<()> {
        let (first, mut start, mut nodes) = (mesh.nodes.len(), 0, Vec::new());
        mesh.nodes.extend(self.nodes.iter().copied().map(map));
        mesh.node_numbers.get_or_insert_default().extend(&self.node_numbers);
        for &(kind, number, end) in &self.elements {
            nodes.clear();
            for &node in &self.references[start..end] {
                let missing = || format!("element {number} names node {node}, which the file does not define");
                nodes.push(first + self.place(node).ok_or_else(missing)?);
            }
            mesh.push(kind, &nodes).map_err(|cause| format!("element {number}: {cause}"))?;
            start = end;
        }
        Ok(())
    }
}
