//! One rank's share of the surface, and the splines of one level on it.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::skeleton::Skeleton;
use super::subdomain::{Outline, Subdomains};
use crate::monitor::Monitor;
use crate::parallel::{Communicator, Decomposition, Threads, Worker};
use crate::simd::{Isa, MemoryPool};
use crate::spline::Uniform;
use crate::surface::{Bisection, Patch, Side, Surface};
use crate::{Error, Result};

/// Inner products are rounded once for so many rows of a patch, and summed exactly from there. Strips start at
/// multiples of it, so the number of threads changes no bit.
const SUM_ROWS: usize = 16;
/// A pass asks the caller whether to stop once in so many coefficients or points.
const POLLED: usize = 1 << 16;

/// What all levels share: this rank's patches, their neighbours, and the means to work on them.
pub(crate) struct Domain {
    pub surface: Surface,
    pub ranks: Communicator,
    /// The ranks with the same patches, which share the shifts.
    pub sharers: Communicator,
    pub threads: Threads,
    pub monitor: Monitor,
    pub isa: Isa,
    pub pool: MemoryPool,
    /// This rank's patches, ascending. A position in this list is a local index.
    pub patches: Vec<usize>,
    /// The rank of every patch.
    pub owners: Vec<u32>,
    pub bisection: Arc<Bisection>,
    pub fixed: Fixed,
    /// Which vertices of the whole surface are held at zero.
    fixed_vertices: Vec<bool>,
    /// Subdomains do without it.
    skeleton: OnceLock<Skeleton>,
}

/// The coefficients that a Dirichlet condition holds at zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fixed {
    Nothing,
    FreeEdges,
}

impl Domain {
    pub fn new(
        surface: &Surface,
        decomposition: &Decomposition,
        fixed: Fixed,
        threads: usize,
        isa: Isa,
        monitor: &Monitor,
    ) -> Result<Arc<Self>> {
        let rank = decomposition.field.rank();
        let patches: Vec<usize> =
            (0..decomposition.owners.len()).filter(|&patch| decomposition.owners[patch] as usize == rank).collect();
        let (topology, mut fixed_vertices) = (surface.topology(), vec![false; surface.topology().vertex_count]);
        for edge in topology.edges.iter().filter(|edge| fixed == Fixed::FreeEdges && edge.sides == 1) {
            edge.ends.iter().for_each(|&vertex| fixed_vertices[vertex as usize] = true);
        }
        Ok(Arc::new(Self {
            surface: surface.clone(),
            bisection: Arc::clone(surface.bisection(monitor)?),
            ranks: decomposition.field.clone(),
            sharers: decomposition.shifts.clone(),
            threads: Threads::new(threads)?,
            monitor: monitor.clone(),
            isa,
            pool: MemoryPool::default(),
            fixed,
            fixed_vertices,
            skeleton: OnceLock::new(),
            patches,
            owners: decomposition.owners.clone(),
        }))
    }

    pub fn patch(&self, local: usize) -> &Patch {
        &self.surface.patches()[self.patches[local]]
    }

    /// The numbers on the surface of the patches of a subdomain.
    pub fn patches_of(&self, outline: &Outline) -> &[u32] {
        &self.bisection.order[outline.branch.places.clone()]
    }

    /// Which sides of a local patch meet no other.
    pub fn free_sides(&self, local: usize) -> [bool; 4] {
        self.free_sides_of(self.patches[local])
    }

    /// As [`Self::free_sides`], for any patch of the surface.
    pub fn free_sides_of(&self, patch: usize) -> [bool; 4] {
        let topology = self.surface.topology();
        topology.sides[patch]
            .map(|side| matches!(side, Side::Edge { edge, .. } if topology.edges[edge as usize].sides == 1))
    }

    pub fn skeleton(&self) -> &Skeleton {
        self.skeleton.get_or_init(|| Skeleton::new(self))
    }

    /// Whether an edge or a vertex is held at zero. The edges are numbered first.
    #[inline]
    pub fn is_fixed(&self, entity: usize) -> bool {
        let edges = &self.surface.topology().edges;
        self.has_fixed()
            && edges.get(entity).map_or_else(|| self.fixed_vertices[entity - edges.len()], |edge| edge.sides == 1)
    }

    /// The coefficients of an edge or a vertex, where a patch has `n` along a side.
    pub fn entity_size(&self, entity: usize, n: usize) -> usize {
        if entity < self.surface.topology().edges.len() { n - 2 } else { 1 }
    }

    pub fn has_fixed(&self) -> bool {
        self.fixed != Fixed::Nothing
    }

    /// Whether a pass may leave out its item `index`, of so many coefficients or points, because the call is to stop.
    /// What the pass gives is then void, so nothing may be kept or concluded from it before [`Self::check`].
    pub fn skips(&self, index: usize, size: usize) -> bool {
        if (index + 1) * size / POLLED > index * size / POLLED {
            self.monitor.is_stopped()
        } else {
            self.monitor.was_stopped()
        }
    }

