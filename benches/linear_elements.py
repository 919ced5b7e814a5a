"""The peer of meshes.py and covariance_error.py: a sampler as one would write it with scipy, on one thread.

python benches/linear_elements.py MESH.npz NU RANGE TOL COUNT OUT.h5

It takes linear elements with a lumped mass, a rational function for a fractional power, and CHOLMOD's factors. σ is 1.
It prints its seconds from reading the mesh to the closed file. Those for finding the rational function are left out,
as are the start of Python and its imports.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import itertools
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvals
from scipy.sparse import coo_matrix, csc_matrix, diags
from scipy.special import ellipj, ellipkm1
from sksparse.cholmod import analyze

Reals = NDArray[np.float64]
BATCH = 64
MOST_TERMS = 30


def matrices(vertices: Reals, triangles: NDArray[np.int64]) -> tuple[Reals, csc_matrix]:
    """The area around each vertex, and the cotangent matrix."""
    left, right = np.roll(triangles, 1, axis=1), np.roll(triangles, -1, axis=1)
    to_left, to_right = vertices[left] - vertices[triangles], vertices[right] - vertices[triangles]
    double_areas = np.linalg.norm(np.cross(to_left[:, 0], to_right[:, 0]), axis=1)
    weights = np.einsum("tck,tck->tc", to_left, to_right) / (2 * double_areas[:, None])
    half = coo_matrix((weights.ravel(), (left.ravel(), right.ravel())), shape=(len(vertices),) * 2).tocsc()
    couplings = half + half.T
    areas = np.bincount(triangles.ravel(), np.repeat(double_areas / 6, 3), len(vertices))
    return areas.astype(np.float64), (diags(couplings @ np.ones(len(vertices))) - couplings).tocsc()


def partial_fractions(power: float, low: float, high: float, tol: float) -> list[tuple[float, float]]:
    """Weights and shifts with Σ weight / (λ + shift) ≈ λ^-power on [low, high], to the relative `tol`.

    The shifts are those of the interpolant at Zolotarev's nodes, from its Loewner pencil.
    """
    ratio, grid = low / high, np.geomspace(low, high, 2000)
    for count in range(2, MOST_TERMS):
        quarters = (np.arange(2 * count) + 0.5) / (2 * count) * ellipkm1(ratio**2)
        nodes = high * ellipj(quarters, 1 - ratio**2)[2]
        x, y = nodes[::2, None], nodes[None, 1::2]
        scale = (x * y) ** ((1 + power) / 2) / (x - y)
        poles = np.asarray(
            eigvals(scale * (x ** (1 - power) - y ** (1 - power)), scale * (x**-power - y**-power)), complex
        )
        shifts = -poles.real
        terms = grid[:, None] ** power / (grid[:, None] + shifts)
        weights = np.linalg.lstsq(terms, np.ones(len(grid)), rcond=None)[0]
        if shifts.min() > -low and np.abs(terms @ weights - 1).max() <= tol:
            return list(zip(weights, shifts, strict=True))
    sys.exit(f"no rational function of up to {MOST_TERMS} terms reaches {tol:g}")


def prepare(
    areas: Reals, stiffness: csc_matrix, nu: float, length: float, tol: float
) -> tuple[Callable[[Reals], Reals], Reals, int, float]:
    """The symmetric map from loads to fields, the deviations of the loads, the solves, and the seconds left out."""
    kappa, (whole, fraction) = np.sqrt(8 * nu) / length, divmod((nu + 1) / 2, 1)
    gershgorin = kappa**2 + (abs(stiffness) @ np.ones(len(areas)) / areas).max()
    paused = time.perf_counter()
    stages = [partial_fractions(fraction, kappa**2, gershgorin, tol / 2)] if fraction else []
    paused = time.perf_counter() - paused
    stages += [[(1.0, 0.0)]] * int(whole)
    shifts = {shift for _, shift in itertools.chain(*stages)}
    ordering = analyze((stiffness + diags(areas)).tocsc(), mode="supernodal")
    factors = {shift: ordering.cholesky((stiffness + diags((kappa**2 + shift) * areas)).tocsc()) for shift in shifts}

    def solve(columns: Reals) -> Reals:
        for index, stage in enumerate(stages):
            loads = areas[:, None] * columns if index else columns
            columns = np.asarray(sum(weight * factors[shift](loads) for weight, shift in stage))
        return columns

    return solve, np.sqrt(4 * np.pi * nu * areas) * kappa**nu, sum(map(len, stages)), paused


def sample(mesh: Path, nu: float, length: float, tol: float, count: int, output: Path) -> dict[str, float]:
    start, random = time.perf_counter(), np.random.default_rng(1)
    with np.load(mesh) as arrays:
        areas, stiffness = matrices(arrays["vertices"], arrays["triangles"])
    solve, deviations, solves, paused = prepare(areas, stiffness, nu, length, tol)
    with h5py.File(output, "w") as file:
        rows = file.create_dataset("values", (count, len(areas)), np.float64)
        for first in range(0, count, BATCH):
            loads = deviations * random.standard_normal((min(BATCH, count - first), len(areas)))
            rows[first : first + BATCH] = solve(loads.T).T
    # getrusage would count the memory of the parent too.
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return {"seconds": time.perf_counter() - start - paused, "solves": solves, "peak_bytes": peak}


if __name__ == "__main__":
    mesh, nu, length, tol, count, output = sys.argv[1:]
    print(json.dumps(sample(Path(mesh), float(nu), float(length), float(tol), int(count), Path(output))))
