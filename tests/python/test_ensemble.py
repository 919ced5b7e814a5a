"""The ensemble file as h5py sees it, checked with SciPy's B-splines."""

import os
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
from program import run
from scipy.interpolate import BSpline


def collocation(file: h5py.File, parameters: np.ndarray) -> np.ndarray:
    degree, spans = int(file.attrs["degree"]), 2 ** int(file.attrs["level"])
    knots = np.r_[[0.0] * degree, np.linspace(0, 1, spans + 1), [1.0] * degree]
    return BSpline.design_matrix(parameters, knots, degree).toarray()


def test_the_layout_is_as_documented(ensemble: Path) -> None:
    with h5py.File(ensemble) as file:
        expected = {"format": "isofield-ensemble", "format_version": 1, "beta": 0.75, "kappa": 2.0, "level": 3}
        expected |= {"degree": 2, "seed": 1, "tol": 1e-6, "noise_version": 1, "boundary": "neumann"}
        assert {name: file.attrs[name] for name in expected} == expected
        coefficients, dof_map = file["samples/coefficients"], file["space/dof_map"][:]
        assert (coefficients.shape, coefficients.dtype) == ((5, 6 * 9**2 + 2), np.float64)
        assert dof_map.shape == (6, 10, 10)
        assert np.array_equal(np.unique(dof_map), np.arange(coefficients.shape[1]))
        assert (file["samples/index"].dtype, list(file["samples/index"])) == (np.uint64, [10, 11, 12, 13, 14])
        assert (file["samples/done"].dtype, list(file["samples/done"])) == (np.uint8, [1] * 5)
        assert file["surface"][:].tobytes().decode().count("PATCH") == 6
        assert np.allclose(np.linalg.norm(file["moments/points"], axis=1), 1, atol=1e-14)


def test_probes_and_moments_are_those_of_the_stored_splines(tmp_path: Path) -> None:
    points = np.c_[np.random.default_rng(1).random((9, 2)), np.zeros(9)]
    np.savetxt(tmp_path / "points.csv", points, delimiter=",", header="x,y,z", comments="")
    model = "sample square -j 3 -p 3 --beta 0.8 --kappa 5 -n 37 --seed 4 --moments --probes"
    run(model, tmp_path / "points.csv", "-o", tmp_path / "all.h5")
    run(model, tmp_path / "points.csv", "--no-fields", "-o", tmp_path / "bare.h5")
    with h5py.File(tmp_path / "all.h5") as file, h5py.File(tmp_path / "bare.h5") as bare:
        patch = file["samples/coefficients"][:][:, file["space/dof_map"][0]]

        def values(at: np.ndarray) -> np.ndarray:
            return np.einsum("sji,pi,pj->sp", patch, collocation(file, at[:, 0]), collocation(file, at[:, 1]))

        assert "coefficients" not in bare["samples"]
        for stored in (file, bare):
            nodes = stored["moments/points"][:]
            assert len(np.unique(nodes, axis=0)) == len(nodes) == 81
            assert np.array_equal(stored["probes/points"], points)
            np.testing.assert_allclose(stored["probes/values"], values(points), rtol=0, atol=1e-12)
            np.testing.assert_allclose(stored["moments/mean"], values(nodes).mean(axis=0), rtol=0, atol=1e-13)
            np.testing.assert_allclose(stored["moments/variance"], values(nodes).var(axis=0, ddof=1), rtol=1e-12)
            assert stored["moments/count"][()] == 37


def test_h5py_reads_finished_rows_while_a_job_writes(tmp_path: Path) -> None:
    path = tmp_path / "live.h5"
    arguments = ["sample", "sphere", "-j", "2", "-n", "100000", "--kappa", "1", "--threads", "1", "-o", path]
    with subprocess.Popen([os.environ["ISOFIELD"], *arguments], stderr=subprocess.DEVNULL) as job:
        try:
            seen = np.empty((0, 0))
            while len(seen) == 0:
                assert job.poll() is None
                time.sleep(0.01)
                if path.exists():
                    with h5py.File(path) as file:
                        seen = file["samples/coefficients"][: np.count_nonzero(file["samples/done"])]
        finally:
            job.send_signal(signal.SIGUSR1)
    assert job.returncode == 75
    with h5py.File(path) as file:
        assert np.array_equal(file["samples/coefficients"][: len(seen)], seen)
        assert np.all(seen != 0)
