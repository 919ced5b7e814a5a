"""Compares isofield on triangle meshes with linear elements and CHOLMOD. Run it on an idle machine.

python benches/meshes.py [--turns N] [--million] MESH ...

Needs meshio, h5py, scipy, scikit-sparse 0.4 and an optimised BLAS. The triangles of each MESH are quartered until there
are 100,000 or more, or with --million a million. The range is 25 mean edges. isofield's time is that of the whole
process; linear_elements.py says what counts for the peer. The two take turns, and the best turn counts for each.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import NDArray
from workload import run

Mesh = tuple[NDArray[np.float64], NDArray[np.int64]]
PEER = Path(__file__).with_name("linear_elements.py")
EDGES_IN_RANGE = 25


@dataclass(frozen=True)
class Case:
    nu: float
    samples: int
    tol: float
    options: tuple[str, ...] = ()


ENSEMBLES = [Case(nu, 256, 1e-4, ("--threads", "1")) for nu in (1, 0.5)]
FIRST_TRY = Case(1, 16, 1e-6)


def quartered(mesh: Mesh) -> Mesh:
    vertices, triangles = mesh
    ends = np.sort(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=-1), axis=-1)
    edges, numbers = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    middles = len(vertices) + numbers.reshape(-1, 3)
    corners = np.stack([triangles, middles, np.roll(middles, 1, axis=1)], axis=-1).reshape(-1, 3)
    return np.vstack([vertices, vertices[edges].mean(axis=1)]), np.vstack([corners, middles])


def prepare(path: Path, least: int, folder: str) -> tuple[int, float]:
    """Writes the mesh for both programs, and returns the number of triangles and the range."""
    given = meshio.read(path)
    used, triangles = np.unique(given.cells_dict["triangle"], return_inverse=True)
    mesh: Mesh = given.points[used].astype(np.float64), triangles.reshape(-1, 3).astype(np.int64)
    while len(mesh[1]) < least:
        mesh = quartered(mesh)
    np.savez(f"{folder}/mesh.npz", vertices=mesh[0], triangles=mesh[1])
    meshio.write_points_cells(f"{folder}/mesh.ply", mesh[0], [("triangle", mesh[1].astype(np.int32))])
    edges = mesh[0][mesh[1]] - mesh[0][np.roll(mesh[1], 1, axis=1)]
    return len(mesh[1]), EDGES_IN_RANGE * float(np.linalg.norm(edges, axis=-1).mean())


def compare(label: str, case: Case, length: float, folder: str, turns: int) -> float:
    """Prints one row, and returns its ratio."""
    model = f"--nu {case.nu} --range {length} --sigma 1 --tol {case.tol} -n {case.samples}".split()
    words = [str(word) for word in (f"{folder}/mesh.npz", case.nu, length, case.tol, case.samples, f"{folder}/peer.h5")]
    ours, theirs = [], []
    for _ in range(turns):
        theirs.append(json.loads(subprocess.check_output([sys.executable, PEER, *words])))
        Path(words[-1]).unlink()
        ours.append(run([f"{folder}/mesh.ply", *model, *case.options]))
    own, peer = min(ours, key=lambda turn: turn.seconds), min(theirs, key=lambda turn: turn["seconds"])
    ratio = own.seconds / float(peer["seconds"])
    print(
        f"{label} {case.nu:4} {case.samples:4} {own.dofs:8} | {own.shifts:3} {own.seconds:6.2f}"
        f" {own.peak_bytes / 1e6:5.0f} | {peer['solves']:3} {peer['seconds']:6.2f} {peer['peak_bytes'] / 1e6:5.0f}"
        f" | {ratio:5.2f}",
        flush=True,
    )
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("meshes", nargs="+", type=Path)
    parser.add_argument("--turns", type=int, default=1)
    parser.add_argument("--million", action="store_true", help="16 samples with no other option, at both sizes")
    arguments = parser.parse_args()
    print(
        "Triangles, ν, samples, coefficients | isofield's solves, seconds and MB | the peer's | the ratio of the times"
    )
    sizes, cases = ([100_000, 1_000_000], [FIRST_TRY]) if arguments.million else ([100_000], ENSEMBLES)
    ratios = []
    for path in arguments.meshes:
        for least in sizes:
            with tempfile.TemporaryDirectory() as folder:
                count, length = prepare(path, least, folder)
                label = f"{path.name:28} {count:8}"
                ratios += [compare(label, case, length, folder, arguments.turns) for case in cases]
    print(f"geometric mean {statistics.geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")


if __name__ == "__main__":
    main()
