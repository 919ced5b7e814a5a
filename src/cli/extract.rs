//! What `eval` and `export` share: the choice of samples, and the way an output file is begun and ended.

use std::path::{Path, PathBuf};

use clap::Args;

use super::{console, signals};
use crate::field::Formula;
use crate::output::ensemble::Stored;
use crate::output::records::Records;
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
    /// The threads to use [default: the cores that the process may use]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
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

    pub fn open(&self) -> Result<Source> {
        if let Some(threads) = self.threads {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global();
            pool.map_err(|error| Error::Failed(format!("cannot start {threads} threads: {error}")))?;
        }
        let source = Source::open(&self.file, self.samples.as_ref(), self.transform.clone(), signals::stop_requested)?;
        source.warnings.iter().for_each(console::warn);
        Ok(source)
    }

    /// The named records of the chosen samples, or all that the file has.
    pub fn records(&self, names: &[String]) -> Result<Records> {
        if self.transform.is_some() {
            return Err(Error::Input("records are written as they are stored: leave out --transform".into()));
        }
        let source = Source::of_any_rows(&self.file, self.samples.as_ref(), None, signals::stop_requested)?;
        source.warnings.iter().for_each(console::warn);
        let all = Vec::from_iter(source.ensemble.records().iter().map(|record| record.0.clone()));
        if all.is_empty() {
            return Err(Error::Input(format!(
                "{} has no records: draw the samples with --record, or take values at points with `eval`",
                self.file.display()
            )));
        }
        Records::read(&source.ensemble, if names.is_empty() { &all } else { names }, &source.rows)
    }

    /// Whether records are all that the file can show.
    pub fn has_only_records(&self) -> bool {
        let contents = Stored::open(&self.file).map(|stored| stored.header.contents);
        contents.is_ok_and(|contents| contents.fields.is_none() && !contents.moments && !contents.records.is_empty())
    }

    /// Runs `write`, which says what it wrote. The `output` may be neither the ensemble nor `other_input`.
    pub fn write(
        &self,
        output: &Path,
        other_input: Option<&Path>,
        write: impl FnOnce(Destination) -> Result<String>,
    ) -> Result<()> {
        let inputs: Vec<&Path> = other_input.into_iter().chain([self.file.as_path()]).collect();
        let (written, name) = (write(Destination::new(output, self.force, &inputs)?), output.display());
        match &written {
            Ok(what) => console::note(format_args!("wrote {what} to {name}")),
            Err(Error::Stopped) => console::note(format_args!("stopped before {name} was written: run this again")),
            Err(_) => {}
        }
        written.map(drop)
    }
}
