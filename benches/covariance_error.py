"""The time to a given covariance error, beside linear elements with CHOLMOD. Run it on an idle machine.

python benches/covariance_error.py [--turns N] [PLOT.png]

Needs matplotlib, h5py, scipy, scikit-sparse 0.4 and an optimised BLAS. Both draw 1,024 samples with a range of 0.4 on
the sphere, on one thread, and store them. isofield is given --covariance-error alone. The peer, linear_elements.py,
gets even meshes of several sizes, and its time for an error follows from the two finest, as a power of the error. The
errors of both are measured against the Legendre series.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from linear_elements import Reals, matrices, prepare  # isort: skip  # It limits the threads before numpy is loaded.

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial.legendre import legval
from scipy.spatial import ConvexHull
from workload import PROGRAM, run

RANGE = 0.4
SAMPLES = 1024
PEER_TOL = 1e-3
TERMS = 20_000
CASES = {
    0.5: ([0.1, 0.06, 0.03], [12_000, 40_000, 160_000]),
    1.0: ([0.05, 0.02, 0.007], [8_000, 25_000, 100_000]),
    2.0: ([0.05, 0.02, 0.007], [4_000, 12_000, 35_000]),
}
"""For each ν, the errors that isofield is asked for, of which the last is compared, and the peer's vertices."""


def true_error(nu: float, points: Reals, covariance: Reals) -> float:
    kappa, degrees = np.sqrt(8 * nu) / RANGE, np.arange(TERMS)
    terms = nu * kappa ** (2 * nu) * (2 * degrees + 1) * (kappa**2 + degrees * (degrees + 1)) ** (-nu - 1)
    exact = legval(np.clip(points @ points.T, -1, 1), terms)
    np.fill_diagonal(exact, terms.sum() + (kappa / TERMS) ** (2 * nu))
    return float(np.abs(covariance - exact).max() / exact[0, 0])


def ours(nu: float, wanted: float, folder: str, turns: int) -> tuple[float, float]:
    """The true error and the seconds. The largest elements lie around the middle of a patch."""
    words = f"sphere --nu {nu} --range {RANGE} --sigma 1 --covariance-error {wanted} -n {SAMPLES} --threads 1".split()
    angles = np.linspace(0, 0.1, 48)
    points = np.column_stack([np.sin(angles) / np.sqrt(2), np.sin(angles) / np.sqrt(2), np.cos(angles)])
    np.savetxt(f"{folder}/points.csv", points, delimiter=",", header="x,y,z", comments="")
    command = [PROGRAM, "info", *words, "--points", f"{folder}/points.csv", "--json"]
    answer = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))
    error, seconds = (
        true_error(nu, points, np.array(answer["covariance"])),
        min(run(words).seconds for _ in range(turns)),
    )
    space = f"{answer['patches']} patches, -j {answer['level']} -p {answer['degree']} --tol {answer['tol']}"
    print(f"  isofield {answer['dofs']:7} coefficients {error:7.2%} {seconds:6.2f} s  for {wanted:.1%}: {space}")
    return error, seconds


def peer(nu: float, count: int, folder: str, turns: int) -> tuple[float, float]:
    """The same on a Fibonacci lattice, at the corners and the centres of some triangles away from its two poles."""
    z, angles = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    vertices = np.column_stack([np.sqrt(1 - z * z) * np.cos(angles), np.sqrt(1 - z * z) * np.sin(angles), z])
    triangles = ConvexHull(vertices).simplices.astype(np.int64)
    chosen = np.random.default_rng(1).choice(triangles[np.abs(z[triangles[:, 0]]) < 0.9], 16, replace=False)
    values = np.zeros((count, 2 * len(chosen)))
    for column, corners in enumerate(chosen):
        values[corners[0], 2 * column], values[corners, 2 * column + 1] = 1, 1 / 3
    solve, deviations, *_ = prepare(*matrices(vertices, triangles), nu, RANGE, PEER_TOL)
    points, responses = values.T @ vertices, deviations[:, None] * solve(values)
    error = true_error(nu, points / np.linalg.norm(points, axis=1, keepdims=True), responses.T @ responses)

    np.savez(f"{folder}/mesh.npz", vertices=vertices, triangles=triangles)
    words = [Path(__file__).with_name("linear_elements.py"), f"{folder}/mesh.npz", nu, RANGE, PEER_TOL, SAMPLES]
    command = [sys.executable, *map(str, words), f"{folder}/peer.h5"]
    seconds = min(json.loads(subprocess.check_output(command))["seconds"] for _ in range(turns))
    print(f"  the peer {count:7} vertices     {error:7.2%} {seconds:6.2f} s", flush=True)
    return error, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plot", nargs="?", default="time-to-error.png")
    parser.add_argument("--turns", type=int, default=1)
    arguments = parser.parse_args()
    figure, panels = plt.subplots(1, len(CASES), figsize=(11, 3.6), sharey=True, layout="constrained")
    for panel, (nu, (errors, counts)) in zip(panels, CASES.items(), strict=True):
        print(f"ν = {nu}")
        with tempfile.TemporaryDirectory() as folder:
            own = np.array([ours(nu, wanted, folder, arguments.turns) for wanted in errors])
            theirs = np.array([peer(nu, count, folder, arguments.turns) for count in counts])
        slope = np.diff(np.log(theirs[-2:]), axis=0)[0]
        seconds = theirs[-1, 1] * (errors[-1] / theirs[-1, 0]) ** (slope[1] / slope[0])
        print(
            f"  to {errors[-1]:.1%}: {own[-1, 1]:.2f} s against {seconds:.2f} s, a ratio of {own[-1, 1] / seconds:.2f}"
        )
        panel.loglog(100 * theirs[:, 0], theirs[:, 1], "s--", color="#d55e00", label="linear elements, CHOLMOD")
        panel.loglog(100 * own[:, 0], own[:, 1], "o-", color="#0072b2", label="isofield")
        ticks = [2, 3, 5, 10, 20] if nu < 1 else [0.2, 0.5, 1, 2, 5, 10]
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.set_xticks([], minor=True)
        panel.set(title=f"ν = {nu:g}", xlabel="measured covariance error in %")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel(f"seconds for {SAMPLES:,} samples")
    panels[-1].legend()
    figure.savefig(arguments.plot, dpi=90)


if __name__ == "__main__":
    main()
