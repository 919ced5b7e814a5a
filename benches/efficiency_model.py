"""A model, not a measurement, of the parallel efficiency of a long ensemble on a large machine.

One batch of 16 samples is really run, on one rank for the time and on several for the counts of messages, bytes and
reductions. Counts do not depend on the machine, so the ranks may outnumber its cores. With R ranks on a field of P
patches, a batch then takes

    work * ceil(P / R) / P  +  coarse  +  messages * latency + bytes / bandwidth
                            +  reductions * 2 log2(R) * latency + 2 * reduced bytes / bandwidth

plus one reduction over all cores, and no less than the shared disk needs for the rows of all groups. `coarse` is the
coarsest level, which every rank solves whole; it is timed on level 0, and scaled by n log n to its n coefficients.
The model credits no overlap of messages with work. It leaves out the set-up, the memory bandwidth that the
cores of a node share, and the wait for the slowest group in each round.

    python3 benches/efficiency_model.py --ranks 2 6 12 -- drilled-cube -p 3 --beta 0.75 --kappa 10 --tol 1e-4
"""

from __future__ import annotations

import argparse
import json
import math
import os
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from typing import Any

BATCH = 16
DEFAULT_PROBLEM = "drilled-cube -p 3 --beta 0.75 --kappa 10 --tol 1e-4"
Summary = dict[str, Any]


@dataclass
class Machine:
    cores: int
    latency: float
    bandwidth: float
    disk: float


def run_batch(launcher: str, problem: list[str], level: int, ranks: int) -> Summary:
    start = [*shlex.split(launcher), "-n", str(ranks)] if ranks > 1 else []
    options = f"-j {level} -n {BATCH} --seed 1 --threads 1 --ranks-per-field {ranks} --json".split()
    with tempfile.TemporaryDirectory(dir=".") as folder:
        command = [*start, os.environ.get("ISOFIELD", "isofield"), "sample", *problem, *options, "-o", f"{folder}/a.h5"]
        before = os.times()
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        after = os.times()
    if result.returncode != 0:
        sys.exit(f"{shlex.join(command)} failed:\n{result.stderr}")
    summary: Summary = json.loads(result.stdout)
    # On a busy machine, only the time for which the process had a core counts.
    used = after.children_user + after.children_system - before.children_user - before.children_system
    summary["core_share"] = min(1.0, max(used, 0.01) / max(after.elapsed - before.elapsed, 0.01))
    return summary


def losses(run: Summary, seconds: float, coarse: float, machine: Machine) -> dict[str, float]:
    """The seconds by which a batch exceeds its ideal of seconds / R, by cause."""
    ranks, patches, counts = run["ranks_per_field"], run["patches"], run["communication"]
    groups = machine.cores // ranks
    hops = counts["reductions"] * 2 * math.log2(ranks) + 2 * math.log2(machine.cores)
    lost = {
        "uneven patches": (seconds - coarse) * (math.ceil(patches / ranks) / patches - 1 / ranks),
        "coarsest level": coarse * (1 - 1 / ranks),
        "exchange": counts["messages"] * machine.latency + counts["bytes"] / machine.bandwidth,
        "reductions": hops * machine.latency + 2 * counts["reduction_bytes"] / machine.bandwidth,
    }
    computing = seconds / ranks + sum(lost.values())
    lost["disk"] = max(0.0, groups * BATCH * 8 * run["dofs"] / machine.disk - computing)
    return lost


def row(run: Summary, seconds: float, coarse: float, machine: Machine) -> str:
    ranks, counts = run["ranks_per_field"], run["communication"]
    lost = losses(run, seconds, coarse, machine)
    limit = max((cause for cause in lost if cause != "disk"), key=lambda cause: lost[cause])
    ideal, busy = seconds / ranks, machine.cores // ranks * ranks / machine.cores
    stored = busy * ideal / (ideal + sum(lost.values()))
    unstored = busy * ideal / (ideal + sum(lost.values()) - lost["disk"])
    cells = [
        f"{ranks}",
        f"{counts['messages']:,}",
        f"{counts['bytes'] / 1e6:.1f}",
        f"{counts['reductions']:,}",
        f"{counts['reduction_bytes'] / 1e6:.1f}",
        f"{unstored:.1%}",
        limit if unstored < 0.999 else "none",
        f"{stored:.1%}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problem", nargs="*", default=DEFAULT_PROBLEM.split(), help="a surface and a model, after --")
    parser.add_argument("--level", type=int, default=6)
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 6, 12], help="ranks per field to count")
    parser.add_argument("--launcher", default="mpirun --oversubscribe --bind-to none")
    parser.add_argument("--cores", type=int, default=10_000)
    parser.add_argument("--latency", type=float, default=2e-6, help="assumed seconds per message")
    parser.add_argument("--bandwidth", type=float, default=2e8, help="assumed bytes per second for each rank")
    parser.add_argument("--disk", type=float, default=1e10, help="assumed bytes per second into the one file")
    arguments = parser.parse_args()
    machine = Machine(arguments.cores, arguments.latency, arguments.bandwidth, arguments.disk)

    alone, coarsest = (run_batch(arguments.launcher, arguments.problem, level, 1) for level in (arguments.level, 0))
    seconds = alone["seconds"]["solve"] * alone["core_share"]
    per_step = coarsest["time_split"]["preconditioner"] * coarsest["core_share"] / max(1, sum(coarsest["iterations"]))
    fill = [count * math.log(count) for count in (alone["coarsest_dofs"], coarsest["dofs"])]
    coarse = min(seconds, per_step * fill[0] / fill[1] * sum(alone["iterations"]))
    print(f"Measured: {alone['patches']} patches, {alone['dofs']:,} coefficients, {seconds:.2f} s a batch on one core,")
    print(f"of which an estimated {coarse:.3f} s on the coarsest level. The counts are the busiest rank's, per batch.")
    print(f"Modelled: the efficiency on {machine.cores:,} cores, with {machine.latency * 1e6:g} µs a message,")
    print(f"{machine.bandwidth / 1e6:g} MB/s a rank, and {machine.disk / 1e9:g} GB/s to the disk.\n")
    print("| ranks per field | messages | MB sent | reductions | MB reduced | model | largest loss | model with disk |")
    print("|---|---|---|---|---|---|---|---|")
    print(row(alone, seconds, coarse, machine))
    for ranks in arguments.ranks:
        run = run_batch(arguments.launcher, arguments.problem, arguments.level, ranks)
        print(row(run, seconds, coarse, machine), flush=True)
    print(f"\nA field cannot use more ranks than its {alone['patches']} patches, so the cores are all busy only with")
    print(f"{BATCH * math.ceil(machine.cores / alone['patches']):,} samples or more.")


if __name__ == "__main__":
    main()
