//! The program below another one that mpirun has started.

use crate::common::{Folder, PROGRAM};
use crate::launch::mpirun;

/// Runs the script `draw.sh` on each rank, and then shows that MPI still works.
const SOLVER: &str = r#"
#include <mpi.h>
#include <stdlib.h>
int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int status = system("sh draw.sh");
    MPI_Barrier(MPI_COMM_WORLD);
    MPI_Finalize();
    return status != 0;
}
"#;

#[test]
fn below_a_rank_of_another_job_it_is_one_process_and_below_a_shell_a_rank() {
    let folder = Folder::default();
    folder.write("solver.c", SOLVER);
    folder.shell("${MPICC:-mpicc} solver.c -o solver").succeeds();
    for (parent, output, ranks) in [("./solver", "$$.h5", vec![1, 1]), ("sh draw.sh", "shared.h5", vec![2])] {
        folder.write("draw.sh", &format!("'{PROGRAM}' sample cube -j 1 -n 32 --json -o {output} || exit 1"));
        let printed = mpirun(&folder, &format!("-n 2 {parent}")).wait().succeeds().stdout;
        let summaries = serde_json::Deserializer::from_str(&printed).into_iter::<serde_json::Value>();
        assert_eq!(Vec::from_iter(summaries.map(|summary| summary.unwrap()["ranks"].clone())), ranks);
    }
}
