//! How a long call tells its progress, and is stopped.

/// Gets the share of the work that is done, in every step. Returning true on any rank stops all.
pub(crate) type Watch<'a> = &'a mut dyn FnMut(f64) -> bool;

/// `watch` for the part `index` of `count` equal parts of its work.
pub(super) fn part(watch: Watch<'_>, index: usize, count: usize) -> impl FnMut(f64) -> bool {
    move |share| watch((index as f64 + share) / count as f64)
}
