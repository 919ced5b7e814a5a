//! The command line: one file for each command, and a few for what they share.

mod allocator;
mod arguments;
mod console;
mod convert;
pub mod embedded;
mod eval;
mod export;
mod extract;
mod info;
mod merge;
mod model;
mod modes;
mod progress;
mod repeat;
mod running;
mod sample;
mod signals;
mod solve;
mod study;
mod surface;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

pub use self::allocator::Refusing;
use crate::parallel::{Communicator, run_on_all_ranks};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  isofield sample sphere --nu 0.5 --range 0.4 --sigma 1 --covariance-error 0.05 -n 16 -o sphere.h5
  isofield export sphere.h5 -o sphere.png
  isofield info part.stl -j 3
  mpirun -n 4 isofield sample torus -j 8 -n 1000 --seed 1 --resume -o torus.h5

Exit status: 0 done, 1 failed, 2 bad arguments or input, 75 stopped early (--resume will finish).";

/// Draws Whittle–Matérn Gaussian random fields on surfaces.
#[derive(Parser)]
#[command(name = "isofield", version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Draw random fields into an ensemble file
    Sample(sample::Arguments),
    /// Solve (κ² − Δ)^β u = f for a formula f
    Solve(solve::Arguments),
    /// Compute the Karhunen–Loève modes of a model into an ensemble file
    Modes(modes::Arguments),
    /// Describe a surface, a model on it, or an ensemble file
    Info(info::Arguments),
    /// Give the values of samples at your own points, as CSV or HDF5
    Eval(eval::Arguments),
    /// Write samples for ParaView, or as a picture
    Export(export::Arguments),
    /// Join finished parts of one ensemble
    Merge(merge::Arguments),
    /// Write any surface as GeoPDEs text, to fix its patches or to do without Gmsh
    Convert(convert::Arguments),
    /// Repeat an experiment of the paper, and set the results side by side
    Study(study::Arguments),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  isofield completions bash > ~/.local/share/bash-completion/completions/isofield"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// Those that do not end at once on a signal, as programs usually do.
    fn stops_in_order(&self) -> bool {
        !matches!(self, Self::Info(_) | Self::Study(_) | Self::Completions { .. })
    }

    fn run(self, world: &Communicator) -> Result<()> {
        match self {
            Self::Sample(arguments) => sample::run(arguments, world),
            Self::Solve(arguments) => solve::run(arguments, world),
            Self::Modes(arguments) => modes::run(arguments, world),
            Self::Info(arguments) => info::run(arguments, world),
            // The commands below are the work of one process.
            _ if world.rank() > 0 => Ok(()),
            Self::Eval(arguments) => eval::run(arguments),
            Self::Export(arguments) => export::run(arguments),
            Self::Merge(arguments) => merge::run(arguments),
            Self::Convert(arguments) => convert::run(arguments),
            Self::Study(arguments) => study::run(arguments),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "isofield", &mut script);
                console::print(String::from_utf8_lossy(&script).trim_end())
            }
        }
    }
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    crate::flags::use_flags();
    crate::memory::share_one_arena();
    let command = match Cli::try_parse() {
        Ok(Cli { command }) => Ok(command),
        Err(error) => match error.to_string().strip_prefix("error: ") {
            Some(message) => Err(Error::Input(message.trim_end().into())),
            None => {
                _ = error.print();
                return ExitCode::from(error.exit_code() as u8);
            }
        },
    };
    signals::survive_file_size_limit();
    if command.as_ref().is_ok_and(Command::stops_in_order) {
        signals::catch_stop_requests();
    }
    ExitCode::from(run_on_all_ranks(|world| command?.run(world), console::report))
}
