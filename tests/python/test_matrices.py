import numpy as np
from program import run
from scipy.io import mmread
from scipy.linalg import eigh


def test_the_matrices_of_the_sphere_have_its_spectrum(tmp_path):
    run("info", "sphere", "-j", "2", "-p", "4", "--matrices", tmp_path / "out")
    mass, stiffness = (mmread(tmp_path / "out" / name).toarray() for name in ("M.mtx", "S.mtx"))
    assert abs(mass.sum() - 4 * np.pi) < 1e-6
    np.testing.assert_allclose(eigh(stiffness, mass, eigvals_only=True)[:9], [0] + 3 * [2] + 5 * [6], atol=1e-4)
