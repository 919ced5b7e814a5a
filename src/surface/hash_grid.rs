//! A hash grid that finds the points near a given one in constant time.

use super::vector::Point;

const NONE: u32 = u32::MAX;

/// Points, known by the order of their insertion, in cells that are wide beside the search radius.
pub(super) struct HashGrid {
    radius: f64,
    cells_per_length: f64,
    heads: Vec<u32>,
    next: Vec<u32>,
}

impl HashGrid {
    /// A grid for about `capacity` points, which is searched within the positive `radius`.
    pub fn new(capacity: usize, radius: f64) -> Self {
        let heads = vec![NONE; capacity.next_power_of_two()];
        Self { radius, cells_per_length: 1.0 / (16.0 * radius), heads, next: Vec::new() }
    }

    pub fn insert(&mut self, point: Point) {
        let bucket = self.bucket(self.cell(point, 0.0));
        self.next.push(self.heads[bucket]);
        self.heads[bucket] = self.next.len() as u32 - 1;
    }

    /// The first answer of `test`, which is offered every point within the radius and some others.
    pub fn find<T>(&self, point: Point, mut test: impl FnMut(usize) -> Option<T>) -> Option<T> {
        let (low, high) = (self.cell(point, -self.radius), self.cell(point, self.radius));
        for x in low[0]..=high[0] {
            for y in low[1]..=high[1] {
                for z in low[2]..=high[2] {
                    let mut index = self.heads[self.bucket([x, y, z])];
                    while index != NONE {
                        if let Some(found) = test(index as usize) {
                            return Some(found);
                        }
                        index = self.next[index as usize];
                    }
                }
            }
        }
        None
    }

    /// The cells are offset so that the coordinate planes, where many points lie, pass through their middles.
    fn cell(&self, point: Point, shift: f64) -> [i64; 3] {
        point.map(|x| ((x + shift) * self.cells_per_length + 0.5).floor() as i64)
    }

    fn bucket(&self, cell: [i64; 3]) -> usize {
        let mix = |hash: u64, x: i64| {
            let product = (hash ^ x as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            product ^ (product >> 32)
        };
        mix(cell.into_iter().fold(0, mix), 0) as usize & (self.heads.len() - 1)
    }
}
