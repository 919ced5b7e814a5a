"""Plots the empirical covariance of an ensemble on the unit sphere against the exact series.

    isofield sample sphere --nu 1 --range 1 --sigma 1 -j 4 -n 400 -o sphere.h5
    python examples/covariance.py sphere.h5 covariance.png

It shows how to read an ensemble with h5py and scipy alone. It fails if the two curves disagree.
"""

import sys
from collections.abc import Iterator

import h5py
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.interpolate import BSpline

Array = NDArray[np.float64]

# The fields are evaluated on this grid of parameters in every patch.
GRID = (np.arange(10) + 0.5) / 10
BINS = 24


def basis(knots: Array, degree: int) -> Array:
    """The B-splines at GRID, as a matrix [parameter, spline]."""
    return np.asarray(BSpline.design_matrix(GRID, knots, degree).toarray())


def patch_points(file: h5py.File) -> Iterator[Array]:
    """The points [v, u, 3] of each patch, from the GeoPDEs text in /surface."""
    lines = [line.split() for line in file["surface"][:].tobytes().decode().splitlines()]
    rows = [line for line in lines if line and not line[0].startswith("#")]
    for start in (index for index, row in enumerate(rows) if row[0] == "PATCH"):
        degree, counts, knots_u, knots_v, *net = (np.array(row, float) for row in rows[start + 1 : start + 9])
        control = np.reshape(net, (4, int(counts[1]), int(counts[0])))
        weighted = basis(knots_v, int(degree[1])) @ control @ basis(knots_u, int(degree[0])).T
        yield np.moveaxis(weighted[:3] / weighted[3], 0, -1)


def fields(file: h5py.File) -> Iterator[Array]:
    """The values of each finished sample, in the order of the points."""
    level, degree = int(file.attrs["level"]), int(file.attrs["degree"])
    splines = basis(np.pad(np.linspace(0, 1, 2**level + 1), degree, mode="edge"), degree)
    dof_map = file["space/dof_map"][:]
    for row in np.flatnonzero(file["samples/done"][:]):
        yield (splines @ file["samples/coefficients"][row][dof_map] @ splines.T).ravel()


def exact_covariance(file: h5py.File, cosines: Array) -> Array:
    """s² Σ (2l + 1)/(4π) (κ² + l(l + 1))^(−2β) P_l(cos θ)."""
    beta, kappa = float(file.attrs["beta"]), float(file.attrs["kappa"])
    nu = 2 * beta - 1
    s2 = float(file.attrs["sigma"]) ** 2 * 4 * np.pi * nu * kappa ** (2 * nu) if "sigma" in file.attrs else 1.0
    order = np.arange(2000)
    series = s2 * (2 * order + 1) / (4 * np.pi) * (kappa**2 + order * (order + 1)) ** (-2 * beta)
    return np.asarray(np.polynomial.legendre.legval(cosines, series))


def main(ensemble: str, picture: str) -> None:
    with h5py.File(ensemble, locking=False) as file:
        points = np.reshape(list(patch_points(file)), (-1, 3))
        if not np.allclose(np.linalg.norm(points, axis=1), 1):
            sys.exit(f"{ensemble} is not on the unit sphere")
        first, second = np.triu_indices(len(points), 1)
        angles = np.arccos(np.clip(np.sum(points[first] * points[second], axis=1), -1, 1))
        bins = np.minimum((angles / np.pi * BINS).astype(int), BINS - 1)

        def binned(per_pair: Array) -> Array:
            return np.bincount(bins, per_pair) / np.bincount(bins)

        # Samples are independent, so the scatter of their own estimates gives the standard error.
        estimates = np.array([binned(u[first] * u[second]) for u in fields(file)])
        curve_angles = np.linspace(0, np.pi, 1000)
        curve = exact_covariance(file, np.cos(curve_angles))

    mean, error = estimates.mean(axis=0), estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates))
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.plot(curve_angles, curve, label="exact series")
    axes.errorbar(binned(angles), mean, 2 * error, fmt="o", label=f"{len(estimates)} samples, ± 2 standard errors")
    axes.set(xlabel="angle θ", ylabel="covariance")
    axes.legend()
    figure.savefig(picture, dpi=150)

    worst = np.max(np.abs(mean - binned(np.interp(angles, curve_angles, curve))) / error)
    print(f"the greatest deviation is {worst:.1f} standard errors")
    if not worst < 4.5:
        sys.exit("the ensemble disagrees with the series")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
