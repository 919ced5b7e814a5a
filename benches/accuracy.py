"""Checks --tol at scale: samples at 1e-4 and 1e-6 against the same at 1e-9, as a whole and in the finest octave.

python benches/accuracy.py [LEVEL [SAMPLES]]

Norms are those of L² on the parameter squares. The finest octave is what the next coarser level cannot represent.
Beside it stands its floor: what rounding both results to doubles causes there, which no solver can avoid.
"""

import subprocess
import sys
import tempfile

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline
from scipy.linalg import cholesky, qr
from workload import PROGRAM

DEGREE = 3
Array = NDArray[np.float64]


def orthonormal_frames(level: int) -> tuple[Array, Array]:
    """The map from coefficients on a line to an orthonormal basis, and the coarser level's part of that basis."""
    nodes, weights = np.polynomial.legendre.leggauss(DEGREE + 1)
    points = ((np.arange(2**level)[:, None] + (nodes + 1) / 2) / 2**level).ravel()
    roots = np.sqrt(np.tile(weights, 2**level))[:, None]

    def basis(spans: int) -> Array:
        knots = np.clip(np.arange(-DEGREE, spans + DEGREE + 1) / spans, 0, 1)
        return np.asarray(roots * BSpline.design_matrix(points, knots, DEGREE).toarray(), dtype=np.float64)

    fine = basis(2**level)
    frame = cholesky(fine.T @ fine)
    return frame, qr(np.linalg.solve(frame.T, fine.T @ basis(2 ** (level - 1))), mode="economic")[0]


def norms(patches: Array, frame: Array, coarse: Array) -> Array:
    whole = frame @ patches @ frame.T
    finest = whole - coarse @ (coarse.T @ whole @ coarse) @ coarse.T
    return np.array([np.linalg.norm(whole), np.linalg.norm(finest)])


def draw(options: str, folder: str) -> Array:
    """The coefficients [sample, patch, n, n]."""
    command = f"sample sphere -p {DEGREE} --seed 1 --force -o {folder}/fields.h5 {options}"
    subprocess.run([PROGRAM, *command.split()], check=True, capture_output=True)
    with h5py.File(f"{folder}/fields.h5") as file:
        return np.asarray(file["samples/coefficients"][:][:, file["space/dof_map"][:]], dtype=np.float64)


def main(level: int = 9, samples: int = 1) -> None:
    frames = orthonormal_frames(level)
    print("The worst sample's error over the tolerance.\nbeta  kappa  tol     whole  finest octave  its floor")
    worst = 0.0
    random = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        for beta, kappa in ((0.55, 0.1), (0.55, 100), (1.9, 0.1), (1.9, 100), (0.75, 10)):
            model = f"-j {level} -n {samples} --beta {beta} --kappa {kappa}"
            exact = draw(f"{model} --tol 1e-9", folder)
            ulps = np.spacing(exact) * (random.random(exact.shape) - random.random(exact.shape))
            floor = max(norms(d, *frames)[1] / norms(v, *frames)[1] for d, v in zip(ulps, exact, strict=True))
            for tol in (1e-4, 1e-6):
                pairs = zip(draw(f"{model} --tol {tol}", folder), exact, strict=True)
                whole, finest = np.max([norms(u - v, *frames) / norms(v, *frames) for u, v in pairs], axis=0) / tol
                print(f"{beta:<5} {kappa:<6} {tol:.0e} {whole:7.3f} {finest:14.3f} {floor / tol:10.3f}", flush=True)
                worst = max(worst, whole, finest - floor / tol)
    if worst > 1:
        sys.exit("the tolerance was missed")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
