"""Compares isofield with sparse Cholesky on the same matrices, on one core.

python benches/cholmod.py [SURFACE [LEVEL [DEGREE]]]

Needs scipy and scikit-sparse 0.4. CHOLMOD gets its factorisations, the noise and the output for free: its figure is the
triangular solves of 64 right-hand sides for one shift, times the number of shifts. The two take turns, and the best of
five counts for each.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import timeit

import numpy as np
from scipy.io import mmread
from scipy.sparse import csc_matrix
from sksparse.cholmod import analyze
from workload import PROGRAM, sample

TURNS = 5


def main(surface: str = "sphere", level: str = "8", degree: str = "3") -> None:
    space = f"-j {level} -p {degree}"
    runs = [sample(space, surface)]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [PROGRAM, "info", surface, *space.split(), "--matrices", folder], check=True, stdout=subprocess.DEVNULL
        )
        mass, stiffness = (csc_matrix(mmread(f"{folder}/{name}.mtx")) for name in "MS")
    matrix = 100 * mass + stiffness
    factor = analyze(matrix, mode="supernodal", ordering_method="nesdis")
    factorising = timeit.timeit(lambda: factor.cholesky_inplace(matrix), number=1)
    loads = np.random.default_rng(1).standard_normal((runs[0].samples, runs[0].dofs)).T
    solves = []
    for _ in range(TURNS):
        solves.append(timeit.timeit(lambda: factor(loads), number=1))
        runs.append(sample(space, surface))
    ours, solving = min(runs[1:], key=lambda run: run.seconds), min(solves)
    theirs = 1e9 * ours.shifts * solving / loads.size

    print(f"{surface} {space}: {ours.dofs:,} coefficients, {ours.shifts} shifts; times for each coefficient and sample")
    print(f"isofield, the whole process: {ours.nanoseconds:5.0f} ns, {ours.peak_bytes / 1e9:.2f} GB")
    print(
        f"CHOLMOD, the solves alone:   {theirs:5.0f} ns, {8e-9 * ours.shifts * factor.L().nnz:.2f} GB of factors,"
        f" after {ours.shifts * factorising:.1f} s of factorising"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
