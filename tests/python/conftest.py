"""Ensembles that the tests share. The program under test is named by the environment variable ISOFIELD."""

from pathlib import Path

import pytest
from program import run


@pytest.fixture(scope="session")
def ensemble(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Samples 10 to 14 on the sphere, with moments."""
    path = tmp_path_factory.mktemp("ensemble") / "sphere.h5"
    run("sample sphere -j 3 -p 2 --beta 0.75 --kappa 2 --first 10 -n 5 --seed 1 --moments -o", path)
    return path


@pytest.fixture(scope="session")
def harmonic(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The solution u = x + 2y + 3z on the sphere, to about 1e-5."""
    path = tmp_path_factory.mktemp("harmonic") / "harmonic.h5"
    run("solve sphere -j 4 -p 4 --beta 1 --kappa 1 --tol 1e-9 --rhs 3*(x+2*y+3*z) -o", path)
    return path
