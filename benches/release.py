"""Compares this build with an earlier one, and two cores with one. Run it on an idle machine.

python benches/release.py EARLIER [--geometry FOLDER] [--turns N] [ROW ...]

EARLIER is the program of the earlier release. The runs of a row take turns, and the best of each counts. A ROW picks
the rows that start with it.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

from workload import PROGRAM, Run, run

MODEL = "--beta 0.75 --kappa 10 --tol 1e-4"
WORKLOAD = f"sphere -j 8 -p 3 {MODEL}"
HIGH_LEVELS = [("drilled-cube", 8), ("toy_boat.dat", 8), ("teapot.xml", 8), ("geo_pacman.txt", 10)]
AGAINST_EARLIER = [
    f"{WORKLOAD} -n 64 --preconditioner v-cycle --threads 1",
    f"sphere -j 9 -p 3 {MODEL} -n 1 --threads 1",
    "geo_pacman.txt --range 0.1",
    "square --range 0.05 --anisotropy 100 --direction 1,1,0",
    *(f"{surface} -j {level} --beta 0.75 --tol 1e-4 -n 32 --threads 1" for surface, level in HIGH_LEVELS),
    *(
        f"{surface} -j {level - 1} --beta 0.75 -n 32 --preconditioner incomplete --threads 1"
        for surface, level in HIGH_LEVELS
    ),
]
ON_TWO_THREADS = [f"{WORKLOAD} -n 64", f"square -j 9 {MODEL} -n 64"]
ON_TWO_RANKS = [f"{WORKLOAD} -n 256"]


@dataclass(frozen=True)
class Variant:
    options: str = ""
    ranks: int = 1
    program: str = PROGRAM


def best(words: list[str], variants: list[Variant], turns: int) -> list[Run]:
    runs = [[run(words + own.options.split(), own.ranks, own.program) for own in variants] for _ in range(turns)]
    return [min(column, key=lambda own: own.seconds) for column in zip(*runs, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("earlier")
    parser.add_argument("rows", nargs="*", default=[""])
    parser.add_argument("--geometry", type=Path, default=Path())
    parser.add_argument("--turns", type=int, default=1)
    arguments = parser.parse_args()
    one = Variant("--threads 1")
    tables = {
        "earlier, now": (AGAINST_EARLIER, [Variant(program=arguments.earlier), Variant()]),
        "one thread, two": (ON_TWO_THREADS, [one, Variant("--threads 2")]),
        "one rank, two": (ON_TWO_RANKS, [one, Variant("--threads 1 --ranks-per-field 1", ranks=2)]),
    }
    for title, (rows, variants) in tables.items():
        for row in (row for row in rows if row.startswith(tuple(arguments.rows))):
            surface, *options = row.split()
            path = arguments.geometry / surface
            if path.suffix and not path.exists():
                print(f"{row}: left out, as {path} is not there")
                continue
            first, second = best([str(path) if path.suffix else surface, *options], variants, arguments.turns)
            print(f"{row} ({title}): {second.seconds / first.seconds:.3f} of the time\n{first}\n{second}", flush=True)


if __name__ == "__main__":
    main()
