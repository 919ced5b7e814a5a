"""Times the workload and its variations as whole processes. Run it on an idle machine.

python benches/sweep.py [--turns N] [GROUP ...] [SURFACE:LEVEL:DEGREE ...]

The workload is `sample sphere -j 8 -p 3 --beta 0.75 --kappa 10 --tol 1e-4 -n 64 --threads 1`, and each line names
what it changes. Without arguments, all groups but `huge` run.
"""

import argparse
import math
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from workload import sample

ONE = "-j 9 -n 1"
MESH = "-j 0 -p 1 -n 1"
GROUPS: dict[str, list[tuple[str, int]]] = {
    "workload": [("", 1), ("--tol 1e-6", 1), ("--preconditioner bpx", 1)],
    "levels": [(f"-j {level} -n 16", 1) for level in (7, 8, 9, 10)],
    "degrees": [(f"-j 7 -p {degree}", 1) for degree in (1, 2, 3, 5)],
    "threads": [("--threads 2", 1), (f"{ONE} --threads 2", 1)],
    "ranks": [("--ranks-per-field 1", 2), ("-j 9 -n 16", 1), ("-j 9 -n 16 --ranks-per-field 2", 2)],
    "models": [("--kappa 10*10^(z/2)", 1), ("--anisotropy 4 --direction -y,x,0", 1)],
    "single": [(ONE, 1), ("-j 9 -n 16", 1)],
    "huge": [("-j 11 -n 1", 1)],
}


@dataclass(frozen=True)
class Case:
    label: str
    changes: str
    surface: str = "sphere"
    ranks: int = 1


def write_torus(path: Path, triangles: int) -> None:
    """A torus of about so many triangles, as OBJ."""
    rings = math.isqrt(triangles // 8)
    around = 4 * rings
    with path.open("w") as file:
        for i in range(around):
            for k in range(rings):
                u, v = 2 * math.pi * i / around, 2 * math.pi * k / rings
                radius = 2 + math.cos(v) / 2
                file.write(f"v {radius * math.cos(u)} {radius * math.sin(u)} {math.sin(v) / 2}\n")
        for i in range(around):
            for k in range(rings):
                square = ((i, k), (i + 1, k), (i + 1, k + 1), (i, k + 1))
                a, b, c, d = (s % around * rings + t % rings + 1 for s, t in square)
                file.write(f"f {a} {b} {c}\nf {a} {c} {d}\n")


def cases(name: str, folder: str) -> list[Case]:
    if name in GROUPS:
        return [
            Case((changes or "the workload") + (f" on {ranks} ranks" if ranks > 1 else ""), changes, ranks=ranks)
            for changes, ranks in GROUPS[name]
        ]
    if name == "meshes":
        paths = {triangles: Path(folder, f"{triangles}.obj") for triangles in (50_000, 100_000, 200_000)}
        for triangles, path in paths.items():
            write_torus(path, triangles)
        return [Case(f"{count:,} triangles, {MESH}", MESH, str(path)) for count, path in paths.items()]
    surface, level, degree, *more = name.split(":")
    changes = " ".join([f"-j {level} -p {degree}", *more])
    return [Case(f"{Path(surface).name} {changes}", changes, surface)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=[*(name for name in GROUPS if name != "huge"), "meshes"])
    parser.add_argument("--turns", type=int, default=1, help="run all cases so often, and compare their times")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        times: dict[Case, list[float]] = {case: [] for name in arguments.names for case in cases(name, folder)}
        for _ in range(arguments.turns):
            for case, own in times.items():
                run = sample(case.changes, case.surface, case.ranks)
                own.append(run.nanoseconds)
                print(f"{case.label:44}{run}", flush=True)
    if arguments.turns > 1:
        print(f"\n{'ns':44}  least median greatest")
        for case, own in times.items():
            print(f"{case.label:44}{min(own):7.0f}{statistics.median(own):7.0f}{max(own):9.0f}")


if __name__ == "__main__":
    main()
