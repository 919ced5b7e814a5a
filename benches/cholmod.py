"""Compares isofield with sparse Cholesky on the same matrices, on one core. Run it on an idle machine.

python benches/cholmod.py [--geometry FOLDER] [--turns N] [--high] [ROW ...]

Needs scipy, scikit-sparse 0.4 and an optimised BLAS. isofield's time is that of the whole process for 256 samples,
or on the high levels for 64 with incomplete factors.
CHOLMOD gets its factorisations, the noise and the output for free: its time is that of the triangular solves of 64
right-hand sides for one shift, times the number of shifts. The two take turns, and the best turn counts for each.
FOLDER has the public surfaces that docs/performance.md names; rows whose file is not there are left out. A ROW picks
the rows that start with it.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import statistics
import subprocess
import tempfile
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import mmread
from scipy.sparse import csc_matrix
from sksparse.cholmod import analyze
from workload import PROGRAM, Run, run

COLUMNS = 64
TOLERANCES = ("1e-4", "1e-6")
HIGH = "--beta 0.75 --preconditioner incomplete"


@dataclass(frozen=True)
class Row:
    surface: str
    space: str
    model: str = "--beta 0.75"
    in_mean: bool = True
    samples: int = 256

    def __str__(self) -> str:
        return f"{self.surface} {self.space} {self.model}".replace(f" {HIGH}", "").replace(" --beta 0.75", "")


ROWS = [
    Row("sphere", "-j 8 -p 3", "--beta 0.75 --kappa 10", in_mean=False),
    Row("sphere", "-j 7", "--beta 1", in_mean=False),
    Row("sphere", "-j 7"),
    Row("sphere", "-j 7 -p 1"),
    Row("sphere", "-j 7 -p 5"),
    Row("tesla_1_cell.dat", "-j 5"),
    Row("toy_boat.dat", "-j 6"),
    Row("david.dat", "-j 4"),
    Row("spot_quadrangulated.obj", "-j 2"),
    Row("egg.xml", "-j 6"),
    Row("stanford_bunny_low.stl", "-j 1"),
    Row("teapot.xml", "-j 5"),
    Row("geo_pacman.txt", "-j 7"),
    Row("square", "-j 8 --anisotropy 30 --direction 1,0.6,0"),
]
HIGH_LEVELS = [
    Row(surface, f"-j {level}", HIGH, in_mean=False, samples=64)
    for surface, level in [
        ("drilled-cube", 7),
        ("toy_boat.dat", 7),
        ("teapot.xml", 7),
        ("david.dat", 6),
        ("geo_pacman.txt", 9),
        ("sphere", 8),
    ]
]


def cholmod(surface: str, space: str) -> Callable[[], float]:
    """Factorises, and returns what times one solve for one right-hand side."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [PROGRAM, "info", surface, *space.split(), "--matrices", folder], check=True, capture_output=True
        )
        mass, stiffness = (csc_matrix(mmread(f"{folder}/{name}.mtx")) for name in "MS")
    matrix = 100 / mass.sum() * mass + stiffness
    factor = analyze(matrix, mode="supernodal", ordering_method="nesdis")
    factor.cholesky_inplace(matrix)
    loads = np.random.default_rng(1).standard_normal((COLUMNS, matrix.shape[0])).T
    return lambda: min(timeit.repeat(lambda: factor(loads), number=1, repeat=2)) / COLUMNS


def compare(row: Row, surface: str, turns: int) -> list[float]:
    """Prints one row, and returns its ratio for each tolerance."""
    solve, theirs = cholmod(surface, row.space), []
    tolerances = TOLERANCES if row.in_mean else TOLERANCES[:1]
    ours: dict[str, list[Run]] = {tol: [] for tol in tolerances}
    for _ in range(turns):
        for tol, runs in ours.items():
            theirs.append(solve())
            runs.append(run([surface, *f"{row.space} {row.model} --tol {tol} -n {row.samples} --threads 1".split()]))
    best = [min(runs, key=lambda own: own.seconds) for runs in ours.values()]
    ratios = [own.seconds / (row.samples * own.shifts * min(theirs)) for own in best]
    cells = [
        f"{own.preconditioner:10} {own.seconds / row.samples:6.3f} {own.nanoseconds:5.0f}"
        f" {own.nanoseconds / ratio:5.0f} {ratio:5.2f} {own.peak_bytes / 1e6:5.0f}"
        for own, ratio in zip(best, ratios, strict=True)
    ]
    print(f"{row!s:48} {best[0].dofs:7} | {' | '.join(cells)}", flush=True)
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", default=[""])
    parser.add_argument("--geometry", type=Path, default=Path())
    parser.add_argument("--turns", type=int, default=1)
    parser.add_argument("--high", action="store_true", help="the rows of the high levels, in place of the others")
    arguments = parser.parse_args()
    print("Seconds for a sample, ns for a coefficient and sample, CHOLMOD's ns, the ratio, and isofield's MB.")
    print(f"{'':48} {'dofs':>7} | " + " | ".join(f"tol {tol:6} {'s':>6}    ns  peer ratio    MB" for tol in TOLERANCES))
    counted = []
    rows = HIGH_LEVELS if arguments.high else ROWS
    for row in (row for row in rows if str(row).startswith(tuple(arguments.rows))):
        path = arguments.geometry / row.surface
        if path.suffix and not path.exists():
            print(f"{row!s:48} left out: {path} is not there")
            continue
        ratios = compare(row, str(path) if path.suffix else row.surface, arguments.turns)
        counted += [ratios] if row.in_mean or arguments.high else []
    for tol, column in zip(TOLERANCES, zip(*counted, strict=True), strict=False):
        mean = statistics.geometric_mean(column)
        print(f"tol {tol}, {len(column)} rows: geometric mean {mean:.2f}, worst {max(column):.2f}")


if __name__ == "__main__":
    main()
