//! Joins finished parts of one ensemble into a new file.

use std::path::{Path, PathBuf};

use super::{Draft, Ensemble, Existing, LockedOutput, Store, Stored};
use crate::field::Sums;
use crate::monitor::Monitor;
use crate::space::Numbering;
use crate::spline::Uniform;
use crate::{Error, Result};

/// So many coefficients are copied at once.
const PIECE: usize = 1 << 20;

/// Writes the rows of `parts` to `output` in the order of their indices, which it returns.
///
/// The file appears only when it is whole.
pub(crate) fn merge(parts: &[PathBuf], output: &Path, existing: Existing, monitor: &Monitor) -> Result<Vec<u64>> {
    let first = Ensemble::open(&parts[0])?;
    let (header, surface, basis) = (&first.stored().header, first.surface(), first.splines());
    let [dofs, nodes] = [basis, Uniform::new(basis.level, 1)].map(|basis| Numbering::count(surface, basis));
    // Parts are opened one at a time, as a job array may have more of them than a process may have files.
    let open = |path: &PathBuf| {
        let part = Stored::open(path)?;
        check_part(&part, first.stored())?;
        part.check_shapes(dofs, nodes).map(|()| part)
    };
    let indices = distinct_indices(parts, open)?;

    let locked = LockedOutput::new(output, existing, parts)?;
    let needed = header.contents.bytes(surface, basis, indices.len() as u64) + header.surface.len() as u128;
    locked.check_room(needed, |_| "make room, or merge onto another disk".into())?;
    let draft = Draft::new(&locked, header, surface, basis, indices.iter().copied())?;
    let store = draft.store()?;
    store.write_maps(surface, basis, 0..surface.patch_count())?;
    let mut sums = Sums::zeros(if header.contents.moments { nodes as usize } else { 0 });
    let mut copied = 0;
    for path in parts {
        let part = open(path)?;
        let changed = |_| Error::Failed(format!("{} changed during the merge", path.display()));
        let rows = part.indices.iter().map(|index| indices.binary_search(index).map(|row| row as u64).map_err(changed));
        let rows = rows.collect::<Result<Vec<u64>>>()?;
        for (record, (name, _)) in header.contents.records.iter().enumerate() {
            store.write_record(record, &rows, &part.record(name)?)?;
        }
        for (from, &to) in rows.iter().enumerate() {
            copy_row(&part, from, &store, to, dofs as usize)?;
            copied += 1;
            monitor.count("merging", copied, indices.len() as u64);
            if monitor.is_stopped() {
                return Err(Error::Stopped);
            }
        }
        if let Some(checkpoint) = part.checkpoint()? {
            sums.add(&part.sums(checkpoint.slot)?);
        }
    }
    let (all, count) = (vec![1; indices.len()], indices.len() as u64);
    if header.contents.moments {
        let nodes = 0..nodes as usize;
        let nodes = std::slice::from_ref(&nodes);
        store.write_sums(0, nodes, &sums)?;
        store.write_included(0, &all)?;
        store.write_moments(nodes, &sums, count)?;
        store.write_count(count)?;
    }
    store.write_flags(&all)?;
    store.sync()?;
    draft.publish()?;
    Ok(indices)
}

fn check_part(part: &Stored, first: &Stored) -> Result<()> {
    let (name, rows) = (part.path.display(), part.done.len());
    if !part.header.record.holds_samples() {
        let command = part.header.record.command();
        return Err(Error::Input(format!("{name} holds the result of `{command}`, and only samples can be merged")));
    }
    let places = [first, part].map(|stored| format!("in {}", stored.path.display()));
    let differences = first.header.differences(&part.header, [&places[0], &places[1]]);
    if !differences.is_empty() {
        return Err(Error::Input(format!(
            "the parts are not of one ensemble: {}. Draw all parts with the same options and seed",
            differences.join("; ")
        )));
    }
    if part.rows_done() < rows {
        return Err(Error::Input(format!(
            "{name} is unfinished, with {} of {rows} samples done: finish it with --resume first",
            part.rows_done()
        )));
    }
    if part.checkpoint()?.is_some_and(|checkpoint| checkpoint.count() != rows as u64) {
        return Err(super::stored::damaged(&part.path, &"its moments leave out some of its rows"));
    }
    Ok(())
}

/// The indices of all parts, ascending.
fn distinct_indices(parts: &[PathBuf], open: impl Fn(&PathBuf) -> Result<Stored>) -> Result<Vec<u64>> {
    let mut rows = Vec::new();
    for (number, path) in parts.iter().enumerate() {
        rows.extend(open(path)?.indices.into_iter().map(|index| (index, number)));
    }
    rows.sort_unstable();
    match rows.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(&[(index, a), (_, b)]) => Err(Error::Input(format!(
            "{} and {} overlap: both hold sample {index}. Give each part its own --first, and name it once",
            parts[a].display(),
            parts[b].display()
        ))),
        _ => Ok(rows.into_iter().map(|(index, _)| index).collect()),
    }
}

fn copy_row(part: &Stored, from: usize, store: &Store, to: u64, dofs: usize) -> Result<()> {
    if part.header.contents.fields.is_some() {
        for start in (0..dofs).step_by(PIECE) {
            store.write_coefficients(to, start, &part.coefficients(from, start..dofs.min(start + PIECE))?)?;
        }
    }
    part.accuracy(from).map(|accuracy| store.write_accuracy(&[to], accuracy)).transpose()?;
    if !part.header.contents.probes.is_empty() {
        store.write_probes(to, &part.probes(from)?)?;
    }
    Ok(())
}
