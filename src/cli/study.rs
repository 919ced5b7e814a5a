//! `isofield study`

use std::path::PathBuf;

use clap::Args;

use super::arguments::{SURFACE_HELP, choice};
use super::console;
use super::progress::Progress;
use super::surface::SurfaceArguments;
use crate::field::{Model, Options, Purpose};
use crate::output::picture::{Size, Up, View};
use crate::parallel::{Communicator, Resources};
use crate::solver::Preconditioner;
use crate::study::{Request, Study};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Studies:
  convergence     the L² error over the level for each degree, on the unit sphere
  preconditioner  the steps and the time of CG with each preconditioner
  sinc            the error of sinc quadrature over K, and of the rational method, on the unit sphere
  splitting       the plain against the improved splitting of β, on the unit sphere
  sqrt            the error of √M over the number of terms, by degree and by level
  fields          six fields from one noise

Each writes NAME.txt, NAME.csv and NAME.png, and by default takes a minute at most. One process does the work.

Examples:
  isofield study convergence --full -o results
  isofield study preconditioner torus -j 4 -p 2,3 --preconditioner bpx-ssor,bpx -o results
  isofield study fields drilled-cube --seed 7 -o results";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// The study
    #[arg(value_parser = choice::<Study>(Study::NAMES))]
    name: Study,
    #[arg(help = SURFACE_HELP, default_value = "sphere")]
    surface: PathBuf,
    /// The folder for the table, the CSV and the picture; it is made if need be
    #[arg(short, long, value_name = "FOLDER")]
    output: PathBuf,
    /// Replace the study's files if they exist
    #[arg(long)]
    force: bool,
    /// Go to the paper's sizes
    #[arg(long)]
    full: bool,
    /// The level, or the highest of several
    #[arg(short = 'j', long, value_name = "J")]
    level: Option<u32>,
    /// The degree, or several with commas between them
    #[arg(short = 'p', long, value_name = "P", value_delimiter = ',')]
    degree: Vec<usize>,
    /// For sinc and splitting: the greatest K
    #[arg(long, value_name = "K")]
    sinc_nodes: Option<usize>,
    /// For preconditioner: those to compare, with commas between them [default: all four]
    #[arg(long, value_delimiter = ',', value_parser = choice::<Preconditioner>(&Preconditioner::NAMES[1..]))]
    preconditioner: Vec<Preconditioner>,
    /// For sqrt and fields: the seed of the noise [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// For fields: the viewer's longitude and latitude in degrees
    #[arg(long, value_name = "AZIMUTH,ELEVATION", allow_hyphen_values = true)]
    view: Option<View>,
    /// For fields: the axis that points up, x, y or z [default: z]
    #[arg(long, value_name = "AXIS")]
    up: Option<Up>,
    /// For fields: the size of the sheet in pixels
    #[arg(long, value_name = "WIDTHxHEIGHT")]
    size: Option<Size>,
    /// The number of threads [default: the cores that the process may use]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    #[command(flatten)]
    geometry: SurfaceArguments,
}

impl Arguments {
    /// Refuses an option that belongs to another study.
    fn check(&self) -> Result<()> {
        let options: [(_, _, &[Study]); 6] = [
            ("--sinc-nodes", self.sinc_nodes.is_some(), &[Study::Sinc, Study::Splitting]),
            ("--preconditioner", !self.preconditioner.is_empty(), &[Study::Preconditioner]),
            ("--seed", self.seed.is_some(), &[Study::Root, Study::Fields]),
            ("--view", self.view.is_some(), &[Study::Fields]),
            ("--up", self.up.is_some(), &[Study::Fields]),
            ("--size", self.size.is_some(), &[Study::Fields]),
        ];
        match options.iter().find(|(_, is_given, studies)| *is_given && !studies.contains(&self.name)) {
            Some((option, ..)) => {
                Err(Error::Input(format!("{option} has no effect on `study {}`: leave it out", self.name)))
            }
            None => Ok(()),
        }
    }
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    arguments.check()?;
    let alone = Communicator::solo();
    let threads = arguments.threads.unwrap_or(usize::MAX).clamp(1, Resources::of(&alone, None).threads);
    _ = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global();
    // A study chooses its own levels, so the patches stay as they are.
    let (model, mut options) = (Model::default(), Options::default().level(0));
    let surface = arguments.geometry.open(
        &arguments.surface,
        (&|_| Ok(model.clone()), &Purpose::alone(1, &options)),
        &mut options,
        (&alone, &Progress::start(&alone).monitor),
        None,
    )?;
    let up = arguments.up.unwrap_or_default();
    let request = Request {
        view: arguments.view.map_or_else(|| View::suited_to(&surface, up), |view| View { up, ..view }),
        surface,
        full: arguments.full,
        level: arguments.level,
        degrees: arguments.degree,
        sinc_nodes: arguments.sinc_nodes,
        preconditioners: arguments.preconditioner,
        seed: arguments.seed.unwrap_or(1),
        size: arguments.size,
        resources: Resources::of(&alone, arguments.threads),
        progress: &|line| console::note(line),
    };
    let table = arguments.name.run(&request, &arguments.output, arguments.force)?;
    console::print(table.trim_end())?;
    console::note(format_args!(
        "wrote {}.txt, .csv and .png",
        arguments.output.join(arguments.name.to_string()).display()
    ));
    Ok(())
}
