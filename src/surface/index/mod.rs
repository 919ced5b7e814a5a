//! Nearest points on a set of patches or curves.

mod boxes;
mod cell;

use super::message::Parsed;
use super::patch::Patch;
use super::vector::{Bounds, Point};
use super::watch;
pub(crate) use boxes::{BoxTree, Clearances, OrientedBox, frame};
use cell::Cell;
pub(crate) use cell::Location;

/// A search near a point ends after so many pieces, so that thousands of faces on one edge do not each meet all others.
const CROWD: usize = 64;

/// A search tree over patches, which each call is given again. A curve is a patch without width.
pub(super) struct Index {
    tree: BoxTree<Cell>,
    precision: f64,
}

impl Index {
    pub fn new(patches: &[Patch]) -> Parsed<Self> {
        // Few patches are divided finely. Many are small already, and must not multiply.
        let spans_of = |patch: &Patch| patch.spans(0).count() * patch.spans(1).count();
        let spans: usize = patches.iter().map(spans_of).sum();
        let depth = ((1 << 18) / spans.max(1)).clamp(4, 1 << 12).ilog2();
        let mut cells = Vec::new();
        for (index, patch) in patches.iter().enumerate() {
            watch::tick()?;
            let most = spans_of(patch) << depth;
            if cells.capacity() - cells.len() < most {
                let more = most + if index == 0 { spans } else { cells.len() / 4 };
                let bytes = (cells.len() + more) * size_of::<(OrientedBox, Cell)>();
                watch::require(&format!("an index of {} patches", patches.len()), bytes, "take fewer patches")?;
                cells.reserve_exact(more);
            }
            cell::divide(index, patch, depth, &mut cells);
        }
        let bounds = Bounds::of(patches.iter().flat_map(Patch::control_points));
        Ok(Self { tree: BoxTree::new(cells)?, precision: (1e-12 * bounds.diagonal()).max(bounds.rounding()) })
    }

    pub fn clearances(&self, patches: &[Patch], centre: Point) -> Clearances {
        self.tree.clearances(centre, |cell| cell.nearest(&patches[cell.patch], centre, self.precision).distance)
    }

    /// The nearest point within `radius` on the patches that `admit` lets pass.
    pub fn nearest(
        &self,
        patches: &[Patch],
        point: Point,
        radius: f64,
        admit: impl Fn(usize) -> bool,
    ) -> Option<Location> {
        self.nearest_with(None, patches, point, radius, admit)
    }

    /// The same, and quicker for a point near the centre of the `clearances`.
    pub fn nearest_with(
        &self,
        clearances: Option<&Clearances>,
        patches: &[Patch],
        point: Point,
        within: f64,
        admit: impl Fn(usize) -> bool,
    ) -> Option<Location> {
        let (mut best, mut radius, mut refused) = (None, within, 0);
        let visit = |cell: &Cell| {
            if admit(cell.patch) {
                let found = cell.nearest(&patches[cell.patch], point, self.precision);
                if found.distance <= radius {
                    (best, radius) = (Some(found), found.distance - self.precision);
                }
            } else {
                refused += 1;
            }
            if refused > 4 * CROWD { -1.0 } else { radius }
        };
        match clearances {
            Some(clearances) => self.tree.search_inside(clearances, point, within, visit),
            None => self.tree.search(point, within, visit),
        }
        best
    }

    /// The nearest point of each cell that comes within `radius`: a patch may appear more than once.
    pub fn within(&self, patches: &[Patch], point: Point, radius: f64) -> Vec<Location> {
        let mut all = Vec::new();
        self.tree.search(point, radius, |cell| {
            all.extend(
                Some(cell.nearest(&patches[cell.patch], point, self.precision))
                    .filter(|found| found.distance <= radius),
            );
            if all.len() > CROWD { -1.0 } else { radius }
        });
        all
    }

    /// Whether anything may come within `radius`.
    pub fn is_near(&self, point: Point, radius: f64) -> bool {
        let mut is_near = false;
        self.tree.search(point, radius, |_| {
            is_near = true;
            -1.0
        });
        is_near
    }
}
