//! Which samples of an ensemble a command is about.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::{Error, Result};

/// Places in the seed's sequence, as in `0,3,10-19`. A range includes both ends.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct SampleList(Vec<RangeInclusive<u64>>);

impl FromStr for SampleList {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let range = |item: &str| {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            match (first.trim().parse(), last.trim().parse()) {
                (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
                _ => {
                    Err(Error::Input(format!("`{item}` is no sample and no rising range: write a list like 0,3,10-19")))
                }
            }
        };
        text.split(',').map(range).collect::<Result<_>>().map(Self)
    }
}

impl SampleList {
    /// The rows of these samples, in the list's order, in a file with the given `indices` and `done` flags.
    ///
    /// An error completes a sentence that starts with the file's name.
    pub(super) fn rows(&self, indices: &[u64], done: &[bool]) -> Result<Vec<usize>, String> {
        let mut unclaimed: HashMap<u64, usize> = indices.iter().copied().zip(0..).collect();
        let row = |sample: u64| match unclaimed.remove(&sample) {
            Some(row) if done[row] => Ok(row),
            Some(_) => Err(format!("has not finished sample {sample}: finish it with --resume, or leave it out")),
            None if indices.contains(&sample) => {
                Err(format!("has sample {sample} only once, but --samples repeats it"))
            }
            None => Err(format!("has no sample {sample}: its samples are {}", summary(indices))),
        };
        self.0.iter().cloned().flatten().map(row).collect()
    }
}

/// The first few runs of consecutive numbers, written as a list.
fn summary(indices: &[u64]) -> String {
    const SHOWN: usize = 6;
    let run = |(position, run): (usize, &[u64])| match run {
        _ if position == SHOWN => "…".into(),
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let runs = indices.chunk_by(|a, b| a.checked_add(1) == Some(*b));
    runs.take(SHOWN + 1).enumerate().map(run).collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(list: &str) -> Result<Vec<usize>, String> {
        list.parse::<SampleList>().unwrap().rows(&[10, 11, 12, 13, 20], &[true, true, true, false, true])
    }

    #[test]
    fn samples_are_named_by_their_place_in_the_sequence() {
        assert_eq!(rows("20, 10-12"), Ok(vec![4, 0, 1, 2]));
        assert!(rows("0").unwrap_err().ends_with("10-13,20"));
        assert!(rows("12-13").unwrap_err().contains("not finished sample 13"));
        assert!(rows("10-12,11").unwrap_err().contains("repeats"));
        assert!(rows("20-18446744073709551615").unwrap_err().contains("no sample 21"));
    }

    #[test]
    fn malformed_lists_are_refused() {
        for list in ["", "1,", "-1", "3-2", "1-2-3", "a", "1.5"] {
            assert!(list.parse::<SampleList>().is_err(), "{list}");
        }
    }
}
