//! Equivalence classes: of equal keys, and by union and find.

/// For each of so many items, the first with the same bucket and key. A bucket is below `buckets`, and most hold few
/// items.
pub(super) fn first_equals<K: Ord>(
    count: usize,
    buckets: usize,
    bucket: impl Fn(usize) -> u32,
    key: impl Fn(usize) -> K,
) -> Vec<u32> {
    let mut ends = vec![0; buckets + 1];
    (0..count).for_each(|item| ends[bucket(item) as usize + 1] += 1);
    (0..buckets).for_each(|k| ends[k + 1] += ends[k]);
    let mut items = vec![0; count];
    for item in 0..count {
        let end = &mut ends[bucket(item) as usize];
        items[*end] = item as u32;
        *end += 1;
    }
    let (mut firsts, mut keyed, mut start) = (vec![0; count], Vec::new(), 0);
    for &end in &ends[..buckets] {
        keyed.clear();
        keyed.extend(items[std::mem::replace(&mut start, end)..end].iter().map(|&item| (key(item as usize), item)));
        keyed.sort_unstable();
        for same in keyed.chunk_by(|a, b| a.0 == b.0) {
            same.iter().for_each(|(_, item)| firsts[*item as usize] = same[0].1);
        }
    }
    firsts
}

/// For each of so many sides, the first that has the same two `ends`, which are among so many `vertices`.
pub(super) fn first_sides(count: usize, vertices: usize, ends: impl Fn(usize) -> [u32; 2]) -> Vec<u32> {
    first_equals(count, vertices, |side| ends(side)[0].min(ends(side)[1]), |side| ends(side)[0].max(ends(side)[1]))
}

pub(super) struct Classes {
    parent: Vec<u32>,
}

impl Classes {
    pub fn new(count: usize) -> Self {
        Self { parent: (0..count as u32).collect() }
    }

    /// The least member of the class.
    pub fn root(&mut self, mut member: usize) -> usize {
        while self.parent[member] as usize != member {
            self.parent[member] = self.parent[self.parent[member] as usize];
            member = self.parent[member] as usize;
        }
        member
    }

    pub fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.parent[a.max(b)] = a.min(b) as u32;
    }

    /// The class of each member, numbered in order of first appearance, and the number of classes.
    pub fn into_numbers(self) -> (Vec<u32>, usize) {
        let (mut numbers, mut count) = (self.parent, 0);
        for member in 0..numbers.len() {
            // A parent precedes its child, so it has its number already.
            let parent = numbers[member] as usize;
            numbers[member] = if parent == member { count } else { numbers[parent] };
            count += u32::from(parent == member);
        }
        (numbers, count as usize)
    }
}
