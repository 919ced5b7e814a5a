//! Starts MPI when a launcher asks for it, and ends all ranks together with one message.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::Communicator;
use super::link::Runtime;
use crate::{Error, Result};

/// Set by a launcher that MPI can talk to: Open MPI, PMIx (srun, PRRTE), PMI (srun, Hydra), MVAPICH, Cray.
const LAUNCHED: [&str; 6] =
    ["OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "MV2_COMM_WORLD_SIZE", "PALS_RANKID", "ALPS_APP_PE"];
/// The number of tasks, innermost launcher first. Slurm sets its variable in a step, and not in a batch shell.
const TASK_COUNTS: [&str; 4] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];
/// Set by a user whose tasks are meant to be independent programs.
const INDEPENDENT: &str = "ISOFIELD_NO_MPI";
/// How long a rank that has failed waits for the others to end as well, before it aborts them.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, PartialEq, Eq)]
enum Launch {
    Alone,
    Mpi { tasks: Option<usize> },
    Unconnected { tasks: usize },
}

impl Launch {
    fn detect(variable: impl Fn(&str) -> Option<String>) -> Self {
        let tasks = TASK_COUNTS.iter().find_map(|name| variable(name)?.parse::<usize>().ok());
        if variable(INDEPENDENT).is_some_and(|value| !value.is_empty() && value != "0") || tasks == Some(1) {
            Self::Alone
        } else if LAUNCHED.iter().any(|name| variable(name).is_some()) {
            Self::Mpi { tasks }
        } else {
            tasks.map_or(Self::Alone, |tasks| Self::Unconnected { tasks })
        }
    }
}

/// Runs `work` on this rank of the job, and returns the exit status that all ranks share.
///
/// An error or a panic on any rank goes to `report` on one rank. If the others do not end too, they are aborted.
pub(crate) fn run_on_all_ranks(work: impl FnOnce(&Communicator) -> Result<()>, report: impl Fn(&Error)) -> u8 {
    let finish = |result: Result<()>, speaks: bool| {
        let Err(error) = result else { return 0 };
        if speaks {
            report(&error);
        }
        exit_status(&error)
    };
    let variable = |name: &str| std::env::var(name).ok();
    let first_task = ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID"]
        .into_iter()
        .find_map(variable)
        .is_none_or(|rank| rank == "0");
    let refuse = |error: Error| {
        if !first_task {
            // The launcher ends all tasks when one fails, so leave the first one time to say why.
            std::thread::sleep(Duration::from_secs(1));
        }
        finish(Err(error), first_task)
    };
    let (runtime, tasks) = match Launch::detect(variable) {
        Launch::Alone => return finish(without_panics(|| work(&Communicator::solo())), true),
        Launch::Unconnected { tasks } => return refuse(unconnected(tasks)),
        Launch::Mpi { tasks } => match Runtime::start() {
            Ok(runtime) => (runtime, tasks),
            Err(error) => return refuse(error),
        },
    };
    let world = Communicator::solo().over(runtime.world());
    if let Some(tasks) = tasks.filter(|_| world.size() == 1) {
        return refuse(unconnected(tasks));
    }
    let result = without_panics(|| work(&world));
    match &result {
        Ok(()) | Err(Error::Stopped) => _ = runtime.meet(|| true),
        Err(error) if !others_end_too(&runtime, world.rank()) => {
            report(error);
            runtime.abort(exit_status(error));
        }
        Err(_) => {}
    }
    let status = finish(world.agree(result), world.rank() == 0);
    world.barrier();
    status
}

/// Waits, on a rank that has failed, for all others. Of several such ranks, the lowest gives up first.
fn others_end_too(runtime: &Runtime, rank: usize) -> bool {
    // The delay grows with the rank, so that few ranks send notices even when thousands have failed.
    let delay = Duration::from_secs_f64(1.0 + 0.15 * (1.0 + rank as f64).ln());
    let (start, mut notified) = (Instant::now(), false);
    runtime.meet(|| {
        if runtime.lower_rank_has_failed() {
            return start.elapsed() < 6 * PATIENCE;
        }
        if start.elapsed() > delay && !std::mem::replace(&mut notified, true) {
            runtime.notify_higher_ranks();
        }
        start.elapsed() < PATIENCE
    })
}

fn unconnected(tasks: usize) -> Error {
    Error::Input(format!(
        "started as one of {tasks} tasks that MPI cannot connect, which would all do the same work; use \
         `srun --mpi=pmix`, or the mpirun of the MPI that isofield was built with (or set {INDEPENDENT}=1 if \
         the tasks are meant to be independent)"
    ))
}

fn exit_status(error: &Error) -> u8 {
    match error {
        Error::Failed(_) => 1,
        Error::Input(_) => 2,
        Error::Stopped => 75,
    }
}

/// Turns the first panic of any thread into an error, so that it is reported once, like any other.
fn without_panics(work: impl FnOnce() -> Result<()>) -> Result<()> {
    static FIRST_PANIC: OnceLock<String> = OnceLock::new();
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|panic| _ = FIRST_PANIC.set(panic.to_string().replace('\n', " "))));
    }
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        let cause = FIRST_PANIC.get().map_or("a panic", String::as_str);
        Err(Error::Failed(format!("internal error, please report it with the command: {cause}")))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn detect(variables: &[(&str, &str)]) -> Launch {
        Launch::detect(|name| variables.iter().find(|(key, _)| *key == name).map(|(_, value)| value.to_string()))
    }

    #[test]
    fn mpi_starts_only_under_a_launcher_of_several_tasks() {
        assert_eq!(detect(&[]), Launch::Alone);
        assert_eq!(detect(&[("SLURM_NTASKS", "8"), ("SLURM_PROCID", "0")]), Launch::Alone);
        assert_eq!(detect(&[("OMPI_COMM_WORLD_SIZE", "1"), ("SLURM_STEP_NUM_TASKS", "2")]), Launch::Alone);
        assert_eq!(detect(&[("OMPI_COMM_WORLD_SIZE", "4")]), Launch::Mpi { tasks: Some(4) });
        assert_eq!(detect(&[("PMIX_RANK", "0"), ("SLURM_STEP_NUM_TASKS", "2")]), Launch::Mpi { tasks: Some(2) });
        assert_eq!(detect(&[("SLURM_STEP_NUM_TASKS", "2")]), Launch::Unconnected { tasks: 2 });
        assert_eq!(detect(&[("SLURM_STEP_NUM_TASKS", "2"), (INDEPENDENT, "1")]), Launch::Alone);
    }
}
