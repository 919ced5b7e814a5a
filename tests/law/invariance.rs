//! What must not change a sample.

use crate::comparison::{Reference, case};
use crate::oracle::Patch;
use crate::program::{Run, sample};

fn bits(run: &Run) -> Vec<u64> {
    (0..run.fields.ncols()).flat_map(|k| run.fields.col_as_slice(k)).map(|value| value.to_bits()).collect()
}

#[test]
fn threads_change_no_bit() {
    let problems = [
        "sphere -j 4 -p 3 --beta 0.75 --kappa 5 -n 19 --tol 1e-4",
        "drilled-cube -j 3 -p 2 --beta 1.3 --kappa 0.01 --preconditioner bpx",
        "spindle.dat -j 6 -p 1 --kappa 3 --tol 1e-3 --preconditioner bpx-diag --noise sqrt",
        "cube -j 5 -p 1 --kappa 3 --tol 1e-3 --preconditioner bpx-ssor",
        "saddle.dat -j 7 -p 2 --beta 0.75 --kappa 10 --tol 1e-7",
        "spindle.dat -j 7 -p 1 --beta 1 --kappa 0.1 -n 16 --tol 1e-3",
        "ribbon.dat -j 5 -p 2 --beta 0.75 --kappa 2 -n 16 --tol 1e-4",
        "saddle.dat -j 8 -p 2 --beta 0.75 --kappa 10 --tol 1e-4 --preconditioner incomplete",
        "spindle.dat -j 6 -p 3 --beta 0.75 --kappa 0.1 --tol 1e-7 --preconditioner direct",
        "spindle.dat -j 6 -p 2 --beta 0.75 --kappa 2 -n 32 --preconditioner direct",
        "saddle.dat -j 7 -p 1 --beta 0.75 --kappa 1.2 --tol 3e-5 -n 32 --preconditioner direct",
        "book.dat -j 6 -p 2 --beta 0.75 --kappa 3 --boundary dirichlet --tol 1e-4 --preconditioner v-cycle",
        "cone.obj -j 4 -p 2 --beta 0.75 --kappa 3 --tol 1e-4 -n 32",
        "book.dat -j 6 -p 3 --kappa 3+x --sigma 2+y --anisotropy 3 --direction 1,1,1 --boundary dirichlet --noise-level 7 -n 3",
    ];
    for problem in problems {
        let [alone, others @ ..] = [1, 2, 3, 5].map(|threads| bits(&sample(&format!("{problem} --threads {threads}"))));
        assert!(others.iter().all(|other| *other == alone), "{problem}");
    }
}

#[test]
fn a_sample_depends_on_its_index_and_not_on_its_batch() {
    let ranges = [0..35, 15..18, 34..35, 1 << 32..(1 << 32) + 2, u64::MAX - 2..u64::MAX];
    Reference::stationary("book.dat -j 3 -p 2", 3.0).check_samples(ranges.map(|range| case(0.75, 1e-6).samples(range)));
}

#[test]
fn a_surface_that_is_scaled_and_moved_has_the_same_field() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("moved.dat");
    for (surface, kappa, beta) in [("sphere", 4.0, 0.75), ("islands.dat", 0.1, 1.6), ("drilled-cube", 3.0, 1.0)] {
        let rest = format!("-j 3 -p 2 --beta {beta} --sigma 2 --tol 1e-8 -n 2");
        let original = sample(&format!("{surface} --kappa {kappa} {rest}"));
        for scale in [1e-5, 3e7] {
            let offset = [300.0, -70.0, 20.0].map(|x| x * scale);
            std::fs::write(&path, Patch::text_of_moved(&original.space.patches, scale, offset)).unwrap();
            let moved = sample(&format!("{} --kappa {:e} {rest}", path.display(), kappa / scale));
            let distances = original.distances(&moved);
            assert!(distances.iter().all(|&distance| distance <= 2e-8), "{surface} times {scale}: {distances:?}");
        }
    }
}
