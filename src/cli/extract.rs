//! What `eval` and `export` share: the choice of samples, and the way an output file is begun and ended.

use std::path::{Path, PathBuf};

use clap::Args;

use super::{console, signals};
use crate::field::Formula;
use crate::output::{Destination, SampleList, Source};
use crate::{Error, Result};

#[derive(Args)]
pub(super) struct Extraction {
    /// An ensemble file
    #[arg(value_name = "FILE.h5")]
    file: PathBuf,
    /// The file to write. Its extension picks the format
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    /// Samples by their place in the seed's sequence, such as 0,3,10-19 [default: all that are finished]
    #[arg(long, value_name = "LIST")]
    pub samples: Option<SampleList>,
    /// A formula in u, x, y and z to apply to every value, such as 'exp(u)'
    #[arg(long, value_name = "EXPR", value_parser = Formula::parse_transform, allow_hyphen_values = true)]
    transform: Option<Formula>,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
}

impl Extraction {
    /// The entry of `formats` for the output's extension.
    pub fn format<T: Copy>(&self, formats: &[(&str, T)]) -> Result<T> {
        let extension = self.output.extension().unwrap_or_default();
        formats.iter().find(|format| extension.eq_ignore_ascii_case(format.0)).map(|format| format.1).ok_or_else(|| {
            let known: Vec<_> = formats.iter().map(|format| format!(".{}", format.0)).collect();
            Error::Input(format!("{} names no format: end it in one of {}", self.output.display(), known.join(", ")))
        })
    }

    /// Opens both ends and runs `write`, which says what it wrote. The output may be neither the file nor `other_input`.
    pub fn run(
        &self,
        other_input: Option<&Path>,
        write: impl FnOnce(Source, Destination) -> Result<String>,
    ) -> Result<()> {
        let source = Source::open(&self.file, self.samples.as_ref(), self.transform.clone(), signals::stop_requested)?;
        let inputs: Vec<&Path> = other_input.into_iter().chain([self.file.as_path()]).collect();
        let destination = Destination::new(&self.output, self.force, &inputs)?;
        source.warnings.iter().for_each(console::warn);
        let (written, name) = (write(source, destination), self.output.display());
        match &written {
            Ok(what) => console::note(format_args!("wrote {what} to {name}")),
            Err(Error::Stopped) => console::note(format_args!("stopped before {name} was written: run this again")),
            Err(_) => {}
        }
        written.map(drop)
    }
}
