//! `isofield merge`

use std::path::PathBuf;

use clap::Args;

use super::console;
use super::progress::Progress;
use crate::output::ensemble::{Existing, merge};
use crate::parallel::Communicator;
use crate::units::counted;
use crate::{Error, Result};

const EXAMPLES: &str = "\
Example:
  isofield sample torus --seed 1 --first 0 -n 500 -o part-0.h5
  isofield sample torus --seed 1 --first 500 -n 500 -o part-1.h5
  isofield merge part-*.h5 -o torus.h5";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// Finished files with one model and one seed, and no sample in common. They are left as they are
    #[arg(value_name = "PART.h5", required = true)]
    parts: Vec<PathBuf>,
    /// The joined file
    #[arg(short, long, value_name = "FILE.h5")]
    output: PathBuf,
    /// Replace that file if it exists
    #[arg(long)]
    force: bool,
}

pub(super) fn run(Arguments { parts, output, force }: Arguments) -> Result<()> {
    let name = output.display();
    if output.exists() && !force {
        return Err(Error::Input(format!("{name} exists: add --force to replace it, or choose another name")));
    }
    let progress = Progress::start(&Communicator::solo());
    let merged = merge(&parts, &output, if force { Existing::Replace } else { Existing::Refuse }, &progress.monitor);
    drop(progress);
    if merged == Err(Error::Stopped) {
        console::note(format_args!("stopped before {name} was written: run the merge again"));
    }
    let indices = merged?;
    if let Some(pair) = indices.windows(2).find(|pair| pair[0] + 1 != pair[1]) {
        console::warn(format_args!("no part holds samples {} to {}: is one missing?", pair[0] + 1, pair[1] - 1));
    }
    let (samples, parts) = (counted(indices.len() as u64, "sample"), counted(parts.len() as u64, "part"));
    console::note(format_args!("merged {samples} from {parts} into {name}"));
    Ok(())
}
