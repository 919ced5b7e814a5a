"""The time that three records add to a run on one thread. Run it on an idle machine.

python benches/records.py [SURFACE]

The runs take turns, and the best turn counts for each.
"""

import sys

from workload import run

RECORDS = ["--record=peak=max(u)", "--record=mass=integral(exp(u))", "--record=area=integral(u > 1)"]
CASES = ["--nu 0.5 --tol 1e-4 -n 512", "--nu 1 --tol 1e-4 -n 1024", "--nu 1 -p 3 -n 512"]
TURNS = 5

if __name__ == "__main__":
    for case in CASES:
        words = [*(sys.argv[1:] or ["sphere"]), *f"-j 6 {case} --sigma 1 --threads 1".split()]
        turns = [(run(words).nanoseconds, run(words + RECORDS).nanoseconds) for _ in range(TURNS)]
        plain, recorded = (min(turn[side] for turn in turns) for side in (0, 1))
        print(f"{case}: {plain:.0f} ns, with the records {recorded:.0f} ns, {recorded / plain - 1:.0%} more")
