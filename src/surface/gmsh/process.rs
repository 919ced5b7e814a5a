//! Runs Gmsh as a program. It is under the GPL, and is never linked.

use std::fs::File;
use std::io::{ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use crate::flags::spell;
use crate::monitor::Monitor;
use crate::{Error, Result};

/// All runs on one part may take this long, unless `ISOFIELD_GMSH_SECONDS` says otherwise.
const DEFAULT_SECONDS: f64 = 300.0;
const POLL: Duration = Duration::from_millis(20);

/// Debian's Gmsh starts MPI, and would take itself for a rank of the job that these variables describe.
const LAUNCHER_VARIABLES: [&str; 8] = ["OMPI_", "ORTE_", "PRTE_", "PMI", "SLURM_", "HYDRA_", "I_MPI_", "MPI_LOCAL"];

/// The program, a folder of its own, and the time that it has.
pub(super) struct Gmsh {
    program: PathBuf,
    folder: tempfile::TempDir,
    began: Instant,
    seconds: f64,
}

/// A process group that ends with this value. `gmsh` is often a script that starts the real program.
struct Group(Child);

impl Drop for Group {
    fn drop(&mut self) {
        if matches!(self.0.try_wait(), Ok(None)) {
            // SAFETY: the call takes no pointer, and the child is not yet reaped, so the group is still its own.
            unsafe { libc::kill(-(self.0.id() as i32), libc::SIGKILL) };
            _ = self.0.wait();
        }
    }
}

impl Gmsh {
    pub fn new() -> Result<Self> {
        let program =
            PathBuf::from(std::env::var_os("ISOFIELD_GMSH").filter(|name| !name.is_empty()).unwrap_or("gmsh".into()));
        // It starts in another folder.
        let program =
            if program.components().count() > 1 { std::path::absolute(&program).unwrap_or(program) } else { program };
        let seconds = match std::env::var("ISOFIELD_GMSH_SECONDS") {
            Ok(text) => text.trim().parse().ok().filter(|&seconds: &f64| seconds > 0.0).ok_or_else(|| {
                Error::Input(format!("ISOFIELD_GMSH_SECONDS must be a positive number, but is `{text}`"))
            })?,
            Err(_) => DEFAULT_SECONDS,
        };
        let folder = tempfile::Builder::new().prefix("isofield-gmsh-").tempdir().map_err(no_room)?;
        Ok(Self { program, folder, began: Instant::now(), seconds })
    }

    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        std::fs::write(self.path(name), text).map_err(no_room)
    }

    /// Reads and removes a file that a script wrote.
    pub fn take(&self, name: &str) -> Option<Vec<u8>> {
        let bytes = std::fs::read(self.path(name)).ok();
        _ = std::fs::remove_file(self.path(name));
        bytes
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs a script, and gives Gmsh's first complaint if it had one.
    pub fn run(&self, script: &str, monitor: &Monitor) -> Result<Option<String>> {
        self.write("cover.geo", script)?;
        let (log, mut group) = (self.path("log"), self.start()?);
        let status = loop {
            if let Some(status) =
                group.0.try_wait().map_err(|cause| Error::Failed(format!("Gmsh was lost: {cause}")))?
            {
                break status;
            }
            monitor.wait_for(format!(
                "Gmsh is covering the part with patches (time limit {} s){}",
                self.seconds,
                stage(&log)
            ));
            monitor.check()?;
            if self.began.elapsed().as_secs_f64() > self.seconds {
                return Err(Error::Failed(format!(
                    "Gmsh ran past the time limit of {} s. Give it longer with ISOFIELD_GMSH_SECONDS, raise \
                     {}, or export a mesh (STL) instead",
                    self.seconds,
                    spell("--patch-size")
                )));
            }
            std::thread::sleep(POLL);
        };
        Ok(complaint(&log, status))
    }

    fn start(&self) -> Result<Group> {
        let log = File::create(self.path("log")).map_err(no_room)?;
        let mut command = Command::new(&self.program);
        command.args(["cover.geo", "-"]).current_dir(self.folder.path()).process_group(0);
        command.stdin(Stdio::null()).stdout(log.try_clone().map_err(no_room)?).stderr(log);
        for (name, _) in std::env::vars_os() {
            if LAUNCHER_VARIABLES.iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
                command.env_remove(name);
            }
        }
        // A user's saved options must not change the patches.
        command.env("GMSH_HOME", self.folder.path()).env("OMPI_MCA_ess_singleton_isolated", "1");
        #[cfg(target_os = "linux")]
        // SAFETY: the closure makes one system call and allocates nothing, as is required after a fork.
        unsafe {
            command.pre_exec(|| {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                Ok(())
            });
        }
        command.spawn().map(Group).map_err(|cause| {
            let fault = if cause.kind() == ErrorKind::NotFound {
                "was not found".into()
            } else {
                format!("does not start ({cause})")
            };
            Error::Input(format!(
                "Gmsh is needed, but `{}` {fault}. Install it (`apt install gmsh`, or `pip install gmsh`), or name it \
                 in ISOFIELD_GMSH; or run `isofield convert` where there is one",
                self.program.display()
            ))
        })
    }
}

fn no_room(cause: std::io::Error) -> Error {
    Error::Failed(format!("Gmsh's temporary files cannot be written ({cause}); name a folder with room in TMPDIR"))
}

fn printable(line: &str) -> String {
    line.chars().filter(|c| !c.is_control()).take(200).collect()
}

/// What the end of the log says that Gmsh is doing.
fn stage(log: &Path) -> String {
    let mut tail = Vec::new();
    _ = File::open(log).and_then(|mut file| {
        _ = file.seek(SeekFrom::End(-1000));
        file.take(2000).read_to_end(&mut tail)
    });
    let tail = String::from_utf8_lossy(&tail);
    let last = tail.lines().filter_map(|line| line.strip_prefix("Info")?.split_once(": ")).next_back();
    last.map(|line| format!(": {}", printable(line.1))).unwrap_or_default()
}

fn complaint(log: &Path, status: ExitStatus) -> Option<String> {
    let mut bytes = Vec::new();
    _ = File::open(log).and_then(|file| file.take(1 << 26).read_to_end(&mut bytes));
    let text = String::from_utf8_lossy(&bytes);
    let error = text.lines().find_map(|line| Some(line.split_once("Error   : ")?.1));
    let last =
        || text.lines().rfind(|line| !line.trim().is_empty()).map(|line| format!(" after `{}`", printable(line)));
    error
        .map(printable)
        .or_else(|| (!status.success()).then(|| format!("it ended with {status}{}", last().unwrap_or_default())))
}
