"""Times `eval` and `export` as whole processes, with their peak memory.

python benches/output.py target/release/isofield
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

POINTS = 1_000_000
SAMPLE = "sample sphere -j 7 -p 3 --kappa 10 --tol 1e-2 -n 64 --seed 1 -o fields.h5"
COMMANDS = [
    "eval fields.h5 --points points.csv --samples 0 -o out.csv",
    "eval fields.h5 --points points.csv --samples 0-15 -o out.csv",
    "eval fields.h5 --points points.csv --samples 0 -o out.h5",
    "eval fields.h5 --points points.csv -o out.h5",
    "export fields.h5 --samples 0 -o out.vtkhdf",
    "export fields.h5 -o out.vtkhdf",
    "export fields.h5 -o out.png",
    "export fields.h5 --resolution 9 --size 2400x2000 -o out.png",
]


def measure(program: Path, command: str, folder: str) -> str:
    start = time.perf_counter()
    with subprocess.Popen([program, *command.split(), "--force"], cwd=folder, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"`isofield {command}` failed")
    return f"{time.perf_counter() - start:6.2f} s {usage.ru_maxrss * 1024 / 1e6:5.0f} MB  {command}"


def main(program: Path) -> None:
    normal = random.Random(1).gauss
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "points.csv").open("w") as table:
            for _ in range(POINTS):
                point = [normal(0, 1) for _ in range(3)]
                radius = sum(x * x for x in point) ** 0.5
                print(*(x / radius for x in point), sep=",", file=table)
        for command in [SAMPLE, *COMMANDS]:
            print(measure(program, command, folder), flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
