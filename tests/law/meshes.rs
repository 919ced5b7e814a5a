//! Whole triangles, and other small patches that are joined into subdomains.

use crate::accuracy::RHS;
use crate::comparison::{Reference, case};
use crate::mesh::bumpy;
use crate::modes::check_prior;
use crate::oracle::Medium;

/// Gives `check` the path of a bumpy mesh.
fn with_mesh(side: usize, is_mixed: bool, check: impl FnOnce(String)) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mesh.obj");
    std::fs::write(&path, bumpy(side, is_mixed)).unwrap();
    check(path.display().to_string());
}

fn check(reference: &Reference) {
    reference.check_samples([case(1.0, 1e-4).samples(0..18), case(0.75, 1e-4).samples(0..16), case(1.6, 1e-9)]);
    reference.check_solutions(RHS, [case(0.7, 1e-6)]);
}

#[test]
fn whole_faces_have_the_law_of_their_vertices() {
    for is_mixed in [false, true] {
        with_mesh(14, is_mixed, |mesh| {
            let reference = Reference::stationary(&format!("{mesh} --triangles whole"), 4.0);
            assert_eq!(reference.modes.vectors.nrows(), 15 * 15 + 3);
            check(&reference);
            let others = [case(0.75, 1e-6).noise_level(1), case(0.75, 1e-6).with("--preconditioner v-cycle")];
            reference.check_samples(others);
            check_prior(&reference, 1.25, 12, 1e-7);
        });
    }
}

#[test]
fn parameters_may_vary_on_whole_triangles() {
    with_mesh(12, false, |mesh| {
        let stretched =
            |medium: Medium| medium.sigma(|[_, y, _]| 1.0 + y * y).anisotropy(|[x, y, z]| (0.2 + x, [1.0 + y, x, z]));
        let options = format!("{mesh} --triangles whole --sigma 1+y*y --anisotropy 0.2+x --direction 1+y,x,z");
        check(&Reference::new(&format!("{options} --kappa 3"), stretched(Medium::new(|_| 3.0))));
        let varying = stretched(Medium::new(|[x, ..]| 2.0 + 3.0 * x)).dirichlet();
        check(&Reference::new(&format!("{options} --kappa 2+3*x --boundary dirichlet"), varying));
        let robin = Medium::new(|_| 5.0).robin(1.0);
        Reference::new(&format!("{mesh} --triangles whole --kappa 5 --boundary robin"), robin)
            .check_samples([case(0.75, 1e-8)]);
    });
}

#[test]
fn small_patches_of_any_kind_are_joined_rightly() {
    for (side, space) in [(6, "-j 0 -p 1"), (4, "-j 0 -p 2"), (4, "-j 1 -p 1"), (7, "--triangles whole -j 1 -p 2")] {
        with_mesh(side, true, |mesh| {
            check(&Reference::stationary(&format!("{mesh} {space}"), 0.3));
            let fixed = Medium::new(|_| 2.0).dirichlet();
            Reference::new(&format!("{mesh} {space} --kappa 2 --boundary dirichlet"), fixed)
                .check_samples([case(0.75, 1e-9)]);
        });
    }
}
