"""Compares 256 samples from Python with the same from the program. Run it on an idle machine.

python benches/binding.py [SURFACE:LEVEL ...]

Needs the package, in a release build. Both sides are whole processes with one thread, which take turns, and the best
turn counts for each.
"""

import subprocess
import sys
import timeit

from workload import run

SAMPLES = 256
TURNS = 6
DRAW = """
import sys, isofield
sampler = isofield.Sampler(sys.argv[1], beta=0.75, level=int(sys.argv[2]), tol=1e-4, threads=1)
sampler.sample(int(sys.argv[3]), seed=1).coefficients
"""


def compare(surface: str, level: str) -> None:
    command = [sys.executable, "-W", "ignore", "-c", DRAW, surface, level, str(SAMPLES)]
    words = [surface, *f"-j {level} --beta 0.75 --tol 1e-4 -n {SAMPLES} --threads 1".split()]
    turns = [
        (timeit.timeit(lambda: subprocess.run(command, check=True), number=1), run(words).seconds) for _ in range(TURNS)
    ]
    python, program = (min(turn[side] for turn in turns) for side in (0, 1))
    print(f"{surface} -j {level}: Python {python:.2f} s, the program {program:.2f} s, ratio {python / program:.2f}")


if __name__ == "__main__":
    for case in sys.argv[1:] or ["sphere:7", "drilled-cube:5"]:
        compare(*case.rsplit(":", 1))
