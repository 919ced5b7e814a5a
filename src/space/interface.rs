//! Making the copies of interface coefficients agree.

use super::{FieldVector, InterfaceBuffer, LoadVector, Space, corner_index, side_indices};
use crate::simd::{Lanes, Real};
use crate::surface::{SIDE_CORNERS, Side};

/// Which copies of a shared coefficient take part.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Copies {
    All,
    First,
}

impl Space {
    pub fn interface_buffer<T: Real>(&self) -> InterfaceBuffer<T> {
        if self.subdomains.is_some() {
            InterfaceBuffer::default()
        } else {
            InterfaceBuffer::new(self.domain.skeleton(), self.n())
        }
    }

    /// Sums the patches' contributions in `interface`, and runs `overlap` while the messages travel.
    pub fn sum_interface<T: Real>(&self, interface: &mut InterfaceBuffer<T>, overlap: impl FnOnce()) {
        self.domain.skeleton().sum(&self.domain, interface, overlap);
    }

    /// Moves all parts of each shared entry to its first copy. The load stays the same, but parts no longer cancel.
    pub fn consolidate<T: Real>(&self, load: &mut LoadVector<T>, interface: &mut InterfaceBuffer<T>) {
        match &self.subdomains {
            Some(subdomains) => subdomains.borders.consolidate(&self.domain.ranks, load),
            None => self.combine_copies(load, interface, Copies::All, Copies::First),
        }
    }

    /// Gives all copies of each shared entry the sum of its parts.
    pub fn sum_copies<T: Real>(&self, data: &mut [Lanes<T>], interface: &mut InterfaceBuffer<T>) {
        self.combine_copies(data, interface, Copies::All, Copies::All);
    }

    /// Gives all copies the bits of the first, from which rounding may have parted them.
    pub fn synchronise<T: Real>(&self, field: &mut FieldVector<T>, interface: &mut InterfaceBuffer<T>) {
        self.combine_copies(field, interface, Copies::First, Copies::All);
    }

    fn combine_copies<T: Real>(
        &self,
        data: &mut [Lanes<T>],
        interface: &mut InterfaceBuffer<T>,
        read: Copies,
        written: Copies,
    ) {
        let (n, skeleton, threads) = (self.n(), self.domain.skeleton(), &self.domain.threads);
        let keep =
            |value: &Lanes<T>, copies, first| if copies == Copies::All || first { *value } else { Lanes::zero() };
        threads.each_chunk(interface.own(), 4 * (n - 1), |patch, boundary, _| {
            let values = self.of_patch(data, patch);
            let (sides, corners) = boundary.split_at_mut(4 * (n - 2));
            for (corner, part) in corners.iter_mut().enumerate() {
                *part = keep(&values[corner_index(n, corner)], read, skeleton.leads_vertex(patch, corner));
            }
            for side in 0..4 {
                for (k, index) in side_indices(n, side).enumerate() {
                    match skeleton.sides[patch][side] {
                        Side::Edge { edge, .. } => {
                            sides[side * (n - 2) + k] =
                                keep(&values[index], read, skeleton.leads_edge(patch, side, edge));
                        }
                        Side::Collapsed => corners[SIDE_CORNERS[side][0]] += &keep(&values[index], read, false),
                    }
                }
            }
        });
        self.sum_interface(interface, || ());
        threads.each_chunk(data, n * n, |patch, values, _| {
            let vertex = |corner: usize| &interface.vertices[skeleton.corners[patch][corner] as usize];
            for side in 0..4 {
                values[corner_index(n, side)] = keep(vertex(side), written, skeleton.leads_vertex(patch, side));
                for (k, index) in side_indices(n, side).enumerate() {
                    values[index] = match skeleton.sides[patch][side] {
                        Side::Edge { edge, reversed } => {
                            keep(interface.on_side(edge, reversed, k), written, skeleton.leads_edge(patch, side, edge))
                        }
                        Side::Collapsed => keep(vertex(SIDE_CORNERS[side][0]), written, false),
                    };
                }
            }
        });
    }
}
