//! Makes the file of a run or takes up the old one, and opens it on the ranks that write.

use super::Run;
use crate::Result;
use crate::monitor::Monitor;
use crate::output::ensemble::{Draft, Lease, Offsets, Store};
use crate::parallel::Communicator;
use crate::solver::Preconditioner;

/// Opens the file on the first rank, and then on each other that `writes`, once that has proved it to be the same.
/// `None` on all ranks if the job has no output. Collective.
pub(super) fn open_store(
    run: &Run,
    all: &Communicator,
    writes: bool,
    chosen: Preconditioner,
    monitor: &Monitor,
) -> Result<Option<Option<Store>>> {
    let Some(path) = &run.job.output else { return Ok(None) };
    let (lease, start) = (|| Lease::new(path, run.token), &run.start);
    let copy = |locked| Draft::copy(locked, &start.kept, start.rows as usize, monitor)?.publish();
    let offsets = match start.offsets {
        Some(offsets) => offsets,
        None if start.stored_rows > 0 => shared(all, run.locked.as_ref().map(copy).transpose())?,
        None => create(run, all, &lease(), chosen)?,
    };
    let sign =
        |store: &Store, token| if all.size() > 1 { store.sign(token).and_then(|()| store.sync()) } else { Ok(()) };
    let open_first = |_| {
        let store = Store::open(lease(), offsets)?;
        store.reserve()?;
        sign(&store, run.token).map(|()| store)
    };
    let first = all.agree(run.locked.as_ref().map(open_first).transpose())?;
    let other = all.agree((writes && first.is_none()).then(|| Store::open_signed(lease(), offsets)).transpose());
    all.agree(first.iter().try_for_each(|store| sign(store, 0)))?;
    Ok(Some(first.or(other?)))
}

/// The first rank lays out a draft, and each rank writes the maps of its share of the patches into it.
fn create(run: &Run, all: &Communicator, lease: &Lease, chosen: Preconditioner) -> Result<Offsets> {
    let (surface, basis, is_shared) = (&run.job.problem.surface, run.job.problem.basis, all.size() > 1);
    let lay_out = |locked| {
        let indices = (0..run.start.rows as usize).map(|row| run.start.first + row as u64);
        let draft = Draft::new(locked, &run.job.header(run.start.seed, Some(chosen)), surface, basis, indices)?;
        is_shared.then(|| draft.store()?.sync()).transpose().map(|_| draft)
    };
    let draft = all.agree(run.locked.as_ref().map(lay_out).transpose())?;
    let offsets = shared(all, Ok(draft.as_ref().map(|draft| draft.offsets)))?;
    let [first, end] = [all.rank(), all.rank() + 1].map(|rank| rank * surface.patch_count() / all.size());
    let write = || {
        let store = Store::join_draft(lease, offsets)?;
        store.write_maps(surface, basis, first..end)?;
        if is_shared { store.sync() } else { Ok(()) }
    };
    all.agree(if first < end { write() } else { Ok(()) })?;
    all.agree(draft.map(Draft::publish).transpose()).map(|_| offsets)
}

/// The first rank's offsets, or its error.
fn shared(all: &Communicator, own: Result<Option<Offsets>>) -> Result<Offsets> {
    let mut offsets = Vec::from_iter(all.agree(own)?);
    all.broadcast(0, &mut offsets);
    Ok(offsets[0])
}