    /// Ends the call on all ranks of the field if any is to stop. Collective over those.
    pub fn check(&self) -> Result<()> {
        self.monitor.do_duty();
        if self.ranks.any(self.monitor.is_stopped()) { Err(Error::Stopped) } else { Ok(()) }
    }

    /// The `result` of passes that were whole, or the same error on the sharers too. Collective over all these ranks.
    pub fn confirm<T>(&self, result: Result<T>) -> Result<T> {
        self.sharers.agree(self.check().and(result))
    }
}

/// The splines of one level on this rank's patches. Each patch keeps all its `n × n` coefficients, u running fastest,
/// unless there are subdomains. Strips, interfaces and transfers are for spaces without those.
#[derive(Clone)]
pub(crate) struct Space {
    pub domain: Arc<Domain>,
    pub basis: Uniform,
    pub subdomains: Option<Arc<Subdomains>>,
}

/// Some rows of one local patch: the unit of work of a thread.
#[derive(Debug, Clone)]
pub(crate) struct Strip {
    pub patch: usize,
    pub rows: Range<usize>,
}

impl Strip {
    /// The rows of elements on which the strip's functions do not vanish.
    pub fn elements(&self, basis: Uniform) -> Range<usize> {
        self.rows.start.saturating_sub(basis.degree)..self.rows.end.min(basis.spans())
    }

    /// Whether a partial inner product ends with `row`.
    #[inline]
    pub fn ends_sum(&self, row: usize) -> bool {
        (row + 1).is_multiple_of(SUM_ROWS) || row + 1 == self.rows.end
    }
}

impl Space {
    pub fn new(domain: &Arc<Domain>, basis: Uniform) -> Self {
        Self { domain: Arc::clone(domain), basis, subdomains: None }
    }

    /// The coefficients along a side of a patch.
    pub fn n(&self) -> usize {
        self.basis.size()
    }

    /// The coefficients that this rank keeps, those on interfaces counted once for each part.
    pub fn stored(&self) -> usize {
        self.part_count().checked_sub(1).map_or(0, |last| self.part(last).end)
    }

    /// The `n²` entries of `data` that belong to a local patch.
    #[inline]
    pub fn of_patch<'a, X>(&self, data: &'a [X], patch: usize) -> &'a [X] {
        &data[patch * self.n() * self.n()..][..self.n() * self.n()]
    }

    /// How many rows a task should take: whole patches, unless that would leave threads idle.
    pub fn strip_rows(&self) -> usize {
        let (patches, threads) = (self.domain.patches.len(), self.domain.threads.sharing(self.stored()));
        if patches.is_multiple_of(threads) || patches >= 10 * threads {
            return self.n();
        }
        let pieces = (1..threads).find(|pieces| (patches * pieces).is_multiple_of(threads)).unwrap_or(threads);
        self.n().div_ceil(pieces).next_multiple_of(SUM_ROWS).min(self.n())
    }

    /// Runs `task` in parallel on strips that cover `data`, which has the same number of entries for each coefficient.
    pub fn each_strip<X: Send>(&self, data: &mut [X], task: impl Fn(Strip, &mut [X], &mut Worker) + Sync) {
        debug_assert!(self.subdomains.is_none());
        let (n, rows, threads) = (self.n(), self.strip_rows(), &self.domain.threads);
        let Some(row) = data.len().checked_div(self.domain.patches.len() * n) else { return };
        let run = |strip: Strip, data: &mut [X], worker: &mut Worker| {
            if !self.domain.skips(strip.patch, n * n) {
                task(strip, data, worker);
            }
        };
        if rows >= n {
            return threads
                .each_chunk(data, n * row, |patch, data, worker| run(Strip { patch, rows: 0..n }, data, worker));
        }
        let strips = data.chunks_mut(n * row).enumerate().flat_map(|(patch, data)| {
            let strip = move |index: usize| Strip { patch, rows: index * rows..n.min((index + 1) * rows) };
            data.chunks_mut(rows * row).enumerate().map(move |(index, data)| (strip(index), data))
        });
        threads.each(self.stored(), strips, |(strip, data), worker| run(strip, data, worker));
    }

    /// Runs `task` on the runs of rows over which an inner product is rounded once.
    pub fn read_runs(&self, task: impl Fn(Range<usize>, &mut Worker) + Sync) {
        if self.subdomains.is_some() {
            return self.read_parts(|part, worker| task(self.part(part), worker));
        }
        self.read_strips(|Strip { patch, rows }, worker| {
            let start = |row: usize| (patch * self.n() + row.min(rows.end)) * self.n();
            rows.clone().step_by(SUM_ROWS).for_each(|row| task(start(row)..start(row + SUM_ROWS), worker));
        });
    }

    /// Runs `task`, which writes nothing but sums, on strips that cover the space.
    pub fn read_strips(&self, task: impl Fn(Strip, &mut Worker) + Sync) {
        self.each_strip(&mut vec![(); self.stored()], |strip, _, worker| task(strip, worker));
    }
}
