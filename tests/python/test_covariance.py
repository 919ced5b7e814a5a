"""The example that compares an ensemble's covariance with the exact series."""

import subprocess
import sys
from pathlib import Path

import h5py
from program import run

EXAMPLE = Path(__file__).parents[2] / "examples" / "covariance.py"


def test_the_example_accepts_the_true_law_and_no_other(tmp_path: Path) -> None:
    file = tmp_path / "sphere.h5"
    run("sample sphere --nu 1.5 --range 1 --sigma 2 -j 4 -n 400 --tol 1e-3 --seed 1 -o", file)
    example = [sys.executable, str(EXAMPLE), str(file), str(tmp_path / "covariance.png")]
    subprocess.run(example, check=True)
    assert (tmp_path / "covariance.png").stat().st_size > 10_000

    with h5py.File(file, "r+") as ensemble:
        ensemble["samples/coefficients"][:] *= 1.1
    assert "disagrees" in subprocess.run(example, capture_output=True, text=True, check=False).stderr
