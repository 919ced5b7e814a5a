"""Times the workload and its variations as whole processes. Run it on an idle machine.

python benches/sweep.py [GROUP ...] [SURFACE:LEVEL:DEGREE ...]

The workload is `sample sphere -j 8 -p 3 --beta 0.75 --kappa 10 --tol 1e-4 -n 64 --threads 1`, and each line names
what it changes. Without arguments, all groups but `huge` run.
"""

import math
import sys
import tempfile
from pathlib import Path

from workload import sample

ONE = "-j 9 -n 1"
GROUPS: dict[str, list[tuple[str, int]]] = {
    "workload": [("", 1), ("--tol 1e-6", 1), ("--preconditioner bpx", 1), (ONE, 1)],
    "levels": [(f"-j {level} -n 16", 1) for level in (7, 8, 9, 10)],
    "degrees": [(f"-j 7 -p {degree}", 1) for degree in (1, 2, 3, 5)],
    "threads": [("--threads 2", 1), (f"{ONE} --threads 2", 1)],
    "ranks": [("--ranks-per-field 1", 2), ("-j 9 -n 16", 1), ("-j 9 -n 16 --ranks-per-field 2", 2)],
    "models": [("--kappa 10*10^(z/2)", 1), ("--anisotropy 4 --direction -y,x,0", 1)],
    "huge": [("-j 11 -n 1", 1)],
}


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


def run(name: str) -> None:
    if name in GROUPS:
        for changes, ranks in GROUPS[name]:
            label = changes + (f" on {ranks} ranks" if ranks > 1 else "")
            print(f"{label or 'the workload':44}{sample(changes, ranks=ranks)}", flush=True)
    elif name == "meshes":
        with tempfile.TemporaryDirectory() as folder:
            for triangles in (50_000, 100_000, 200_000):
                write_torus(Path(folder, "torus.obj"), triangles)
                result = sample("-j 0 -p 1 -n 1", f"{folder}/torus.obj")
                print(f"{f'{triangles:,} triangles, -j 0 -p 1 -n 1':44}{result}", flush=True)
    else:
        surface, level, degree, *more = name.split(":")
        changes = " ".join([f"-j {level} -p {degree}", *more])
        print(f"{f'{Path(surface).name} {changes}':44}{sample(changes, surface)}", flush=True)


if __name__ == "__main__":
    for argument in sys.argv[1:] or [*(name for name in GROUPS if name != "huge"), "meshes"]:
        run(argument)
