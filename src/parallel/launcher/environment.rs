//! Tells from the environment how this process was started.
//!
//! Slurm's variables are inherited: by what is typed in `srun --pty bash`, and by the jobs and steps that are started
//! from there. So they count only where they describe this very process.

use std::fs;

/// Launchers that may run inside a Slurm step, each as a variable that only it sets and the one with its number of
/// tasks: Open MPI, MVAPICH, Hydra (MPICH, Intel), Flux, and Cray's two.
const INNER_LAUNCHERS: [(&str, &str); 6] = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE"),
    ("MPI_LOCALNRANKS", "PMI_SIZE"),
    ("FLUX_JOB_SIZE", "FLUX_JOB_SIZE"),
    ("PALS_RANKID", "PMI_SIZE"),
    ("ALPS_APP_PE", "PMI_SIZE"),
];
/// The variables by which launchers tell one rank from all others.
const IDENTITY: [&str; 8] = [
    "PMIX_NAMESPACE",
    "PMIX_RANK",
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
    "SLURM_STEP_ID",
    "SLURM_PROCID",
];
const SHELLS: [&str; 8] = ["sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "fish"];
/// Set by a user whose tasks are meant to be independent programs.
pub(super) const INDEPENDENT: &str = "ISOFIELD_NO_MPI";

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Launch {
    Alone,
    Mpi { tasks: Option<usize> },
    Unconnected { tasks: usize },
}

impl Launch {
    pub fn detect() -> Self {
        match Self::from(variable, || is_below_a_shell_of_slurm().unwrap_or(false)) {
            Self::Mpi { .. } if is_below_a_rank() => Self::Alone,
            launch => launch,
        }
    }

    fn from(variable: impl Fn(&str) -> Option<String>, is_below_a_shell: impl Fn() -> bool) -> Self {
        let count = |name: &str| variable(name)?.parse::<usize>().ok();
        let (tasks, is_connected) = match INNER_LAUNCHERS.iter().find(|launcher| variable(launcher.0).is_some()) {
            Some((_, size)) => (count(size), true),
            None if is_below_a_shell() => return Self::Alone,
            None => {
                let tasks = count("SLURM_STEP_NUM_TASKS").or(count("PMI_SIZE"));
                let step = variable("SLURM_JOB_ID").zip(variable("SLURM_STEP_ID"));
                let is_of_this_step = |space: String| match (space.strip_prefix("slurm.pmix."), &step) {
                    (Some(named), Some((job, step))) => named == format!("{job}.{step}"),
                    _ => true,
                };
                let has_pmix =
                    variable("PMIX_RANK").is_some() && variable("PMIX_NAMESPACE").is_none_or(is_of_this_step);
                let has_pmi =
                    variable("PMI_RANK").is_some() && count("PMI_SIZE").is_none_or(|size| Some(size) == tasks);
                (tasks, has_pmix || has_pmi)
            }
        };
        match tasks {
            _ if variable(INDEPENDENT).is_some_and(|value| !value.is_empty() && value != "0") => Self::Alone,
            Some(1) => Self::Alone,
            _ if is_connected => Self::Mpi { tasks },
            _ => tasks.map_or(Self::Alone, |tasks| Self::Unconnected { tasks }),
        }
    }
}

/// Whether this is the first task, as far as the launcher tells.
pub(super) fn is_first_task() -> bool {
    let inner = INNER_LAUNCHERS.iter().any(|launcher| variable(launcher.0).is_some());
    let slurm = variable("SLURM_PROCID").filter(|_| !inner);
    let rank = slurm.or_else(|| ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"].into_iter().find_map(variable));
    rank.is_none_or(|rank| rank == "0")
}

/// The cores that Slurm gives each task, if it has started this one. Another launcher may give its ranks more.
pub(in crate::parallel) fn cores_from_slurm() -> Option<usize> {
    cores_per_task(variable)
}

fn cores_per_task(variable: impl Fn(&str) -> Option<String>) -> Option<usize> {
    let by_srun = variable("SLURM_STEP_NUM_TASKS").is_some()
        && INNER_LAUNCHERS.iter().all(|launcher| variable(launcher.0).is_none());
    variable("SLURM_CPUS_PER_TASK").filter(|_| by_srun)?.parse().ok()
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok()
}

/// Whether Slurm's task is a batch script or an interactive session, of which this process is one command. It is not
/// if the task is this program or a wrapper around it, as then the step's other tasks run it too.
fn is_below_a_shell_of_slurm() -> Option<bool> {
    let has_terminal = variable("SLURM_PTY_PORT").is_some();
    let Some(task) = variable("SLURM_TASK_PID") else { return Some(has_terminal) };
    let Some((parent, group)) = parent_and_group(&task) else {
        // A container hides the task.
        return Some(has_terminal && fs::File::open("/dev/tty").is_ok());
    };
    if arguments(&parent).is_some_and(|title| title.concat().trim_end().ends_with(".batch]")) {
        return Some(true);
    }
    let input = fs::read_link(format!("/proc/{task}/fd/0")).ok()?;
    if !has_terminal || !input.starts_with("/dev/pts") || task == std::process::id().to_string() {
        return Some(false);
    }
    let words = arguments(&task)?;
    let (program, rest) = words.split_first()?;
    let is_option = |word: &String| word.starts_with('-') && word != "-c";
    let is_bare_shell = SHELLS.contains(&program.rsplit(['/', '-']).next()?) && rest.iter().all(is_option);
    // Whatever else the session runs in, its job control gives each command a process group.
    Some(is_bare_shell || parent_and_group("self")?.1 != group)
}

/// Whether another MPI program is the rank that the variables describe, and has started this one, as by `system()`. A
/// rank can start MPI only once. A shell or another wrapper has the same variables, but no MPI library with a socket.
fn is_below_a_rank() -> bool {
    let has_our_variables = |process: &String| {
        let entries = words(&format!("/proc/{process}/environ")).unwrap_or_default();
        let value = |name: &str| entries.iter().find_map(|entry| entry.strip_prefix(name)?.strip_prefix('='));
        IDENTITY.iter().all(|name| value(name) == variable(name).as_deref())
    };
    let runs_mpi = |process: String| {
        let maps = fs::read(format!("/proc/{process}/maps")).unwrap_or_default();
        let files = fs::read_dir(format!("/proc/{process}/fd")).into_iter().flatten().flatten();
        let mut targets = files.filter_map(|file| fs::read_link(file.path()).ok());
        String::from_utf8_lossy(&maps).contains("/libmpi")
            && targets.any(|target| target.to_string_lossy().starts_with("socket:"))
    };
    let Some((parent, group)) = parent_and_group("self") else { return false };
    let ancestors = std::iter::successors(Some(parent), |process| Some(parent_and_group(process)?.0));
    // A command in the background has lost its parent, but is still in the rank's process group.
    let leader = Some(group).filter(|group| *group != std::process::id().to_string() && has_our_variables(group));
    ancestors.take_while(has_our_variables).chain(leader).any(runs_mpi)
}

fn parent_and_group(process: &str) -> Option<(String, String)> {
    let status = fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
    let mut after_state = status.rsplit_once(')')?.1.split_whitespace().skip(1).map(str::to_owned);
    after_state.next().zip(after_state.next())
}

fn arguments(process: &str) -> Option<Vec<String>> {
    words(&format!("/proc/{process}/cmdline"))
}

/// Of a file in which each ends with a zero byte.
fn words(path: &str) -> Option<Vec<String>> {
    let line = fs::read(path).ok()?;
    Some(String::from_utf8_lossy(&line).split('\0').filter(|word| !word.is_empty()).map(str::to_owned).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listed(variables: &str) -> impl Fn(&str) -> Option<String> {
        move |name| variables.split(' ').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')).map(str::to_owned)
    }

    fn detect(variables: &str, is_below_a_shell: bool) -> Launch {
        Launch::from(listed(variables), || is_below_a_shell)
    }

    #[test]
    fn slurm_caps_the_threads_of_its_own_tasks_only() {
        let step = "SLURM_CPUS_PER_TASK=2 SLURM_STEP_NUM_TASKS=4";
        assert_eq!(cores_per_task(listed(step)), Some(2));
        assert_eq!(cores_per_task(listed(&format!("{step} OMPI_COMM_WORLD_SIZE=2"))), None);
    }

    #[test]
    fn mpi_starts_only_under_a_launcher_of_several_tasks() {
        let detect = |variables| detect(variables, false);
        assert_eq!(detect(""), Launch::Alone);
        assert_eq!(detect("SLURM_NTASKS=8 SLURM_PROCID=0"), Launch::Alone);
        assert_eq!(detect("OMPI_COMM_WORLD_SIZE=1 SLURM_STEP_NUM_TASKS=2"), Launch::Alone);
        assert_eq!(detect("OMPI_COMM_WORLD_SIZE=4"), Launch::Mpi { tasks: Some(4) });
        assert_eq!(detect("PMI_RANK=0 PMI_SIZE=2"), Launch::Mpi { tasks: Some(2) });
        assert_eq!(detect("PMIX_RANK=0 SLURM_STEP_NUM_TASKS=2"), Launch::Mpi { tasks: Some(2) });
        assert_eq!(detect("SLURM_STEP_NUM_TASKS=2"), Launch::Unconnected { tasks: 2 });
        assert_eq!(detect("SLURM_STEP_NUM_TASKS=2 ISOFIELD_NO_MPI=1"), Launch::Alone);
    }

    #[test]
    fn variables_of_an_outer_step_do_not_count() {
        assert_eq!(detect("PMIX_RANK=0 SLURM_STEP_NUM_TASKS=2", true), Launch::Alone);
        assert_eq!(detect("OMPI_COMM_WORLD_SIZE=3 SLURM_STEP_NUM_TASKS=2", true), Launch::Mpi { tasks: Some(3) });
        let step = "SLURM_JOB_ID=7 SLURM_STEP_ID=1 SLURM_STEP_NUM_TASKS=4 PMI_RANK=0 PMI_SIZE=1 PMIX_RANK=0";
        let with = |space: &str| detect(&format!("{step} PMIX_NAMESPACE=slurm.pmix.{space}"), false);
        assert_eq!((with("7.1"), with("7.0")), (Launch::Mpi { tasks: Some(4) }, Launch::Unconnected { tasks: 4 }));
    }
}
